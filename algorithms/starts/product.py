"""The best product state of a Hamiltonian, over many cells. It shows which order to expect."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.optimize

from symtn.lattice.cell import Cell, Place
from symtn.lattice.frame import Frame
from symtn.models.couplings import Couplings, Sites
from symtn.models.terms import Term
from symtn.models.uniform import EQUAL

RANDOM_STARTS = 3
# In the model's unit, rough energies this close to the lowest are polished.
PROMISING = 1e-3
ROUGH_STEPS, FINE_STEPS = 60, 2000


@dataclass(frozen=True, eq=False)
class ProductState:
    """One normalised vector for each site of a cell. The `energy` is that for one site."""

    cell: Cell
    vectors: np.ndarray
    energy: float = np.inf
    spiral: Frame | None = None
    is_definite: bool = False  # if so, it has the charges of the entries that are not zero

    def on(self, cell: Cell) -> ProductState:
        return replace(self, cell=cell, vectors=np.array(self.cell.spread([*self.vectors], cell)))

    def is_above(self, other: ProductState, couplings: Couplings) -> bool:
        return self.energy > other.energy + EQUAL * couplings.unit


def best_product(couplings: Couplings, starts: Iterable[Sequence[ProductState]]) -> ProductState:
    """The lowest state that groups of starts lead to. In a tie, earlier groups win."""
    groups = [group for group in starts if group]
    rough = iter(relaxed(couplings, [state for group in groups for state in group], ROUGH_STEPS))
    leaders = [min(itertools.islice(rough, len(group)), key=_energy) for group in groups]
    (best,) = relaxed(couplings, [min(leaders, key=_energy)])
    near = (state for state in leaders if state.energy < best.energy + PROMISING * couplings.unit)
    polished = (relaxed(couplings, [state])[0] for state in near)
    return next((state for state in polished if not state.is_above(best, couplings)), best)


def random_states(
    couplings: Couplings, cell: Cell, dtype: type, count: int = RANDOM_STARTS
) -> list[ProductState]:
    shape = count, len(cell), couplings.dimension, 2
    parts = np.random.default_rng(len(cell)).standard_normal(shape)
    return [ProductState(cell, v) for v in (parts @ (1, 1j) if dtype is complex else parts[..., 0])]


def relaxed(
    couplings: Couplings, states: Sequence[ProductState], steps: int = FINE_STEPS
) -> list[ProductState]:
    """Each state after a descent. They all descend together, and a real one stays real.

    If they are spirals, they have one generator, and their pitches descend too.
    """
    sites, start = _Sites(couplings, states), np.concatenate([s.vectors for s in states])
    start = start.astype(np.result_type(start, couplings.dtype))
    pitches, size = [s.spiral.pitch for s in states if s.spiral], start.view(float).size

    # Rounding errors would seed a superfluid.
    allowed = np.concatenate([(s.vectors != 0) | (not s.is_definite) for s in states])

    def parts(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        raw = x[:size].view(start.dtype).reshape(start.shape)
        lengths = np.linalg.norm(raw, axis=1, keepdims=True)
        return raw / lengths, x[size:].reshape(-1, 2), lengths

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        v, steps, lengths = parts(x)
        energies, forces, torques = sites.forces(v, steps)
        forces -= v * np.sum(v.conj() * forces, axis=1, keepdims=True)
        return energies.sum(), np.append((2 * allowed * forces / lengths).view(float), torques)

    options = {"maxiter": steps, "ftol": 1e-15, "gtol": 1e-9}
    x = np.append(parts(start.view(float).ravel())[0].view(float), pitches)
    v, found, _ = parts(
        scipy.optimize.minimize(cost, x, jac=True, method="L-BFGS-B", options=options).x
    )
    energies = sites.forces(v, found)[0] * couplings.unit + _constant(couplings)
    cuts = np.cumsum([len(state.cell) for state in states])[:-1]
    return [
        ProductState(
            state.cell,
            part if part.imag.any() else part.real,
            float(own.mean()),
            state.spiral and state.spiral.with_pitch(found[i]),
            state.is_definite,
        )
        for i, (state, part, own) in enumerate(
            zip(states, np.split(v, cuts), np.split(energies, cuts))
        )
    ]


def torque(couplings: Couplings, state: ProductState) -> np.ndarray:
    """The slope of a spiral's energy by its pitch."""
    assert state.spiral is not None
    vectors = state.vectors.astype(np.result_type(state.vectors, couplings.dtype))
    return (
        couplings.unit * _Sites(couplings, [state]).forces(vectors, state.spiral.pitch[None])[2][0]
    )


class _Sites:
    """The sites of many states, end to end, with the terms that have each at their upper left."""

    def __init__(self, couplings: Couplings, states: Sequence[ProductState]) -> None:
        cells, self.spiral = [state.cell for state in states], states[0].spiral
        self.starts = np.cumsum([0, *map(len, cells)])[:-1]
        self.owners = np.repeat(np.arange(len(cells)), [*map(len, cells)])
        self.neighbours = {
            offset: np.array(
                [
                    at + c.moved(s, offset)
                    for at, c in zip(self.starts, cells)
                    for s in range(len(c))
                ]
            )
            for offset in {offset for sites in couplings.folded for offset in sites}
        }
        kinds = [couplings.cell.site(*place) for cell in cells for place in cell.places]
        self.terms = {
            sites: [core[kinds] if len(core) > 1 else core for core in cores]
            for sites, cores in _stacked(couplings).items()
        }

    def forces(self, vectors: np.ndarray, pitches: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each site's energy, its mean field times its vector, and the slopes by the pitches."""
        energies, forces = np.zeros(len(vectors)), np.zeros_like(vectors)
        torques = np.zeros((len(vectors), 2))
        for sites, cores in self.terms.items():
            members = [self._turned(vectors[self.neighbours[at]], pitches, at) for at in sites]
            acted = [*map(_applied, cores, members)]
            means = [np.einsum("nlrs,ns->nlr", a, v.conj()) for a, v in zip(acted, members)]
            one = np.ones((len(vectors), 1, 1))
            lefts = [*itertools.accumulate(means, np.matmul, initial=one)]
            rights = [*itertools.accumulate(means[:0:-1], lambda a, b: b @ a, initial=one)][::-1]
            energies += lefts[-1][:, 0, 0].real
            for at, v, left, own, right in zip(sites, members, lefts, acted, rights):
                force = np.einsum("nlr,nlrs->ns", (right @ left).swapaxes(1, 2), own)
                forces[self.neighbours[at]] += self._turned(force, -pitches, at)
                if self.spiral is not None:
                    moved = v @ np.asarray(self.spiral.generator).T
                    torques -= 2 * np.outer(np.sum(force.conj() * moved, axis=1).imag, at)
        return energies, forces, np.add.reduceat(torques, self.starts)[: len(pitches)]

    def _turned(self, vectors: np.ndarray, pitches: np.ndarray, offset: Place) -> np.ndarray:
        if self.spiral is None:
            return vectors
        levels, basis = self.spiral.levels
        phases = np.exp(1j * np.outer((pitches @ offset)[self.owners], levels))
        turned = (vectors @ basis.conj() * phases) @ basis.T
        return turned if vectors.dtype.kind == "c" else turned.real


def _applied(cores: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """There is one core for each vector, or one for all."""
    if len(cores) > 1:
        return np.einsum("nlrst,nt->nlrs", cores, vectors)
    return np.tensordot(vectors, cores[0], (1, 3))


@lru_cache(maxsize=8)
def _stacked(couplings: Couplings) -> dict[Sites, list[np.ndarray]]:
    """The cores W[site of the cell, left, right, s, s'], in the unit and without a constant."""

    def side_by_side(terms: Sequence[Term]) -> Iterable[np.ndarray]:
        for cores in zip(*((term.traceless() * (1 / couplings.unit)).cores for term in terms)):
            shape = np.max([core.shape for core in cores], axis=0)
            padded = [np.pad(core, [(0, n) for n in shape - core.shape]) for core in cores]
            yield np.moveaxis(np.array(padded), 4, 2).copy()

    return {sites: [*side_by_side(terms)] for sites, terms in couplings.folded.items()}


def _constant(couplings: Couplings) -> float:
    return sum(term.mean().real for _, term in couplings.each(couplings.cell)) / len(couplings.cell)


def _energy(state: ProductState) -> float:
    return state.energy

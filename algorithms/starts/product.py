"""The best product state of a Hamiltonian, over many cells. It shows which order to expect."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from symtn.lattice.cell import CHECKERBOARD, MAX_AREA, ONE_SITE, Cell
from symtn.models.couplings import Couplings, Sites

# Every cell of up to this many sites is tried, and spirals of these periods along four directions.
ALL_CELLS_UP_TO, SPIRALS = 4, (5, 6, 8, 12)
RANDOM_STARTS = 3
MAX_CONFIGURATIONS = 4096
# In the model's unit: energies this close are equal, and rough ones this close are polished.
EQUAL, PROMISING = 1e-7, 1e-3
ROUGH_STEPS, FINE_STEPS = 60, 2000


@dataclass(frozen=True, eq=False)
class ProductState:
    """One normalised vector for each site of a cell. The `energy` is that for one site."""

    cell: Cell
    vectors: np.ndarray
    energy: float = np.inf

    def on(self, cell: Cell) -> ProductState:
        return ProductState(cell, np.array(self.cell.spread([*self.vectors], cell)), self.energy)

    def is_above(self, other: ProductState, couplings: Couplings) -> bool:
        return self.energy > other.energy + EQUAL * couplings.unit


# For a cell, groups of vectors to start from. Among equally low states, earlier groups win.
Starts = Callable[[Cell], Sequence[Sequence[np.ndarray]]]


def best_product(couplings: Couplings, cells: Sequence[Cell], starts: Starts) -> ProductState:
    """The lowest state, on the first cell that holds one as low."""
    groups = [
        [ProductState(cell, v) for v in group] for cell in cells for group in starts(cell) if group
    ]
    rough = iter(relaxed(couplings, [state for group in groups for state in group], ROUGH_STEPS))
    leaders = [min(itertools.islice(rough, len(group)), key=_energy) for group in groups]
    (best,) = relaxed(couplings, [min(leaders, key=_energy)])
    near = (state for state in leaders if state.energy < best.energy + PROMISING * couplings.unit)
    polished = (relaxed(couplings, [state])[0] for state in near)
    return next((state for state in polished if not state.is_above(best, couplings)), best)


def candidate_cells(own: Cell) -> list[Cell]:
    """The cells to try for a model with this one, smallest first."""
    sizes = [(w, n // w) for n in range(ALL_CELLS_UP_TO + 1) for w in range(n, 0, -1) if n % w == 0]
    cells = [ONE_SITE, CHECKERBOARD]
    cells += [Cell.sheared(w, h, shift) for w, h in sizes for shift in range(w)]
    for n in SPIRALS if len(own) <= ALL_CELLS_UP_TO else ():
        cells += [*(Cell.sheared(n, 1, shift) for shift in (0, 1, n - 1)), Cell.sheared(1, n)]
    fitting = (c for c in cells if np.lcm(np.shape(c.rows), np.shape(own.rows)).prod() <= MAX_AREA)
    most = max(*SPIRALS, ALL_CELLS_UP_TO * len(own))
    return sorted((c for c in dict.fromkeys(map(own.refined, fitting)) if len(c) <= most), key=len)


def random_vectors(couplings: Couplings, cell: Cell, dtype: type) -> list[np.ndarray]:
    shape = RANDOM_STARTS, len(cell), couplings.dimension, 2
    parts = np.random.default_rng(len(cell)).standard_normal(shape)
    return list(parts @ (1, 1j) if dtype is complex else parts[..., 0])


def best_configuration(couplings: Couplings, cell: Cell) -> np.ndarray:
    """The basis state on each site that gives the lowest energy, as far as all can be tried."""
    d, count = couplings.dimension, len(cell)
    if d**count <= MAX_CONFIGURATIONS:
        states = np.indices((d,) * count).reshape(count, -1)
    else:
        states = np.random.default_rng(0).integers(d, size=(count, MAX_CONFIGURATIONS))
    energies = np.zeros(states.shape[1])
    for sites, site, h in couplings.on(cell).each():
        members = [states[cell.moved(site, offset)] for offset in sites]
        energies += h[(*members, *members)].real
    return states[:, np.argmin(energies.round(12 - int(np.log10(couplings.unit))))]


def relaxed(
    couplings: Couplings, states: Sequence[ProductState], steps: int = FINE_STEPS
) -> list[ProductState]:
    """Each state after a descent. They all descend together, and a real one stays real."""
    sites, start = _Sites.of(couplings, states), np.concatenate([s.vectors for s in states])
    start = start.astype(np.result_type(start, couplings.dtype))
    terms = {
        place: _traceless(h)[sites.kinds] / couplings.unit for place, h in couplings.folded.items()
    }

    def vectors(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raw = x.view(start.dtype).reshape(start.shape)
        lengths = np.linalg.norm(raw, axis=1, keepdims=True)
        return raw / lengths, lengths

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        v, lengths = vectors(x)
        energies, forces = sites.forces(terms, v)
        forces -= v * np.sum(v.conj() * forces, axis=1, keepdims=True)
        return energies.sum(), (2 * forces / lengths).view(float).ravel()

    options = {"maxiter": steps, "ftol": 1e-15, "gtol": 1e-9}
    x = vectors(start.view(float).ravel())[0].view(float).ravel()
    v = vectors(scipy.optimize.minimize(cost, x, jac=True, method="L-BFGS-B", options=options).x)[0]
    energies = sites.forces({place: h[sites.kinds] for place, h in couplings.folded.items()}, v)[0]
    cuts = np.cumsum([len(state.cell) for state in states])[:-1]
    return [
        ProductState(state.cell, part if part.imag.any() else part.real, float(own.mean()))
        for state, part, own in zip(states, np.split(v, cuts), np.split(energies, cuts))
    ]


@dataclass(frozen=True)
class _Sites:
    """The sites of many states, end to end."""

    kinds: np.ndarray  # in the Hamiltonian's own cell
    neighbours: Mapping[tuple[int, int], np.ndarray]  # within the 2×2 patch

    @classmethod
    def of(cls, couplings: Couplings, states: Sequence[ProductState]) -> _Sites:
        cells = [state.cell for state in states]
        starts = np.cumsum([0, *map(len, cells)])
        neighbours = {
            offset: np.array(
                [at + c.moved(s, offset) for at, c in zip(starts, cells) for s in range(len(c))]
            )
            for offset in itertools.product((0, 1), (0, 1))
        }
        kinds = [couplings.cell.site(*place) for cell in cells for place in cell.places]
        return cls(np.array(kinds), neighbours)

    def fields(
        self, place: Sites, term: np.ndarray, vectors: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each of a term's sites, their numbers and the term with the others averaged out."""
        members, (count, d) = [self.neighbours[offset] for offset in place], vectors.shape
        for i, own in enumerate(members):
            others = np.ones((count, 1))
            for some in members[:i] + members[i + 1 :]:
                others = (others[:, :, None] * vectors[some][:, None]).reshape(count, -1)
            h = np.moveaxis(term, (1 + i, 1 + len(place) + i), (1, 2)).reshape(count, d * d, -1)
            density = (others.conj()[:, :, None] * others[:, None]).reshape(count, -1)
            yield own, np.einsum("nab,nb->na", h, density).reshape(count, d, d)

    def forces(
        self, terms: Mapping[Sites, np.ndarray], vectors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each site's share of the energy, and its mean field applied to its vector."""
        energies, forces = np.zeros(len(vectors)), np.zeros_like(vectors)
        for place, term in terms.items():
            for own, field in self.fields(place, term, vectors):
                force = np.einsum("nab,nb->na", field, vectors[own])
                forces[own] += force
                energies[own] += np.einsum("na,na->n", vectors[own].conj(), force).real / len(place)
        return energies, forces


def _traceless(arrays: np.ndarray) -> np.ndarray:
    size = arrays.shape[1] ** (arrays.ndim // 2)
    matrices = arrays.reshape(-1, size, size)
    means = np.trace(matrices, axis1=1, axis2=2) / size
    return (matrices - means[:, None, None] * np.eye(size)).reshape(arrays.shape)


def _energy(state: ProductState) -> float:
    return state.energy

"""A Hamiltonian as one real C4v tensor sees it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.optimize

from ..errors import InputError
from ..lattice.embedding import Spiral
from .couplings import ALONG_X, ALONG_Y, ANTIDIAGONAL, DIAGONAL, Couplings
from .terms import Term

MEAN_FIELD_STARTS = 8
# In the model's unit, product states this close are equally low.
EQUAL = 1e-7


@dataclass(frozen=True, eq=False)
class Terms:
    """H = Σ nearest + Σ diagonal over all pairs, as h[s, t, s', t'], after the `rotation`."""

    nearest: np.ndarray
    diagonal: np.ndarray
    rotation: np.ndarray

    @property
    def mean(self) -> float:
        """The mean eigenvalue of the two terms together: the part that is a mere constant."""
        return _mean(self.nearest) + _mean(self.diagonal)

    @property
    def traceless(self) -> Terms:
        """The terms without their constant."""
        d = len(self.nearest)
        one = np.eye(d * d).reshape((d,) * 4)
        nearest, diagonal = (h - _mean(h) * one for h in (self.nearest, self.diagonal))
        return Terms(nearest, diagonal, self.rotation)

    @property
    def unit(self) -> float:
        """The model's own unit of energy: the widths of the two terms' spectra, added up."""
        matrices = (h.reshape(len(h) ** 2, -1) for h in (self.nearest, self.diagonal))
        return float(sum(np.ptp(np.linalg.eigvalsh(matrix)) for matrix in matrices)) or 1.0

    @property
    def pairs(self) -> np.ndarray:
        """Both terms together, in the unit and without their constant."""
        return (self.traceless.nearest + self.traceless.diagonal) / self.unit


def _mean(term: np.ndarray) -> float:
    return float(np.einsum("stst->", term)) / len(term) ** 2


def uniform_terms(couplings: Couplings, turn: np.ndarray) -> Terms:
    """With this rotation on every second site; or an error that says why there are none."""
    d, folded = couplings.dimension, couplings.folded
    if couplings.embedding.parities:
        raise InputError("it has fermions, whose signs do not allow the point group on one tensor")
    if len(couplings.cell) > 1:
        raise InputError("its terms differ between the sites of a cell")
    for sites, (term,) in folded.items():
        if len(sites) > 2:
            raise InputError(f"{couplings.names[sites]} has more than two sites")
        if max(map(max, sites)) > 1:
            raise InputError(f"{couplings.names[sites]} reaches beyond a 2×2 patch")
        if not term.is_small:
            raise InputError("its sites have too many states")

    one, found = np.eye(d), []
    zero = Term.identity(dict.fromkeys(ALONG_X, d)) * 0
    for kind, places, turns in [
        ("nearest", (ALONG_X, ALONG_Y), ((one, turn), (turn, one))),
        ("diagonal", (DIAGONAL, ANTIDIAGONAL), ((one, one), (turn, turn))),
    ]:
        first, second = (Term(ALONG_X, folded.get(place, [zero])[0].cores) for place in places)
        term, other = (first.turned(dict(zip(ALONG_X, pair)).__getitem__) for pair in turns)
        for a, b, fault in [
            (first, second, "differ between the two directions"),
            (term, other, "differ between the two sublattices after the rotation"),
            (
                term,
                Term(ALONG_X[::-1], term.cores).ordered(),
                "change when their two sites are swapped",
            ),
        ]:
            if a.differs(b):
                raise InputError(f"its {kind} terms {fault}")
        if (term := term.real_if_close()).dtype.kind == "c":
            raise InputError(f"its {kind} terms are complex")
        found.append(term.dense())
    return Terms(found[0], found[1], turn)


def best_uniform_vector(terms: Terms) -> np.ndarray:
    """The real product state of the lowest energy that is the same on all sites."""
    starts = np.random.default_rng(0).standard_normal((MEAN_FIELD_STARTS, len(terms.nearest)))
    pairs = terms.pairs
    fits = (scipy.optimize.minimize(uniform_energy, v, args=(pairs,)) for v in starts)
    return min(fits, key=lambda fit: fit.fun).x


def uniform_energy(v: np.ndarray, pairs: np.ndarray) -> float:
    return float(pairs @ v @ v @ v @ v / (v @ v) ** 2)


def flips(couplings: Couplings) -> list[np.ndarray]:
    """The identity, and the half turns of all spins of a tensor about y, x and z, up to a phase."""

    def of_spin(d: int) -> list[np.ndarray]:
        one, signs = np.eye(d), (-1) ** np.arange(d)
        return [one, one[::-1] * signs, one[::-1], one * signs]

    each = map(of_spin, couplings.embedding.dimensions or [couplings.dimension])
    return [reduce(np.kron, parts) for parts in zip(*each)]


def best_rotation(couplings: Couplings) -> np.ndarray | None:
    """The flip of every second site that gives the C4v ansatz its lowest product state."""
    lowest, best = np.inf, None
    for turn in flips(couplings):
        with suppress(InputError):
            terms = uniform_terms(couplings, turn)
            if (energy := uniform_energy(best_uniform_vector(terms), terms.pairs)) < lowest - EQUAL:
                lowest, best = energy, turn
    return best


def gains_from(couplings: Couplings, spiral: Spiral) -> bool:
    """Whether one real vector on all sites can be lower when the spiral turns it."""
    terms = [term.moved(couplings.cell.places[s]) for s, term in couplings.each(couplings.cell)]
    starts = np.random.default_rng(0).standard_normal((MEAN_FIELD_STARTS, couplings.dimension))

    def energy(v: np.ndarray, own: list[Term]) -> float:
        v = v / np.linalg.norm(v)
        each = ([np.einsum("s,lstr,t->lr", v, core, v) for core in term.cores] for term in own)
        return sum(reduce(np.matmul, cores).item().real for cores in each) / couplings.unit

    plain, turned = (
        min(scipy.optimize.minimize(energy, v, args=(own,)).fun for v in starts)
        for own in (terms, [term.turned(spiral.frame) for term in terms])
    )
    return turned < plain - EQUAL

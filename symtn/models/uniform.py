"""A Hamiltonian as one real C4v tensor sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce

import numpy as np
import scipy.optimize

from ..errors import InputError
from ..lattice.frame import Frame
from .arrays import TERM_TOLERANCE
from .couplings import ALONG_X, ALONG_Y, ANTIDIAGONAL, DIAGONAL, Couplings
from .terms import Term

MEAN_FIELD_STARTS = 8
# In the model's unit, product states this close are equally low.
EQUAL = 1e-7
# A vector or a pitch that a search has found is known to about the root of its energy's accuracy.
SAME = 1e-3


@dataclass(frozen=True, eq=False)
class Terms:
    """H = Σ nearest + Σ diagonal over all pairs, as h[s, t, s', t'], in some frame."""

    nearest: np.ndarray
    diagonal: np.ndarray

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
        return Terms(nearest, diagonal)

    @property
    def unit(self) -> float:
        """The model's own unit of energy: the widths of the two terms' spectra, added up."""
        matrices = (h.reshape(len(h) ** 2, -1) for h in (self.nearest, self.diagonal))
        return float(sum(np.ptp(np.linalg.eigvalsh(matrix)) for matrix in matrices)) or 1.0

    @cached_property
    def pairs(self) -> np.ndarray:
        """Both terms together, in the unit and without their constant."""
        return (self.traceless.nearest + self.traceless.diagonal) / self.unit

    def energy(self, v: np.ndarray) -> float:
        """The energy with the real vector v on all sites, as `pairs` count it."""
        return float(self.pairs @ v @ v @ v @ v / (v @ v) ** 2)

    @cached_property
    def best_vector(self) -> np.ndarray:
        """The vector of the lowest such state. The first basis state wins a tie."""
        starts = np.random.default_rng(0).standard_normal((MEAN_FIELD_STARTS, len(self.nearest)))
        fits = (scipy.optimize.minimize(self.energy, v) for v in starts)
        best, first = min(fits, key=lambda fit: fit.fun), np.eye(len(self.nearest))[0]
        return first if self.energy(first) < best.fun + EQUAL else best.x / np.linalg.norm(best.x)


def _mean(term: np.ndarray) -> float:
    return float(np.einsum("stst->", term)) / len(term) ** 2


@lru_cache(maxsize=32)
def uniform_terms(couplings: Couplings, frame: Frame) -> Terms:
    """The terms that one C4v tensor sees in this frame, or an error that says why it sees none."""
    d = couplings.dimension
    if couplings.embedding.parities:
        raise InputError("it has fermions, whose signs do not allow the point group on one tensor")
    for sites, (term, *_) in couplings.folded.items():
        if len(sites) > 2:
            raise InputError(f"{couplings.names[sites]} has more than two sites")
        if max(map(max, sites)) > 1:
            raise InputError(f"{couplings.names[sites]} reaches beyond a 2×2 patch")
        if not term.is_small:
            raise InputError("its sites have too many states")
    folded = couplings.in_frame(frame if frame.turns else Frame([np.eye(d)])).folded
    zero, found = Term.identity(dict.fromkeys(ALONG_X, d)) * 0, []
    for kind, places in ("nearest", (ALONG_X, ALONG_Y)), ("diagonal", (DIAGONAL, ANTIDIAGONAL)):
        term, other = (Term(ALONG_X, folded.get(place, [zero])[0].cores) for place in places)
        if term.differs(other):
            raise InputError(f"its {kind} terms differ between the two directions")
        if term.differs(Term(ALONG_X[::-1], term.cores).ordered()):
            raise InputError(f"its {kind} terms change when their two sites are swapped")
        # What the error of a complex frame leaves of an imaginary part is lost on a real state.
        if (
            term := term.real_if_close(TERM_TOLERANCE if frame.is_real else SAME)
        ).dtype.kind == "c":
            raise InputError(f"its {kind} terms are complex")
        found.append(term.dense())
    return Terms(*found)


def c4v_refusal(couplings: Couplings, frame: Frame) -> str:
    """Why one C4v tensor in this frame cannot be a state of the Hamiltonian; empty if it can."""
    try:
        uniform_terms(couplings, frame)
    except InputError as error:
        return str(error)
    return ""


def flips(couplings: Couplings) -> list[np.ndarray]:
    """The identity, and the half turns of all spins of a tensor about y, x and z, up to a phase."""

    def of_spin(d: int) -> list[np.ndarray]:
        one, signs = np.eye(d), (-1) ** np.arange(d)
        return [one, one[::-1] * signs, one[::-1], one * signs]

    each = map(of_spin, couplings.embedding.dimensions or [couplings.dimension])
    return [reduce(np.kron, parts) for parts in zip(*each)]


def best_flip(couplings: Couplings) -> Frame:
    """The flip of every second site that gives a C4v tensor its lowest product state, if any."""
    frames = [*map(Frame.staggered, flips(couplings))]
    lowest, best = np.inf, frames[0]
    for frame in (frame for frame in frames if not c4v_refusal(couplings, frame)):
        terms = uniform_terms(couplings, frame)
        if (energy := terms.energy(terms.best_vector) * terms.unit) < lowest - EQUAL * terms.unit:
            lowest, best = energy, frame
    return best


def gains_from(couplings: Couplings, spiral: Frame) -> bool:
    """Whether one real vector on all sites can be lower when the spiral turns it."""
    terms = [term.moved(couplings.cell.places[s]) for s, term in couplings.each(couplings.cell)]
    starts = np.random.default_rng(0).standard_normal((MEAN_FIELD_STARTS, couplings.dimension))

    def energy(v: np.ndarray, own: list[Term]) -> float:
        v = v / np.linalg.norm(v)
        each = ([np.einsum("s,lstr,t->lr", v, core, v) for core in term.cores] for term in own)
        return sum(reduce(np.matmul, cores).item().real for cores in each) / couplings.unit

    plain, turned = (
        min(scipy.optimize.minimize(energy, v, args=(own,)).fun for v in starts)
        for own in (
            terms,
            [term.turned(partial(spiral.at, d=couplings.dimension)) for term in terms],
        )
    )
    return turned < plain - EQUAL

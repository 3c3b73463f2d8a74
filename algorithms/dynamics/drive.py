"""Cutting time into steps, in each of which a Hamiltonian may be replaced by its mean.

The mean is the first term of the Magnus series (Blanes, Casas, Oteo and Ros, arXiv:0810.5488). A
step is divided until three errors are small: that of splitting the mean into gates, that of the
series' next term, and that of the mean itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import Cell
from symtn.lattice.congruence import UNMOVED, grid_move
from symtn.lattice.geometry import Lattice
from symtn.models.couplings import Couplings, Sites
from symtn.models.terms import Term

from .common import MAX_STEPS, USUAL_STEP

# Besides the times of its steps, H(t) is looked at so many times, spread evenly over the run.
LOOKS = 201
# The angle by which the error of a step's mean may turn the state.
MEAN_TOLERANCE = 1e-6

# The times within a step, and their weights in the rules of Gauss and of Simpson. The difference
# of the two estimates the error. Some of the times are irrational, so no period hides from all.
# The outer two lie just inside, so they see a pulse that begins or ends where the step does.
NODES = 0.5 + np.array([-0.5 + 1e-9, -(0.15**0.5), 0, 0.15**0.5, 0.5 - 1e-9])
GAUSS, SIMPSON = np.array([0, 5, 8, 5, 0]) / 18, np.array([1, 0, 4, 0, 1]) / 6


@dataclass(frozen=True)
class Step:
    length: float
    couplings: Couplings

    @property
    def angle(self) -> float:
        """About that by which it turns a tensor."""
        unit = self.couplings.unit if self.couplings.folded else 0.0
        return self.length * unit * self.couplings.embedding.count


@dataclass(eq=False)
class Drive:
    """A Hamiltonian that depends on time. `longest` is the user's bound on a step, if any."""

    at: Callable[[float], Couplings]
    start: float
    end: float
    longest: float | None
    _seen: dict[float, Couplings] = field(default_factory=dict)
    _count: int = 0

    def steps(self, start: float, end: float) -> Iterator[Step]:
        """The steps between two times."""
        span = end - start
        yield from self._divided(start, end, span / (self.longest or span or 1))

    def sample(self, time: float) -> Couplings:
        """H(t), if it is on the sites of the start and can be exponentiated."""
        if time not in self._seen:
            now, first = self.at(time), self._seen.get(self.start)
            if first is not None and not _has_same_sites(now, first):
                raise InputError(
                    f"at the time {time:g} the model has other sites, or another lattice, than at "
                    f"{self.start:g}"
                )
            for sites, own in now.terms.items():
                if not own[0].is_small:
                    raise InputError(f"{now.names[sites]} has too many states for its exponential")
            self._seen[time] = now
        return self._seen[time]

    def _divided(self, start: float, end: float, parts: float) -> Iterator[Step]:
        if not self._count + parts <= MAX_STEPS:
            raise InputError(
                f"the model changes so fast or is so large near the time {start:g} that the run "
                f"takes more than the limit of {MAX_STEPS} steps"
            )
        ends = np.linspace(start, end, math.ceil(round(parts, 9)) + 1).tolist()
        for first, last in itertools.pairwise(ends):
            step, parts = self._tried(first, last)
            if parts > 1 and first < (first + last) / 2 < last:
                yield from self._divided(first, last, parts)
            else:
                self._count += 1
                self._seen = {t: H for t, H in self._seen.items() if t == self.start or t >= last}
                yield step

    def _tried(self, start: float, end: float) -> tuple[Step, float]:
        """One step over this time, and the number of parts that it should be divided into."""
        length, looks = end - start, np.linspace(self.start, self.end, LOOKS)
        times = [*(start + length * NODES), *looks[(start < looks) & (looks < end)]]
        samples = Samples.of([self.sample(float(time)) for time in times])
        mean, error = (np.pad(w, (0, len(times) - len(w))) for w in (GAUSS, GAUSS - SIMPSON))
        step, change = (
            Step(length, samples.couplings(mean)),
            samples.sizes(np.eye(len(times)) - mean),
        )
        if length * change.max() > USUAL_STEP**2 or length * samples.sizes(error) > MEAN_TOLERANCE:
            return step, 2
        if self.longest is not None:
            return step, 1
        return step, round(length * float(samples.sizes(mean)) / USUAL_STEP, 9)


@dataclass(frozen=True, eq=False)
class Samples:
    """Several Hamiltonians on one cell. A term's matrices have axes for the sample and the site."""

    given: Sequence[Couplings]
    cell: Cell
    matrices: dict[Sites, np.ndarray]

    @classmethod
    def of(cls, given: Sequence[Couplings]) -> Samples:
        cell, matrices = reduce(Cell.refined, {own.cell for own in given}), {}
        for number, own in enumerate(given):
            for sites, terms in own.terms.items():
                if sites not in matrices:
                    size = own.dimension ** len(sites)
                    matrices[sites] = np.zeros((len(given), len(cell), size, size), complex)
                matrices[sites][number] = own.cell.spread([term.matrix() for term in terms], cell)
        return cls(given, cell, matrices)

    def sizes(self, weights: np.ndarray) -> np.ndarray:
        """The size of weighted sums of the samples: half their terms' widths, for one tensor."""
        sums = (np.tensordot(weights, own, 1) for own in self.matrices.values())
        widths = [np.ptp(np.linalg.eigvalsh(own), axis=-1).mean(axis=-1) for own in sums]
        return np.sum(widths, axis=0) / 2 * self.given[0].embedding.count

    def couplings(self, weights: np.ndarray) -> Couplings:
        """A weighted sum of the samples, which serves only to make gates."""
        first, terms = self.given[0], {}
        embedding, d = first.embedding, first.dimension
        for sites, own in self.matrices.items():
            arrays = np.tensordot(weights, own, 1).reshape(-1, *[d] * 2 * len(sites))
            spaces = [embedding.parities or (0,) * d] * len(sites)
            terms[sites] = tuple(Term.of(array, sites, spaces) for array in arrays)
        lattice = Lattice(embedding.lattice.vectors, embedding.lattice.basis, self.cell)
        names = {sites: name for own in self.given for sites, name in own.names.items()}
        return Couplings((), replace(embedding, lattice=lattice), terms, names)


def _has_same_sites(now: Couplings, first: Couplings) -> bool:
    if now.embedding.spaces(now.dimension) != first.embedding.spaces(first.dimension):
        return False
    is_equal = now.embedding.lattice == first.embedding.lattice
    move = UNMOVED if is_equal else grid_move(first.embedding, now.embedding)
    return move is not None and np.array_equal(move, UNMOVED)

"""The contractions of CTMRG for any cell.

The cut (k, s) runs upwards between s and its right neighbour. With the enlarged corners L and R on
its two sides, and V for the states that it keeps,

    L·R·V = U·K        right projector = R·V·f(K)        left projector = f(K)·U†·L

where f(K) = K^−½ for a state that counts in full.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from symtn.errors import ConvergenceError
from symtn.lattice.cell import DOWN, LEFT, RIGHT
from symtn.lattice.diagrams import Diagram
from symtn.parallel import shared_map
from symtn.replay.symbols import atomic
from symtn.tensor import tape
from symtn.tensor.derivatives import constant, joined, parted
from symtn.tensor.direct_sums import DirectSum, Segments
from symtn.tensor.factorisations import overlap
from symtn.tensor.matrices import as_tensor
from symtn.tensor.spectral import Modulus, gram_schmidt
from symtn.tensor.tensor import Tensor, contracted

from ...solvers.subspace import SPECTRUM_WORK
from ..corners import ENLARGED_CORNER, Corners, Key, Tensors, turned
from ..window import Window

#            +--a-- edge --e--+
#   --x-- left       |U        right --y--
#            +--L-- site --R--+
#                    |D
ABSORBED = Diagram(
    left="x a L", edge="a U e", site="U L D R", right="e R y", out="x D y", string="x"
)

# Values of K below this fraction of the largest are rounding errors, and are never divided by.
ROUNDING = 1e-14
VANISHES = "a corner or an edge of the boundary vanishes; try a larger χ"

Found = TypeVar("Found")
# The level of the window for each value of K.
Levels = Callable[[Modulus], np.ndarray]


@dataclass(frozen=True, eq=False)
class Sweep(Corners):
    """One step in all four directions at once, from these corners and edges."""

    def across(self, key: Key) -> Key:
        """The enlarged corner on the right of a cut."""
        return turned(self.beside(key, RIGHT), RIGHT)

    @cached_property
    def _legs(self) -> Mapping[Key, tuple[tuple, tuple]]:
        """The legs of the rows and of the columns of each enlarged corner."""
        found = {}
        for key, site in self.mpo.turned.items():
            rows = self.E[turned(key, LEFT)].legs[0], *site.legs(DOWN)
            found[key] = rows, (self.E[key].legs[-1], *site.legs(RIGHT))
        return self.mpo.table(found)

    @cached_property
    def _enlarged(self) -> Tensors:
        """Each enlarged corner as a matrix."""
        heights = ((key, len(rows)) for key, (rows, _) in self._legs.items())
        found = {key: ENLARGED_CORNER.matrix(rows, **self.quadrant(key)) for key, rows in heights}
        return self.mpo.table(found)

    def sides(self, key: Key) -> tuple[Tensor, Tensor]:
        """L and R."""
        return self._enlarged[key], self._enlarged[self.across(key)]

    def each(self, function: Callable[[Key], Found]) -> dict[Key, Found]:
        """A function that looks for the leading states of a cut, on all cuts side by side."""
        work = [SPECTRUM_WORK * self.sides(key)[0].data.size for key in self.C]
        return dict(zip(self.C, shared_map(function, [*self.C], work)))

    def holds_everywhere(self, test: Callable[[Key], bool]) -> bool:
        """`each` for a test. No cut is begun once one has failed."""
        failed: list[Key] = []

        def tried(key: Key) -> None:
            if not failed and not test(key):
                failed.append(key)

        self.each(tried)
        return not failed

    def projectors(self, cuts: Cuts) -> tuple[Tensors, Tensors]:
        """The left and the right ones, with their legs split."""
        lefts = {key: self.with_columns(own, key) for key, own in cuts.lefts.items()}
        rights = {key: self.with_rows(own, self.across(key)) for key, own in cuts.rights.items()}
        return self.mpo.table(lefts), self.mpo.table(rights)

    def with_rows(self, matrix: Tensor, key: Key) -> Tensor:
        """A matrix with the rows of an enlarged corner, split into their legs."""
        rows = self._legs[key][0]
        return as_tensor(matrix, (*rows, matrix.legs[1]), len(rows))

    def with_columns(self, matrix: Tensor, key: Key) -> Tensor:
        """A matrix with the columns of an enlarged corner, split into their legs."""
        return as_tensor(matrix, (matrix.legs[0], *self._legs[key][1]), 1)

    def absorbed(self, cuts: Cuts) -> tuple[Tensors, Tensors]:
        """The new corners and edges, not yet normalised."""
        C, E, (lefts, rights) = {}, {}, self.projectors(cuts)
        whole_lefts = self.mpo.table(cuts.lefts)
        for key, left_side in cuts.left_sides.items():
            below, site = turned(self.beside(key, DOWN), LEFT), self.mpo.turned[key]
            C[self.beside(key, DOWN, RIGHT)] = whole_lefts[below] @ left_side
            left, right = lefts[self.beside(key, LEFT)], rights[key]
            E[self.beside(key, DOWN)] = ABSORBED(
                left=left, edge=self.E[key], site=site, right=right
            )
        return self.mpo.table(C), self.mpo.table(E)


class Cuts:
    """The projectors of all cuts of a sweep, for the states V that they keep.

    Everything here is a matrix, and only thin ones are multiplied with L or R. What involves
    neither is done for all cuts at once, on direct sums.
    """

    def __init__(self, sweep: Sweep, V: Tensors, window: Window, levels_of: Levels) -> None:
        self._V, self._window = V, window
        self._Ls, self._Rs = zip(*map(sweep.sides, V))
        self._RVs = [*map(operator.matmul, self._Rs, V.values())]
        self._Ys = [*map(operator.matmul, self._Ls, self._RVs)]
        is_empty = not all(Y.structure.size for Y in self._Ys)
        if is_empty or (K := Modulus(*self._Ys)).largest.min() == 0:
            raise ConvergenceError("the partition function vanishes on the rim it started from")
        self.K, self._levels, self._limits = K, levels_of(K), ROUNDING * K.largest
        self._U = K.isometry(self._limits)
        self._ULs = [*map(overlap, self._U.matrices(self._Ys), self._Ls)]

    @cached_property
    def lefts(self) -> Tensors:
        return self._by_cut(self._f @ DirectSum.of(self._ULs, bond=0), self._ULs)

    @cached_property
    def rights(self) -> Tensors:
        return self._by_cut(DirectSum.of(self._RVs) @ self._f, self._RVs)

    @cached_property
    def left_sides(self) -> Tensors:
        """L times the right projector."""
        return self._by_cut(self.K.whole @ self._f, self._Ys)

    def dropped_square(self) -> float:
        """‖L·R − L·P·R‖² / ‖L·R‖² for the projector P with its weights, as the mean over cuts."""
        weights = self.K.apply(self._window.weight, self._window.weight_slope, self._levels)
        UWs, total = (self._U @ weights).matrices(self._Ys), 0.0
        for L, R, UW, UL in zip(self._Ls, self._Rs, UWs, self._ULs):
            whole = L @ R
            rest = whole - UW @ (UL @ R)
            total = total + tape.real(rest.inner(rest)) / tape.real(whole.inner(whole))
        return total / len(UWs)

    def advanced(self) -> list[Tensor]:
        """The next V of a subspace iteration, from Z = R†·L†·U = V·K.

        Only the subspace matters, so V moves at right angles to itself.
        """
        pairs, given = zip(self._Rs, self._ULs), [*map(constant, self._V.values())]
        Z = DirectSum.of([contracted(R, UL, (0,), (1,)).conj() for R, UL in pairs])
        V, inverse = DirectSum.of(given), self.K.inverse(self._limits)

        def outside(data: np.ndarray) -> DirectSum:
            return (X := V.like(data)) - V @ (V.H @ X)

        # K⁻¹ magnifies the rounding errors of the first projection, so a second one follows.
        moved = gram_schmidt(V + outside(outside(tape.plain(Z.data)).data) @ inverse)
        data = tape.mapped(moved.data, Z.data, lambda g: (outside(g) @ inverse).data)
        return moved.like(data).matrices(given)

    @cached_property
    def _f(self) -> DirectSum:
        """f(K) up to a factor."""
        window = self._window
        return self.K.apply(window.inverse_root, window.inverse_root_slope, self._levels)

    def _by_cut(self, whole: DirectSum, like: Sequence[Tensor]) -> Tensors:
        return dict(zip(self._V, whole.matrices(like)))


def adjoint(matrix: Tensor) -> Tensor:
    return matrix.conj().T


def aligned(new: Sequence[Tensor], old: Sequence[Tensor]) -> list[Tensor]:
    """The new tensors with norm 1 and the phases of the old, which otherwise would wander."""
    segments = Segments(tuple([tensor.structure.size for tensor in new]))
    traced = joined([tensor.data for tensor in new])
    data, before = tape.plain(traced), joined([tape.plain(tensor.data) for tensor in old])
    factors = segments.spread(_unit_factors(segments, data, before))
    units = data * factors

    def pull(g: np.ndarray) -> np.ndarray:
        return (g - units * segments.spread(segments.totals(units.conj() * g))) * factors.conj()

    parts = parted(tape.mapped(units, traced, pull), segments.sizes)
    return [Tensor.wrap(own.structure, own.legs, part) for own, part in zip(new, parts)]


@atomic
def _unit_factors(segments: Segments, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    if not all(segments.sizes):
        raise ConvergenceError(VANISHES)
    squares, overlaps = (segments.totals(new.conj() * other) for other in (new, old))
    if not 0 < squares.real.min() <= squares.real.max() < np.inf:
        raise ConvergenceError(VANISHES)
    overlaps[overlaps == 0] = 1
    return overlaps / (np.abs(overlaps) * np.sqrt(squares.real))


def normalised(tensors: Tensors) -> Tensors:
    return {key: tensor / _norm(tensor) for key, tensor in tensors.items()}


def _norm(tensor: Tensor) -> float:
    if not 0 < (norm := tensor.norm()) < np.inf:
        raise ConvergenceError(VANISHES)
    return norm

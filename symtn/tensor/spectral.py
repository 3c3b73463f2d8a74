"""Functions of a matrix's singular values, whose derivatives stay finite where values coincide."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from ..replay.symbols import atomic
from ..symmetry.legs import Leg
from . import tape
from .direct_sums import DirectSum, Segments, Shapes, shapes_of
from .factorisations import cholesky_qr, matrix_svd
from .matrices import each_matrix, from_matrices
from .plans import planned
from .tensor import Tensor

Function = Callable[[np.ndarray], np.ndarray]

# Between values this close, relatively, a slope is more accurate than a divided difference.
COINCIDENT = 1e-7


class Modulus:
    """|C| = √(C†C) for some neutral matrices C that are not wide, and which may be traced.

    `whole` is their direct sum. Its singular values stand in one vector, which has one of its
    `segments` for each matrix.
    """

    def __init__(self, *matrices: Tensor) -> None:
        self._bonds, self.whole = [C.legs[1] for C in matrices], DirectSum.of(matrices)
        counts = tuple([len(bond.sectors) for bond in self._bonds])
        left, right, self.segments = _svd_shapes(self.whole.shapes, counts)
        u, self._values, vh = _svd(self.whole.shapes, tape.plain(self.whole.data))
        self._U, self._Vh = DirectSum(left, u), DirectSum(right, vh)

    @property
    def values(self) -> np.ndarray:
        """The singular values, matrix by matrix and sector by sector."""

        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            return (self._U @ self._Vh.with_rows_scaled(cotangent)).data

        return tape.mapped(self._values, self.whole.data, adjoint)

    @cached_property
    def largest(self) -> np.ndarray:
        """For each singular value, the largest one of its matrix, as a constant."""
        return self.segments.spread(self.segments.maxima(self._values))

    def apply(self, function: Function, slope: Function, units: np.ndarray) -> DirectSum:
        """function(|C| / unit), given its derivative `slope`.

        The `units` have an entry for each singular value, the same within a matrix. They may be
        traced, too.
        """
        scales, U, Vh = tape.plain(units), self._U, self._Vh
        f = atomic(function)(s := self._values / scales)
        value = self._in_eigenbasis(f)
        if not (tape.is_traced(self.whole.data) or tape.is_traced(units)):
            return value
        slopes, square = atomic(slope)(s), (Vh @ Vh.H).shapes
        kernel = _kernel(square, s, f, slopes) / scales[square.rows]
        by_unit = -s * slopes / (2 * scales)

        def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list:
            half = (Vh @ value.like(cotangent) @ Vh.H).data
            G = half + half[square.mirrored].conj()
            return [
                G[np.flatnonzero(square.rows == square.columns)].real * by_unit
                if slot
                else (U @ (DirectSum(square, kernel * G) @ Vh)).data
                for slot in wanted
            ]

        return value.like(tape.attach(value.data, [self.whole.data, units], adjoint))

    def isometry(self, limits: np.ndarray) -> DirectSum:
        """U with C = U·|C|, for the values above their `limits`; it is zero on the others."""
        kept, s, U = self._values > limits, np.maximum(self._values, limits), self._U
        value = U @ (Vh := self._Vh.with_rows_scaled(kept))

        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            """The polar factor's adjoint divides by sums of values, so equal ones are harmless."""
            turned = value.like(cotangent) @ Vh.H
            inside = (U.H @ turned).with_rows_scaled(kept)
            square, G = inside.shapes, inside.data
            first, second = s[square.rows], s[square.columns]
            rotation = (G - G[square.mirrored].conj()) * (1 / (first + second)) - G * (1 / second)
            return (U @ (inside.like(rotation) @ Vh) + turned @ Vh.with_rows_scaled(1 / s)).data

        return value.like(tape.mapped(value.data, self.whole.data, adjoint))

    def inverse(self, limits: np.ndarray) -> DirectSum:
        """|C|⁻¹ for the values above their `limits`, as a constant; it is zero on the others."""
        return self._in_eigenbasis((self._values > limits) / np.maximum(self._values, limits))

    def on_bond(self, function: DirectSum) -> Tensor:
        """A function of the modulus of one matrix, as a tensor on the second leg of that."""
        (bond,) = self._bonds
        return Tensor.zeros([bond.dual, bond]).like(function.data)

    def vectors_above(self, limit: float) -> Tensor:
        """The eigenvectors of one |C| with a value above `limit`, as the columns of a constant."""
        (bond,), columns, sizes, start = self._bonds, {}, {}, 0
        for q, vh in zip(bond.sectors, self._Vh.blocks):
            kept = vh[self._values[start : (start := start + len(vh))] > limit].conj().T
            columns[bond.group.add(bond.group.zero, q, -bond.flow)], sizes[q] = kept, kept.shape[1]
        return from_matrices(columns, (bond.dual, Leg(bond.group, sizes, bond.flow)), 1)

    def _in_eigenbasis(self, diagonal: np.ndarray) -> DirectSum:
        return self._Vh.H @ self._Vh.with_rows_scaled(diagonal)


def gram_schmidt(matrix: DirectSum) -> DirectSum:
    """Orthonormal columns for a constant whose columns nearly are."""
    return matrix.like(_orthonormal(matrix.shapes, matrix.data))


@atomic
def _orthonormal(shapes: Shapes, data: np.ndarray) -> np.ndarray:
    return np.concatenate([*each_matrix(cholesky_qr, _blocks(shapes, data)).values()], axis=None)


@atomic
def _svd(shapes: Shapes, data: np.ndarray) -> tuple[np.ndarray, ...]:
    parts = each_matrix(matrix_svd, _blocks(shapes, data)).values()
    return tuple([np.concatenate(some, axis=None) for some in zip(*parts)])


def _blocks(shapes: Shapes, data: np.ndarray) -> dict:
    return {i: block for i, block in enumerate(shapes.factor.views(data)) if block.size}


@planned(1024)
def _svd_shapes(shapes: Shapes, counts: tuple[int, ...]) -> tuple[Shapes, Shapes, Segments]:
    """The shapes of U and V†, and the segments for matrices with so many blocks each."""
    ranks = map(min, shapes.pairs)
    return (
        shapes_of(tuple((m, min(m, n)) for m, n in shapes.pairs)),
        shapes_of(tuple((min(m, n), n) for m, n in shapes.pairs)),
        Segments(tuple(sum(islice(ranks, count)) for count in counts)),
    )


@atomic
def _kernel(square: Shapes, s: np.ndarray, f: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """s_i (f_i − f_j) / (s_i² − s_j²), which is f′ / 2 where the two values meet."""
    i, j = square.rows, square.columns
    gaps, sums = s[i] - s[j], s[i] + s[j]
    close = np.abs(gaps) <= COINCIDENT * sums
    divided = (f[i] - f[j]) * s[i] / np.where(close, 1, gaps * sums)
    return np.where(close, slopes[j] / 2, divided)

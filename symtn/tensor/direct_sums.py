"""Many small matrices as one block-diagonal matrix, so that one call serves them all.

A sweep of CTMRG does the same algebra for each charge of each cut. While those matrices are small,
the calls take far longer than their arithmetic.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..replay.symbols import atomic
from . import tape
from .derivatives import joined, parted
from .multiplication import Factor, Multiplication
from .plans import counted, planned
from .structure import Structure
from .tensor import Tensor


@dataclass(frozen=True)
class Segments:
    """The lengths of vectors that lie end to end in one. None of them is empty."""

    sizes: tuple[int, ...]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        return [vector[start:end] for start, end in pairwise(accumulate(self.sizes, initial=0))]

    @atomic
    def totals(self, vector: np.ndarray) -> np.ndarray:
        """The sum over each segment."""
        return np.add.reduceat(vector, self._starts)

    @atomic
    def maxima(self, vector: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(vector, self._starts)

    @atomic
    def spread(self, values: np.ndarray) -> np.ndarray:
        """The vector that has each of these values all along its segment."""
        return values.repeat(self._sizes)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.array(self.sizes)

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum(self._sizes) - self._sizes


@dataclass(frozen=True, eq=False)
class Shapes:
    """The height and the width of each block. The blocks lie end to end, each row by row."""

    pairs: tuple[tuple[int, int], ...]

    @cached_property
    def factor(self) -> Factor:
        *starts, size = accumulate((m * n for m, n in self.pairs), initial=0)
        return Factor(size, tuple((at, *pair) for at, pair in zip(starts, self.pairs)), False, ())

    @cached_property
    def rows(self) -> np.ndarray:
        """The row of the whole matrix in which each entry stands."""
        heights, widths = np.transpose(self.pairs)
        return counted(np.arange(heights.sum()).repeat(widths.repeat(heights)))

    @cached_property
    def columns(self) -> np.ndarray:
        """The column of the whole matrix in which each entry stands."""
        heights, widths = np.transpose(self.pairs)
        lengths, firsts = widths.repeat(heights), (np.cumsum(widths) - widths).repeat(heights)
        shifts = firsts - (np.cumsum(lengths) - lengths)
        return counted(np.arange(len(self.rows)) + shifts[self.rows])

    @cached_property
    def mirrored(self) -> np.ndarray:
        """For square blocks, the place of each entry's mirror image in the diagonal."""
        return counted(np.lexsort([self.rows, self.columns]))


@planned(1024)
def shapes_of(pairs: tuple[tuple[int, int], ...]) -> Shapes:
    """The shared `Shapes`, so that its tables are worked out once."""
    return Shapes(pairs)


@dataclass(frozen=True, eq=False)
class DirectSum:
    """A block-diagonal matrix, whose `data` may be traced.

    If it `is_transposed`, the shapes and the data are those of its transpose. Such a matrix serves
    only as a factor of a product.
    """

    shapes: Shapes
    data: np.ndarray
    is_transposed: bool = False

    @classmethod
    def of(cls, matrices: Sequence[Tensor], bond: int = 1) -> DirectSum:
        """Join neutral matrices, with one block for each sector of their leg number `bond`."""
        shapes, order = _plan(tuple([matrix.structure for matrix in matrices]), bond)
        data = joined([matrix.data for matrix in matrices])
        if order is not None:
            data = tape.mapped(tape.plain(data)[order], data, lambda g: g[np.argsort(order)])
        return cls(shapes, data)

    def matrices(self, like: Sequence[Tensor]) -> list[Tensor]:
        """Take it apart into matrices with the legs of these, whose two flows must be opposite."""
        parts = parted(self.data, [matrix.structure.size for matrix in like])
        return [Tensor.wrap(own.structure, own.legs, part) for own, part in zip(like, parts)]

    @property
    def blocks(self) -> list[np.ndarray]:
        return self.shapes.factor.views(self.data)

    @property
    def H(self) -> DirectSum:
        """The adjoint."""
        return DirectSum(self.shapes, tape.conj(self.data), not self.is_transposed)

    def like(self, data: np.ndarray) -> DirectSum:
        return DirectSum(self.shapes, data)

    def with_rows_scaled(self, factors: np.ndarray) -> DirectSum:
        return self.like(self.data * factors[self.shapes.rows])

    def __add__(self, other: DirectSum) -> DirectSum:
        return self.like(self.data + other.data)

    def __sub__(self, other: DirectSum) -> DirectSum:
        return self.like(self.data - other.data)

    def __matmul__(self, other: DirectSum) -> DirectSum:
        multiply, shapes = _product(*((own.shapes, own.is_transposed) for own in (self, other)))
        a, b = tape.plain(self.data), tape.plain(other.data)

        def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list[np.ndarray]:
            return [
                multiply.for_right(a.conj(), cotangent)
                if slot
                else multiply.for_left(cotangent, b.conj())
                for slot in wanted
            ]

        return DirectSum(shapes, tape.attach(multiply(a, b), (self.data, other.data), adjoint))


@planned(1024)
def _product(*factors: tuple[Shapes, bool]) -> tuple[Multiplication, Shapes]:
    left, right = (shapes.factor.T if turned else shapes.factor for shapes, turned in factors)
    pairs = (
        (a[2 if left.transposed else 1], b[1 if right.transposed else 2])
        for a, b in zip(left.places, right.places, strict=True)
    )
    shapes = shapes_of(tuple(pairs))
    return Multiplication(left, right, shapes.factor), shapes


@planned(1024)
def _plan(structures: tuple[Structure, ...], bond: int) -> tuple[Shapes, np.ndarray | None]:
    """The shapes, and the order of the entries unless the blocks are stored in that of the bond.

    A sector of the bond without a partner on the other leg gets an empty block.
    """
    pairs, keys = list[tuple[int, int]](), list[int]()
    for blocks in structures:
        first, sizes = len(pairs), blocks.legs[bond].sectors.values()
        pairs += [(0, size) if bond else (size, 0) for size in sizes]
        for sector, (m, n) in zip(blocks.sectors[:, bond].tolist(), blocks.shapes.tolist()):
            pairs[first + sector] = m, n
            keys.append(first + sector)
    if keys == sorted(keys):
        return shapes_of(tuple(pairs)), None
    each = np.repeat(keys, np.prod(pairs, axis=1)[keys])
    return shapes_of(tuple(pairs)), counted(np.argsort(each, kind="stable"))

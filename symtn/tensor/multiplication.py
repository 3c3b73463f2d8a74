"""One matrix product for each charge, between flat buffers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from .. import extensions
from ..parallel import MIN_SHARED_WORK, shared_map, sharers
from ..replay.symbols import Task, contiguous, launch
from ..symmetry.groups import Charge
from .layout import Layout


def usable_gemm(capsules: Mapping[str, Any]) -> dict[str, Any]:
    """SciPy's matrix products by kind of number, unless it was built with 64-bit integers.

    The name of a capsule is the C signature of its function.
    """
    found, signature = (
        {"f": capsules["dgemm"], "c": capsules["zgemm"]},
        "char *, int *, int *, int *",
    )
    return found if all(signature in repr(capsule) for capsule in found.values()) else {}


GEMM = usable_gemm(cython_blas.__pyx_capi__)


@dataclass(frozen=True)
class Factor:
    """The matrices of one tensor that take part in a product."""

    size: int
    places: tuple[tuple[int, int, int], ...]
    transposed: bool
    unmatched: tuple[tuple[int, int, int], ...]  # the other matrices in the buffer

    @classmethod
    def of(cls, layout: Layout, charges: list[Charge], transposed: bool) -> Factor:
        """`charges` are those of the rows, as seen after any transposition."""
        whole = layout.structure
        if transposed:
            charges = [whole.group.add(whole.charge, charge, -1) for charge in charges]
        places = tuple(layout.matrices[charge] for charge in charges)
        return cls(
            whole.size, places, transposed, tuple(set(layout.matrices.values()) - set(places))
        )

    @property
    def T(self) -> Factor:
        return replace(self, transposed=not self.transposed)

    def views(self, data: np.ndarray) -> list[np.ndarray]:
        matrices = [data[at : at + m * n].reshape(m, n) for at, m, n in self.places]
        return [matrix.T for matrix in matrices] if self.transposed else matrices


@dataclass(frozen=True)
class Multiplication:
    """target = left · right."""

    left: Factor
    right: Factor
    target: Factor

    @cached_property
    def for_left(self) -> Multiplication:
        """target · rightᵀ, in the layout of the left factor."""
        return Multiplication(self.target, self.right.T, self.left)

    @cached_property
    def for_right(self) -> Multiplication:
        """leftᵀ · target, in the layout of the right factor."""
        return Multiplication(self.left.T, self.target, self.right)

    @cached_property
    def operations(self) -> int:
        return sum(2 * m * n * k for *_, m, n, k in self._rows)

    @cached_property
    def _factors(self) -> tuple[Factor, Factor]:
        """The two factors in the order of BLAS, which sees every matrix transposed."""
        return (self.left.T, self.right.T) if self.target.transposed else (self.right, self.left)

    @cached_property
    def _rows(self) -> list[tuple[int, ...]]:
        """Three starts, and m, n and k. A product without depth writes zeros."""
        first, second = self._factors
        terms = zip(first.places, second.places, self.target.places)
        rows = [(a, b, c, m, n, h * w // m) for (a, h, w), (b, _, _), (c, n, m) in terms if m * n]
        return [*rows, *((0, 0, c, m, n, 0) for c, n, m in self.target.unmatched)]

    @cached_property
    def _table(self) -> tuple[bytes, bytes]:
        forms = "".join("NT"[factor.transposed] for factor in self._factors)
        return np.array(self._rows, np.int64).tobytes(), forms.encode()

    def __call__(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if (left.size, right.size) != (self.left.size, self.right.size):
            raise ValueError("the buffers do not fit the layouts of a product")
        dtype = np.promote_types(left.dtype, right.dtype)
        if self._is_compiled:
            left, right = contiguous(left, dtype), contiguous(right, dtype)
        return launch(self._bind, [left, right], [self.target.size], dtype)[0]

    @property
    def _is_compiled(self) -> bool:
        """Whether to use the compiled kernel.

        For small products Python takes longer than the arithmetic.
        """
        return bool(self.operations < MIN_SHARED_WORK and extensions.blocks and GEMM)

    def _bind(self, left: np.ndarray, right: np.ndarray, data: np.ndarray) -> list[Task]:
        if not self._is_compiled:
            return [partial(self._in_numpy, left, right, data)]
        buffers = (left, right, data) if self.target.transposed else (right, left, data)
        method = GEMM[data.dtype.kind], data.itemsize // 8, *self._table
        return [partial(extensions.blocks.multiply, *method, *buffers)]

    def _in_numpy(self, left: np.ndarray, right: np.ndarray, data: np.ndarray) -> None:
        for at, m, n in self.target.unmatched:
            data[at : at + m * n] = 0
        terms = list(zip(self.left.views(left), self.right.views(right), self.target.views(data)))
        if self.target.transposed:
            terms = [(b.T, a.T, out.T) for a, b, out in terms]
        parts = sharers(self.operations)
        pieces = [
            piece for term in terms for piece in _pieces(term, self.operations / parts, parts)
        ]
        shared_map(lambda piece: np.matmul(*piece), pieces, list(map(_operations, pieces)))


Term = tuple[np.ndarray, np.ndarray, np.ndarray]  # two factors, and where their product goes


def _operations(term: Term) -> int:
    return 2 * term[0].size * term[1].shape[1]


def _pieces(term: Term, most: float, parts: int) -> Iterator[Term]:
    """Cut a product only if it is too much for one thread. Whole ones run more efficiently."""
    left, right, out = term
    count, length = parts if _operations(term) > most else 1, max(out.shape)
    for part in range(count):
        cut = slice(length * part // count, length * (part + 1) // count)
        yield (
            (left[cut], right, out[cut])
            if length == len(out)
            else (left, right[:, cut], out[:, cut])
        )

"""Functions of a matrix's singular values, whose derivatives stay finite where values coincide."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..replay.symbols import atomic
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg
from . import tape
from .derivatives import constant
from .factorisations import matrix_svd, polar_of
from .matrices import from_matrices, to_matrices
from .tensor import Tensor

Function = Callable[[np.ndarray], np.ndarray]

# Between values this close, relatively, a slope is more accurate than a divided difference.
COINCIDENT = 1e-7


class Modulus:
    """|C| = √(C†C) of a neutral matrix C that is not wide, which may be traced."""

    def __init__(self, C: Tensor) -> None:
        self._C = C
        self._parts = {q: matrix_svd(m) for q, m in to_matrices(constant(C), 1).items()}
        self._values = np.concatenate([s for _, s, _ in self._parts.values()])
        self._legs = C.legs[1].dual, C.legs[1]

    @property
    def values(self) -> np.ndarray:
        """The singular values, sector by sector."""

        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            by_value = self._by_sector(cotangent)
            matrices = {q: u * by_value[q] @ vh for q, (u, _, vh) in self._parts.items()}
            return from_matrices(matrices, self._C.legs, 1).data

        return tape.mapped(self._values, self._C.data, adjoint)

    @cached_property
    def largest(self) -> float:
        """The largest singular value, as a constant."""
        return self._values.max()

    def apply(self, function: Function, slope: Function, unit: float = 1.0) -> Tensor:
        """function(|C| / unit), given its derivative `slope`. The unit may be traced, too."""
        scale = tape.plain(unit)
        values = self._values / scale
        f = self._by_sector(atomic(function)(values))
        value = self._in_eigenbasis(f)
        if not (tape.is_traced(self._C.data) or tape.is_traced(unit)):
            return value
        s, slopes = self._by_sector(values), self._by_sector(atomic(slope)(values))
        kernels = {q: _kernel(s[q], f[q], slopes[q]) / scale for q in s}

        def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list:
            by_C, by_unit = {}, np.float64(0)
            for q, matrix in to_matrices(value.like(cotangent), 1).items():
                u, _, vh = self._parts[q]
                G = vh @ (matrix + matrix.conj().T) @ vh.conj().T
                by_C[q] = u @ (kernels[q] * G) @ vh
                by_unit -= G.diagonal().real @ (s[q] * slopes[q])
            both = [from_matrices(by_C, self._C.legs, 1).data, by_unit / (2 * scale)]
            return [both[i] for i in wanted]

        return value.like(tape.attach(value.data, [self._C.data, unit], adjoint))

    def isometry(self, limit: float) -> Tensor:
        """U with C = U·|C|, for the values above `limit`; it is zero on the others."""
        kept = self._by_sector(self._values > limit)
        s = self._by_sector(np.maximum(self._values, limit))
        parts = {
            q: (u * kept[q], s[q], vh * kept[q][:, None]) for q, (u, _, vh) in self._parts.items()
        }
        return polar_of(self._C, 1, parts)

    def inverse(self, limit: float) -> Tensor:
        """|C|⁻¹ for the values above `limit`, as a constant; it is zero on the others."""
        inverses = 1 / np.where(self._values > limit, self._values, np.inf)
        return self._in_eigenbasis(self._by_sector(inverses))

    def vectors_above(self, limit: float) -> Tensor:
        """The eigenvectors of |C| with a value above `limit`, as the columns of a constant."""
        columns = {q: vh[s > limit].conj().T for q, (_, s, vh) in self._parts.items()}
        group, flow = self._C.group, self._legs[1].flow
        sizes = {group.add(group.zero, q, -flow): v.shape[1] for q, v in columns.items()}
        kept = Leg(group, dict(sorted(sizes.items())), flow)
        return from_matrices(columns, (self._legs[0], kept), 1)

    def _by_sector(self, entries: np.ndarray) -> dict[Charge, np.ndarray]:
        """Split an array with one entry for each singular value into the charge sectors."""
        ends = pairwise(accumulate((len(s) for _, s, _ in self._parts.values()), initial=0))
        return {q: entries[start:end] for q, (start, end) in zip(self._parts, ends)}

    def _in_eigenbasis(self, diagonal: Mapping[Charge, np.ndarray]) -> Tensor:
        matrices = {q: vh.conj().T * diagonal[q] @ vh for q, (_, _, vh) in self._parts.items()}
        return from_matrices(matrices, self._legs, 1)


@atomic
def _kernel(s: np.ndarray, f: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """s_i (f_i − f_j) / (s_i² − s_j²), which is f′ / 2 where the two values meet."""
    gaps, sums = s[:, None] - s, s[:, None] + s
    close = np.abs(gaps) <= COINCIDENT * sums
    divided = (f[:, None] - f) * s[:, None] / np.where(close, 1, gaps * sums)
    return np.where(close, slopes / 2, divided)

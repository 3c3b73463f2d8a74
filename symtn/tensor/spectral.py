"""Functions of a matrix's singular values, whose derivatives stay finite where values coincide."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce

import numpy as np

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
        self._legs = C.legs[1].dual, C.legs[1]

    @property
    def values(self) -> np.ndarray:
        """The singular values, sector by sector."""

        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            cuts = np.cumsum([len(s) for _, s, _ in self._parts.values()])
            pairs = zip(self._parts.items(), np.split(cotangent, cuts))
            matrices = {q: u * g @ vh for (q, (u, _, vh)), g in pairs}
            return from_matrices(matrices, self._C.legs, 1).data

        values = np.concatenate([s for _, s, _ in self._parts.values()])
        return tape.mapped(values, self._C.data, adjoint)

    @cached_property
    def largest(self) -> float:
        """The largest singular value, as a constant."""
        return reduce(np.maximum, [s[0] for _, s, _ in self._parts.values()])

    def apply(self, function: Function, slope: Function, unit: float = 1.0) -> Tensor:
        """function(|C| / unit), given its derivative `slope`. The unit may be traced, too."""
        scale = tape.plain(unit)
        parts = {q: (u, s / scale, vh) for q, (u, s, vh) in self._parts.items()}
        matrices = {q: vh.conj().T * function(s) @ vh for q, (_, s, vh) in parts.items()}
        value = from_matrices(matrices, self._legs, 1)

        def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list:
            by_C, by_unit = {}, np.float64(0)
            for q, matrix in to_matrices(value.like(cotangent), 1).items():
                u, s, vh = parts[q]
                G = vh @ (matrix + matrix.conj().T) @ vh.conj().T
                by_C[q] = u @ (kernels[q] * G) @ vh / scale
                by_unit -= G.diagonal().real @ (s * slope(s)) / (2 * scale)
            both = [from_matrices(by_C, self._C.legs, 1).data, by_unit]
            return [both[i] for i in wanted]

        traced = tape.is_traced(self._C.data)
        kernels = {q: _kernel(s, function, slope) for q, (_, s, _) in parts.items() if traced}
        return value.like(tape.attach(value.data, [self._C.data, unit], adjoint))

    def isometry(self, limit: float) -> Tensor:
        """U with C = U·|C|, for the values above `limit`; it is zero on the others."""
        parts = {
            q: (u * (s > limit), np.maximum(s, limit), vh * (s > limit)[:, None])
            for q, (u, s, vh) in self._parts.items()
        }
        return polar_of(self._C, 1, parts)

    def inverse(self, limit: float) -> Tensor:
        """|C|⁻¹ for the values above `limit`, as a constant; it is zero on the others."""
        matrices = {
            q: vh.conj().T / np.where(s > limit, s, np.inf) @ vh
            for q, (_, s, vh) in self._parts.items()
        }
        return from_matrices(matrices, self._legs, 1)

    def vectors_above(self, limit: float) -> Tensor:
        """The eigenvectors of |C| with a value above `limit`, as the columns of a constant."""
        columns = {q: vh[s > limit].conj().T for q, (_, s, vh) in self._parts.items()}
        group, flow = self._C.group, self._legs[1].flow
        sizes = {group.add(group.zero, q, -flow): v.shape[1] for q, v in columns.items()}
        kept = Leg(group, dict(sorted(sizes.items())), flow)
        return from_matrices(columns, (self._legs[0], kept), 1)


def _kernel(s: np.ndarray, function: Function, slope: Function) -> np.ndarray:
    """s_i (f_i − f_j) / (s_i² − s_j²), which is f′ / 2 where the two values meet."""
    gaps, sums, f = s[:, None] - s, s[:, None] + s, function(s)
    close = np.abs(gaps) <= COINCIDENT * sums
    divided = (f[:, None] - f) * s[:, None] / np.where(close, 1, gaps * sums)
    return np.where(close, slope(s) / 2, divided)

"""The response of a CTMRG fixed point x = F(x, A) to its tensor.

Solve (1 - ∂F/∂x)ᵀ y = ∂e/∂x; then de/dA = ∂e/∂A + (∂F/∂A)ᵀ y. Only the subspace of U matters,
so its change is taken orthogonal to it, and no factorisation is differentiated:

    dU = (1 - U Uᵀ) d(C·E) R⁻¹        dR = Uᵀ d(C·E)
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.tensor import Tensor

from ..boundary.corners import (
    CORNER_EDGE,
    CORNER_STEP,
    EDGE_STEP,
    PROJECTION,
    CornerBoundary,
    hermitian_part,
)
from ..boundary.energy import Partials

MAX_KRYLOV = 80
MAX_RESTARTS = 4


@dataclass(frozen=True)
class Response:
    gradient: np.ndarray  # (∂F/∂A)ᵀ y
    correction: float  # y · (F(x) - x), which removes the first-order error of an unconverged x
    solution: np.ndarray  # y
    converged: bool


class _Linearised:
    """One step at a real fixed point, recorded so that it can be walked backwards."""

    def __init__(self, boundary: CornerBoundary) -> None:
        self.C, self.E, self.U = boundary.C, boundary.E, boundary.mps.AL
        self._product = CORNER_EDGE.record(["corner", "edge"], corner=self.C, edge=self.E)
        R = PROJECTION(bra=self.U.conj(), ket=self._product.value)
        self._R_inverse = _inverse_transpose(R)
        self._edge = EDGE_STEP.record(
            ["edge", "lower", "sheet0", "sheet1"],
            edge=self.E,
            lower=self.U,
            site=boundary.mpo,
            upper=self.U,
        )
        self._corner = CORNER_STEP.record(["edge", "R", "U"], edge=self._edge.value, R=R, U=self.U)

    def residual(self) -> np.ndarray:
        C, E = (hermitian_part(r.value).normalized() for r in (self._corner, self._edge))
        return np.concatenate([C.data - self.C.data, E.data - self.E.data])

    def _through_corner(self, y: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """From the normalised results back to the new edge, R and U."""
        cut = self.C.data.size
        by_edge, by_R, by_U = self._corner.gradients(_unnormalised(self._corner.value, y[:cut]))
        return hermitian_part(by_edge) + _unnormalised(self._edge.value, y[cut:]), by_R, by_U

    def by_environment(self, y: np.ndarray) -> np.ndarray:
        """(∂F/∂x)ᵀ y."""
        by_edge, by_R, by_U = self._through_corner(y)
        by_E, by_lower = self._edge.gradients(by_edge, "edge", "lower")
        by_U = by_U + 2 * by_lower  # the upper U is the mirror image of the lower one
        outside = by_U - self.U @ PROJECTION(bra=self.U.conj(), ket=by_U)
        by_C, more = self._product.gradients(outside @ self._R_inverse + self.U @ by_R)
        return symmetric_vector(by_C, by_E + more)

    def by_tensor(self, y: np.ndarray) -> np.ndarray:
        """(∂F/∂A)ᵀ y."""
        ket, bra = self._edge.gradients(self._through_corner(y)[0], "sheet0", "sheet1")
        return ket.data + bra.data


def response(
    boundary: CornerBoundary, partials: Partials, tol: float, guess: np.ndarray | None
) -> Response:
    """Solve to an absolute residual `tol`, starting from the `solution` at a nearby point."""
    step = _Linearised(boundary)
    source = symmetric_vector(boundary.C.like(partials.C), boundary.E.like(partials.E))
    system = LinearOperator((source.size,) * 2, lambda y: y - step.by_environment(y), dtype=float)
    y, failed = gmres(
        system, source, guess, rtol=0, atol=tol, restart=MAX_KRYLOV, maxiter=MAX_RESTARTS
    )
    return Response(step.by_tensor(y), float(y @ step.residual()), y, not failed)


def symmetric_vector(C: Tensor, E: Tensor) -> np.ndarray:
    return np.concatenate([hermitian_part(C).data, hermitian_part(E).data])


def _inverse_transpose(R: Tensor) -> Tensor:
    blocks = {q: np.linalg.inv(matrix).T for q, matrix in to_matrices(R, 1).items()}
    return from_matrices(blocks, R.legs, 1)


def _unnormalised(value: Tensor, cotangent: np.ndarray) -> Tensor:
    """The adjoint of value → hermitian_part(value) / |value|."""
    norm = value.norm()
    along = value.data @ cotangent / norm**2
    return hermitian_part(value.like((cotangent - along * value.data) / norm))

"""The contractions of C4v CTMRG.

The corner C and the edge E list their legs clockwise round the site. With charges, C has legs
(x, x) and E has (x.dual, site.dual, x.dual), so that `dual` gives those of the next site.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import MPO
from symtn.lattice.mps import MPS, mirror
from symtn.lattice.tiling import checkerboard
from symtn.tensor import tape
from symtn.tensor.derivatives import constant, with_adjoint
from symtn.tensor.factorisations import orthonormalised, overlap, polar
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.tensor import Tensor

from ...solvers.convergence import Convergence
from ..corners import Corners
from ..fixed_point import Variables
from ..mps.boundary import HALF, Boundary

#          |z
#        upper
#      b/     \U
#    edge --L-- site --R--
#      c\     /D
#        lower
#          |y
EDGE_STEP = Diagram(edge="c L b", lower="c D y", site="U L D R", upper="b U z", out="y R z")


@dataclass(frozen=True, eq=False)
class CornerBoundary(Boundary):
    """At the fixed point C·E = U·C, so U is the AL of a boundary MPS whose GR is E."""

    C: Tensor = field(kw_only=True)
    cut: ClassVar[str] = "sharp"

    @classmethod
    def of(cls, mpo: MPO, C: Tensor, E: Tensor, convergence: Convergence, **more: Any) -> Self:
        CE = C @ E
        U = isometry(C, CE)
        # U·C² equals C·E·C only at the fixed point, and log_z would lose its second-order accuracy.
        mps = MPS(U, (C.dual @ C).normalized(), mirror(bar(U)), (CE @ C).normalized())
        return cls(mpo, mps, bar(E), E, convergence, C=C, **more)

    @property
    def E(self) -> Tensor:
        return self.GR

    @property
    def variables(self) -> Variables:
        return self.C, self.E

    def corners(self, chi: int) -> Corners:
        C, E = (
            {(k, s): self.mpo.shifted(tensor) if s else tensor for k in range(4) for s in range(2)}
            for tensor in (self.C, self.E)
        )
        return Corners(checkerboard(self.mpo), C, E)

    def pair(self, ket: Tensor) -> Any:
        """Its two halves are mirror images."""
        return (
            HALF(mirror(self.mps.AC), self.E, ket, self.mpo.sheets[1], mirror(self.E)).norm() ** 2
        )

    def _chain(self) -> tuple[Tensor, bool]:
        return self.E, True


def bar(tensor: Tensor) -> Tensor:
    """The complex conjugate with the flows kept: the mirror image in space."""
    return tensor.like(tape.conj(tensor.data))


def hermitian_part(tensor: Tensor) -> Tensor:
    def mean(fixed: Tensor) -> Tensor:
        total = fixed.data + bar(mirror(fixed)).data
        total /= 2
        return fixed.like(total)

    return with_adjoint(mean(constant(tensor)), tensor, mean)


def hermitian(tensor: Tensor) -> Tensor:
    """A tensor that is Hermitian, and whose changes are so too."""
    return with_adjoint(constant(tensor), tensor, hermitian_part)


def isometry(C: Tensor, CE: Tensor) -> Tensor:
    """U with C·E = U·R, in the gauge where R = C at the fixed point.

    This gauge depends on nothing but C and E, so they converge element by element.
    """
    return basis_of(CE, orthonormalised(constant(CE), CE.ndim - 1) @ polar(constant(C)))


def basis_of(Y: Tensor, U: Tensor) -> Tensor:
    """The isometry U with Y = U·R, as a function of Y.

    Only the subspace matters, so U changes at right angles to itself: dU = (1 − U·U†)·dY·R⁻¹.
    No factorisation is differentiated, and degenerate values are harmless.
    """
    fixed = constant(Y)
    inverse: list[Tensor] = []  # R⁻†, once it is needed

    def adjoint(cotangent: Tensor) -> Tensor:
        if not inverse:
            R = overlap(U, fixed)
            blocks = {q: np.linalg.inv(m).conj().T for q, m in to_matrices(R, 1).items()}
            inverse.append(from_matrices(blocks, R.legs, 1))
        return (cotangent - U @ overlap(U, cotangent)) @ inverse[0]

    return with_adjoint(U, Y, adjoint)

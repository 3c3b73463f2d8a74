"""The contractions of C4v CTMRG.

The corner C and the edge E list their legs clockwise round the site. With charges, C has legs
(x, x) and E has (x.dual, site.dual, x.dual), so that `dual` gives those of the next site.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import MPO
from symtn.lattice.mps import MPS, mirror
from symtn.tensor.factorisations import polar
from symtn.tensor.tensor import Tensor

from .boundary import Boundary
from .convergence import Convergence

#   corner --a-- top --e--
#     |b          |U
#   left  --L-- site --R--
#     |c          |D
ENLARGED_CORNER = Diagram(corner="b a", top="a U e", left="c L b", site="U L D R", out="c D e R")

#   corner --b-- edge --c--
#     |a          |P
CORNER_EDGE = Diagram(corner="a b", edge="b P c", out="a P c")

#          |z
#        upper
#      b/     \U
#    edge --L-- site --R--
#      c\     /D
#        lower
#          |y
EDGE_STEP = Diagram(edge="c L b", lower="c D y", site="U L D R", upper="b U z", out="y R z")

# U†·M·U without the enlarged corner M, from the new edge and C·E = U·R.
CORNER_STEP = Diagram(edge="y P x", R="x g", U="g P z", out="y z")

# The part of a tensor inside the subspace U.
PROJECTION = Diagram(bra="a P y", ket="a P z", out="y z")


@dataclass(frozen=True, eq=False)
class CornerBoundary(Boundary):
    """At the fixed point C·E = U·C, so U is the AL of a boundary MPS whose GR is E."""

    C: Tensor = field(kw_only=True)

    @classmethod
    def of(cls, mpo: MPO, C: Tensor, E: Tensor, convergence: Convergence) -> CornerBoundary:
        CE = C @ E
        U, _ = isometry(C, CE)
        # U·C² equals C·E·C only at the fixed point, and log_z would lose its second-order accuracy.
        mps = MPS(U, (C.dual @ C).normalized(), mirror(bar(U)), (CE @ C).normalized())
        return cls(mpo, mps, bar(E), E, convergence, C=C)

    @property
    def E(self) -> Tensor:
        return self.GR

    def _chain(self) -> tuple[Tensor, bool]:
        return self.E, True


def bar(tensor: Tensor) -> Tensor:
    """The complex conjugate with the flows kept: the mirror image in space."""
    return tensor.like(tensor.data.conj())


def hermitian_part(tensor: Tensor) -> Tensor:
    return tensor.like((tensor.data + mirror(tensor).data.conj()) / 2)


def isometry(C: Tensor, CE: Tensor) -> tuple[Tensor, Tensor]:
    """U and R with C·E = U·R, in the gauge where R = C at the fixed point.

    This gauge depends on nothing but C and E, so they converge element by element.
    """
    U = polar(CE, CE.ndim - 1) @ polar(C)
    return U, PROJECTION(bra=U.conj(), ket=CE)


def new_edge(mpo: MPO, E: Tensor, U: Tensor) -> Tensor:
    return EDGE_STEP(edge=E, lower=bar(U), site=mpo, upper=U)


def step(mpo: MPO, C: Tensor, E: Tensor) -> tuple[Tensor, Tensor]:
    """One CTMRG step within the subspace that C·E spans, at a cost of χ³D⁴ + χ²D⁶."""
    U, R = isometry(C, C @ E)
    edge = new_edge(mpo, E, U)
    corner = CORNER_STEP(edge=edge, R=R, U=U)
    return hermitian_part(corner).normalized(), hermitian_part(edge).dual.normalized()

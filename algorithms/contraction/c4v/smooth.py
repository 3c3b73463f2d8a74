"""C4v CTMRG with a smooth cut: a state fades out of the boundary instead of being dropped.

The variables are the corner C, the edge E and the basis U of the kept states. Every bond between
them carries the weights W of `window`, as √W on either side; that is called dressing. A few spare
states of weight zero are carried along, so that a state is there before it starts to count.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import MPO
from symtn.lattice.mps import mirror
from symtn.tensor import tape
from symtn.tensor.derivatives import constant
from symtn.tensor.factorisations import matrix_svd, orthonormalised, overlap
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.operations import stacked, unstacked
from symtn.tensor.spectral import Modulus
from symtn.tensor.tensor import Tensor

from ...solvers.convergence import Convergence
from ..fixed_point import Variables
from ..method import Contraction
from ..mps.boundary import Boundary
from ..window import Window
from .corners import CornerBoundary, bar, basis_of, hermitian, hermitian_part, isometry
from .ctmrg import CTMRG, grow
from .selection import keeps_the_leading, leading_basis, select
from .swap import NoSwap, find_swap

#   --a-- left --i-- middle --j-- right --b--
#                      |P
DRESSED_EDGE = Diagram(left="i a", middle="i P j", right="j b", out="a P b")

# The edge step for two upper tensors at once, which the leg k tells apart. With U it gives the
# new edge, and with C·E it gives U†·M, without the enlarged corner M.
TWO_STEPS = Diagram(edge="c L b", lower="c D y", site="U L D R", upper="b U z k", out="y R z k")

# The basis moves by K/(K² + ε²) in place of 1/K, which is unstable. ε is this share of the level.
DAMPING = 0.1


@dataclass(frozen=True, eq=False)
class SmoothBoundary(CornerBoundary):
    """C and E are dressed, and have only the states with a weight."""

    bare: Variables = field(kw_only=True)
    smallest_value: float = field(kw_only=True)  # the Schmidt value at which a sharp cut would lie
    is_stationary, cut = False, "smooth"

    @property
    def variables(self) -> Variables:
        return self.bare

    @property
    def truncation(self) -> float:
        return float(self.smallest_value)


@dataclass(frozen=True)
class SmoothCTMRG(CTMRG):
    """`width` is that of the window in ln c. Spare states reach up to `spare` further down."""

    width: float = 0.6
    spare: float = 0.2
    cut = "smooth"

    def reselect(self, boundary: Boundary, tol: float) -> Boundary | None:
        assert isinstance(boundary, SmoothBoundary)
        mpo, (C, E, U) = boundary.mpo, boundary.variables
        dressed = _dressed(C, E, self._root_weights(C)[0])
        limits = partial(self._window.count, 0), partial(self._window.count, 2 * self.spare)
        if not keeps_the_leading(mpo, *dressed, orthonormalised(U, U.ndim - 1), *limits):
            selected = select(mpo, *dressed, self._capacity)
            return self.converged(mpo, self._with_basis(mpo, *selected), tol)
        if boundary.convergence.converged:
            return None
        return self.converged(mpo, boundary.variables, tol, boundary.convergence.error)

    def stepper(self, mpo: MPO, start: Variables) -> Callable[[Variables], Variables]:
        swap = find_swap(mpo, *start[:2])
        return lambda x: self._step(mpo, swap, [*map(swap.symmetric, x)])

    def _step(self, mpo: MPO, swap: NoSwap, variables: Variables) -> Variables:
        C, E, U = variables
        C, E, U = hermitian(C), hermitian(E), basis_of(U, orthonormalised(constant(U), U.ndim - 1))
        V, level = self._root_weights(C)
        edge, Y = _edge_and_image(mpo, swap, *_dressed(C, E, V), U)
        K = swap.symmetrised(hermitian_part(overlap(U, Y)))
        # Y − U·K vanishes at the fixed point, so the change of its factor does not count.
        damping = DAMPING * level * constant(K).norm()
        U = U + (Y - U @ K) @ _damped_inverse(constant(K), damping)
        return K.dual.normalized(), hermitian_part(edge).dual.normalized(), U

    def boundary(self, mpo: MPO, variables: Variables, convergence: Convergence) -> Boundary:
        C, E = map(hermitian, variables[:2])
        (V, level), modulus = self._root_weights(C), Modulus(constant(C))
        squares = np.sort(modulus.values)[-self.chi :] ** 2
        # A state without weight changes what is measured only in second order.
        weighted = V @ modulus.vectors_above(level * self._window.bottom)
        return SmoothBoundary.of(
            mpo,
            *_dressed(C, E, weighted),
            convergence,
            bare=tuple(variables),
            smallest_value=squares[0] / np.linalg.norm(squares),
        )

    def coarse(self) -> Contraction:
        return CTMRG(self.chi).coarse()

    @property
    def _window(self) -> Window:
        return Window(self.chi, self.width)

    def _root_weights(self, C: Tensor) -> tuple[Tensor, float]:
        """√W as a matrix on the bond, and the level as a constant."""
        modulus, window = Modulus(C), self._window
        roots = modulus.apply(window.root, window.root_slope, levels := window.levels(modulus))
        return modulus.on_bond(roots), tape.plain(levels)[0]

    def _capacity(self, values: np.ndarray) -> int:
        return self._window.capacity(self.spare, values)

    def _grown(self, mpo: MPO, C: Tensor, E: Tensor, tol: float) -> Boundary:
        return self.converged(mpo, self._with_basis(mpo, *grow(mpo, C, E, self._capacity)), tol)

    def _with_basis(self, mpo: MPO, C: Tensor, E: Tensor) -> Variables:
        """The gauge of U is that of a sharp cut, C·E = U·C, with weights on its incoming bond."""
        V, _ = self._root_weights(C)
        return C, E, leading_basis(mpo, *_dressed(C, E, V), isometry(C, V.T @ C @ E))


def _dressed(C: Tensor, E: Tensor, V: Tensor) -> tuple[Tensor, Tensor]:
    """V†·C·V and V†·E·V."""
    return bar(V).T @ C @ V, DRESSED_EDGE(left=V.conj(), middle=E, right=V.dual)


def _edge_and_image(
    mpo: MPO, swap: NoSwap, C: Tensor, E: Tensor, U: Tensor
) -> tuple[Tensor, Tensor]:
    """U†·(E·a)·U and M·U, which share all but their last product."""
    bond, group = C.legs[1], C.group
    # The last legs of U and C·E have opposite flows. This relabels one of them.
    blocks = {(q, group.negate(q)): np.eye(size) for q, size in bond.sectors.items()}
    flip = Tensor.from_blocks([bond, bond], blocks)
    upper = stacked([U, C @ E @ flip])
    edge, image = unstacked(TWO_STEPS(edge=E, lower=swap.halved(bar(U)), site=mpo, upper=upper))
    return swap.completed(edge), bar(mirror(swap.completed(image @ flip.dual))).dual


def _damped_inverse(K: Tensor, damping: float) -> Tensor:
    def inverse(m: np.ndarray) -> np.ndarray:
        u, s, vh = matrix_svd(m)
        return vh.conj().T * (s / (s**2 + damping**2)) @ u.conj().T

    return from_matrices({q: inverse(m) for q, m in to_matrices(K, 1).items()}, K.dual.legs, 1)

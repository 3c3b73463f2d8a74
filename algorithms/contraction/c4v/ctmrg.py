"""C4v CTMRG: select a subspace, follow it with accelerated cheap steps, and verify it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import MPO
from symtn.symmetry.legs import Leg
from symtn.tensor.derivatives import constant, twice
from symtn.tensor.factorisations import overlap
from symtn.tensor.matrices import singular_values
from symtn.tensor.tensor import Tensor

from ...solvers.anderson import Weigh
from ...solvers.convergence import Convergence
from ..fixed_point import FixedPoint, Variables
from ..leading import MAX_SELECT_STEPS, SELECT_UNTIL, Capacity, spectral_change
from ..method import Iterated, rim
from ..mps.boundary import Boundary
from .corners import EDGE_STEP, CornerBoundary, bar, hermitian, hermitian_part, isometry
from .selection import keeps_the_leading, select
from .swap import NoSwap, find_swap

# U†·M·U without the enlarged corner M, from the new edge and C·E = U·R.
CORNER_STEP = Diagram(edge="y P x", R="x g", U="g P z", out="y z")

# Once they move slowly, so does the subspace, and cheap steps fill in between the selections.
CHEAP_BELOW, CHEAP_STEPS = 0.1, 12


@dataclass(frozen=True)
class CTMRG(Iterated[MPO, Boundary]):
    """C4v CTMRG with a sharp cut: the χ leading states are kept whole, and the others dropped."""

    method = "ctmrg"
    needs_c4v = True

    def start(self, mpo: MPO, tol: float, seed: int | None = None) -> Boundary:
        return self.settle(self._grown(mpo, *smallest(mpo, seed), tol), tol)

    def follow(self, mpo: MPO, previous: FixedPoint, tol: float) -> Boundary:
        if not isinstance(previous, CornerBoundary):
            return self.start(mpo, tol)
        if previous.cut != self.cut:
            return self._grown(mpo, previous.C, previous.E, tol)
        return self.converged(mpo, previous.variables, tol)

    def reselect(self, boundary: Boundary, tol: float) -> Boundary | None:
        assert isinstance(boundary, CornerBoundary)
        mpo, C, E, rule = boundary.mpo, boundary.C, boundary.E, self._capacity
        stalled = not boundary.convergence.converged
        if not stalled and keeps_the_leading(mpo, C, E, boundary.mps.AL, rule, rule):
            return None
        return self.converged(mpo, grow(mpo, C, E, rule, stalled), tol)

    def step(self, mpo: MPO, variables: Variables) -> Variables:
        return self.stepper(mpo, variables)(variables)

    def stepper(self, mpo: MPO, start: Variables) -> Callable[[Variables], Variables]:
        swap = find_swap(mpo, *start)
        return lambda x: _cheap_step(mpo, swap, *(swap.symmetric(hermitian(t)) for t in x))

    def weigher(self, start: Variables) -> Weigh:
        """E stands between corners, and the basis U of a smooth cut before one.

        Spare states converge too: the gradient's error would be that of theirs.
        """
        C, *others = start
        powers = zip(others, ((0.5, 0.5), (0, 1)))
        weights = [np.ones(C.data.size), *(_importance(C, t, *power) for t, power in powers)]
        return partial(np.multiply, np.repeat(np.concatenate(weights), C.dtype.itemsize // 8))

    def boundary(self, mpo: MPO, variables: Variables, convergence: Convergence) -> Boundary:
        C, E = map(hermitian, variables)
        return CornerBoundary.of(mpo, C, E, convergence)

    def _capacity(self, _values: np.ndarray) -> int:
        return self.chi

    def _grown(self, mpo: MPO, C: Tensor, E: Tensor, tol: float) -> Boundary:
        return self.converged(mpo, grow(mpo, C, E, self._capacity), tol)


def smallest(mpo: MPO, seed: int | None) -> tuple[Tensor, Tensor]:
    """The corner and the edge of a rim, with one state on their bond."""
    x, vector = Leg(mpo.group, [mpo.group.zero], flow=-1), rim(mpo, seed)
    C = Tensor([x, x], np.ones(1, mpo.dtype))
    return C, Tensor([x.dual, *vector.legs, x.dual], vector.data.astype(mpo.dtype))


def grow(
    mpo: MPO, C: Tensor, E: Tensor, capacity: Capacity, stalled: bool = False
) -> tuple[Tensor, Tensor]:
    """Textbook steps, until the corner's values have nearly settled.

    Acceleration stalls just past the end of a branch. Plain steps leave that place slowly at
    first, so they go on until their moves shrink again.
    """
    last = 0.0 if stalled else np.inf
    for _ in range(MAX_SELECT_STEPS):
        before, (C, E) = _values(C), select(mpo, C, E, capacity)
        change = spectral_change(before, _values(C))
        if change < min(SELECT_UNTIL, last):
            break
        last = change
        if change < CHEAP_BELOW:
            C, E = _relaxed(mpo, C, E)
    return C, E


def _relaxed(mpo: MPO, C: Tensor, E: Tensor) -> tuple[Tensor, Tensor]:
    swap = find_swap(mpo, C, E)
    for _ in range(CHEAP_STEPS):
        before, (C, E) = _values(C), _cheap_step(mpo, swap, C, E)
        if spectral_change(before, _values(C)) < SELECT_UNTIL / 2:
            break
    return C, E


def _cheap_step(mpo: MPO, swap: NoSwap, C: Tensor, E: Tensor) -> tuple[Tensor, Tensor]:
    """One step within the subspace that C·E spans, at a cost of χ³D⁴ + χ²D⁶."""
    CE = C @ E
    U = isometry(C, CE)
    half = EDGE_STEP(edge=E, lower=swap.halved(bar(twice(U))), site=mpo, upper=constant(U))
    edge = hermitian_part(swap.completed(half))
    corner = swap.symmetrised(CORNER_STEP(edge=edge, R=overlap(constant(U), CE), U=U))
    return hermitian_part(corner).normalized(), edge.dual.normalized()


def _values(C: Tensor) -> np.ndarray:
    return np.sort(np.concatenate([*singular_values(C).values()]))


def _importance(C: Tensor, tensor: Tensor, left: float, right: float) -> np.ndarray:
    """How much each entry matters: powers of the corner's values on the first and the last leg."""
    values = {q: np.linalg.norm(block, axis=1) for (q, _), block in C.blocks.items()}
    weights = tensor.like(np.empty(tensor.data.size))
    for (first, *_, last), block in weights.blocks.items():
        column = values[first].reshape(-1, *[1] * (tensor.ndim - 1))
        block[...] = column**left * values[last] ** right
    return weights.data

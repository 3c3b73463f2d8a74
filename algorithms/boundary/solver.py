"""What every boundary solver offers, and the rims from which they start."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from symtn.lattice.mpo import MPO
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.operations import outer
from symtn.tensor.tensor import Tensor

from .boundary import Boundary

# Rounds of selecting and following before a solver reports that its subspace does not settle.
MAX_ROUNDS = 8
UNSETTLED = "its subspace keeps changing"
# The standard rim favours the first state this much, so that order breaks its symmetry.
RIM_BIAS = 0.3


@dataclass(frozen=True)
class Solver(ABC):
    """Finds boundaries of bond dimension up to `chi`.

    A boundary at finite χ lies on a branch: a choice of the states to keep. The cost is smooth
    along a branch, and jumps between branches.
    """

    chi: int

    @abstractmethod
    def start(self, mpo: MPO, tol: float, random: np.random.Generator | None = None) -> Boundary:
        """Grow a boundary from the standard rim, or from a random one."""

    @abstractmethod
    def follow(self, mpo: MPO, previous: Boundary, tol: float) -> Boundary:
        """Converge for a nearby `mpo`, staying on the branch of `previous`."""

    @abstractmethod
    def reselect(self, boundary: Boundary, tol: float) -> Boundary | None:
        """A boundary on a better branch, or None if this one keeps the right states."""

    def settle(self, boundary: Boundary, tol: float) -> Boundary:
        """Select and follow until selecting changes nothing."""
        for _ in range(MAX_ROUNDS):
            if (better := self.reselect(boundary, tol)) is None:
                return boundary
            boundary = better
        problem = boundary.convergence.problem or UNSETTLED
        return replace(boundary, convergence=replace(boundary.convergence, problem=problem))


def rim(mpo: MPO, random: np.random.Generator | None, charge: Charge = None) -> Tensor:
    """A vector that closes the upward legs of a site. It joins a ket to its bra.

    The standard rim of a double layer is the identity, which keeps every symmetry of the state.
    """
    legs = [leg.dual for leg in mpo.legs(0)]

    def vector(some: list[Leg], total: Charge = None) -> Tensor:
        if random is not None:
            return Tensor.random(some, total, seed=random)
        size = Tensor.zeros(some, total).data.size
        return Tensor(some, 1 + RIM_BIAS / (1 + np.arange(size)) ** 4, total)

    if len(legs) == 1 or legs[0] != legs[-1].dual or charge not in (None, mpo.group.zero):
        return vector(legs, charge).normalized()
    pair = Tensor.identity(legs[0])
    if random is not None:
        root = vector([legs[0], legs[-1]])
        pair = root @ root.conj().T
        pair = pair @ pair
    closed = reduce(outer, [vector(legs[1:-1])] if legs[1:-1] else [], pair)
    return closed.transpose(0, *range(2, len(legs)), 1).normalized()

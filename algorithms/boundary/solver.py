"""What every boundary solver offers, and the rims from which they start."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from symtn.lattice.mpo import MPO
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.operations import outer
from symtn.tensor.tensor import Tensor

from .boundary import Boundary
from .convergence import UNSETTLED

# Rounds of selecting and following before a solver reports that its subspace does not settle.
MAX_ROUNDS = 8
# The standard rim favours the first state this much, so that order breaks its symmetry.
RIM_BIAS = 0.3


@dataclass(frozen=True)
class Solver(ABC):
    """Finds boundaries of bond dimension up to `chi`.

    A boundary at finite χ lies on a branch: a choice of the states to keep. The cost is smooth
    along a branch, and jumps between branches.
    """

    chi: int
    rounds: int = MAX_ROUNDS

    @abstractmethod
    def start(self, mpo: MPO, tol: float, seed: int | None = None) -> Boundary:
        """Grow a boundary from the standard rim, or from the random one with this `seed`."""

    @abstractmethod
    def follow(self, mpo: MPO, previous: Boundary, tol: float) -> Boundary:
        """Converge for a nearby `mpo`, staying on the branch of `previous`."""

    @abstractmethod
    def reselect(self, boundary: Boundary, tol: float) -> Boundary | None:
        """A boundary on a better branch, or None if this one keeps the right states."""

    def settle(self, boundary: Boundary, tol: float) -> Boundary:
        """Select and follow until selecting changes nothing."""
        for _ in range(self.rounds):
            if (better := self.reselect(boundary, tol)) is None:
                return boundary
            boundary = better
        problem = boundary.convergence.problem or UNSETTLED
        return replace(boundary, convergence=replace(boundary.convergence, problem=problem))


def rim(mpo: MPO, seed: int | None, charge: Charge = None) -> Tensor:
    """A vector that closes the upward legs of a site.

    It joins a ket to its bra, in the same way for all layers of one state. The standard rim does
    so with the identity, which keeps every symmetry of the state.
    """
    legs = [leg.dual for leg in mpo.legs(0)]

    def biased(some: list[Leg], total: Charge = None) -> Tensor:
        size = Tensor.zeros(some, total).data.size
        return Tensor(some, 1 + RIM_BIAS / (1 + np.arange(size)) ** 4, total)

    if len(legs) == 1 or legs[0] != legs[-1].dual or charge not in (None, mpo.group.zero):
        vector = biased(legs, charge) if seed is None else Tensor.random(legs, charge, seed=seed)
        return vector.normalized()
    closed = Tensor.identity(legs[0])
    if seed is not None:
        root = Tensor.random(closed.legs, seed=seed)
        closed = root @ root.conj().T @ root @ root.conj().T
    if legs[1:-1]:
        closed = outer(closed, biased(legs[1:-1]))
    return closed.transpose(0, *range(2, len(legs)), 1).normalized()

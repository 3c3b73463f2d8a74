"""What the boundary of any contraction offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from symtn.errors import ConvergenceError
from symtn.lattice.cell import Cell, Place
from symtn.lattice.spectrum import TransferMap
from symtn.symmetry.groups import Charge
from symtn.tensor.tensor import Tensor

from ..solvers.convergence import UNSETTLED, Convergence
from .corners import Corners

# Branches of one fixed point differ in log_z by a few squares of the smallest Schmidt value.
BRANCH_MARGIN = 30
MAX_MARGIN = 1e-2  # for a boundary of very few states, which that estimate does not fit
LOG_Z_NOISE = 1e-9
# The accuracy of the boundaries in which results are reported.
REPORT_TOLERANCE = 1e-11
# A boundary of very few states has Schmidt values near 1, which would excuse any error. So no
# boundary is measured in if it may still move by more than this.
MAX_DRIFT = 1e-5

Variables = Sequence[Tensor]


class FixedPoint(ABC):
    """The surroundings of the sites in the infinite network `mpo`, which is any `Layer`."""

    mpo: Any
    convergence: Convergence

    @property
    def cell(self) -> Cell:
        """The unit cell."""
        return self.mpo.cell

    @abstractmethod
    def corners(self, chi: int) -> Corners:
        """The corners and edges round any window. A boundary that has none grows them with χ."""

    @abstractmethod
    def expectation(self, impurity: Any, site: Place = (0, 0)) -> Any:
        """The network with an impurity on this site, over that without."""

    @abstractmethod
    def site_environment(self, s: int = 0) -> Tensor:
        """The whole network with site number `s` removed, up to a factor."""

    @property
    @abstractmethod
    def variables(self) -> Variables:
        """The tensors that its contraction iterates. With `mpo` they give the whole boundary."""

    @property
    @abstractmethod
    def chi(self) -> int: ...

    @property
    @abstractmethod
    def truncation(self) -> float:
        """The smallest Schmidt value. Observables err by about this, and log_z by its square."""

    @property
    @abstractmethod
    def log_z(self) -> float:
        """The log of the partition function for one site."""

    @abstractmethod
    def transfer_maps(self) -> Mapping[tuple[int, int], TransferMap]:
        """The transfer matrix of each different boundary MPS, by its side and its first site."""

    @abstractmethod
    def schmidt_values(self) -> dict[Charge, np.ndarray]:
        """The entanglement spectrum of a boundary MPS, by charge."""

    def correlation_length(self) -> float:
        """Compute the correlation length of the boundary MPS, as used in finite-ξ scaling.

        It is ξ = −1 / ln |λ₁/λ₀|, for the two leading eigenvalues of the MPS's transfer matrix over
        all charge sectors.

        Returns:
            The length in sites. On a unit cell it is the largest of all rows and columns.

        Examples:
            The 2-D Ising model at β = 0.3 has ξ = 1.58, which a growing χ approaches from below.

            >>> root = np.sqrt([np.cosh(0.3), np.sinh(0.3)]) * np.array([[1, 1], [1, -1]])
            >>> site = np.einsum("su,sl,sd,sr->uldr", root, root, root, root)
            >>> print(f"{find_boundary(site, chi=8, restarts=0).correlation_length():.2f}")
            1.53
        """
        return max(transfer.correlation_length() for transfer in self.transfer_maps().values())

    @abstractmethod
    def row_correlation_length(self) -> float:
        """ξ of the channel boundary · site · boundary."""

    def for_measuring(self) -> Self:
        """Count a stalled boundary as a fixed point if its truncation hides what it may still move.

        Where χ cuts through a nearly degenerate multiplet, the kept states turn within it for
        thousands of steps, and the error stalls. Any choice of them measures equally well. A step
        moves the boundary by its error, and about ξ more such steps are to come.
        """
        if self.convergence.is_fixed_point or not (error := self.convergence.error) <= MAX_DRIFT:
            return self
        drift = error * (1 + self.correlation_length())
        return self.with_problem(UNSETTLED) if drift <= min(self.truncation, MAX_DRIFT) else self

    def checked(self) -> Self:
        """Return this boundary if it is good enough to measure in, and else raise."""
        boundary = self.for_measuring()
        if not boundary.convergence.is_fixed_point:
            raise ConvergenceError(f"the boundary did not converge: {self.convergence.problem}")
        return boundary

    def with_problem(self: Any, problem: str) -> Any:
        return replace(self, convergence=replace(self.convergence, problem=problem))

    @property
    def margin(self) -> float:
        """The change in log_z that a different truncation could explain."""
        return min(BRANCH_MARGIN * self.truncation**2, MAX_MARGIN) + LOG_Z_NOISE

    def beats(self, other: FixedPoint) -> bool:
        """Whether this has a larger eigenvalue than a different truncation could explain."""
        return self.log_z > other.log_z + min(self.margin, other.margin)

    def differs_from(self, other: FixedPoint) -> bool:
        """Whether the two are different fixed points, and not just branches of one."""
        return self.beats(other) or other.beats(self)

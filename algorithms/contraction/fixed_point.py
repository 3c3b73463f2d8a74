"""What the boundary of any contraction offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from symtn.lattice.spectrum import TransferMap
from symtn.symmetry.groups import Charge
from symtn.tensor.tensor import Tensor

from ..solvers.convergence import Convergence

# Branches of one fixed point differ in log_z by a few squares of the smallest Schmidt value.
BRANCH_MARGIN = 30
MAX_MARGIN = 1e-2  # for a boundary of very few states, which that estimate does not fit
LOG_Z_NOISE = 1e-9

Variables = Sequence[Tensor]


class FixedPoint(ABC):
    """The surroundings of the sites in the infinite network `mpo`: an `MPO` or a `Tiling`."""

    mpo: Any
    convergence: Convergence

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
        """Of each different boundary MPS, by the side that it comes from and its first site."""

    @abstractmethod
    def schmidt_values(self) -> dict[Charge, np.ndarray]:
        """The entanglement spectrum of a boundary MPS, by charge."""

    def correlation_length(self) -> float:
        """The longest ξ of a boundary MPS: the scaling variable."""
        return max(transfer.correlation_length() for transfer in self.transfer_maps().values())

    @abstractmethod
    def row_correlation_length(self) -> float:
        """ξ of the channel boundary · site · boundary."""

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

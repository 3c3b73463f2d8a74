"""The coordinates of a cell, followed by the pitch of its spiral."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symtn.lattice.peps import PEPS
from symtn.lattice.tiling import Tiling
from symtn.tensor.tensor import Tensor

from ...environments.environment import Environment
from .cell import CellAnsatz


@dataclass(frozen=True, eq=False)
class SpiralAnsatz:
    """The pitch drops out of ⟨ψ|ψ⟩, and so of the boundary."""

    cell: CellAnsatz

    def tensors(self, x: np.ndarray) -> list[Tensor]:
        return self.cell.tensors(x[:-2])

    def pitch(self, x: np.ndarray) -> np.ndarray:
        return x[-2:]

    def state(self, tensors: Sequence[Tensor]) -> PEPS:
        return self.cell.state(tensors)

    def layers(self, x: np.ndarray, operators: Sequence[Sequence[Tensor]]) -> list[Tiling]:
        return self.cell.layers(x[:-2], operators)

    def retracted(self, x: np.ndarray) -> np.ndarray:
        return np.append(self.cell.retracted(x[:-2]), x[-2:])

    def slope(self, x: np.ndarray, gradients: Sequence[Tensor]) -> np.ndarray:
        """The last of the gradients is that by the pitch."""
        return np.append(self.cell.slope(x[:-2], gradients[:-1]), gradients[-1].data)

    def inverse_metric(self, environment: Environment, damping: float) -> LinearOperator:
        inverse = self.cell.inverse_metric(environment, damping)
        size = inverse.shape[0] + 2
        return LinearOperator(
            (size, size), lambda v: np.append(inverse @ v[:-2], v[-2:]), dtype=float
        )

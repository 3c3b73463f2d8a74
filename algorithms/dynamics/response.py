"""The exact derivatives of means in a thermal state, from the gradient of its fixed point.

A finite field or step in β is linear only while it is small on the scale that ξ sets, and near a
transition no fixed size is. The adjoint equation of the boundary has no such size.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from symtn.errors import ConvergenceError
from symtn.tensor.derivatives import flat
from symtn.tensor.operations import fuse
from symtn.tensor.tensor import Tensor

from ..environments.environment import Environment
from ..environments.gradient import differentiate

# The residual of the adjoint equation, for a mean in its own unit.
RESIDUAL = 1e-7

# A change of each tensor T[s, ancilla, up, left, down, right] of the cell.
Tangent = Sequence[Tensor]


@dataclass(frozen=True, eq=False)
class Observed:
    """A mean as a function of the environment, and the `unit` in which it is of the order 1."""

    name: str
    mean: Callable[[Environment], float]
    unit: float

    def scaled(self, environment: Environment) -> tuple[float, float]:
        return (value := self.mean(environment)) / self.unit, value


@dataclass(frozen=True, eq=False)
class Response:
    """Some means in one environment. Each gradient is found once, when a slope first needs it.

    `problems` names the gradients that were not found. Their slopes are NaN.
    """

    environment: Environment
    observed: Sequence[Observed]
    problems: list[str] = field(default_factory=list)
    _gradients: dict[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def values(self) -> np.ndarray:
        return np.array([float(own.mean(self.environment)) for own in self.observed])

    def slopes(self, tangents: Sequence[Tangent], rows: Sequence[int] | None = None) -> np.ndarray:
        """The derivative of each mean, or of those in `rows`, along each tangent."""
        rows = range(len(self.observed)) if rows is None else rows
        vectors = [flat([fuse(tensor, (0, 1)) for tensor in tangent]) for tangent in tangents]
        found = [[np.vdot(self._gradient(row), vector).real for vector in vectors] for row in rows]
        return np.reshape(found, (len(rows), len(vectors)))

    def _gradient(self, row: int) -> np.ndarray:
        if row not in self._gradients:
            own = self.observed[row]
            try:
                found = differentiate(own.scaled, own, self.environment, RESIDUAL)
                self._gradients[row] = own.unit * flat(found.gradients)
            except ConvergenceError as error:
                self.problems.append(f"{own.name} has no derivative, as {error}; try another χ")
                self._gradients[row] = flat(self.environment.tensors) * np.nan
        return self._gradients[row]

"""The costs at fixed (D, χ), with their exact gradients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from symtn.errors import ConvergenceError
from symtn.lattice.mpo import MPO
from symtn.lattice.peps import PEPS
from symtn.models.model import Terms
from symtn.tensor.tensor import Tensor

from ..boundary.boundary import Boundary
from ..boundary.corners import CornerBoundary
from ..boundary.energy import energy, energy_and_partials
from ..boundary.solver import Solver
from .adjoint import Response, response
from .ansatz import Ansatz

# A step has left its branch if the cost changes this many times more than the gradients at its
# two ends allow, and this many times more than the truncation explains.
STEEPEST = 5
JUMP = 30
# The correction for a boundary's remaining error is some hundredths of its tolerance. At the end of
# a branch it has a pole, which the optimiser would follow to any energy. Rounding sets a floor.
MAX_CORRECTION = 0.5
CORRECTION_NOISE = 1e-10


@dataclass(frozen=True, eq=False)
class Point:
    """A normalised tensor with its cost. The first boundary is that of the double layer."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    boundaries: tuple[Boundary, ...]
    tol: float
    response: Response | None = None  # of the boundary, if the cost is not stationary in it

    @property
    def ceiling(self) -> float:
        """The cost if the correction in it were wrong, so that its pole never looks like a gain."""
        return self.value + (2 * abs(self.response.correction) if self.response else 0)

    @property
    def gradient_norm(self) -> float:
        return float(np.linalg.norm(self.gradient))


@dataclass(frozen=True, eq=False)
class Cost(ABC):
    ansatz: Ansatz
    solvers: tuple[Solver, ...]
    # Up to this many times the `uncertainty`, a change with χ is ordinary truncation.
    margin: ClassVar[float]

    @property
    @abstractmethod
    def scale(self) -> float:
        """The size of the cost's terms, and so of its curvature."""

    @abstractmethod
    def layers(self, x: np.ndarray) -> list[MPO]:
        """One network for each solver."""

    @abstractmethod
    def value(self, boundaries: Sequence[Boundary]) -> float: ...

    @abstractmethod
    def uncertainty(self, boundaries: Sequence[Boundary]) -> float:
        """The size of the change in the cost that a larger χ should bring."""

    @abstractmethod
    def _differentiate(
        self, boundaries: Sequence[Boundary], tol: float, guess: np.ndarray | None
    ) -> tuple[float, np.ndarray, Response | None]:
        """The cost and its gradient by the tensor's buffer. `guess` is a response's solution."""

    def state(self, x: np.ndarray) -> PEPS:
        return PEPS(self.ansatz.tensor(x))

    def at(
        self,
        x: np.ndarray,
        boundaries: Sequence[Boundary],
        tol: float,
        guess: np.ndarray | None = None,
    ) -> Point:
        """Evaluate in given boundaries. One that did not converge is an error, never a value."""
        for boundary in boundaries:
            if not boundary.convergence.is_fixed_point:
                raise ConvergenceError(
                    f"a boundary did not converge: {boundary.convergence.problem}"
                )
        value, gradient, change = self._differentiate(boundaries, tol, guess)
        gradient = self.ansatz.project(gradient)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise ConvergenceError("the cost or its gradient is not finite")
        return Point(x, value, gradient - (gradient @ x) * x, tuple(boundaries), tol, change)

    def near(self, x: np.ndarray, known: Point, tol: float, cross: bool = False) -> Point:
        """Evaluate on the branch of a nearby point.

        Where two states of one charge cross, that branch ends. With `cross`, the next one is
        taken instead, if it is lower than `known`.
        """
        x, boundaries, crossed = x / np.linalg.norm(x), [], False
        for solver, layer, old in zip(self.solvers, self.layers(x), known.boundaries):
            new = solver.follow(layer, old, tol)
            if cross and not new.convergence.converged:
                new, crossed = solver.reselect(new, tol) or new, True
            boundaries.append(new)
        guess = known.response.solution if known.response and not crossed else None
        point = self.at(x, boundaries, tol, guess)
        if crossed and point.value >= known.value:
            raise ConvergenceError("the branch has ended, and the next one is higher")
        slope = max(point.gradient_norm, known.gradient_norm)
        smooth = STEEPEST * slope * np.linalg.norm(x - known.x) + known.tol
        if abs(point.value - known.value) > smooth + JUMP * self.uncertainty(known.boundaries):
            raise ConvergenceError("a boundary jumped to another fixed point")
        return point


@dataclass(frozen=True, eq=False)
class Energy(Cost):
    terms: Terms
    patch: str
    margin = 1.0

    @property
    def scale(self) -> float:
        return float(np.abs(self.terms.nearest).max() + np.abs(self.terms.diagonal).max())

    def layers(self, x: np.ndarray) -> list[MPO]:
        return [self.state(x).layer()]

    def value(self, boundaries: Sequence[Boundary]) -> float:
        assert isinstance(boundaries[0], CornerBoundary)
        return energy(boundaries[0], self.terms, self.patch)

    def uncertainty(self, boundaries: Sequence[Boundary]) -> float:
        return self.scale * boundaries[0].truncation

    def _differentiate(
        self, boundaries: Sequence[Boundary], tol: float, guess: np.ndarray | None
    ) -> tuple[float, np.ndarray, Response]:
        assert isinstance(boundaries[0], CornerBoundary)
        value, partials = energy_and_partials(boundaries[0], self.terms, self.patch)
        change = response(boundaries[0], partials, tol * self.scale, guess)
        if not change.converged:
            raise ConvergenceError("the linear problem for the gradient did not converge")
        error = max(tol, boundaries[0].convergence.error, CORRECTION_NOISE)
        if abs(change.correction) > MAX_CORRECTION * error * self.scale:
            raise ConvergenceError("the boundary is at the end of its branch")
        return value + change.correction, partials.A + change.gradient, change


@dataclass(frozen=True, eq=False)
class FreeEnergy(Cost):
    """-ln(λ₃/λ₂) / unit. Both eigenvalues are stationary in their boundaries."""

    T: Tensor
    unit: float
    margin = 100.0

    @property
    def scale(self) -> float:
        return 1 / self.unit

    def layers(self, x: np.ndarray) -> list[MPO]:
        ket = self.ansatz.tensor(x)
        return [MPO(ket, ket.conj()), MPO(ket, self.T, ket.conj())]

    def value(self, boundaries: Sequence[Boundary]) -> float:
        return (boundaries[0].log_z - boundaries[1].log_z) / self.unit

    def uncertainty(self, boundaries: Sequence[Boundary]) -> float:
        return max(boundary.truncation for boundary in boundaries) ** 2 / self.unit

    def _differentiate(
        self, boundaries: Sequence[Boundary], tol: float, guess: np.ndarray | None
    ) -> tuple[float, np.ndarray, None]:
        gradient = log_ratio_gradient(*boundaries)
        return self.value(boundaries), gradient / self.unit, None


def log_ratio_gradient(first: Boundary, second: Boundary) -> np.ndarray:
    """The gradient of first.log_z − second.log_z by the buffer of their common PEPS tensor."""
    gradients = (boundary.log_z_gradients(0, -1) for boundary in (first, second))
    above, below = (ket.data + bra.data.conj() for ket, bra in gradients)
    return above - below

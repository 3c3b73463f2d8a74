"""An ansatz, a contraction and a cost, joined into a function of a vector."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from symtn.errors import ConvergenceError
from symtn.lattice.embedding import Embedding
from symtn.lattice.peps import PEPS, embedded
from symtn.symmetry.groups import Trivial

from ..contraction.method import Contraction
from ..contraction.search import MIXED_XI, RESTARTS, dominant
from ..environments.environment import Environment
from ..environments.gradient import differentiate
from ..environments.setting import Setting
from ..solvers.lbfgs import Reason, StepFailed
from .ansatz import CellAnsatz, UniformAnsatz
from .costs import Cost
from .regulariser import Regulariser
from .trend import Trend

# The correction for a boundary's remaining error is a small part of its tolerance, or of this much
# rounding. Where it is more, it has met the pole at the end of a branch.
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Point:
    """A normalised tensor. `value` has the penalty in it, and is in the cost's unit."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    cost: float
    environment: Environment
    tol: float
    solutions: Sequence[np.ndarray]  # of the response, to start the next one from
    trend: Trend = field(default_factory=Trend)

    @property
    def gradient_norm(self) -> float:
        return float(np.linalg.norm(self.gradient))

    @cached_property
    def dropped(self) -> float:
        """The largest share of a boundary that its cuts drop."""
        pairs = zip(self.environment.contractions, self.environment.boundaries)
        return max(float(c.dropped_square(boundary)) for c, boundary in pairs) ** 0.5

    @cached_property
    def is_mixture(self) -> bool:
        """Whether ξ diverges, since the tensors hold several phases or a longer period.

        The cost can then be false at any χ. Charges may forbid all but a mixture, and are exempt.
        """
        environment = self.environment
        return environment.tensor.group == Trivial and environment.correlation_length() > MIXED_XI


@dataclass(frozen=True, eq=False)
class Objective:
    """The cost in its unit, plus the regulariser. There is one contraction for each layer."""

    ansatz: UniformAnsatz | CellAnsatz
    setting: Setting
    cost: Cost
    embedding: Embedding
    contractions: tuple[Contraction, ...]
    regulariser: Regulariser = field(default_factory=Regulariser)

    def guarded(self, guard: float) -> Objective:
        return replace(self, regulariser=replace(self.regulariser, guard=guard))

    def state(self, x: np.ndarray) -> PEPS:
        tensors, cell = self.ansatz.tensors(x), self.setting.cell
        return embedded(PEPS(tensors if cell else tensors[0], cell), self._embedding(x))

    def _embedding(self, x: np.ndarray) -> Embedding:
        if isinstance(self.ansatz, CellAnsatz) and self.ansatz.pitches:
            return self.embedding.with_frame(self.embedding.frame.with_pitch(self.ansatz.pitch(x)))
        return self.embedding

    def fresh(
        self, x: np.ndarray, tol: float, random: np.random.Generator, restarts: int = RESTARTS
    ) -> Environment:
        """The dominant environment among those grown from scratch."""
        with _failing():
            layers = self.setting.layers(self.ansatz.tensors(x))
            found = dominant(self.contractions, layers, tol, random, restarts)
            return Environment(self.contractions, found, embedding=self._embedding(x))

    def first(
        self,
        x: np.ndarray,
        known: Environment | None,
        tol: float,
        random: np.random.Generator,
        restarts: int = RESTARTS,
    ) -> Point:
        """Evaluate from a known environment of this tensor, if there is one and it converges."""
        if known is not None:
            with suppress(StepFailed), _failing():
                return self.at(x, known.under(self.contractions, tol), tol)
        return self.at(x, self.fresh(x, tol, random, restarts), tol)

    def at(
        self, x: np.ndarray, environment: Environment, tol: float, guess: Sequence[np.ndarray] = ()
    ) -> Point:
        """Evaluate in a given environment. One that did not converge is a failure, not a value."""
        if environment.problem:
            raise StepFailed(
                Reason.UNDEFINED, f"a boundary did not converge: {environment.problem}"
            )

        def function(environment: Environment) -> tuple[float, float]:
            cost, unit = self.cost.function(environment), self.cost.unit
            return cost / unit + self.regulariser.value(environment, self.cost), cost

        environment = replace(environment, embedding=self._embedding(x))
        with _failing():
            found = differentiate(function, (self.cost, self.regulariser), environment, tol, guess)
        value, cost = found.values + found.correction * np.array([1, self.cost.unit])
        gradient = self.ansatz.slope(x, [*found.gradients, found.by_pitch])
        if not np.isfinite([value, *gradient]).all():
            raise StepFailed(Reason.UNDEFINED, "it or its gradient is not finite")
        errors = (boundary.convergence.error for boundary in environment.boundaries)
        if abs(found.correction) > max(tol, ROUNDING, *errors) / 2:
            raise StepFailed(Reason.JUMP, "a boundary is at the end of its branch")
        return Point(x, float(value), gradient, float(cost), environment, tol, found.solutions)

    def near(self, x: np.ndarray, known: Point, tol: float) -> Point:
        """Evaluate with the states that a nearby point keeps, or others if those lead nowhere."""
        with _failing():
            x = self.ansatz.retracted(x)
            guess = known.trend.guess(x - known.x, known.environment)
            environment = guess.followed(self.ansatz.tensors(x), tol)
            ended = bool(environment.problem)
            environment = environment.settled(tol) if ended else environment
        point = self.at(x, environment, tol, () if ended else known.solutions)
        if ended and point.value > known.value:
            raise StepFailed(Reason.JUMP, "the branch has ended, and the next one is higher")
        if ended:
            return point
        roughest = max(tol, known.tol)
        trend = known.trend.extended(x - known.x, known.environment, environment, roughest)
        return replace(point, trend=trend)

    def settled(self, point: Point) -> Environment:
        """The point's environment with the right states kept; that very one, if they were."""
        with _failing():
            return point.environment.settled(point.tol)


@contextmanager
def _failing() -> Iterator[None]:
    """To the optimiser, a solver that gives up is one more failed step."""
    try:
        yield
    except (ConvergenceError, np.linalg.LinAlgError) as error:
        raise StepFailed(Reason.UNDEFINED, str(error)) from error

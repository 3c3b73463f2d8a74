"""The descent of one objective: L-BFGS steps, and the checks that keep their values true.

After each step the kept states are verified. The environment that is carried from step to step can
also slip into a false fixed point, with any cost. So it is compared with one grown from scratch:
at intervals, after a failed step, and at the end.
"""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from symtn.io.hdf5 import StoredDescent, StoredProgress

from ..contraction.search import RESTARTS
from ..environments.environment import Environment
from ..solvers.convergence import UNRESOLVED
from ..solvers.lbfgs import Minimiser, Reason, StepFailed
from .branches import lower_branch
from .objective import Objective, Point

logger = logging.getLogger("symtn")

# Boundaries and the response are solved this much better than the gradient's norm, within limits.
INNER = 3e-3
FINEST = 1e-12
# A point is evaluated again once its tolerance is this many times what its gradient calls for.
STALE = 10
# Steps between comparisons with a fresh environment, and between the checks on one branch.
FRESH_INTERVAL, DRIFT_INTERVAL = 40, 5
# A small gradient leaves ξ uncertain along flat directions. So a descent goes on while its steps
# still gain this many times tol². There the cost and the penalty can also make up for each other,
# so a share of the cost's own change counts as a gain.
FLAT_GAIN, COST_SHARE = 10, 0.01
# With each step, the gains of the earlier ones count this many times less.
FADING = 3
SAME_POINT = 1e-6


@dataclass(frozen=True)
class Rules:
    """A descent ends at the gradient norm `tol`, or gives up after `patience` failed steps.

    One that stays `on_branch` keeps its states until it is stationary, and verifies them only then.
    Where it ends then does not depend on its path.

    Boundaries are solved to `roughest` at least, and the first is challenged by `restarts` rivals.
    """

    tol: float
    patience: int = 8
    on_branch: bool = False
    roughest: float = 1e-5
    restarts: int = RESTARTS
    verify_every: int = 1  # steps


@dataclass(eq=False)
class Descent:
    """It can be pickled between calls of `step`."""

    objective: Objective
    point: Point
    rules: Rules
    random: np.random.Generator
    minimiser: Minimiser = field(default_factory=Minimiser)
    steps: int = 0
    evaluations: int = 1
    failures: list[Reason] = field(default_factory=list)
    gain: float = 0.0  # of the last steps, the older ones counting less
    next_check: int = FRESH_INTERVAL
    failures_before_climb: float = np.inf  # of its gradient, far above that of a calm point
    is_lost: bool = False  # it ran away, and `point` is the one before
    fresh: Environment | None = None  # it confirms `point` as the end of the descent

    def __post_init__(self) -> None:
        # The first point, or the last that a fresh environment agreed with.
        self.trusted = self.first = self.point
        # The point with the smallest gradient since the last look for a runaway.
        self.calm = self.point

    @classmethod
    def start(
        cls,
        objective: Objective,
        x: np.ndarray,
        known: Environment | None,
        rules: Rules,
        random: np.random.Generator,
    ) -> Descent:
        """From a normalised vector, and perhaps from an environment of its tensor."""
        point = objective.first(x, known, rules.roughest, random, rules.restarts)
        return cls(objective, point, rules, random)

    def continued(self, objective: Objective, rules: Rules) -> Descent:
        """The descent of a similar objective, from this point and with its curvature."""
        point = objective.first(self.point.x, self.point.environment, self.inner_tol, self.random)
        minimiser = replace(self.minimiser, reach=np.inf)
        # The optimum can have moved along flat directions, so a few steps are taken in any case.
        gain = 10 * FLAT_GAIN * rules.tol**2
        return Descent(objective, point, rules, self.random, minimiser, gain=gain)

    def rewound(self) -> Descent:
        """Back at its first point, without what it has learnt since."""
        return Descent(self.objective, self.first, self.rules, self.random)

    def stored(self) -> StoredDescent:
        x, earlier = self.point.x, np.array([self.first.x, self.calm.x])
        tensors = self.objective.state(x).tensors
        return StoredDescent(tensors, x, np.array(self.minimiser.pairs), earlier)

    def recall(self, progress: StoredProgress) -> None:
        """Take up the curvature and the way back of a saved descent that ended at this point."""
        for _, x, pairs, earlier in progress.descents:
            if self._is_at(x):
                self.minimiser.pairs = [(s, y) for s, y in pairs]
                if len(earlier):
                    self.first = self.calm = self._revisited(earlier[0])
                    if not np.array_equal(*earlier):
                        self.calm = self._revisited(earlier[1])
        self.steps = progress.notes["steps"]
        self.next_check += self.steps
        # A first point is rough, and its gradient's error would enter that curvature.
        with suppress(StepFailed):
            self.point = self._evaluate(self.point.x, self.inner_tol / 10)

    def _is_at(self, x: np.ndarray) -> bool:
        return x.shape == self.point.x.shape and np.allclose(x, self.point.x, 0, SAME_POINT)

    def _revisited(self, x: np.ndarray) -> Point:
        """From a fresh environment, since the present one may have run away."""
        if not self._is_at(x):
            try:
                return self.objective.first(x, None, self.rules.roughest, self.random, restarts=1)
            except StepFailed as failure:
                logger.warning("a runaway cannot go back past the checkpoint: %s", failure)
        return self.point

    @property
    def converged(self) -> bool:
        return self.point.gradient_norm <= self.rules.tol and not self.gave_up

    @property
    def has_settled(self) -> bool:
        return self.converged and self.gain < FLAT_GAIN * self.rules.tol**2

    @property
    def gave_up(self) -> bool:
        return self.is_lost or len(self.failures) >= self.rules.patience

    @property
    def finished(self) -> bool:
        return self.fresh is not None or self.gave_up

    @property
    def inner_tol(self) -> float:
        wanted = INNER * max(self.point.gradient_norm, self.rules.tol / 10)
        return float(np.clip(wanted, FINEST, self.rules.roughest))

    def step(self) -> None:
        """Do the next thing that is due."""
        try:
            if self.point.tol > STALE * self.inner_tol:  # the gradient has shrunk towards its error
                self.point = self._evaluate(self.point.x, self.inner_tol)
            elif self.has_settled:
                self._conclude()
            elif self.steps >= self.next_check and not self.rules.on_branch:
                self._compare_with_fresh(restarts=1)
            else:
                self._advance()
                if self.rules.on_branch and self.steps % DRIFT_INTERVAL == 0:
                    self._check_drift()
        except StepFailed as failure:
            self._note(failure)

    def _advance(self) -> None:
        old, gain, self.gain = self.point, self.gain, 0.0
        try:
            self.point = self._lower_point()
        except StepFailed:
            if not self.converged:  # else the step was only to polish
                raise
        else:
            change = COST_SHARE * abs(old.cost - self.point.cost) / self.objective.cost.unit
            self.gain = max(old.value - self.point.value, change, gain / FADING)
            self.steps += 1
            self.calm = min(self.calm, self.point, key=lambda point: point.gradient_norm)

    def _lower_point(self) -> Point:
        old, tol = self.point, self.inner_tol
        inverse = self.objective.ansatz.inverse_metric(old.environment, damping=old.gradient_norm)
        new = followed = self.minimiser.step(old, lambda x: self._evaluate(x, tol), inverse)
        is_due = not self.rules.on_branch and (self.steps + 1) % self.rules.verify_every == 0
        if is_due and followed.environment.truncation > UNRESOLVED * tol:
            new = self._verified(followed)
        if new.value > max(old.value, followed.value) + self.rules.tol**2:
            self.minimiser.take_back()
            raise StepFailed(Reason.JUMP, "in the right boundary, the step leads uphill")
        return new

    def _check_drift(self) -> None:
        """Far past its end a branch lowers only the truncation's error, and the true cost rises."""
        if self._verified(self.point).value > self.trusted.value + self.rules.tol**2:
            raise StepFailed(Reason.JUMP, "with the right states, the cost is above where it began")

    def _conclude(self) -> None:
        end, self.point = self.point, self._verified(self.point)
        # Where the cost is flat, the gradient in the right states can be small by chance.
        has_jumped = self.point.value > end.value + self.rules.tol**2
        if self.rules.on_branch and (has_jumped or not self.converged):
            raise StepFailed(Reason.JUMP, "the optimum of this branch keeps the wrong states")
        if not self.converged or not (fresh := self._compare_with_fresh(RESTARTS)):
            return
        # Its rule compares costs, so it cannot serve where a regulariser is minimised with them.
        point, cost, is_plain = self.point, self.objective.cost, not self.objective.regulariser
        if is_plain and (lower := lower_branch(cost, point.environment, fresh, point.tol)):
            logger.info("another branch has a lower cost")
            self.point = self._in(lower, point)
        else:
            self.fresh = fresh

    def _evaluate(self, x: np.ndarray, tol: float) -> Point:
        self.evaluations += 1
        return self.objective.near(x, self.point, tol)

    def _in(self, environment: Environment, point: Point) -> Point:
        """The same tensor in another environment."""
        self.evaluations += 1
        moved = self.objective.at(point.x, environment, point.tol)
        logger.debug("in other boundaries the cost moves by %.1e", moved.value - point.value)
        return moved

    def _verified(self, point: Point) -> Point:
        settled = self.objective.settled(point)
        return point if settled is point.environment else self._in(settled, point)

    def _compare_with_fresh(self, restarts: int) -> Environment | None:
        """The fresh environment, unless it disagrees. Then it goes on, or `trusted` if lower."""
        point, cost = self.point, self.objective.cost
        self.next_check = self.steps + FRESH_INTERVAL
        fresh = self.objective.fresh(point.x, point.tol, self.random, restarts)
        if fresh.problem:
            return fresh
        rise = (cost.function(fresh) - point.cost) / cost.unit
        if not fresh.differs_from(point.environment) and rise < cost.jump(fresh) + point.tol:
            self.trusted = point
            return fresh
        self.point, can_go_back = self.trusted, not np.allclose(point.x, self.trusted.x, 0, 1e-12)
        if (true := self._in(fresh, point)).value >= self.trusted.value and can_go_back:
            raise StepFailed(Reason.FALSE_VALUE, "a fresh boundary found another fixed point")
        self.point = self.trusted = true
        return None

    def _note(self, failure: StepFailed) -> None:
        """Check the point next. Unless the cost jumped, the slopes so far are in doubt."""
        self.failures.append(failure.reason)
        logger.info("failed step %d of %d: %s", len(self.failures), self.rules.patience, failure)
        self.next_check = self.steps
        if failure.reason is not Reason.JUMP and not self.finished:
            self.minimiser.forget()
            with suppress(StepFailed):
                self.point = self._evaluate(self.point.x, max(self.inner_tol / 100, FINEST))

"""The checked descent of one objective: L-BFGS steps, and the checks that keep their values true.

Three things can make a value false. The boundary can keep the wrong states, so those are verified
every few steps. The optimiser can descend the truncation's error, so the cost is checked at a
larger χ, which sets the guard. And the environment that is carried from step to step can slip into
a false fixed point, so it is compared with one grown from scratch.
"""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from symtn.io.hdf5 import StoredDescent

from ..contraction.search import RESTARTS
from ..environments.environment import Environment
from ..solvers.convergence import UNRESOLVED
from ..solvers.lbfgs import Minimiser, Reason, StepFailed
from .check import Check, power_of_two
from .costs import NOISE
from .objective import Objective, Point

logger = logging.getLogger("symtn")

FINEST = 1e-12
# A point is evaluated again once its tolerance is this many times what its gradient calls for.
STALE = 10
# Steps between verifying the kept states, checks at a larger χ, and fresh environments.
VERIFY_INTERVAL, CHECK_INTERVAL, FRESH_INTERVAL = 5, 10, 40
# ξ has settled once it stays within this share from one verification to the next.
SETTLED_XI = 2.5e-3
# A small gradient leaves ξ uncertain along flat directions. So a descent goes on while its steps
# still gain this many times tol². There the cost and the penalty can also make up for each other,
# so a share of the cost's own change counts as a gain.
FLAT_GAIN, COST_SHARE = 10, 0.01
# With each step, the gains of the earlier ones count this many times less.
FADING = 3
SAME_POINT = 1e-6


@dataclass(frozen=True)
class Rules:
    """When a descent ends: at the gradient norm `tol`, or after `patience` failed steps.

    With a `slack` it also ends once ξ has settled, and the steps between two verifications gain
    less than so many times the cost's resolution. One that is `guarded` raises its guard as its
    checks demand. Boundaries and the response are solved to the share `inner` of the gradient's
    norm, and to `roughest` at least. The first boundary is challenged by `restarts` rivals.
    """

    tol: float
    patience: int = 8
    slack: float = 0.0
    guarded: bool = False
    inner: float = 1e-2
    roughest: float = 1e-4
    restarts: int = RESTARTS


@dataclass(eq=False)
class Descent:
    """A descent in progress. It can be pickled between calls of `step`."""

    objective: Objective
    point: Point
    rules: Rules
    random: np.random.Generator
    minimiser: Minimiser = field(default_factory=Minimiser)
    steps: int = 0
    evaluations: int = 1
    failures: list[Reason] = field(default_factory=list)
    gain: float = 0.0  # of the last steps, the older ones counting less
    next_check: int = CHECK_INTERVAL
    next_fresh: int = FRESH_INTERVAL
    check: Check | None = None  # the last one that the descent went on from
    is_flat: bool = False  # whether the cost and ξ have settled
    fresh: Environment | None = None  # it confirms `point` as the end of the descent

    def __post_init__(self) -> None:
        # The first point, or the last that a fresh environment agreed with.
        self.trusted = self.point
        # The points since the descent was last tested for having flattened.
        self.stretch = [self.point]

    @classmethod
    def start(
        cls,
        objective: Objective,
        x: np.ndarray,
        known: Environment | None,
        rules: Rules,
        random: np.random.Generator,
        guard_in_effect: float = 0.0,
    ) -> Descent:
        """Begin a descent at a normalised vector, perhaps with a known environment and guard."""
        point = objective.first(x, known, rules.roughest, random, rules.restarts)
        if guard_in_effect:
            leverage = objective.cost.leverage(point.environment)
            objective = objective.guarded(power_of_two(guard_in_effect / leverage))
            point = objective.at(x, point.environment, point.tol, point.solutions)
        return cls(objective, point, rules, random)

    def continued(self, objective: Objective, rules: Rules) -> Descent:
        """The descent of a similar objective, from this point and with its curvature.

        Where the new objective has no boundary, it begins from the last point that had one at a
        larger χ, or that a fresh environment agreed with.
        """
        minimiser = replace(self.minimiser, reach=np.inf)
        try:
            point = objective.first(
                self.point.x, self.point.environment, self.inner_tol, self.random
            )
        except StepFailed:
            safe, minimiser = self._safe_point, Minimiser()
            point = objective.first(safe.x, safe.environment, rules.roughest, self.random)
        # The optimum can have moved along flat directions, so a few steps are taken in any case.
        gain = 10 * FLAT_GAIN * rules.tol**2
        return Descent(objective, point, rules, self.random, minimiser, gain=gain)

    def stored(self) -> StoredDescent:
        x, earlier = self.point.x, np.array([self.check.point.x] if self.check else [])
        return StoredDescent(self.objective.state(x), x, np.array(self.minimiser.pairs), earlier)

    def recall(self, saved: StoredDescent, steps: int) -> None:
        """Take up the curvature and the last check of a saved descent that ended at this point."""
        x = self.point.x
        if saved.x.shape == x.shape and np.allclose(saved.x, x, 0, SAME_POINT):
            self.minimiser.pairs = [(s, y) for s, y in saved.pairs]
            for checked in saved.earlier:
                with suppress(StepFailed):  # the next check then has nothing to go back to
                    point = self.objective.first(checked, None, self.inner_tol, self.random, 1)
                    self.check = Check.of(point, self.objective.cost)
        self.steps = steps
        self.next_check = CHECK_INTERVAL * (self.steps // CHECK_INTERVAL + 1)
        self.next_fresh += self.steps
        # A first point is rough, and its gradient's error would enter that curvature.
        with suppress(StepFailed):
            self.point = self._evaluate(self.point.x, self.inner_tol / 10)

    @property
    def _safe_point(self) -> Point:
        return self.check.point if self.check else self.trusted

    @property
    def guard(self) -> float:
        return self.objective.regulariser.guard

    @property
    def converged(self) -> bool:
        return (self.point.gradient_norm <= self.rules.tol or self.is_flat) and not self.gave_up

    @property
    def has_settled(self) -> bool:
        return self.converged and (self.is_flat or self.gain < FLAT_GAIN * self.rules.tol**2)

    @property
    def gave_up(self) -> bool:
        return len(self.failures) >= self.rules.patience

    @property
    def finished(self) -> bool:
        return self.fresh is not None or self.gave_up

    @property
    def inner_tol(self) -> float:
        wanted = self.rules.inner * max(self.point.gradient_norm, self.rules.tol / 10)
        return float(np.clip(wanted, FINEST, self.rules.roughest))

    def step(self) -> None:
        """Do the next thing that is due."""
        try:
            if self.point.tol > STALE * self.inner_tol:  # the gradient has shrunk towards its error
                self.point = self._evaluate(self.point.x, self.inner_tol)
            elif self.has_settled:
                self._conclude()
            elif self.steps >= self.next_fresh:
                self._compare_with_fresh(restarts=1)
            elif self.steps >= self.next_check:
                self._check()
            else:
                self._advance()
        except StepFailed as failure:
            self._note(failure)

    def verify(self) -> None:
        """Make sure of the states that the boundaries keep, if they can be settled."""
        with suppress(StepFailed):
            self.point = self._verified(self.point)

    def present_check(self) -> Check | None:
        """The check of the present point, or None if its larger boundary does not converge."""
        if self.check is not None and self.check.point.x is self.point.x:
            return self.check
        return Check.of(self.point, self.objective.cost)

    def _reweigh(self, guard: float, point: Point) -> None:
        """Go on from a point with another guard."""
        objective = self.objective.guarded(guard)
        self.evaluations += 1
        self.point = self.trusted = objective.at(point.x, point.environment, point.tol)
        self.objective, self.stretch, self.is_flat = objective, [self.point], False
        self.minimiser.reach, self.gain = np.inf, 10 * FLAT_GAIN * self.rules.tol**2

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
            self.stretch.append(self.point)
            if len(self.stretch) > VERIFY_INTERVAL:
                self.is_flat, self.stretch = self._has_flattened(), [self.point]

    def _lower_point(self) -> Point:
        old, tol = self.point, self.inner_tol
        inverse = self.objective.ansatz.inverse_metric(old.environment, damping=old.gradient_norm)
        new = followed = self.minimiser.step(old, lambda x: self._evaluate(x, tol), inverse)
        is_due = self.failures or (self.steps + 1) % VERIFY_INTERVAL == 0
        if is_due and followed.environment.truncation > UNRESOLVED * tol:
            new = self._verified(followed)
        if new.value > max(old.value, followed.value) + tol**2:
            self.minimiser.take_back()
            raise StepFailed(Reason.JUMP, "in the right boundary, the step leads uphill")
        return new

    def _has_flattened(self) -> bool:
        """Whether the cost and ξ have settled over the last stretch of steps.

        A descent that creeps along a wall gains little too, but its gradient promises more. And ξ
        swings about its limit, so two of its values can agree by chance.
        """
        slack, old, new = self.rules.slack, self.stretch[0], self.point
        change = max(abs(old.value - new.value), new.gradient_norm**2)
        if not slack or change > slack * self.objective.cost.resolution(new.dropped):
            return False
        lengths = (point.environment.correlation_length() for point in reversed(self.stretch))
        now = next(lengths)
        return all(abs(now - xi) <= slack * SETTLED_XI * now for xi in lengths)

    def _check(self) -> bool:
        """Whether the guard holds at a larger χ. If not, it is raised.

        If the cost there has also risen since the last check, or the start, the steps between were
        spent on the truncation's error, and are taken back. So are steps into a mixture of phases.
        """
        self.next_check, last, cost = self.steps + CHECK_INTERVAL, self.check, self.objective.cost
        if self.point.is_mixture and not (safe := self._safe_point).is_mixture:
            self._reweigh(self.guard, safe)
            raise StepFailed(Reason.FALSE_VALUE, "the boundary has become a mixture of phases")
        if not self.rules.guarded or cost.uncertainty(self.point.environment) < NOISE:
            return True
        if last is not None and last.point.x is self.point.x:
            return True
        if (check := Check.of(self.point, cost)) is None:
            logger.info("the boundary at a larger χ does not converge")
            return True
        guard, self.check = check.guard_after(self.guard, cost), check
        logger.info(
            "at a larger χ the cost is %.12g; the cuts drop %.1e, and the guard is %.2g",
            *(cost.sign * check.value, check.point.dropped, guard * check.leverage),
        )
        if guard == self.guard:
            return True
        if last is None and self.trusted.x is not self.point.x:
            last = Check.of(self.trusted, cost)
        if last is not None and check.value > last.value:
            self.check, self.minimiser.pairs = last, []
        self._reweigh(guard, self.check.point)
        return False

    def _conclude(self) -> None:
        end, self.point = self.point, self._verified(self.point)
        if abs(self.point.value - end.value) > self.objective.cost.resolution(end.dropped):
            self.is_flat = False
        if self.converged and self._check():
            self.fresh = self._compare_with_fresh(RESTARTS)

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
        """Contract the state again from scratch, and return that environment if it agrees.

        If it is another fixed point, the descent goes on in it, or from the last point that passed
        this test if that is lower.
        """
        point, cost = self.point, self.objective.cost
        self.next_fresh = self.steps + FRESH_INTERVAL
        fresh = self.objective.fresh(point.x, point.tol, self.random, restarts)
        if fresh.problem:
            return fresh
        rise = (cost.function(fresh) - point.cost) / cost.unit
        if not fresh.differs_from(point.environment) and rise < cost.jump(fresh) + point.tol:
            self.trusted = point
            return fresh
        self.point, can_go_back = self.trusted, not np.allclose(point.x, self.trusted.x, 0, 1e-12)
        self.stretch, self.is_flat = [point], False
        if (true := self._in(fresh, point)).value >= self.trusted.value and can_go_back:
            raise StepFailed(Reason.FALSE_VALUE, "a fresh boundary found another fixed point")
        self.point = self.trusted = true
        return None

    def _note(self, failure: StepFailed) -> None:
        """Compare the point with a fresh one next, and verify every step from now on.

        A failure does not count if the guard proves too weak. Otherwise the slopes so far are in
        doubt, unless the cost jumped.
        """
        with suppress(StepFailed):
            if not self._check():
                return
        self.failures.append(failure.reason)
        logger.info("failed step %d of %d: %s", len(self.failures), self.rules.patience, failure)
        self.next_fresh = self.steps
        self.stretch, self.is_flat = [self.point], False
        self.verify()
        if failure.reason is not Reason.JUMP and not self.finished:
            self.minimiser.forget()
            with suppress(StepFailed):
                self.point = self._evaluate(self.point.x, max(self.inner_tol / 100, FINEST))

"""The optimiser: L-BFGS steps on one branch, with the checks that keep the branch honest.

The cost is smooth along a branch, and jumps where a discarded state overtakes a kept one. Each
step follows its branch and is then verified. docs/methods.md explains the three ways to end: at a
stationary point, at such a crossing, or after too many setbacks.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from symtn.errors import ConvergenceError

from ..boundary.boundary import Boundary
from ..boundary.search import RESTARTS
from .branches import agree, away_from, fresh_boundaries, lower_branch
from .costs import Cost, Point
from .lbfgs import History, line_search

# Boundaries and the adjoint are solved this much better than the gradient's norm, within limits.
INNER = 3e-3
INNER_RANGE = 1e-13, 1e-5
MAX_STEP = 0.2
STEP_RECOVERY = 1.3
# Steps between comparisons with boundaries grown from scratch.
FRESH_INTERVAL = 40
MAX_SETBACKS = 8
# A small gradient leaves ξ uncertain along flat directions. So a converged run takes up to
# MAX_POLISH more steps, while a step still lowers the cost by FLAT_GAIN × tol².
FLAT_GAIN = 100
MAX_POLISH = 40
# How often a converged run may move to a neighbouring branch with a lower cost.
MAX_ADOPTIONS = 3
# A step may end higher because of a crossing only if it is this short: the optimum may lie beyond.
UPHILL_STEP = 0.04
# After this many such crossings without progress the branch is held, and then the run ends.
HOLD_AFTER, STOP_AFTER = 3, 8
# A held branch may be lower than the selected one by this many of the jumps that led to holding.
# Beyond that the optimiser is lowering the truncation's error, and the state gets worse.
HELD_JUMPS = 2
# Progress is a gain larger than the last jump. That bar sinks with every step, or a large jump far
# from the optimum would hide all later gains.
JUMP_DECAY = 0.85
# Between crossings, it also ends after this many steps without progress or a halved gradient.
PATIENCE = 30


@dataclass(eq=False)
class Descent:
    """The whole state of an optimisation. It can be pickled between calls of `step`."""

    cost: Cost
    point: Point
    tol: float
    random: np.random.Generator
    iterations: int = 0
    evaluations: int = 1
    finished: bool = False
    fresh: Sequence[Boundary] | None = None  # grown from scratch at `point`, if known
    history: History = field(default_factory=History)
    max_step: float = MAX_STEP
    gain: float = 0.0  # of the last step
    interval: int = FRESH_INTERVAL
    unchecked: int = 0
    setbacks: int = 0
    adoptions: int = 0
    polish: int = 0
    crossings: int = 0  # uphill ones, since the cost fell to `milestone`
    milestone: float = np.inf
    jump: float = 0.0
    allowance: float = 0.0  # for holding a branch, until there is progress again
    held: Point | None = None  # the last point that only the allowance let through
    retreat: Point | None = None  # the last one reached by shrinking a rival fixed point
    idle: int = 0
    smallest_gradient: float = np.inf

    def __post_init__(self) -> None:
        self.trusted = self.point  # the last point whose boundaries were known to be dominant
        self.best = self.point

    @classmethod
    def start(cls, cost: Cost, x: np.ndarray, tol: float, random: np.random.Generator) -> Descent:
        x, inner = x / np.linalg.norm(x), INNER_RANGE[1]
        return cls(cost, cost.at(x, fresh_boundaries(cost, x, inner, random), inner), tol, random)

    @property
    def converged(self) -> bool:
        return self.point.gradient_norm <= self.tol

    @property
    def at_crossing(self) -> bool:
        if self.converged:
            return False
        if self.finished and self.point is self.retreat:
            return True
        return self.crossings >= STOP_AFTER or (self.crossings > 0 and self.idle >= PATIENCE)

    @property
    def inner_tol(self) -> float:
        return float(np.clip(INNER * max(self.point.gradient_norm, self.tol), *INNER_RANGE))

    def step(self) -> None:
        if self.converged:
            if self.gain < FLAT_GAIN * self.tol**2 or self.polish == MAX_POLISH:
                return self._conclude()
            self.polish += 1
        old, tol = self.point, self.inner_tol
        inverse = self.cost.ansatz.inverse_metric(old.boundaries[0], damping=old.gradient_norm)
        direction = self.history.direction(old.gradient, inverse)
        new = line_search(lambda x: self._trial(x, tol), old, direction, self.max_step)
        self.gain = 0.0 if new is None else old.value - new.value
        if new is None:
            if not self.converged:
                self._recover()
        else:
            self.history.add(old, new)
            self.iterations, self.unchecked = self.iterations + 1, self.unchecked + 1
            try:
                self._accept(old, new, self._verified(new))
            except ConvergenceError:
                self._set_back(old)
        if self.at_crossing:
            self.point, self.fresh, self.finished = self.best, None, True

    def _accept(self, old: Point, followed: Point, verified: Point) -> None:
        if verified is not followed and verified.value > old.value:
            self.crossings, self.jump = self.crossings + 1, verified.value - followed.value
            if self.crossings >= HOLD_AFTER and not self.allowance:
                self.allowance = HELD_JUMPS * self.jump
            if (length := float(np.linalg.norm(verified.x - old.x))) > UPHILL_STEP:
                self.max_step = length / 3
                return
        self.point, self.fresh = verified, None
        self.max_step = min(STEP_RECOVERY * self.max_step, MAX_STEP / 2**self.setbacks)
        jumped = any(map(Boundary.differs_from, followed.boundaries, verified.boundaries))
        if jumped or self.unchecked >= self.interval:
            self._compare_with_fresh(self.inner_tol, restarts=1)
        self._note_progress()

    def _note_progress(self) -> None:
        self.idle, self.jump = self.idle + 1, JUMP_DECAY * self.jump
        if self.point is not self.held and self.point.ceiling <= self.best.ceiling:
            self.best = self.point
            if self.best.value < self.milestone - self.jump:
                self.milestone, self.smallest_gradient = self.best.value, np.inf
                self.crossings, self.allowance = 0, 0.0
        if self.point.gradient_norm < self.smallest_gradient / 2:
            self.smallest_gradient, self.idle = self.point.gradient_norm, 0

    def _trial(self, x: np.ndarray, tol: float) -> Point:
        """A short step may pass the end of its branch. One that fails has met a crossing."""
        step = x - self.point.x
        length = float(np.linalg.norm(step))
        try:
            return self._evaluate(x, tol, cross=length <= UPHILL_STEP)
        except ConvergenceError:
            if length <= UPHILL_STEP:
                self.crossings += 1
                self.jump = max(self.jump, float(-self.point.gradient @ step))
            self.max_step = length / 2
            raise

    def _evaluate(self, x: np.ndarray, tol: float, cross: bool = False) -> Point:
        self.evaluations += 1
        return self.cost.near(x, self.point, tol, cross)

    def _moved(self, point: Point, boundaries: Sequence[Boundary]) -> Point:
        """The same tensor in other boundaries."""
        self.evaluations += 1
        return self.cost.at(point.x, boundaries, point.tol)

    def _verified(self, point: Point) -> Point:
        """The point on the branch that keeps the right states.

        Two branches can each have their optimum just inside the other. Within the `allowance`, a
        branch is therefore held if changing it gains less in log_z than the truncation loses
        anyway. A held point can be the result only if it is stationary.
        """
        settled = [
            solver.settle(old, point.tol) if old.truncation > point.tol / 100 else old
            for solver, old in zip(self.cost.solvers, point.boundaries)
        ]
        changed = [(new, old) for new, old in zip(settled, point.boundaries) if new is not old]
        if not changed:
            return point
        if (
            self.allowance
            and all(abs(new.log_z - old.log_z) < old.truncation**2 for new, old in changed)
            and self.cost.value(settled) <= point.value + self.allowance
        ):
            self.held = point
            return point
        return self._moved(point, settled)

    def _compare_with_fresh(self, tol: float, restarts: int) -> bool:
        """Whether the warm boundaries hold up. If not, leave them, or go back."""
        self.unchecked, point = 0, self.point
        try:
            fresh = fresh_boundaries(self.cost, point.x, tol, self.random, restarts)
            if agree(fresh, point):
                self.trusted, self.fresh = point, fresh
                return True
            true = self._moved(point, fresh)
        except ConvergenceError:
            true = None
        if true is not None and true.value < self.trusted.value:
            self.point = self.trusted = true
        else:
            if true is not None and true.boundaries[0].beats(point.boundaries[0]):
                self.retreat = self._rid_of(true.boundaries[0], tol)
                self.trusted = self.retreat or self.trusted
            self.interval = max(1, self.interval // 3)
            self._set_back(self.trusted)
        self.best, self.milestone = self.point, np.inf
        return False

    def _rid_of(self, rival: Boundary, tol: float) -> Point | None:
        """A point nearby whose own boundaries are dominant again, if it is as good as `trusted`."""
        with suppress(ConvergenceError):
            point = self._verified(self._evaluate(away_from(rival, self.cost, self.point), tol))
            good = point.value < self.trusted.value + self.cost.uncertainty(point.boundaries)
            if good and agree(fresh_boundaries(self.cost, point.x, tol, self.random), point):
                return point
        return None

    def _set_back(self, point: Point) -> None:
        self.point, self.fresh, self.history = point, None, History()
        self.setbacks += 1
        self.max_step = min(self.max_step, MAX_STEP / 2**self.setbacks)
        self.finished = self.setbacks >= MAX_SETBACKS

    def _recover(self) -> None:
        """No lower point was found: forget the curvature, and make the gradient more accurate."""
        tol = max(self.inner_tol / 100, INNER_RANGE[0])
        try:
            point = self._evaluate(self.point.x, tol)
        except ConvergenceError:
            point = self._on_next_branch(self.point, tol)
        self._set_back(point)

    def _on_next_branch(self, point: Point, tol: float) -> Point:
        """A boundary that converges only loosely is a remnant, just past the end of its branch.

        The next branch is taken even if it is higher: the optimum may lie beyond.
        """
        self.crossings += 1
        jobs = zip(self.cost.solvers, point.boundaries)
        try:
            moved = self._moved(point, [s.settle(s.follow(b.mpo, b, tol), tol) for s, b in jobs])
        except ConvergenceError:
            return point
        self.jump = max(self.jump, moved.value - point.value)
        return moved

    def _conclude(self) -> None:
        tol = self.inner_tol
        try:
            if self.point.tol > 10 * tol:  # the small gradient may be an error of the boundaries
                self.point = self._verified(self._evaluate(self.point.x, tol))
            elif self._compare_with_fresh(tol / 10, RESTARTS):
                assert self.fresh is not None
                searching = self.adoptions < MAX_ADOPTIONS
                lower = lower_branch(self.cost, self.point, self.fresh, tol) if searching else None
                if lower is None:
                    self.finished = True
                else:
                    self.point, self.adoptions = self._moved(self.point, lower), self.adoptions + 1
        except ConvergenceError:
            self._set_back(self.trusted)

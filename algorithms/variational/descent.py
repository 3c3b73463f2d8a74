"""The optimiser: L-BFGS steps on one branch, with the checks that keep the branch honest."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from symtn.errors import ConvergenceError, InputError

from ..boundary.boundary import Boundary
from ..boundary.search import RESTARTS, dominant
from .costs import Cost, Point
from .lbfgs import History, line_search

# Boundaries and the adjoint are solved this much better than the gradient's norm, within limits.
INNER = 3e-3
INNER_RANGE = 1e-13, 1e-5
# The preconditioner is (N + δ)⁻¹ with δ = max(|gradient|, this). A smaller δ takes long steps in
# directions that the boundary does not see, where other sectors of the state can grow.
MIN_DAMPING = 1e-5
MAX_STEP = 0.2
# Steps between comparisons with boundaries grown from scratch.
FRESH_INTERVAL = 25
MAX_SETBACKS = 8
# A small gradient leaves ξ uncertain along flat directions. So a converged run takes up to
# MAX_POLISH more steps, while a step still lowers the cost by FLAT_GAIN × tol².
FLAT_GAIN = 100
MAX_POLISH = 40
# How often a converged run may move to a neighbouring branch with a lower cost.
MAX_ADOPTIONS = 3
# Costs that agree to this belong to the same branch.
SAME_BRANCH = 1e-10
SAME_LOG_Z = 1e-13
REGROWN_STATES = 2
# Changes of branch without a new lowest cost that count as going round in a circle.
MAX_IDLE_SWITCHES = 4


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
    interval: int = FRESH_INTERVAL
    unchecked: int = 0
    setbacks: int = 0
    adoptions: int = 0
    polish: int = 0
    gain: float = 0.0  # of the last step
    lowest: float = np.inf  # cost at a change of branch
    switches: list[float] = field(default_factory=list)  # their gains in log_z, since `lowest`
    slack: float = 0.0  # the gain in log_z below which the branch is kept

    def __post_init__(self) -> None:
        self.trusted = self.point  # the last point whose boundaries were known to be dominant

    @classmethod
    def start(cls, cost: Cost, x: np.ndarray, tol: float, random: np.random.Generator) -> Descent:
        x, inner = x / np.linalg.norm(x), INNER_RANGE[1] / 100
        boundaries = fresh_boundaries(cost, x, inner, random, RESTARTS)
        return cls(cost, cost.at(x, boundaries, inner), tol, random)

    @property
    def converged(self) -> bool:
        return self.point.gradient_norm <= self.tol

    @property
    def inner_tol(self) -> float:
        return float(np.clip(INNER * max(self.point.gradient_norm, self.tol), *INNER_RANGE))

    def step(self) -> None:
        if self.converged:
            if self.gain < FLAT_GAIN * self.tol**2 or self.polish == MAX_POLISH:
                return self._conclude()
            self.polish += 1
        old, tol = self.point, self.inner_tol
        values, vectors = np.linalg.eigh(self.cost.ansatz.metric(old.boundaries[0]))
        inverse = vectors / (np.abs(values) + max(old.gradient_norm, MIN_DAMPING)) @ vectors.T
        direction = self.history.direction(old.gradient, inverse)
        new = line_search(lambda x: self._evaluate(x, tol), old, direction, self.max_step)
        if new is None:
            self.gain = 0.0
            return None if self.converged else self._recover()
        self.gain = old.value - new.value
        self.history.add(old, new)
        self.iterations, self.unchecked = self.iterations + 1, self.unchecked + 1
        try:
            self.point, self.fresh = self._verified(new), None
        except ConvergenceError:
            return self._set_back(old)
        jumped = any(map(Boundary.differs_from, new.boundaries, self.point.boundaries))
        if jumped or self.unchecked >= self.interval:
            self._compare_with_fresh(self.inner_tol, restarts=1)

    def _evaluate(self, x: np.ndarray, tol: float) -> Point:
        self.evaluations += 1
        return self.cost.near(x, self.point, tol)

    def _moved(self, point: Point, boundaries: Sequence[Boundary]) -> Point:
        """The same tensor in other boundaries."""
        self.evaluations += 1
        return self.cost.at(point.x, boundaries, point.tol)

    def _verified(self, point: Point) -> Point:
        """The point on the branch that keeps the right states.

        The optimum can lie where two branches cross, and then each one's own optimum belongs to
        the other. So once the switches go round in a circle, those that gain as little are skipped.
        """
        settled = [
            solver.settle(old, point.tol) if old.truncation > point.tol / 100 else old
            for solver, old in zip(self.cost.solvers, point.boundaries)
        ]
        gains = [
            abs(new.log_z - old.log_z)
            for new, old in zip(settled, point.boundaries)
            if new is not old
        ]
        if not gains or max(gains) < self.slack:
            return point
        moved = self._moved(point, settled)
        self.switches.append(max(gains))
        if max(moved.value, point.value) < self.lowest - abs(moved.value - point.value) / 10:
            self.lowest, self.switches = max(moved.value, point.value), []
        elif len(self.switches) == MAX_IDLE_SWITCHES:
            self.slack, self.switches = 2 * max(self.switches), []
        return moved

    def _compare_with_fresh(self, tol: float, restarts: int) -> bool:
        """Whether the warm boundaries hold up. If not, leave them, or go back."""
        self.unchecked, point = 0, self.point
        try:
            fresh = fresh_boundaries(self.cost, point.x, tol, self.random, restarts)
            if not any(new.differs_from(old) for new, old in zip(fresh, point.boundaries)):
                self.trusted, self.fresh = point, fresh
                return True
            true = self._moved(point, fresh)
        except ConvergenceError:
            true = None
        if true is not None and true.value < self.trusted.value:
            self.point = self.trusted = true
        else:
            self.interval = max(1, self.interval // 3)
            self._set_back(self.trusted)
        return False

    def _set_back(self, point: Point) -> None:
        self.point, self.fresh, self.history = point, None, History()
        self.max_step /= 2
        self.setbacks += 1
        self.finished = self.setbacks >= MAX_SETBACKS

    def _recover(self) -> None:
        """No lower point was found: forget the curvature, and make the gradient more accurate."""
        try:
            point = self._evaluate(self.point.x, max(self.inner_tol / 100, INNER_RANGE[0]))
        except ConvergenceError:
            point = self.point
        self._set_back(point)

    def _conclude(self) -> None:
        tol = self.inner_tol
        if self.point.tol > 10 * tol:  # the small gradient may be an error of the boundaries
            try:
                self.point = self._verified(self._evaluate(self.point.x, tol))
            except ConvergenceError:
                self._set_back(self.trusted)
        elif self._compare_with_fresh(tol / 10, RESTARTS):
            lower = self._lower_branch(tol) if self.adoptions < MAX_ADOPTIONS else None
            self.finished = lower is None
            if lower is not None:
                self.point, self.adoptions = lower, self.adoptions + 1

    def _lower_branch(self, tol: float) -> Point | None:
        """Several branches can each keep the right states. Without a rule, the seed would choose.

        The candidates are the fresh boundaries, and those regrown from a slightly smaller χ.
        """
        assert self.fresh is not None
        point, best = self.point, None
        lowest = self.cost.value(point.boundaries) - SAME_BRANCH - 10 * tol
        for i, (solver, old) in enumerate(zip(self.cost.solvers, point.boundaries)):
            others = [self.fresh[i]]
            if old.chi > REGROWN_STATES and old.truncation > tol:
                smaller = replace(solver, chi=old.chi - REGROWN_STATES)
                with suppress(ConvergenceError, InputError):
                    others.append(solver.settle(smaller.settle(old, INNER_RANGE[1]), tol))
            for other in others:
                same = abs(other.log_z - old.log_z) < SAME_LOG_Z
                if other.convergence.converged and not same and not old.differs_from(other):
                    boundaries = [*point.boundaries[:i], other, *point.boundaries[i + 1 :]]
                    if (value := self.cost.value(boundaries)) < lowest:
                        lowest, best = value, boundaries
        with suppress(ConvergenceError):
            return None if best is None else self._moved(point, best)
        return None


def fresh_boundaries(
    cost: Cost, x: np.ndarray, tol: float, random: np.random.Generator, restarts: int
) -> list[Boundary]:
    tol = max(tol, 10 * INNER_RANGE[0])
    return dominant(cost.solvers, cost.layers(x), tol, random, restarts)

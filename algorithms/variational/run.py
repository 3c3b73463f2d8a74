"""One optimisation from start to audited result, in steps that can be paused."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symtn.errors import ConvergenceError
from symtn.lattice.peps import PEPS
from symtn.symmetry.groups import Trivial

from ..boundary.boundary import Boundary
from .audit import audit, crossing_flags
from .branches import fresh_boundaries
from .costs import Point
from .descent import Descent
from .problem import Problem
from .result import Result
from .start import start_vector, with_symmetry

# The accuracy of the boundaries in which results are reported.
REPORT_TOLERANCE = 1e-11
# From D = 3 on, a few in a hundred random starts of a dense tensor end in a poor local minimum of
# the energy. That shows within this many steps, so two starts take them side by side.
RACE_FROM_D = 3
RACE_STEPS = 60


@dataclass(frozen=True)
class Progress:
    """Passed to a `progress` callback after each step."""

    iteration: int
    cost: float
    gradient_norm: float
    seconds: float


class Run:
    """Checks its input when created. Of several states to start from, it takes the cheapest."""

    def __init__(self, problem: Problem, inits: Sequence[PEPS] = ()) -> None:
        model, options = problem.model, problem.options
        self.problem, self.random = problem, np.random.default_rng(options.seed)
        self.descent: Descent | None = None
        self.rival: Descent | None = None
        self.seconds = 0.0
        self.starts = []
        states: list[PEPS | None] = [with_symmetry(s, model, options.symmetry) for s in inits]
        may_race = not states and model.transfer is None and problem.D >= RACE_FROM_D
        self.racing = may_race and problem.group() == Trivial
        for init in states or [None] * (1 + self.racing):
            cost = problem.cost(init)
            x = start_vector(model, cost.ansatz, init, options.noise, self.random)
            self.starts.append((cost, x))

    def advance(
        self, seconds: float = np.inf, progress: Callable[[Progress], None] | None = None
    ) -> Result | None:
        """Work for about this long. Returns the result once there is one."""
        began, before = time.perf_counter(), self.seconds
        try:
            descent = self.descent = self.descent or self._begin()
            limit = self.problem.options.max_iter
            while not descent.finished and descent.iterations < limit:
                descent = self._step(descent)
                elapsed, point = time.perf_counter() - began, descent.point
                if progress is not None:
                    cost = self._reported(point.value)[1]
                    progress(
                        Progress(descent.iterations, cost, point.gradient_norm, before + elapsed)
                    )
                if elapsed > seconds and not descent.finished:
                    return None
            record = self._final_record(descent)
        finally:
            self.seconds = before + time.perf_counter() - began
        return Result(record | {"seconds": self.seconds}, descent.cost.state(descent.point.x))

    def snapshot(self) -> Result:
        """The best state so far, with what is known of it without further work."""
        if self.descent is None:
            state, record = self.starts[0][0].state(self.starts[0][1]), {}
        else:
            point = self.descent.best
            state = self.descent.cost.state(point.x)
            record = dict([self._reported(point.value)]) | self._effort(self.descent, point)
        unfinished = {"seconds": self.seconds, "converged": False, "flags": ["interrupted"]}
        return Result(self.problem.header(state) | record | unfinished, state)

    def _reported(self, cost: float) -> tuple[str, float]:
        transfer = self.problem.model.transfer
        if transfer is None:
            return "energy", cost
        return "log_z", transfer.log_scale - cost * transfer.unit

    def _begin(self) -> Descent:
        descents, failure = [], None
        for cost, x in self.starts:
            try:
                descents.append(Descent.start(cost, x, self.problem.options.tol, self.random))
            except ConvergenceError as error:
                failure = error
        if not descents:
            raise ConvergenceError(
                f"the start has no usable boundary ({failure}); try another seed"
            )
        first, *others = sorted(descents, key=lambda descent: descent.point.value)
        self.rival = others[0] if self.racing and others else None
        return first

    def _step(self, descent: Descent) -> Descent:
        """One step of the leading descent, and of its rival while there is one."""
        descent.step()
        if (rival := self.rival) is not None:
            rival.step()
            if rival.point.value < descent.point.value:
                descent, rival = rival, descent
            self.descent, self.rival = descent, rival
            if descent.iterations >= RACE_STEPS or descent.finished or rival.finished:
                descent.evaluations += rival.evaluations
                self.rival = None
        return descent

    @staticmethod
    def _effort(descent: Descent, point: Point) -> dict[str, Any]:
        return {
            "gradient_norm": point.gradient_norm,
            "iterations": descent.iterations,
            "evaluations": descent.evaluations,
            "seconds": 0.0,
        }

    def _final_record(self, descent: Descent) -> dict[str, Any]:
        cost, point = descent.cost, descent.point
        used: list[Boundary] = []
        for solver, boundary in zip(cost.solvers, point.boundaries):
            polished = solver.follow(boundary.mpo, boundary, REPORT_TOLERANCE)
            better = polished.convergence.error < boundary.convergence.error
            used.append(polished if better and boundary.convergence.converged else boundary)
        try:
            fresh = descent.fresh or fresh_boundaries(cost, point.x, point.tol, self.random)
            flags = audit(cost, used, fresh, self.problem.observe, descent.at_crossing)
        except ConvergenceError:
            flags = ["unchecked"]
        if descent.at_crossing:
            flags += crossing_flags(cost, point)
        return {
            **self.problem.header(cost.state(point.x)),
            "chi_used": used[0].chi,
            **self.problem.observe(used),
            "xi": used[0].correlation_length(),
            **self._effort(descent, point),
            "converged": descent.converged,
            "flags": flags,
        }

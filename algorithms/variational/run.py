"""One optimisation from start to audited result, in steps that can be paused."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from symtn.errors import ConvergenceError
from symtn.io.hdf5 import StoredProgress
from symtn.io.states import Stored
from symtn.lattice.peps import PEPS, embedded, embedding_in

from ..contraction.fixed_point import REPORT_TOLERANCE
from ..environments.environment import Environment
from ..flags import ANSATZ, INTERRUPTED
from ..solvers.lbfgs import StepFailed
from ..starts.choice import expectations
from .audit import TOLERANCE, audit
from .check import Check
from .descent import Descent
from .ladder import next_rung
from .objective import Objective
from .problem import Problem
from .racers import escaped, has_stuck, ranked, released, thinned
from .regulariser import Regulariser
from .result import Progress, Result, as_stored, is_result_of, own_entry, own_key
from .stages import ESCAPE, LAST, RELEASE, Stage, escape, plan, race, remaining

logger = logging.getLogger("symtn")


def _is_near(problem: Problem, init: Stored) -> bool:
    """Copies of one tensor can lie on a saddle, unless they have won against independent ones."""
    if init.state.D != problem.setting.D:
        return False
    frames, record = len(problem.setting.cell) > 1 and problem.starts.frames, init.record
    if not frames or not frames.hold(problem.adopted(init.state).tensors):
        return True
    has_ended = "gradient_norm" in record and record.get("converged", False)
    is_on_cell = own_entry(record, "cell") == str(problem.cell)
    return has_ended and is_on_cell and is_result_of(init, problem.model)


def _known_guard(problem: Problem, record: Mapping[str, Any]) -> float:
    """The guard that a checked result measured, if the run goes on from that very point."""
    setting = problem.setting
    is_same = (record.get("D"), record.get("chi")) == (setting.D, setting.chi)
    if is_same and setting.options.noise == 0 and own_entry(record, "chi_checked"):
        return own_entry(record, "guard", 0.0)
    return 0.0


class Run:
    """Checks its input when created. Of several states to start from, it takes the cheapest."""

    def __init__(
        self,
        problem: Problem,
        inits: Sequence[Stored] = (),
        from_scratch: bool = True,
        races: bool = False,
    ) -> None:
        """A run `from_scratch` may have the winner of a race as its init, or begin with `races`."""
        self.problem, self.random = problem, np.random.default_rng(problem.setting.options.seed)
        is_near = not from_scratch and all(_is_near(problem, init) for init in inits)
        stages = plan(problem, is_near)
        self.stages = [race(problem), *stages] if races else stages
        self.racers: list[Descent] = []  # of the first stage left; the lowest comes first
        self.flags: list[str] = []  # that are known beforehand
        self.iterations, self.evaluations, self.seconds = 0, 0, 0.0
        self.starts: list[tuple[Objective, np.ndarray, Environment | None]] = []
        self.history: list[Progress] = []
        self.climbs = False  # to a larger χ, as long as that pays
        self.rung: Result | None = None  # the last one that it has climbed from
        self._may_escape, self._is_over = True, False
        self._progress: StoredProgress | None = None  # of the run that this one goes on with
        # How many of the starts race.
        self.width = max(map(self._add_starts, inits)) if inits else self._add_starts(None)

    @classmethod
    def resumed(cls, problem: Problem, checkpoint: Stored) -> Run:
        """With the stage, the racers, their curvature and the counts that `checkpoint` saved."""
        assert checkpoint.progress is not None
        (notes, descents), state = checkpoint.progress, checkpoint.state
        run = cls(problem, [checkpoint], from_scratch=False)
        for rival in descents[1:]:
            tensors = rival.tensors if state.cell else rival.tensors[0]
            other = embedded(PEPS(tensors, state.cell, state.rotation), embedding_in(state))
            run.width += run._add_starts(Stored(other))
        run.flags, run.history = notes["flags"], [Progress(*step) for step in notes["history"]]
        run.iterations, run.evaluations, run.seconds = notes["counts"]
        if "guard" in notes:  # an older checkpoint goes on from its tensors alone
            run.stages = remaining(problem, notes["stage"])
            run.starts = [(run._objective(o, notes["guard"]), x, k) for o, x, k in run.starts]
            run._progress, run._may_escape = checkpoint.progress, notes["stage"] != ESCAPE
        return run

    def checkpoint(self, request: Mapping[str, Any] | None = None) -> Stored:
        """The snapshot, with what `resumed` needs, and the caller's note of what was asked."""
        content, progress = as_stored(self.snapshot()), self._progress
        if self.racers:
            leader = self.racers[0]
            notes = {
                "stage": self.stages[0].name,
                "guard": leader.guard,
                "steps": leader.steps,
                "flags": self.flags,
                "counts": [self.iterations, self.evaluations, self.seconds],
                "history": [astuple(step) for step in self.history],
                "request": dict(request or {}),
            }
            descents = [descent.stored() for descent in (leader, *self.racers[1:])]
            progress = StoredProgress(notes, descents)
        return replace(content, progress=progress)

    def _add_starts(self, init: Stored | None) -> int:
        problem = self.problem
        starts = problem.objectives(
            None if init is None else problem.adopted(init.state), self.random
        )
        guard = 0.0 if init is None else _known_guard(problem, init.record)
        for objective, x in starts:
            known = None if init is None else objective.known(x, init.boundaries)
            self.starts.append((self._objective(objective, guard), x, known))
        return len(starts)

    def _objective(self, base: Objective, guard: float) -> Objective:
        """The first stage's objective, with a guard that was measured before."""
        objective = (stage := self.stages[0]).objective(self.problem, base)
        return replace(
            objective, regulariser=Regulariser(stage.penalty, guard * stage.rules.guarded)
        )

    def explore(self) -> Result:
        """The best state of the first stage, without an audit. The run can go on from there."""
        self.racers = self._begin()
        while not all(map(self._has_ended, self.racers)):
            self._step_racers()
        return self.snapshot()

    def advance(
        self, seconds: float = np.inf, progress: Callable[[Progress], None] | None = None
    ) -> Result | None:
        """Work for about this long. Returns the result once there is one."""
        began, before = time.perf_counter(), self.seconds
        try:
            self.racers = self.racers or self._begin()
            while not self._is_over and self._has_steps_left:
                self._step()
                elapsed, descent = time.perf_counter() - began, self.racers[0]
                cost, size = self._cost(descent), descent.point.gradient_norm
                step = Progress(self.iterations, cost, size, before + elapsed)
                is_repeat = bool(self.history) and self.history[-1].iteration == step.iteration
                self.history[len(self.history) - is_repeat :] = [step]
                if progress is not None:
                    progress(step)
                if elapsed > seconds and not self._is_over:
                    return None
            result = self._result()
        finally:
            self.seconds = before + time.perf_counter() - began
        result.record["seconds"] = self.seconds
        return None if self.climbs and self._has_steps_left and self._climb(result) else result

    @property
    def _has_steps_left(self) -> bool:
        return self.iterations < self.problem.setting.options.max_iter

    def _climb(self, result: Result) -> bool:
        """Go on at a larger χ, if that pays and has a boundary."""
        if (larger := next_rung(self.problem, self.racers[0], result)) is None:
            return False
        self.rung, (stage,) = result, plan(larger, is_near=True)
        try:
            descent = self._continued(larger, stage)
        except StepFailed as failure:
            logger.warning("the run ends below χ = %d, where %s", stage.chi, failure)
            return False
        self.problem, self.stages, self.racers, self._is_over = larger, [stage], [descent], False
        return True

    def _continued(self, problem: Problem, stage: Stage) -> Descent:
        descent = self.racers[0]
        return descent.continued(stage.objective(problem, descent.objective), stage.rules)

    def snapshot(self) -> Result:
        """The best state so far, with what is known of it without further work."""
        unfinished = {"seconds": self.seconds, "converged": False, "flags": [INTERRUPTED]}
        if not self.racers:
            objective, x, _ = self.starts[0]
            state = self._state(objective, x)
            record = self._header(objective, state) | unfinished
            return Result(record, state, None, (), self.problem.model)
        descent = self.racers[0]
        state = self._state(descent.objective, descent.point.x)
        whole = descent.objective.whole(descent.point.environment)
        environment = replace(whole, rotation=state.rotation)
        record = self._header(descent.objective, state)
        record |= {descent.objective.cost.name: self._cost(descent), **self._effort(descent)}
        return Result(
            record | unfinished, state, environment, tuple(self.history), self.problem.model
        )

    def measured_snapshot(self) -> Result:
        """With observables and lengths; they are NaN if there is no environment yet."""
        snapshot = self.snapshot()
        if (environment := snapshot.environment) is None:
            measured = dict.fromkeys(self.problem.measured_keys(), math.nan)
        else:
            observables = self.problem.observe(environment)
            measured = {"chi_used": environment.norm.chi, **observables, **environment.lengths()}
        unchecked = self._checked(
            None, {}, self.racers[0].point.dropped if self.racers else math.nan
        )
        return replace(snapshot, record=snapshot.record | measured | unchecked)

    def _checked(
        self, check: Check | None, values: Mapping[str, float], dropped: float
    ) -> dict[str, Any]:
        name = self.problem.reported.name
        entries = {
            f"variational_{name}": values.get(name, math.nan),
            "chi_checked": check and check.larger.contractions[0].chi,
            "dropped": dropped,
        }
        return {own_key(key, self.problem.model): value for key, value in entries.items()}

    def _begin(self) -> list[Descent]:
        stage, descents, failure = self.stages[0], [], None
        logger.info(
            "%r at D = %d, χ = %d",
            self.problem.model,
            self.problem.setting.D,
            self.problem.setting.chi,
        )
        for objective, x, known in self.starts:
            try:
                descents.append(Descent.start(objective, x, known, stage.rules, self.random))
            except StepFailed as error:
                failure = error
        if not descents:
            raise ConvergenceError(
                f"the start has no usable boundary ({failure}); try another seed"
            )
        self._count(len(descents))
        if self._progress is not None:
            for descent in descents:
                descent.recall(self._progress)
        return ranked(descents)[: self.width]

    def _step(self) -> None:
        """One step of each racer, and on to the next stage once they have ended."""
        self._step_racers()
        if all(map(self._has_ended, self.racers)):
            self._next_stage()

    def _step_racers(self) -> None:
        stage, stepped = self.stages[0], False
        for descent in self.racers:
            if not self._has_ended(descent):
                steps, evaluations = descent.steps, descent.evaluations
                descent.step()
                stepped |= descent.steps > steps
                self._count(descent.evaluations - evaluations)
        self.iterations += stepped
        progress = self.iterations / (self.problem.starts.race_steps * max(self.width - 1, 1))
        if stage.name == ESCAPE:  # those that fall back into the product state would lead
            self.racers = ranked(self.racers)
        else:
            self.racers = thinned(self.racers, self.width, progress)
        if stepped:
            leader = self.racers[0]
            numbers = leader.objective.cost.name, self._cost(leader), leader.point.gradient_norm
            logger.info(
                "step %d (%s): %s %.12g, gradient %.1e", self.iterations, stage.name, *numbers
            )

    def _count(self, evaluations: int) -> None:
        """Those at a smaller χ are cheaper, and are left out."""
        if self.stages[0].chi == self.problem.setting.chi:
            self.evaluations += evaluations

    def _has_ended(self, descent: Descent) -> bool:
        stage = self.stages[0]
        is_done = descent.converged and stage.name != LAST
        return descent.finished or is_done or descent.steps >= stage.max_steps

    def _next_stage(self) -> None:
        (stage, *later), descent = self.stages, self.racers[0]
        logger.info("the %s stage ends", stage.name)
        if self._may_escape and not stage.is_race and has_stuck(self.problem, descent):
            self._may_escape, later = False, [escape(self.problem, stage), stage, *later]
        self._is_over = not later
        self._enter(later)

    def _enter(self, stages: list[Stage]) -> None:
        """Go on with the first of these stages that can be evaluated at the present point."""
        descent = self.racers[0]
        for number, stage in enumerate(stages):
            try:
                find = {RELEASE: released, ESCAPE: escaped}.get(stage.name)
                if (rivals := find(self.problem, stage, descent) if find else []) or not find:
                    logger.info("the %s stage begins", stage.name)
                    self.racers = [self._continued(self.problem, stage), *rivals]
                    self.stages = stages[number:]
                    return self._count(1)
            except StepFailed as failure:
                if stage.name == LAST:
                    raise ConvergenceError(
                        f"the state has no usable boundary at χ = {stage.chi} ({failure}); "
                        "try another χ or seed"
                    ) from None
                logger.info("it cannot: %s", failure)

    def _result(self) -> Result:
        if self.stages[0].name != LAST:  # the steps ran out before the χ and the cut asked for
            self._enter(self.stages[-1:])
        descent = self.racers[0]
        if not descent.finished:
            descent.verify()
        if descent.check is None or descent.check.point.x is not descent.point.x:
            descent.check = Check.of(descent.point, descent.objective.cost)
        used, check = descent.point.environment.refined(REPORT_TOLERANCE), descent.check
        state = self._state(descent.objective, descent.point.x)
        environment = replace(descent.objective.whole(used), rotation=state.rotation)
        if has_stuck(self.problem, descent) and expectations(self.problem.model).excludes_product(
            environment
        ):
            logger.warning("the run is stuck in a product state that is no eigenstate")
            self.flags = [*dict.fromkeys([*self.flags, ANSATZ])]
        own, checked = self.problem.observe(environment), {}
        if check is not None:
            larger = descent.objective.whole(check.larger.refined(TOLERANCE))
            checked = self.problem.observe(replace(larger, rotation=state.rotation))
        record = {
            **self._header(descent.objective, state),
            "chi_used": environment.norm.chi,
            **self._checked(check, checked, descent.point.dropped),
            **own,
            **environment.lengths(),
            **self._effort(descent),
            "converged": descent.converged,
            "flags": audit(descent, used, check, own, checked) + self.flags,
        }
        return Result(record, state, environment, tuple(self.history), self.problem.model)

    def _state(self, objective: Objective, x: np.ndarray) -> PEPS:
        return objective.state(x).with_rotation(self.problem.model.rotation)

    def _header(self, objective: Objective, state: PEPS) -> dict[str, Any]:
        cut, (penalty, guard) = objective.contractions[0].cut, astuple(objective.regulariser)
        return self.problem.header(state, cut=cut, penalty=float(penalty), guard=float(guard))

    @staticmethod
    def _cost(descent: Descent) -> float:
        return descent.objective.cost.sign * descent.point.cost

    def _effort(self, descent: Descent) -> dict[str, Any]:
        return {
            "gradient_norm": descent.point.gradient_norm,
            "iterations": self.iterations,
            "evaluations": self.evaluations,
            "seconds": 0.0,
        }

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
from .audit import audit, has_run_away, stop_if_lost
from .descent import Descent
from .objective import Objective
from .problem import Problem
from .racers import escaped, has_stuck, ranked, released, thinned
from .result import Progress, Result, as_stored
from .stages import ESCAPE, RELEASE, Stage, escape, plan, race, remaining

logger = logging.getLogger("symtn")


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
        resumed = inits[0].record if inits and problem.setting.options.noise == 0 else {}
        stages = plan(problem, None if from_scratch else resumed)
        self.stages = [race(problem), *stages] if races else stages
        self.racers: list[Descent] = []  # of the first stage left; the lowest comes first
        self.kept: tuple[Stage, Descent] | None = None  # the result, unless a later stage is better
        self.flags: list[str] = []  # that are known beforehand
        self.iterations, self.evaluations, self.seconds = 0, 0, 0.0
        self.starts: list[tuple[Objective, np.ndarray, Environment | None]] = []
        self.history: list[Progress] = []
        self._may_escape = True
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
        run.stages = remaining(problem, notes["stage"], checkpoint.record)
        run.starts = [(run.stages[0].objective(problem, o), x, k) for o, x, k in run.starts]
        run.flags, run.history = notes["flags"], [Progress(*step) for step in notes["history"]]
        run.iterations, run.evaluations, run.seconds = notes["counts"]
        run._progress, run._may_escape = checkpoint.progress, notes["stage"] != ESCAPE
        return run

    def checkpoint(self, request: Mapping[str, Any] | None = None) -> Stored:
        """The snapshot, with what `resumed` needs, and the caller's note of what was asked."""
        content, progress = as_stored(self.snapshot()), self._progress
        if self.racers:
            stage, leader = self._current()
            notes = {
                "stage": stage.name,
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
        for objective, x in starts:
            known = None if init is None else objective.known(x, init.boundaries)
            self.starts.append((self.stages[0].objective(problem, objective), x, known))
        return len(starts)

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
            while self.stages and self.iterations < self.problem.setting.options.max_iter:
                self._step()
                elapsed, (_, descent) = time.perf_counter() - began, self._current()
                cost, size = self._cost(descent), descent.point.gradient_norm
                step = Progress(self.iterations, cost, size, before + elapsed)
                is_repeat = bool(self.history) and self.history[-1].iteration == step.iteration
                self.history[len(self.history) - is_repeat :] = [step]
                if progress is not None:
                    progress(step)
                if elapsed > seconds and self.stages:
                    return None
            result = self._result()
        finally:
            self.seconds = before + time.perf_counter() - began
        result.record["seconds"] = self.seconds
        return result

    def snapshot(self) -> Result:
        """The best state so far, with what is known of it without further work."""
        unfinished = {"seconds": self.seconds, "converged": False, "flags": [INTERRUPTED]}
        if not self.racers:
            objective, x, _ = self.starts[0]
            state = self._state(objective, x)
            record = self._header(objective, state) | unfinished
            return Result(record, state, None, (), self.problem.model)
        _, descent = self._current()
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
            measured = self._measured(environment)
        return replace(snapshot, record=snapshot.record | measured)

    def _measured(self, environment: Environment) -> dict[str, Any]:
        observables = self.problem.observe(environment)
        return {"chi_used": environment.norm.chi, **observables, **environment.lengths()}

    def _current(self) -> tuple[Stage, Descent]:
        if self.stages:
            return self.stages[0], self.racers[0]
        assert self.kept is not None
        return self.kept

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
        (stage, *later), leader = self.stages, self.racers[0]
        weights, cap = stage.regulariser, self.problem.cost.largest_penalty
        if stage.is_last_resort:
            stop_if_lost(leader)
        if stage.may_boost and has_run_away(leader):
            self.racers = [leader.rewound()]
            self._enter([stage.strengthened(), *later])
        elif (
            stage.caps_penalty
            and leader.has_settled
            and cap(leader.point.environment) < weights.penalty
        ):
            self._enter([stage.with_weights(cap(leader.point.environment), weights.guard), *later])
        elif all(map(self._has_ended, self.racers)):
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
        if self.stages[0].chi_share == 1:
            self.evaluations += evaluations

    def _has_ended(self, descent: Descent) -> bool:
        stage = self.stages[0]
        is_done = descent.converged and not stage.may_be_result
        return descent.finished or is_done or descent.steps >= stage.max_steps

    def _next_stage(self) -> None:
        """A try of the sharp cut is final if it converged, and else does not count."""
        (stage, *later), descent = self.stages, self.racers[0]
        stationary = stage.may_be_result and descent.converged
        logger.info(
            "the %s stage ends%s", stage.name, " at a stationary point" if stationary else ""
        )
        if self._may_escape and not stage.is_race and has_stuck(self.problem, descent):
            self._may_escape, self.kept = False, None
            return self._enter([escape(self.problem, stage), stage, *later])
        if stationary or not stage.rules.on_branch or self.kept is None:
            self.kept = stage, descent
        self.racers = [self.kept[1]]
        self._enter([] if stationary and stage.rules.on_branch else later)

    def _enter(self, stages: list[Stage]) -> None:
        """Go on with the first of these stages that can be evaluated at the present point."""
        descent = self.racers[0]
        self.stages, self.kept = stages, self.kept or (stages[0], descent)
        while self.stages:
            stage, rivals = self.stages[0], []
            try:
                if find := {RELEASE: released, ESCAPE: escaped}.get(stage.name):
                    rivals = find(self.problem, stage, descent)
                if rivals or not find:
                    self._count(1)
                    logger.info("the %s stage begins", stage.name)
                    objective = stage.objective(self.problem, descent.objective)
                    self.racers = [descent.continued(objective, stage.rules), *rivals]
                    return
            except StepFailed as failure:
                logger.info("it cannot: %s", failure)
            self.stages = self.stages[1:]

    def _result(self) -> Result:
        # The steps may have run out before the χ or the cut that was asked for.
        self._may_escape = False
        while self.stages and not self.stages[0].may_be_result:
            if self.stages[0].chi_share == 1 and self.problem.setting.options.chosen_cut is None:
                break
            self._next_stage()
        stage, descent = self._current()
        if self.kept and self.kept[0].may_be_result and self.kept[1].converged:
            stage, descent = self.kept
        used = descent.point.environment.refined(REPORT_TOLERANCE)
        state = self._state(descent.objective, descent.point.x)
        environment = replace(descent.objective.whole(used), rotation=state.rotation)
        if has_stuck(self.problem, descent) and expectations(self.problem.model).excludes_product(
            environment
        ):
            logger.warning("the run is stuck in a product state that is no eigenstate")
            self.flags = [*dict.fromkeys([*self.flags, ANSATZ])]
        record = {
            **self._header(descent.objective, state),
            **self._measured(environment),
            **self._effort(descent),
            "converged": stage.may_be_result and descent.converged,
            "flags": audit(descent, used, self.problem.observe) + self.flags,
        }
        return Result(record, state, environment, tuple(self.history), self.problem.model)

    def _state(self, objective: Objective, x: np.ndarray) -> PEPS:
        return objective.state(x).with_rotation(self.problem.model.rotation)

    def _header(self, objective: Objective, state: PEPS) -> dict[str, Any]:
        cut = objective.contractions[0].cut
        guard = {"guard": objective.regulariser.guard} if objective.cost.guards else {}
        return self.problem.header(
            state, cut=cut, penalty=float(objective.regulariser.penalty), **guard
        )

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

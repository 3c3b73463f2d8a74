"""One optimisation, in steps that can be paused: candidates, race, descent and audit."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from symtn.errors import ConvergenceError
from symtn.lattice.peps import unfolded

from ..contraction.fixed_point import REPORT_TOLERANCE
from ..environments.environment import Environment
from ..environments.order import order_entries
from ..flags import ANSATZ, INTERRUPTED, is_final
from ..result import Progress, Result, record_of
from ..solvers.lbfgs import StepFailed
from ..starts.forms import why_not_c4v
from .audit import TOLERANCE, audit
from .candidates import Candidate
from .check import Check
from .ladder import LAST, Rung, larger_problem, rungs_above
from .race import Race

logger = logging.getLogger("symtn")


class Run:
    """A race, the descent of its winner up the ladder of χ, and the audit of that point."""

    def __init__(self, race: Race, raises_chi: bool = False, explains: bool = False) -> None:
        """Set up a run.

        Without a given χ it `raises_chi`, and if it `explains`, it says why it left C4v.
        """
        self.race, self.effort = race, race.effort
        self.raises_chi, self.explains = raises_chi, explains
        self.finished: Result | None = None  # at the χ from which it has gone on

    def advance(
        self, seconds: float = math.inf, progress: Callable[[Progress], None] | None = None
    ) -> Result | None:
        """Work until there is a result, or return None after the step that passes `seconds`."""
        began, before = time.perf_counter(), self.effort.seconds
        while True:
            try:
                result = self._step()
            finally:
                self.effort.seconds = before + time.perf_counter() - began
            if result is not None:
                result.record["seconds"] = self.effort.seconds
                if not self._raise_chi(result):
                    return result
            elif (step := self._note_progress()) and progress is not None:
                progress(step)
            if self.effort.seconds - before > seconds:
                return None

    def _step(self) -> Result | None:
        """Take one step of the race or of the descent, or audit its end and return the result."""
        winner = self.race.candidates[0]
        if not self.race.is_over:
            self._race()
        elif winner.rung.name != LAST or (self._has_steps_left and not winner.has_ended):
            self._descend(winner)
        else:
            return self._audited(winner)
        return None

    def _race(self) -> None:
        self.race.step()
        if self.race.is_over:
            self._announce()

    def _descend(self, winner: Candidate) -> None:
        """Take a step; or go on at the first higher rung on which the point can be evaluated."""
        if self._has_steps_left and not winner.has_ended:
            success, evaluations = winner.advance()
            self.effort.iterations += success
            self.effort.evaluations += evaluations
            return
        above = rungs_above(winner.problem, winner.rung)
        for rung in above if self._has_steps_left else above[-1:]:
            try:
                winner.climb(winner.problem, rung)
                self.effort.evaluations += 1
                return
            except StepFailed as failure:
                if rung.name == LAST:
                    raise ConvergenceError(
                        f"the state has no usable boundary at χ = {rung.chi} ({failure}); "
                        "try another χ or seed"
                    ) from None

    @property
    def _has_steps_left(self) -> bool:
        return self.effort.iterations < self.race.request.options.max_iter

    def _announce(self) -> None:
        """Warn if the winner may not hold the order, or has left the C4v ansatz."""
        request, setting = self.race.request, self.race.leader.problem.setting
        chosen = f"ansatz general, cell {setting.shown_cell}" if setting.cell else "ansatz c4v"
        chosen += ", as a spiral" * setting.frame.is_spiral
        if self.race.doubt:
            logger.warning(
                "%s may not hold the order of %r: %s", chosen, request.model, self.race.doubt
            )
        elif self.explains and setting.cell:
            reason = why_not_c4v(request.model, request.D, request.options)
            logger.warning("%s: not c4v, since %s", chosen, reason)

    def _raise_chi(self, result: Result) -> bool:
        """Go on at a larger χ, if the run may, and if that pays and has a boundary."""
        (winner,) = self.race.candidates
        if not (self.raises_chi and self._has_steps_left):
            return False
        if (larger := larger_problem(winner.problem, winner.running, is_final(result))) is None:
            return False
        self.finished = result
        try:
            winner.climb(larger, Rung.of(larger, LAST))
        except StepFailed as failure:
            logger.warning("the run ends below χ = %d, where %s", larger.setting.chi, failure)
            return False
        return True

    def _note_progress(self) -> Progress | None:
        """Add the leader's point to the history, which keeps the last one of each iteration."""
        begun = (own for own in (self.race.leader, *self.race.heat) if own.descent is not None)
        if (leader := next(begun, None)) is None:
            return None
        point, cost, history = leader.running.point, leader.problem.cost, self.effort.history
        values = cost.sign * point.cost, point.gradient_norm, self.effort.seconds
        step = Progress(self.effort.iterations, *values, leader.problem.setting.D)
        if history and history[-1].iteration == step.iteration:
            history.pop()
        elif step.iteration:
            logger.info("step %d: %s %.12g, gradient %.1e", step.iteration, cost.name, *values[:2])
        history.append(step)
        return step

    def _audited(self, winner: Candidate) -> Result:
        descent, setting = winner.running, winner.problem.setting
        if not descent.finished:
            descent.verify()
        check = descent.present_check()
        check = descent.check = check and check.settled(descent.objective.cost)
        used = descent.point.environment.refined(REPORT_TOLERANCE)
        observed = setting.observe(used)
        checked = setting.observe(check.larger.refined(TOLERANCE)) if check else {}
        flags = [*audit(descent, used, check, observed, checked), *[ANSATZ] * bool(self.race.doubt)]
        entries = {"chi_used": used.norm.chi, **self._check_entries(check, checked)}
        entries |= order_entries(used, setting.model)
        observed |= used.lengths()
        return self._result(used, entries, observed, descent.converged, [*dict.fromkeys(flags)])

    def snapshot(self, measured: bool = False) -> Result:
        """The best state so far. If `measured`, with observables, which are NaN before any step."""
        leader, entries, observed = self.race.leader, dict[str, Any](), dict[str, float]()
        environment, cost = (
            leader.descent.point.environment if leader.descent else None,
            leader.problem.cost,
        )
        if leader.descent is not None:
            observed = {cost.name: cost.sign * leader.descent.point.cost}
        if measured and environment:
            entries = {"chi_used": environment.norm.chi, **self._check_entries(None, {})}
            entries |= order_entries(environment, self.race.request.model)
            observed |= leader.problem.setting.observe(environment) | environment.lengths()
        elif measured:
            entries = self._check_entries(None, {})
            observed = dict.fromkeys(leader.problem.setting.observed_keys(), math.nan)
        return self._result(environment, entries, observed, False, [INTERRUPTED])

    def _check_entries(self, check: Check | None, checked: Mapping[str, float]) -> dict[str, Any]:
        name = "energy" if self.race.request.model.is_quantum else "log_z"
        descent = self.race.leader.descent
        return {
            f"variational_{name}": checked.get(name, math.nan),
            "chi_checked": check and check.larger.contractions[0].chi,
            "dropped": descent.point.dropped if descent else math.nan,
        }

    def _result(
        self,
        environment: Environment | None,
        entries: Mapping[str, Any],
        observed: Mapping[str, float],
        converged: bool,
        flags: list[str],
    ) -> Result:
        leader, model, effort = self.race.leader, self.race.request.model, self.effort
        state, objective = leader.state, (leader.descent or leader).objective
        method = {
            "penalty": float(objective.regulariser.penalty),
            "guard": float(leader.guard_in_effect),
        }
        header = leader.problem.setting.header(state, cut=objective.contractions[0].cut, **method)
        outcome: dict[str, Any] = (
            {"gradient_norm": leader.descent.point.gradient_norm} if leader.descent else {}
        )
        outcome |= {key: getattr(effort, key) for key in ("iterations", "evaluations", "seconds")}
        record = record_of(
            model, {**header, **entries}, observed, outcome | {"converged": converged}, flags
        )
        return Result(record, unfolded(state), environment, tuple(effort.history), model)

"""The race between candidates. They descend side by side at one small χ, and the lowest wins."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from symtn.errors import ConvergenceError

from ..environments.environment import UNENTANGLED, is_product
from ..result import Progress
from ..solvers.lbfgs import StepFailed
from ..starts.fermionic_order import FermionicOrder
from ..starts.forms import order_of
from .candidates import TRIAL_D, Candidate, Request
from .ladder import ROUGH

logger = logging.getLogger("symtn")

# Candidates are judged after each round of steps, from the second on, by what they can reach in so
# many steps. One that may be crossing a saddle is given more.
ROUND, STEPS, PATIENT_STEPS = 5, 40, 100
# Costs within this many units tie. A saddle lies at most that much above the leader.
TIE, SADDLE = 1e-5, 1e-2


@dataclass
class Effort:
    """What a run has spent. Only steps at the full D count, and evaluations at the full χ."""

    iterations: int = 0
    evaluations: int = 0
    seconds: float = 0.0
    history: list[Progress] = field(default_factory=list)


@dataclass(eq=False)
class Race:
    """It goes on with each call of `step`, and can be saved between calls.

    Once it `is_over`, the one candidate that is left has won. `doubt` then says why the winner may
    not hold the model's order.
    """

    request: Request
    candidates: list[Candidate]
    effort: Effort = field(default_factory=Effort)
    doubt: str = ""
    steps: int = 0  # of the present heat
    has_entangled: bool = False  # whether this heat has had rivals added for a product state
    is_over: bool = False

    @property
    def heat(self) -> list[Candidate]:
        return [own for own in self.candidates if own.is_trial] or self.candidates

    @property
    def leader(self) -> Candidate:
        """The candidate whose state is the best result so far."""
        allowed = [own for own in self.candidates if own.form.is_allowed]
        allowed = [own for own in allowed if not own.is_trial] or allowed
        return self._best(allowed) if any(own.descent for own in allowed) else allowed[0]

    def step(self) -> None:
        """Evaluate one start; or take a step with each candidate; or close the heat."""
        if waiting := [own for own in self.heat if own.descent is None]:
            return self._begin(waiting[0])
        heat = [own for own in self.heat if not own.is_out]
        is_final, running = self._is_final(heat[0]), [own for own in heat if not own.has_ended]
        if is_final:
            is_spent = self.effort.iterations >= self.request.options.max_iter
        else:
            is_spent = self.steps >= STEPS and len(heat) == 1
        if is_spent or not running or heat[0].rung.name != ROUGH:
            return self._close(may_go_on=not (is_final and is_spent))
        outcomes = [own.advance() for own in running]
        self.steps += 1
        self.effort.iterations += is_final and any(stepped for stepped, _ in outcomes)
        if is_final and heat[0].rung.chi == self.request.chi:
            self.effort.evaluations += sum(evaluations for _, evaluations in outcomes)
        if self.steps % ROUND == 0 and len(heat) > 1:
            self._judge(heat)

    def _begin(self, candidate: Candidate) -> None:
        try:
            candidate.begin(self.request.random)
            self.effort.evaluations += (
                self._is_final(candidate) and candidate.rung.chi == self.request.chi
            )
        except StepFailed as failure:
            if not any(own.form.is_allowed for own in self.heat if own is not candidate):
                raise ConvergenceError(
                    f"the start has no usable boundary ({failure}); try another seed"
                ) from None
            self.candidates.remove(candidate)

    def _is_final(self, candidate: Candidate) -> bool:
        return not candidate.is_trial and candidate.problem.setting.D == self.request.D

    def _standings(self, candidates: Sequence[Candidate]) -> dict[Candidate, float]:
        """The costs in one unit, as if all had the strongest guard. Rank decides a tie."""
        begun = [own for own in candidates if own.descent is not None]
        guard, unit = max(own.running.guard for own in begun), begun[0].problem.cost.unit
        return {
            own: own.running.point.cost / unit
            + (guard and guard * own.running.point.dropped)
            + TIE * own.form.rank
            for own in begun
        }

    def _best(self, candidates: Sequence[Candidate]) -> Candidate:
        standings = self._standings(candidates)
        return min(standings, key=standings.__getitem__)

    def _judge(self, heat: Sequence[Candidate]) -> None:
        """A candidate stays if, at its present pace, it would overtake the leader in time.

        The pace says nothing near a saddle, such as a product state, dimers, or the optimum of
        copies. So all stay while a product state leads. And at the smallest D, where steps are
        cheap, so do clusters and the best of each form, unless they are far behind.
        """
        standings, leader = self._standings(heat), self._best(heat)
        rounds, unit = max(STEPS - self.steps, 0) / ROUND, leader.problem.cost.unit
        paces = {own: (own.mark - own.running.point.cost) / unit for own in heat}
        falling = sorted(heat, key=standings.__getitem__, reverse=True)
        patient = [own for own in heat if own.form.is_clusters]
        patient += {own.form.rank: own for own in falling if own not in patient}.values()
        patient = [own for own in patient if standings[own] < standings[leader] + SADDLE]
        patient = (
            [*heat] if _is_product(leader) else patient * (leader.problem.setting.D <= TRIAL_D)
        )
        for own in heat:
            is_spared = own is leader or (own in patient and self.steps < PATIENT_STEPS)
            if self.steps > ROUND and not is_spared:
                gain = rounds * (paces[own] - paces[leader])
                own.is_out = standings[own] - gain > standings[leader] - TIE
            own.mark = own.running.point.cost
            logger.info(
                "%s has the cost %.8g%s", _described(own), own.mark, ", and is out" * own.is_out
            )

    def _close(self, may_go_on: bool) -> None:
        """Give a product state its rivals, or list the next heat, or end the race."""
        heat, request = self.heat, self.request
        winner = self._best(allowed := [own for own in heat if own.form.is_allowed])
        # C4v that has beaten the expected order is taken as it would be without a doubt.
        if any(own.form.cell is None for own in allowed):
            order = self._best([own for own in allowed if not own.form.is_clusters])
            winner = winner if order.form.cell else order
        if (
            may_go_on
            and winner.rung.name == ROUGH
            and not self.has_entangled
            and _is_product(winner)
        ):
            seeds = winner.problem.seeds.entangled(winner.state.tensors)
            rivals = request.entered(
                winner.form, winner.problem, seeds, winner.is_trial, rung=winner.rung
            )
            self.candidates, self.steps, self.has_entangled = [*self.candidates, *rivals], 0, True
            return
        if not (best := self._best(heat)).form.is_allowed:
            self.doubt = best.form.doubt
        winner.is_out, is_over = False, self._is_final(winner)
        following = [winner] if is_over else self._following(winner)
        self.candidates, self.steps, self.has_entangled, self.is_over = following, 0, False, is_over
        self.doubt = self.doubt or (winner.form.doubt if is_over else "")

    def _following(self, winner: Candidate) -> list[Candidate]:
        """The candidates of the next heat."""
        request, form = self.request, winner.form
        waiting = [own for own in self.candidates if own not in self.heat]
        if winner.is_trial and request.frees_density(form) and self._misses_filling(winner):
            if request.options.wants_charges:
                self.doubt = "its charges fix a density that it does not want; give a filling"
            else:
                logger.warning("only the parity is kept: the charges would fix the wrong density")
                form, waiting = replace(form, group=form.group.least, doubt=""), []
        if waiting:
            return waiting
        following = request.grown(form, winner.state)
        # D = 2 favours clusters, and orders that break the lattice's symmetry for no good reason.
        cells = [own for own in self.heat if own.form.cell and own.form.is_allowed]
        if (
            winner.is_trial
            and form.cell
            and (orders := [c for c in cells if not c.form.is_clusters])
        ):
            rank = min(own.form.rank for own in orders)
            if rank != form.rank or form.is_clusters:
                rival = self._best([own for own in orders if own.form.rank == rank])
                following += request.grown(rival.form, rival.state)
        return following

    def _misses_filling(self, winner: Candidate) -> bool:
        order = order_of(self.request.model)
        assert isinstance(order, FermionicOrder)
        return order.misses_filling(winner.running.point.environment)


def _is_product(candidate: Candidate) -> bool:
    environment = candidate.running.point.environment
    return candidate.problem.setting.D > 1 and is_product(environment, UNENTANGLED)


def _described(candidate: Candidate) -> str:
    setting = candidate.problem.setting
    tensors = (
        f"{len(setting.cell)} tensors on the cell {setting.shown_cell}" if setting.cell else "c4v"
    )
    return f"at D = {setting.D}, a candidate of {tensors}"

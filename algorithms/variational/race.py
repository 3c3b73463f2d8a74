"""The race between candidates. They descend side by side at one small χ, and the lowest wins."""

from __future__ import annotations

import itertools
import logging
import math
from dataclasses import dataclass, field, replace

from symtn.errors import ConvergenceError
from symtn.parallel import MIN_SHARED_WORK, shared_map, sharers
from symtn.tensor.plans import own_memory

from ..contraction.memory import corner_bytes
from ..result import Progress
from ..solvers.lbfgs import StepFailed
from ..starts.fermionic_order import FermionicOrder
from ..starts.forms import order_of
from .candidates import Candidate, Request
from .judge import ROUND, STEPS, best, has_no_entanglement, still_needed, thin_out, winner_of
from .ladder import ROUGH

logger = logging.getLogger("symtn")

# With a smaller enlarged corner, a step is bound by the interpreter, which threads cannot share.
SHARED_CORNER_BYTES = 250_000


@dataclass
class Effort:
    """What a run has spent. Only steps at the full D count, and evaluations at the full χ."""

    iterations: int = 0
    evaluations: int = 0
    seconds: float = 0.0
    history: list[Progress] = field(default_factory=list)


@dataclass(eq=False)
class Race:
    """A race that goes on with each call of `step`, and can be saved between calls.

    Once it `is_over`, the one candidate that is left has won. `doubt` then says why the winner may
    not hold the model's order.
    """

    request: Request
    candidates: list[Candidate]
    effort: Effort = field(default_factory=Effort)
    doubt: str = ""
    steps: int = 0  # of the present heat
    added_entangled: bool = False  # whether this heat has had rivals added for a product state
    is_over: bool = False

    @property
    def heat(self) -> list[Candidate]:
        """The candidates that race now. Any others wait for a trial to end."""
        return [candidate for candidate in self.candidates if candidate.is_trial] or self.candidates

    @property
    def _waiting(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate not in self.heat]

    @property
    def leader(self) -> Candidate:
        """The candidate whose state is the best result so far."""
        allowed = [candidate for candidate in self.candidates if candidate.form.is_allowed]
        allowed = [candidate for candidate in allowed if not candidate.is_trial] or allowed
        return best(allowed) if any(candidate.descent for candidate in allowed) else allowed[0]

    def step(self) -> None:
        """Evaluate one start; or take a step with each candidate; or close the heat."""
        if unbegun := [candidate for candidate in self.heat if candidate.descent is None]:
            return self._begin(unbegun[0])
        staying = [candidate for candidate in self.heat if not candidate.is_out]
        running = [c for c in staying if c.rung.name == ROUGH and not c.has_ended]
        # The last heat goes on until its winner has ended. An earlier one only has to find it.
        is_last = self._is_last(staying[0])
        if is_last and self.effort.iterations >= self.request.options.max_iter:
            return self._close()
        if not running or (not is_last and self.steps >= STEPS and len(staying) == 1):
            return None if self._add_entangled() else self._close()
        successes, evaluations = zip(*_advance_all(running))
        self.steps += 1
        self.effort.iterations += is_last and any(successes)
        self._count(running[0], sum(evaluations))
        if self.steps % ROUND == 0 and len(staying) > 1:
            thin_out(staying, self.steps)
            self.candidates = [*still_needed(self.heat), *self._waiting]

    def _begin(self, candidate: Candidate) -> None:
        try:
            candidate.begin(self.request.random.spawn(1)[0])
        except StepFailed as failure:
            if not any(other.form.is_allowed for other in self.heat if other is not candidate):
                raise ConvergenceError(
                    f"the start has no usable boundary ({failure}); try another seed"
                ) from None
            self.candidates.remove(candidate)
        self._count(candidate, 1)

    def _is_last(self, candidate: Candidate) -> bool:
        """Whether it is in the last heat."""
        return not candidate.is_trial and candidate.problem.setting.D == self.request.D

    def _count(self, candidate: Candidate, evaluations: int) -> None:
        if self._is_last(candidate) and candidate.rung.chi == self.request.chi:
            self.effort.evaluations += evaluations

    def _add_entangled(self) -> bool:
        """Add entangled rivals, once, if a product state wins, and return whether it did.

        The gradient often cannot leave such a state.
        """
        winner = winner_of(self.heat)
        if self.added_entangled or winner.rung.name != ROUGH or not has_no_entanglement(winner):
            return False
        problem, seeds = winner.problem, winner.problem.seeds.entangled(winner.state.tensors)
        rivals = self.request.entered(winner.form, problem, seeds, winner.rung, winner.is_trial)
        self.candidates, self.steps, self.added_entangled = [*self.candidates, *rivals], 0, True
        return True

    def _close(self) -> None:
        """List the next heat, or end the race."""
        winner, lowest = winner_of(self.heat), best(self.heat)
        if not lowest.form.is_allowed:
            self.doubt = lowest.form.doubt
        if self._is_last(winner):
            winner.is_out, self.doubt = False, self.doubt or winner.form.doubt
            self.candidates, self.is_over = [winner], True
        else:
            self.candidates, self.steps, self.added_entangled = self._next_heat(winner), 0, False

    def _next_heat(self, winner: Candidate) -> list[Candidate]:
        request, form = self.request, winner.form
        waiting = self._waiting
        if winner.is_trial and request.fixes_density(form) and self._misses_filling(winner):
            if request.options.wants_charges:
                self.doubt = "its charges fix a density that it does not want; give a filling"
            else:
                logger.warning("only the parity is kept: the charges would fix the wrong density")
                form, waiting = replace(form, group=form.group.least, doubt=""), []
                if winner.state.D == request.D:  # it goes on, in the environment that it has
                    return [replace(winner, form=form, is_trial=False)]
        if waiting:
            return waiting
        rivals = [
            request.next_heat(c.form, c.state)
            for c in self._rivals_of(winner)
            if request.fits(c.form)
        ]
        if rivals and not request.fits(form):
            self.doubt = f"{winner} is lower, but at the full D it would not fit in memory"
            return rivals[0]
        return [*request.next_heat(form, winner.state), *itertools.chain(*rivals)]

    def _rivals_of(self, winner: Candidate) -> list[Candidate]:
        """The expected order, if another cell has won the trial.

        It gets a second chance at the next D.

        D = 2 favours clusters, and states that break the lattice's symmetry for no good reason.
        """
        cells = [c for c in self.heat if c.form.cell and c.form.is_allowed]
        orders = [c for c in cells if not c.form.is_clusters]
        expected = [c for c in orders if c.form.rank == min(other.form.rank for other in orders)]
        is_upset = winner.is_trial and winner in cells and winner not in expected
        return [best(expected)] if is_upset and expected else []

    def _misses_filling(self, winner: Candidate) -> bool:
        order = order_of(self.request.model)
        assert isinstance(order, FermionicOrder)
        return order.misses_filling(winner.running.point.environment)


def _advance_all(running: list[Candidate]) -> list[tuple[bool, int]]:
    """Take a step with each candidate, and give each a thread of its own if that pays.

    It does if they are large, keep half of the threads busy, and fit in half of the memory.
    """
    threads, problems = sharers(math.inf), [c.problem.at(c.rung.chi) for c in running]
    corners = [corner_bytes(p.setting.chi, p.setting.D**2, p.form.group) for p in problems]
    pays = threads > 1 and 2 * len(running) >= threads and min(corners) >= SHARED_CORNER_BYTES
    if pays and 2 * sum(sorted(p.bytes_needed for p in problems)[-threads:]) <= own_memory():
        work = [MIN_SHARED_WORK * len(candidate.state.tensors) for candidate in running]
        return shared_map(Candidate.advance, running, work)
    return [candidate.advance() for candidate in running]

"""The descents that one optimisation is made of.

Most steps are taken low down, where they are cheap: at about χ = D², and with a sharp cut.
The last descent has the χ and the cut that were asked for, and gives the result.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..options import SharpCut
from .check import rounded_guard
from .descent import Rules
from .objective import Objective
from .problem import Problem
from .regulariser import Regulariser

# A descent without a `tol` ends at this gradient norm, if its cost and ξ have not settled before.
TOLERANCE = 1e-6
# A descent that only prepares another ends at these gradient norms, or with this slack.
ROUGH_TOLERANCE, NEAR_TOLERANCE, ROUGH_SLACK = 3e-4, 1e-5, 10
RACE_STEPS, ESCAPE_STEPS = 40, 100
# A smaller χ is worth a descent of its own if the run's is this many times as large.
RUNG = 1.4
# In the last two, a descent gets rivals.
RACE, LOW, NEAR, LAST, RELEASE, ESCAPE = "race", "low", "near", "last", "release", "escape"


@dataclass(frozen=True)
class Stage:
    name: str
    chi: int
    penalty: float
    rules: Rules
    smooth: bool = False
    max_steps: float = math.inf

    @property
    def is_race(self) -> bool:
        return self.max_steps < math.inf

    def objective(self, problem: Problem, base: Objective) -> Objective:
        """The guard that a larger χ needs falls about as its square."""
        share = self.chi / problem.setting.chi
        contractions = tuple(
            replace(c, chi=math.ceil(c.chi * share - 0.5) or 1)
            for c in problem.setting.contractions(self.smooth)
        )
        guard = base.regulariser.guard * min(base.contractions[0].chi / self.chi, 1) ** 2
        regulariser = Regulariser(self.penalty, rounded_guard(guard) * self.rules.guarded)
        return replace(base, contractions=contractions, regulariser=regulariser)


def plan(problem: Problem, is_near: bool = False) -> list[Stage]:
    """The stages in their order. A start that `is_near` the optimum needs only the last.

    The guard and the smooth cut both need the corners of CTMRG.
    """
    setting, cost, cut = problem.setting, problem.cost, problem.setting.options.chosen_cut
    tol, is_sharp = setting.options.tol, isinstance(cut, SharpCut)
    is_smooth = setting.can_be_smooth and not is_sharp
    penalty = cost.penalty_at(setting.D, setting.chi)
    penalty = penalty if cut is None or cut.penalty is None else cut.penalty
    rules = Rules(tol or TOLERANCE, slack=tol is None, guarded=is_smooth)
    last = Stage(LAST, setting.chi, penalty, rules, is_smooth)
    if is_near:
        return [last]

    def rough(name: str, chi: int, tol: float, patience: int = 2) -> Stage:
        own = Rules(max(rules.tol, tol), patience, ROUGH_SLACK, setting.can_be_smooth, restarts=0)
        return Stage(name, chi, max(cost.penalty_at(setting.D, chi), penalty), own)

    chi = _smallest_chi(problem) if setting.chi >= RUNG * _smallest_chi(problem) else setting.chi
    stages = [
        rough(LOW, chi, ROUGH_TOLERANCE, patience=1),
        replace(rough(RELEASE, chi, rules.tol), max_steps=RACE_STEPS),
    ]
    # Without a penalty, the last descent can only be trusted close to the optimum.
    return [*stages, *([rough(NEAR, setting.chi, NEAR_TOLERANCE)] if is_sharp else []), last]


def race(problem: Problem) -> Stage:
    """A short and rough descent, to compare starts by."""
    setting, cost = problem.setting, problem.cost
    rules = Rules(ROUGH_TOLERANCE, 2, 0, setting.can_be_smooth, ROUGH_TOLERANCE, restarts=0)
    chi = min(_smallest_chi(problem), setting.chi)
    return Stage(RACE, chi, cost.penalty_at(setting.D, setting.chi), rules, False, RACE_STEPS)


def escape(problem: Problem, before: Stage) -> Stage:
    """Only for a product state: a race against entangled ones, long enough to be overtaken."""
    return replace(race(problem), name=ESCAPE, chi=before.chi, max_steps=ESCAPE_STEPS)


def remaining(problem: Problem, name: str) -> list[Stage]:
    """The stages of a run that was saved during the stage of this name."""
    stages = [race(problem), *plan(problem)]
    if name == ESCAPE:
        return [escape(problem, stages[1]), *stages[1:]]
    return stages[[stage.name for stage in stages].index(name) :]


def _smallest_chi(problem: Problem) -> int:
    return max(problem.setting.D**2, problem.starts.race_chi)

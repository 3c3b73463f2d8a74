"""The descents that one optimisation is made of.

A sharp cut is cheap, so it takes the first steps, until a jump of its cost gets in the way. The
smooth cut then finds the optimum, which does not depend on the start. From there the sharp cut has
a last try, which so does not depend on the start either.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..environments.environment import Environment
from .descent import Descent, Rules
from .objective import Objective
from .options import SharpCut
from .problem import Problem
from .result import own_key

# The approach hands over at this gradient, if no jump has ended it before.
APPROACH_TOLERANCE = 1e-5
# From scratch the first steps are taken at half of χ, if that is at least D² and this much.
MIN_HALF_CHI, HALF_CHI_TOLERANCE = 16, 3e-4
SCOUT_STEPS = 40
# The penalty's rule depends on the point. A stage begins again until the two agree this well.
PENALTY_AGREEMENT = 0.002
# A descent that runs away begins again with a stronger guard. Once there is none, it gets this many
# times its penalty, up to a limit. More than one such boost shortens ξ a lot, and is flagged.
BOOST, MAX_BOOSTS = 3, 4


@dataclass(frozen=True)
class Stage:
    name: str
    smooth: bool
    penalty: float | None  # None follows the cost's rule
    rules: Rules
    may_be_result: bool = True
    chi_share: float = 1
    max_steps: float = math.inf
    guard_level: int = 0
    boosts: int = 0

    def objective(self, problem: Problem, base: Objective, known: Environment | None) -> Objective:
        penalty = self.penalty
        if penalty is None:
            penalty = base.cost.penalty(problem.D, problem.chi, known)
        full = problem.contractions(self.smooth)
        contractions = tuple(
            replace(c, chi=math.ceil(c.chi * self.chi_share - 0.5) or 1) for c in full
        )
        return replace(
            base, contractions=contractions, penalty=penalty, guard_level=self.guard_level
        )

    @property
    def may_be_held_back(self) -> bool:
        """Not if the penalty is the user's, or has reached its limit."""
        return self.penalty is None or 0 < self.boosts < MAX_BOOSTS

    def held_back(self, objective: Objective) -> Stage:
        """A boost leaves the rule, which would lower the penalty once the truncation falls."""
        if self.guard_level + 1 < len(objective.cost.guard_weights):
            return replace(self, guard_level=self.guard_level + 1)
        return replace(self, penalty=BOOST * objective.penalty, boosts=self.boosts + 1)

    def is_outdated(self, problem: Problem, descent: Descent) -> bool:
        """Whether a descent has converged with another penalty than its point calls for."""
        wanted = self.objective(problem, descent.objective, descent.point.environment).penalty
        negligible = PENALTY_AGREEMENT * self.rules.tol * descent.objective.cost.unit / 10
        agree = math.isclose(
            wanted, descent.objective.penalty, rel_tol=PENALTY_AGREEMENT, abs_tol=negligible
        )
        return descent.converged and not agree


def scouting(problem: Problem) -> Stage:
    """A short and rough descent, to compare starts by."""
    penalty = problem.cost.penalty(problem.D, problem.chi)
    rules = Rules(HALF_CHI_TOLERANCE, 2, roughest=HALF_CHI_TOLERANCE, restarts=0)
    share = problem.scout_chi / problem.chi
    return Stage("scouting", False, penalty, rules, False, share, SCOUT_STEPS)


def plan(problem: Problem, resumed: Mapping[str, Any] | None) -> list[Stage]:
    """The stages in their order.

    `resumed` is None from scratch. If it is the record of this very point, stages done are skipped.
    """
    cut, tol, smooth = problem.options.chosen_cut, problem.options.tol, problem.can_be_smooth
    usual = cut.penalty if cut and cut.penalty else problem.cost.penalty(problem.D, problem.chi)
    approach = Stage("approach", False, usual, Rules(max(tol, APPROACH_TOLERANCE), 1), False)
    sharp = Stage("sharp", False, cut.penalty if cut else 0.0, Rules(tol, 1, on_branch=True))
    if isinstance(cut, SharpCut):
        rest = [sharp, replace(sharp, name="downhill", rules=Rules(tol))]
    else:
        name, penalty = "smooth" if smooth else "penalised", cut.penalty if cut else None
        rest = [Stage(name, smooth, penalty, Rules(tol)), *[sharp] * (cut is None)]
    if resumed is None and problem.chi // 2 >= max(problem.D**2, MIN_HALF_CHI):
        rules = Rules(max(tol, HALF_CHI_TOLERANCE), 1)
        return [replace(approach, name="half-χ", rules=rules, chi_share=0.5), approach, *rest]
    if resumed and (resumed.get("D"), resumed.get("chi")) == (problem.D, problem.chi):
        if resumed.get(own_key("cut", problem.model)) == "smooth":
            return rest
        if not resumed.get(own_key("penalty", problem.model)):
            return [sharp] * (cut is None) + rest
    return [approach, *rest]


def remaining(problem: Problem, name: str, record: Mapping[str, Any]) -> list[Stage]:
    """The stages of a run that was saved with this `record` during the stage `name`."""
    stages = [scouting(problem), *plan(problem, None)]
    for index, stage in enumerate(stages):
        # A try of the sharp cut falls back on the optimum before it, which has to be found again.
        if stage.name == name and not stage.rules.on_branch:
            return stages[index:]
    return plan(problem, record)

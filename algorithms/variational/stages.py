"""The descents that one optimisation is made of.

A sharp cut is cheap, so it takes the first steps, until a jump of its cost gets in the way. The
smooth cut then finds the optimum, which does not depend on the start. From there the sharp cut has
a last try without the penalty. Only whether that succeeds can depend on the start.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..options import SharpCut
from .descent import Rules
from .objective import Objective
from .problem import Problem
from .regulariser import Regulariser
from .result import own_key

# The approach hands over at this gradient, if no jump has ended it before.
APPROACH_TOLERANCE = 1e-5
# Races, and the first steps from scratch, go to this gradient at a smaller χ. A race takes so many
# steps at most.
ROUGH_TOLERANCE, RACE_STEPS = 3e-4, 40
# A run that needs more than this many times its penalty has too small a χ, and ends with a flag.
BOOST = 3
# Stages in which a descent gets rivals.
RELEASE, ESCAPE = "release", "escape"
ESCAPE_STEPS = 100


@dataclass(frozen=True)
class Stage:
    name: str
    regulariser: Regulariser
    rules: Rules
    smooth: bool = False
    may_be_result: bool = True
    chi_share: float = 1
    max_steps: float = math.inf
    caps_penalty: bool = False  # once, by the truncation at the optimum that it first finds
    # A descent that runs away begins again with the next guard, and after those with more penalty.
    spare_guards: tuple[float, ...] = ()
    may_boost: bool = False

    @property
    def is_race(self) -> bool:
        return self.max_steps < math.inf

    @property
    def is_last_resort(self) -> bool:
        """Whether nothing else would hold back a runaway."""
        return self.may_be_result and not (self.may_boost or self.rules.on_branch)

    def objective(self, problem: Problem, base: Objective) -> Objective:
        contractions = tuple(
            replace(c, chi=math.ceil(c.chi * self.chi_share - 0.5) or 1)
            for c in problem.setting.contractions(self.smooth)
        )
        return replace(base, contractions=contractions, regulariser=self.regulariser)

    def with_weights(self, penalty: float, guard: float) -> Stage:
        regulariser = replace(self.regulariser, penalty=penalty, guard=guard)
        spare = tuple(weight for weight in self.spare_guards if weight > guard)
        return replace(
            self,
            regulariser=regulariser,
            caps_penalty=self.caps_penalty and penalty == self.regulariser.penalty,
            spare_guards=spare,
            may_boost=self.may_boost and penalty <= self.regulariser.penalty,
        )

    def strengthened(self) -> Stage:
        weights = self.regulariser
        if self.spare_guards:
            return self.with_weights(weights.penalty, self.spare_guards[0])
        return replace(self.with_weights(BOOST * weights.penalty, weights.guard), may_boost=False)


def race(problem: Problem) -> Stage:
    """A short and rough descent, to compare starts by."""
    setting, rules = (
        problem.setting,
        Rules(ROUGH_TOLERANCE, 2, roughest=ROUGH_TOLERANCE, restarts=0, verify_every=4),
    )
    share = min(max(problem.starts.race_chi, setting.D**2) / setting.chi, 1)
    regulariser = problem.cost.regulariser(setting.D, setting.chi)
    # Checkpoints know the stage by this name.
    return Stage("scouting", regulariser, rules, False, False, share, RACE_STEPS)


def plan(problem: Problem, resumed: Mapping[str, Any] | None) -> list[Stage]:
    """The stages in their order.

    `resumed` is None from scratch. If it is the record of this very point, stages done are skipped.
    """
    setting, guards = problem.setting, problem.cost.guards
    cut, tol, smooth = setting.options.chosen_cut, setting.options.tol, setting.can_be_smooth
    usual = problem.cost.regulariser(setting.D, setting.chi)
    own = usual if cut is None or cut.penalty is None else replace(usual, penalty=cut.penalty)
    rules = Rules(max(tol, APPROACH_TOLERANCE), 1)
    approach = Stage("approach", own if own.penalty else usual, rules, may_be_result=False)
    sharp = Stage("sharp", own if cut else replace(own, penalty=0.0), Rules(tol, 1, on_branch=True))
    main = Stage("smooth" if smooth else "penalised", own, Rules(tol), smooth)
    if own is usual:
        main = replace(main, caps_penalty=True, spare_guards=guards[1:], may_boost=True)
    rest = [main, sharp] if cut is None else [main]
    if isinstance(cut, SharpCut):
        rest = [sharp, Stage("downhill", own, Rules(tol))]
    if resumed is None and setting.chi // 2 >= max(setting.D**2, problem.starts.race_chi):
        rules = Rules(max(tol, ROUGH_TOLERANCE), 1)
        half = replace(approach, name="half-χ", rules=rules, chi_share=0.5)
        return [half, _release(problem, half), approach, *rest]
    if not resumed or (resumed.get("D"), resumed.get("chi")) != (setting.D, setting.chi):
        return [approach, _release(problem, approach), *rest]
    was, penalty, guard = (
        resumed.get(own_key(k, problem.model)) for k in ("cut", "penalty", "guard")
    )
    if not penalty and was != "smooth":
        return [sharp, *rest] if cut is None else rest
    if was != "smooth" and smooth:
        return [approach, *rest]
    if penalty and own is usual:
        rest[0] = main.with_weights(
            min(penalty, BOOST * own.penalty), guard if guard in guards else own.guard
        )
    return rest


def _release(problem: Problem, before: Stage) -> Stage:
    """Only for copies of one tensor: a race against independent tensors that start near them.

    It goes to the full tolerance, since a rough one would stop on a shallow saddle.
    """
    rules = replace(race(problem).rules, tol=problem.setting.options.tol)
    return replace(before, name=RELEASE, rules=rules, max_steps=RACE_STEPS)


def escape(problem: Problem, before: Stage) -> Stage:
    """Only for a product state: a race against entangled ones, long enough to be overtaken."""
    rough = race(problem)
    return replace(rough, name=ESCAPE, chi_share=before.chi_share, max_steps=ESCAPE_STEPS)


def remaining(problem: Problem, name: str, record: Mapping[str, Any]) -> list[Stage]:
    """The stages of a run that was saved with this `record` during the stage `name`."""
    stages = [race(problem), *plan(problem, None)]
    if name == ESCAPE:
        return [escape(problem, stages[1]), *stages[1:]]
    for index, stage in enumerate(stages):
        if stage.name == name and (not stage.may_be_result or name == "downhill"):
            return stages[index:]
    return plan(problem, record)

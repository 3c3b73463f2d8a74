"""The ladder that a descent climbs. Each rung is a χ with a cut, a penalty and rules for ending.

Most steps are taken on the rough rung of the race, where they are cheap: at about χ = D², and with
a sharp cut. The last rung has the χ and the cut that were asked for. A run that was given no χ
then climbs on until a larger one no longer pays.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace

from symtn.errors import InputError, check_integer

from ..options import SharpCut
from .check import Check, power_of_two
from .costs import NOISE
from .descent import Descent, Rules
from .objective import Objective
from .problem import Problem
from .regulariser import Regulariser

logger = logging.getLogger("symtn")

ROUGH, NEAR, LAST = "rough", "near", "last"
# The gradient norm that ends each kind of rung, unless the cost and ξ have settled before.
TOLERANCES = {ROUGH: 1e-4, NEAR: 1e-5, LAST: 1e-6}
# A rung that only prepares another ends sooner, and solves its equations more roughly.
PREPARING = Rules(TOLERANCES[ROUGH], patience=2, slack=10, inner=3e-2, roughest=3e-3, restarts=0)
# Each χ is about so many times the last. The climb ends where less than `WORTH` is at stake, in the
# model's unit, or else past `HIGHEST` times D².
GROWTH, WORTH, HIGHEST = 1.5, 1e-5, 8


@dataclass(frozen=True)
class Rung:
    name: str
    chi: int
    penalty: float
    rules: Rules
    smooth: bool

    @classmethod
    def of(cls, problem: Problem, name: str, chi: int | None = None) -> Rung:
        """The rung at the problem's χ, or a smaller one.

        The guard and the smooth cut both need CTMRG.
        """
        setting, cut, tol = (
            problem.setting,
            problem.setting.options.chosen_cut,
            problem.setting.options.tol,
        )
        penalty = problem.cost.penalty_at(setting.D, chi := chi or setting.chi)
        if name != LAST:
            tol = max(tol or 0, TOLERANCES[name])
            rules = replace(PREPARING, tol=tol, guarded=setting.can_be_smooth)
            return cls(name, chi, max(penalty, (cut and cut.penalty) or 0), rules, smooth=False)
        is_smooth = setting.can_be_smooth and not isinstance(cut, SharpCut)
        rules = Rules(tol or TOLERANCES[LAST], slack=1 if tol is None else 0, guarded=is_smooth)
        return cls(
            name,
            chi,
            penalty if cut is None or cut.penalty is None else cut.penalty,
            rules,
            is_smooth,
        )

    def objective(self, problem: Problem, base: Objective, check: Check | None = None) -> Objective:
        """The objective on this rung, given that of the rung below and the `check` of its end.

        The guard that a larger χ needs falls about as χ². And a guard that once stopped a runaway
        is carried on only as far as that check still calls for it.
        """
        share = self.chi / problem.setting.chi
        contractions = tuple(
            replace(c, chi=math.ceil(c.chi * share - 0.5) or 1)
            for c in problem.setting.contractions(self.smooth)
        )
        guard = base.regulariser.guard * min(base.contractions[0].chi / self.chi, 1) ** 2
        if check is not None:
            guard = min(check.guard_for(guard * check.leverage), check.needed_guard)
        regulariser = Regulariser(self.penalty, power_of_two(guard) * self.rules.guarded)
        return replace(
            base, setting=problem.setting, contractions=contractions, regulariser=regulariser
        )


def rungs_above(problem: Problem, rung: Rung) -> list[Rung]:
    """The rungs that are left.

    A sharp cut gets one more, since its last rung has no penalty and can be trusted only close to
    the optimum.
    """
    is_sharp = isinstance(problem.setting.options.chosen_cut, SharpCut)
    names = {ROUGH: [NEAR, LAST] if is_sharp else [LAST], NEAR: [LAST], LAST: []}
    return [Rung.of(problem, name) for name in names[rung.name]]


def first_chi(D: int) -> int:
    return max(check_integer("D", D), 2) ** 2


def larger_problem(problem: Problem, descent: Descent, is_final: bool) -> Problem | None:
    """The problem at the next χ, unless that would not pay or cannot be had."""
    chi, check = problem.setting.chi, descent.check
    at_stake = check.at_stake(descent.guard) if check else math.inf
    if is_final and at_stake < max(WORTH**problem.cost.power, NOISE):
        return None
    larger, reason = problem.at(math.ceil(GROWTH * chi)), "that is the ladder's top"
    try:
        larger.check_memory()
        if chi < HIGHEST * first_chi(problem.setting.D):
            logger.info("χ rises to %d, since %.1e is at stake", larger.setting.chi, at_stake)
            return larger
    except InputError:
        reason = "there is no memory for more"
    logger.warning("a larger χ would still pay, but the run ends at χ = %d: %s", chi, reason)
    return None

"""The χ of a run that was given none. It climbs until a larger one no longer pays."""

from __future__ import annotations

import logging
import math

from symtn.errors import InputError, check_integer

from ..flags import is_final
from .costs import NOISE
from .descent import Descent
from .problem import Problem
from .result import Result

logger = logging.getLogger("symtn")

# The ladder begins at D² or this χ, and each rung is so many times the last.
LEAST_CHI, GROWTH = 4, 1.5
# It ends where less than this is at stake, in the model's unit, or else past so many times D².
WORTH, HIGHEST = 1e-5, 8


def first_chi(D: int) -> int:
    return max(check_integer("D", D) ** 2, LEAST_CHI)


def next_rung(problem: Problem, descent: Descent, result: Result) -> Problem | None:
    """The problem at a larger χ, unless the `result` of this descent is the last."""
    chi, check = problem.setting.chi, descent.check
    at_stake = check.at_stake(descent.guard) if check else math.inf
    if is_final(result) and at_stake < max(WORTH**problem.cost.power, NOISE):
        return None
    larger, reason = problem.at(math.ceil(GROWTH * chi)), "that is the ladder's top"
    try:
        larger.check_memory(result.state.tensors[0].group)
        if chi < HIGHEST * first_chi(problem.setting.D):
            logger.info("χ rises to %d, since %.1e is at stake", larger.setting.chi, at_stake)
            return larger
    except InputError:
        reason = "there is no memory for more"
    logger.warning("a larger χ would still pay, but the run ends at χ = %d: %s", chi, reason)
    return None

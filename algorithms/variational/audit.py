"""The flags of a point, from fresh boundaries and from those at a larger χ. It changes nothing."""

from __future__ import annotations

import copy
import logging
from collections.abc import Mapping

from symtn.errors import ConvergenceError
from symtn.models.model import couplings_of

from ..contraction.fixed_point import FixedPoint
from ..environments.environment import Environment
from ..environments.purity import is_product
from ..flags import ANSATZ, CROSSING
from ..solvers.lbfgs import Reason
from ..starts.eigenstates import is_eigenstate
from .check import Check
from .descent import Descent

logger = logging.getLogger("symtn")

TOLERANCE = 1e-7
# Moves up to this many times the smallest Schmidt value are truncation.
OBSERVABLE_MARGIN = 30
# Near a critical point an order parameter does depend on χ; a wrong phase is further off.
OBSERVABLE_NOISE = 0.02

Values = Mapping[str, float]


def audit(
    descent: Descent, used: Environment, check: Check | None, own: Values, checked: Values
) -> list[str]:
    """The flags of a result that rests on `used`, the environment at the end of a descent.

    `own` are its observables there, and `checked` those in the larger environment of the `check`.
    """
    flags, is_checked = [], check is not None
    try:
        point, random = descent.point, copy.deepcopy(descent.random)
        fresh = descent.fresh or descent.objective.fresh(point.x, point.tol, random)
        is_checked &= not fresh.problem
        if not fresh.problem and fresh.differs_from(used):
            flags.append("environment")
        if any(map(FixedPoint.beats, used.settled(TOLERANCE).boundaries, used.boundaries)):
            flags.append("subspace")
    except ConvergenceError:
        is_checked = False
    if descent.point.is_mixture:
        flags.append("mixture")
    if check is not None and _depends_on_chi(descent, used, check, own, checked):
        flags.append("chi")
    flags += [*([] if is_checked else ["unchecked"]), *_why_it_gave_up(descent, used)]
    return [*flags, ANSATZ] if _is_stuck(descent, used) else flags


def _is_stuck(descent: Descent, used: Environment) -> bool:
    """Whether the descent has ended on a saddle: a product state that is no eigenstate."""
    setting = descent.objective.setting
    if setting.D == 1 or setting.pepo is not None or not is_product(used.norm):
        return False
    return not is_eigenstate(couplings_of(setting.model), used)


def _depends_on_chi(
    descent: Descent, used: Environment, check: Check, own: Values, checked: Values
) -> bool:
    """Whether a larger χ changes the point too much.

    A sound one gains there, or loses no more than a jump or than its guard outweighs.
    """
    cost = descent.objective.cost
    margin, jump = cost.uncertainty(used), cost.jump(used)
    logger.debug("at a larger χ the cost moves by %.1e; the margin is %.1e", check.rise, margin)
    is_outweighed = descent.rules.guarded and check.needed_guard <= descent.guard
    if check.rise < -margin - jump or (check.rise > jump and not is_outweighed):
        return True
    moves = (abs(checked[k] - own[k]) / max(1, abs(own[k])) for k in own if k != cost.name)
    return max(moves, default=0) > OBSERVABLE_MARGIN * used.truncation + OBSERVABLE_NOISE


def _why_it_gave_up(descent: Descent, used: Environment) -> list[str]:
    if not descent.gave_up:
        return []
    jumped = Reason.JUMP in descent.failures and used.contractions[0].cut == "sharp"
    # A gradient g promises a gain of about g². If the truncation cannot explain that, the point
    # lies on the slope of a singularity of the truncated cost.
    is_steep = descent.point.gradient_norm**2 > descent.objective.cost.uncertainty(used)
    return [CROSSING if jumped else "stalled", *(["steep"] if is_steep else [])]

"""A second look at a point, from fresh boundaries and at a larger χ. It changes no value."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

from symtn.errors import ConvergenceError

from ..contraction.fixed_point import FixedPoint
from ..environments.environment import Environment
from ..flags import CROSSING, RUNAWAY
from ..solvers.lbfgs import Reason, StepFailed
from .descent import Descent
from .objective import Point

logger = logging.getLogger("symtn")

TOLERANCE = 1e-7
# Moves up to this many times the smallest Schmidt value are truncation.
OBSERVABLE_MARGIN = 30
# Near a critical point an order parameter does depend on χ; a wrong phase is further off.
OBSERVABLE_NOISE = 0.02
# The gradient of a descent wavers by less than this factor, unless it leaves a saddle or runs away.
CLIMB = 30

Observer = Callable[[Environment], dict[str, float]]


def larger_chi(chi: int) -> int:
    return chi + max(4, chi // 4)


def has_run_away(descent: Descent) -> bool:
    """Whether the gradient has climbed on a slope that only the truncation's error has.

    A saddle is left in the same way, but there a larger χ confirms the gain, and no step fails.
    """
    if not _climbs(descent):
        return len(descent.failures) > descent.failures_before_climb
    descent.failures_before_climb = min(descent.failures_before_climb, len(descent.failures))
    return _true_rise(descent) > 0


def stop_if_lost(descent: Descent) -> None:
    """Where no remedy is left, a runaway ends at its calm point. A doubtful one goes on."""
    calm, cost = descent.calm, descent.objective.cost
    if _climbs(descent) and _true_rise(descent) > cost.jump(calm.environment):
        chi = calm.environment.contractions[0].chi
        logger.warning("the descent runs away at χ = %d; try %d", chi, chi + max(4, chi // 2))
        descent.point, descent.is_lost = calm, True


def _climbs(descent: Descent) -> bool:
    lowest = max(descent.calm.gradient_norm, 10 * descent.rules.tol)
    return descent.point.gradient_norm >= CLIMB * lowest


def _true_rise(descent: Descent) -> float:
    """Of the value at a larger χ, since the calm point. The next look begins at the present one."""
    calm, descent.calm = descent.calm, descent.point
    try:
        rise = _truer_value(descent, descent.point) - _truer_value(descent, calm)
    except (StepFailed, ConvergenceError):
        return 0.0
    logger.info("the gradient climbs; at a larger χ the cost has moved by %.1e", rise)
    return rise


def _truer_value(descent: Descent, point: Point) -> float:
    objective, tol = descent.objective, descent.rules.roughest
    larger = _enlarged(objective.fresh(point.x, tol, descent.random, restarts=1))
    if larger.problem:
        raise ConvergenceError(larger.problem)
    unit = objective.cost.unit
    return objective.cost.function(larger) / unit + objective.regulariser.value(larger, unit)


def _enlarged(environment: Environment) -> Environment:
    """At a larger χ. Any will do, and a sharp cut can lack a fixed point at just one."""
    for fewer in (0, 1):
        larger = [replace(c, chi=larger_chi(c.chi) - fewer) for c in environment.contractions]
        if not (found := environment.under(larger, TOLERANCE)).problem:
            break
    return found


def audit(descent: Descent, used: Environment, observe: Observer) -> list[str]:
    """The flags of a result that rests on `used`, the environment at the end of a descent."""
    point = descent.point
    try:
        fresh = descent.fresh or descent.objective.fresh(point.x, point.tol, descent.random)
        flags = ["unchecked"] if fresh.problem else _compared(descent, used, fresh, observe)
    except ConvergenceError:
        flags = ["unchecked"]
    if descent.is_lost:
        flags.append(RUNAWAY)
    elif descent.gave_up:
        jumped = Reason.JUMP in descent.failures and used.contractions[0].cut == "sharp"
        flags.append(CROSSING if jumped else "stalled")
        # A gradient g promises a gain of about g². If the truncation cannot explain that, the
        # point lies on the slope of a singularity of the truncated cost.
        if point.gradient_norm**2 > descent.objective.cost.uncertainty(used):
            flags.append("steep")
    return flags


def _compared(
    descent: Descent, used: Environment, fresh: Environment, observe: Observer
) -> list[str]:
    flags = ["environment"] if fresh.differs_from(used) else []
    if any(map(FixedPoint.beats, used.settled(TOLERANCE).boundaries, used.boundaries)):
        flags.append("subspace")
    larger = _enlarged(fresh)
    if larger.problem:
        return [*flags, "unchecked"]
    cost = descent.objective.cost
    rise, margin = (cost.function(larger) - cost.function(used)) / cost.unit, cost.uncertainty(used)
    logger.debug("at a larger χ the cost moves by %.1e; the margin is %.1e", rise, margin)
    # The optimiser can descend the truncation's error, which a larger χ takes back. A sound point
    # gains there, or loses no more than a jump.
    suspect = not -margin - cost.jump(used) < rise < cost.jump(used)
    allowed = OBSERVABLE_MARGIN * used.truncation + OBSERVABLE_NOISE
    before, after = (observe(descent.objective.whole(found)) for found in (used, larger))
    moves = (abs(after[k] - before[k]) / max(1, abs(before[k])) for k in before if k != cost.name)
    return [*flags, "chi"] if suspect or max(moves, default=0) > allowed else flags

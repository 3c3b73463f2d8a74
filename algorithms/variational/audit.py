"""A second look at a finished point. It flags; it never changes the reported values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from symtn.errors import ConvergenceError

from ..boundary.boundary import Boundary
from .costs import Cost, Point

CROSSING = "crossing"
FLAGS = {
    CROSSING: "the lowest cost lies at a jump, where another state or boundary takes over",
    "steep": "the gradient at that crossing is too large for the point to be near an optimum",
    "environment": "a fresh start finds another boundary than the one used",
    "subspace": "the boundary discards a state that outweighs one it keeps",
    "chi": "the cost or an observable moves far more at a larger χ than the truncation explains",
    "unchecked": "a boundary of the audit did not converge",
}

TOLERANCE = 1e-7
COST_NOISE = 1e-7
# On its way to a crossing the optimiser can descend the truncation's error, which a larger χ takes
# back. A sound point then gains or hardly moves, so a loss gets only this share of the margin.
CROSSING_SHARE = 0.01
# Moves up to this many times the smallest Schmidt value are truncation.
OBSERVABLE_MARGIN = 30
# Near a critical point an order parameter does depend on χ; a wrong phase is further off.
OBSERVABLE_NOISE = 0.02


def larger_chi(chi: int) -> int:
    return chi + max(4, chi // 4)


def crossing_flags(cost: Cost, point: Point) -> list[str]:
    """The flags of a run that ended at a crossing.

    A gradient g promises a gain of about g² / scale. If the truncation cannot explain that, the
    point lies on the slope of a singularity of the truncated cost, and its value means nothing.
    """
    steep = point.gradient_norm**2 / cost.scale > cost.uncertainty(point.boundaries)
    return [CROSSING] + ["steep"] * steep


def audit(
    cost: Cost,
    used: Sequence[Boundary],
    fresh: Sequence[Boundary],
    observe: Callable[[Sequence[Boundary]], dict[str, float]],
    at_crossing: bool = False,
) -> list[str]:
    """The flags of a result that rests on `used`, given boundaries grown from scratch."""
    if any(not boundary.convergence.is_fixed_point for boundary in fresh):
        return ["unchecked"]
    flags = []
    if any(new.differs_from(old) for new, old in zip(fresh, used)):
        flags.append("environment")
    try:
        if any(solver.settle(b, TOLERANCE).beats(b) for solver, b in zip(cost.solvers, used)):
            flags.append("subspace")
        solvers = [replace(solver, chi=larger_chi(solver.chi)) for solver in cost.solvers]
        larger = [solver.settle(b, TOLERANCE) for solver, b in zip(solvers, fresh)]
    except ConvergenceError:
        return [*flags, "unchecked"]
    if any(not boundary.convergence.is_fixed_point for boundary in larger):
        return [*flags, "unchecked"]

    rise = cost.value(larger) - cost.value(used)
    share = CROSSING_SHARE if at_crossing and rise > 0 else 1
    suspect = abs(rise) > share * cost.margin * cost.uncertainty(used) + COST_NOISE
    allowed = OBSERVABLE_MARGIN * max(boundary.truncation for boundary in used) + OBSERVABLE_NOISE
    before, after = observe(used), observe(larger)
    suspect |= any(abs(after[k] - before[k]) > allowed * max(1, abs(before[k])) for k in before)
    return flags + ["chi"] * suspect

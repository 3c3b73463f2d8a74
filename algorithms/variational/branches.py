"""Other boundaries of the same tensor than the ones an optimisation has carried along."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from symtn.errors import ConvergenceError, InputError

from ..boundary.boundary import Boundary
from ..boundary.search import RESTARTS, SCOUT_TOLERANCE, dominant
from .costs import Cost, Point, log_ratio_gradient

# Boundaries cannot be relied on to converge further than this.
MIN_TOLERANCE = 1e-12
# Values that agree to this belong to the same branch.
SAME_COST = 1e-10
SAME_LOG_Z = 1e-13
REGROWN_STATES = 2
# The length of a step against a rival fixed point.
RIVAL_STEP = 0.1


def fresh_boundaries(
    cost: Cost, x: np.ndarray, tol: float, random: np.random.Generator, restarts: int = RESTARTS
) -> list[Boundary]:
    return dominant(cost.solvers, cost.layers(x), max(tol, MIN_TOLERANCE), random, restarts)


def agree(fresh: Sequence[Boundary], point: Point) -> bool:
    """Whether no fresh boundary has reached another fixed point than the point's own."""
    pairs = zip(fresh, point.boundaries)
    return not any(new.convergence.is_fixed_point and new.differs_from(old) for new, old in pairs)


def away_from(rival: Boundary, cost: Cost, point: Point) -> np.ndarray:
    """A nearby tensor in which a rival fixed point of the norm has less weight than before.

    A state can hold a second sector that its own boundary does not see. It grows along the flat
    directions of the cost, and so it can be shrunk along them, almost for free.
    """
    own = point.boundaries[0]
    step = cost.ansatz.inverse_metric(own) @ cost.ansatz.project(log_ratio_gradient(own, rival))
    return point.x + RIVAL_STEP * step / np.linalg.norm(step)


def lower_branch(
    cost: Cost, point: Point, fresh: Sequence[Boundary], tol: float
) -> list[Boundary] | None:
    """Boundaries on a neighbouring branch with a lower cost, if there is one.

    Several branches can each keep the right states, and without a rule the seed would choose.
    The candidates are the fresh boundaries, and those regrown from a slightly smaller χ.
    """
    best, lowest = None, cost.value(point.boundaries) - SAME_COST - 10 * tol
    for i, (solver, old) in enumerate(zip(cost.solvers, point.boundaries)):
        others = [fresh[i]]
        if old.chi > REGROWN_STATES and old.truncation > tol:
            smaller = replace(solver, chi=old.chi - REGROWN_STATES)
            with suppress(ConvergenceError, InputError):
                others.append(solver.settle(smaller.settle(old, SCOUT_TOLERANCE), tol))
        for other in others:
            same = abs(other.log_z - old.log_z) < SAME_LOG_Z
            if other.convergence.converged and not same and not old.differs_from(other):
                boundaries = [*point.boundaries[:i], other, *point.boundaries[i + 1 :]]
                if (value := cost.value(boundaries)) < lowest:
                    lowest, best = value, boundaries
    return best

"""A sharp cut can have several branches that each keep the right states."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from symtn.errors import ConvergenceError, InputError

from ..contraction.search import COARSE_TOLERANCE
from ..environments.environment import Environment
from .costs import Cost

REGROWN_STATES = 2


def lower_branch(
    cost: Cost, own: Environment, fresh: Environment, tol: float
) -> Environment | None:
    """The environment of a neighbouring branch with a lower cost, if there is one.

    Without this rule the seed would choose. The candidates for each boundary are the fresh one,
    and the one regrown from a slightly smaller χ.
    """
    best, lowest = None, cost.function(own) - 10 * tol * cost.unit
    for i, (contraction, old) in enumerate(zip(own.contractions, own.boundaries)):
        others = [fresh.boundaries[i]]
        if old.chi > REGROWN_STATES and old.truncation > tol:
            smaller = replace(contraction, chi=old.chi - REGROWN_STATES)
            with suppress(ConvergenceError, InputError):
                others.append(contraction.settle(smaller.settle(old, COARSE_TOLERANCE), tol))
        for other in others:
            if other.convergence.converged and not old.differs_from(other):
                boundaries = *own.boundaries[:i], other, *own.boundaries[i + 1 :]
                if (value := cost.function(moved := replace(own, boundaries=boundaries))) < lowest:
                    lowest, best = value, moved
    return best

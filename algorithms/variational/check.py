"""The cost of a point at twice its χ, and the guard that this calls for.

At finite χ an energy errs by some coefficient times the share that the cuts drop. An optimiser
enlarges that coefficient a hundredfold, so no fixed guard holds. A check measures it.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from symtn.errors import ConvergenceError

from ..contraction.memory import CHECKED_CHI
from ..environments.environment import Environment
from .costs import NOISE, Cost
from .objective import Point
from .regulariser import KNEE

# The guard is about this many times the error's coefficient, and grows no faster at a check. Once
# rounded it still exceeds the coefficient, and a stronger one would cost more than the error does.
SAFETY = 2
LEAST_GUARD = 1e-3
# The larger boundary is solved to this share of what the point's own drops, within these limits.
ACCURACY, FINEST, ROUGHEST = 1e-2, 1e-7, 1e-5


@dataclass(frozen=True, eq=False)
class Check:
    """A point's cost in a `larger` environment.

    `rise` is that less its own cost, in the cost's unit. `leverage` is the cost's, at the point.
    """

    point: Point
    larger: Environment
    value: float
    rise: float
    leverage: float

    @classmethod
    def of(cls, point: Point, cost: Cost) -> Check | None:
        """Check a point, or return None if the larger boundary does not converge.

        A sharp cut can lack a fixed point at just one χ, so the next smaller one is tried too.
        """
        own, tol = point.environment, _tolerance(point)
        for fewer in 0, 1:
            sizes = [c.sharp(max(CHECKED_CHI * c.chi, 4) - fewer) for c in own.contractions]
            with suppress(ConvergenceError, np.linalg.LinAlgError):
                if not (larger := own.enlarged(sizes, tol)).problem:
                    return cls._in(point, larger, cost)
        return None

    @classmethod
    def _in(cls, point: Point, larger: Environment, cost: Cost) -> Check:
        value = float(cost.function(larger))
        rise = (value - point.cost) / cost.unit
        return cls(point, larger, value, rise, cost.leverage(point.environment))

    def settled(self, cost: Cost) -> Check:
        """The check with the very last of its states chosen rightly, where those can be settled.

        That is for a value that is reported. They move it too little to matter for a guard.
        """
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            larger = self.larger.settled(_tolerance(self.point))
            if larger is not self.larger and not larger.problem:
                return self._in(self.point, larger, cost)
        return self

    @property
    def coefficient(self) -> float:
        """The error for each share of the boundary that is dropped."""
        return self.rise / max(self.point.dropped, KNEE)

    @property
    def needed_guard(self) -> float:
        """The weight that outweighs the error at this point."""
        return self.guard_for(SAFETY * (self.rise - NOISE) / max(self.point.dropped, KNEE))

    def guard_for(self, effect: float) -> float:
        """The guard that gives the dropped share about this weight here; zero for a tiny one."""
        return power_of_two(effect / self.leverage) if effect >= LEAST_GUARD else 0.0

    def guard_after(self, guard: float, cost: Cost) -> float:
        """The weight that a descent with this guard needs from here on."""
        first = self.guard_for(cost.first_guard)
        return max(guard, min(self.needed_guard, max(SAFETY * guard, first)))

    def at_stake(self, guard: float) -> float:
        """About how much a larger χ would gain: the cost's error, and what the guard holds back."""
        return abs(self.rise) + guard * self.point.dropped * self.leverage


def _tolerance(point: Point) -> float:
    return float(np.clip(ACCURACY * point.dropped, FINEST, ROUGHEST))


def power_of_two(weight: float) -> float:
    """Round a guard, so that runs from other starts end with the same one."""
    return weight and 2.0 ** round(math.log2(weight))

"""When an iteration stops, and the record of how it ended."""

from __future__ import annotations

import math
from dataclasses import dataclass

MAX_STEPS = 1000
# Where a branch has ended, an iteration lingers. It is given up after this many steps, or half of
# those taken, in which its error did not halve.
PATIENCE = 40
# States with less than this share of a boundary's tolerance as their weight do not matter.
UNRESOLVED = 0.01
UNSETTLED = "its subspace keeps changing"


@dataclass(frozen=True)
class Convergence:
    """`problem` is empty if the iteration converged."""

    error: float
    steps: int
    problem: str = ""

    @property
    def converged(self) -> bool:
        return not self.problem

    @property
    def is_fixed_point(self) -> bool:
        """Whether the equations hold, even if selecting again would keep other states."""
        return self.problem in ("", UNSETTLED)


@dataclass
class Watch:
    tol: float
    max_steps: int = MAX_STEPS
    steps: int = 0
    lowest: float = math.inf
    _goal: float = math.inf
    _deadline: int = PATIENCE

    @property
    def goes_on(self) -> bool:
        return self.lowest > self.tol and self.steps < min(self._deadline, self.max_steps)

    def note(self, error: float) -> None:
        self.steps += 1
        if not math.isfinite(error):
            self._deadline = 0
        elif error < self._goal:
            self._goal, self._deadline = error / 2, self.steps + max(PATIENCE, self.steps // 2)
        self.lowest = min(self.lowest, error)

    def outcome(self, error: float) -> Convergence:
        problem = f"its error is still {error:.1e} after {self.steps} steps"
        return Convergence(error, self.steps, "" if error <= self.tol else problem)

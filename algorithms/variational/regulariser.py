"""Everything that is minimised with a cost, and is no part of what is reported.

An optimiser at finite χ meets three things, and each has one remedy:

- The cost jumps where kept and dropped states cross. The smooth cut removes that.
- Along flat directions a tensor can grow a second phase that its boundary does not see. The
  *penalty*, −ln⟨ψ|ψ⟩ for one site at norm 1, favours the tensor that has none.
- The truncation's error has either sign, so it can be descended. The *guard* bounds that error by
  the square of the boundary's *tail*, a Schmidt value somewhat before the cut. The tail itself
  would have a cusp at zero, and trap a state that χ holds well.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..environments.environment import Environment


@dataclass(frozen=True)
class Regulariser:
    """The `penalty` is in the units of the reported cost, and the `guard` in the model's unit."""

    penalty: float = 0.0
    guard: float = 0.0
    knee: float = math.inf  # beyond this tail the guard grows only linearly

    def __bool__(self) -> bool:
        return bool(self.penalty or self.guard)

    def value(self, environment: Environment, unit: float) -> float:
        """In the unit. A term of weight zero is left out, since it would need a response."""
        norm, total = environment.norm, 0.0
        if self.penalty:
            total = total - self.penalty / unit * norm.log_z
        if self.guard:
            tail = norm.tail(environment.contractions[0].chi)
            total = total + self.guard * 2 * tail**2 / (1 + (1 + (tail / self.knee) ** 2) ** 0.5)
        return total

"""Everything that is minimised with a cost, and is no part of what is reported.

An optimiser at finite χ meets three things, and each has one remedy:

- The cost jumps where kept and dropped states cross. The smooth cut removes that.
- Along flat directions a tensor can grow a second phase that its boundary does not see. The
  *penalty*, −ln⟨ψ|ψ⟩ for one site at norm 1, favours the tensor that has none.
- The truncation's error has either sign, so it can be descended. The *guard* charges for the share
  of the boundary that the cuts drop, and outweighs that error. `check.py` measures its weight. On a
  cell the error also grows as the norm shrinks, so there the share is divided by a norm.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..environments.environment import Environment
from .costs import Cost

# Below this dropped share the guard is quadratic. A cusp would trap a state that χ holds well.
KNEE = 1e-4


@dataclass(frozen=True)
class Regulariser:
    """The two weights.

    The `penalty` is in the units of the reported cost, and the `guard` in the model's unit.
    The guard's effect is its weight times the cost's leverage.
    """

    penalty: float = 0.0
    guard: float = 0.0

    def value(self, environment: Environment, cost: Cost) -> float:
        """The penalty and the guard, in the unit.

        A term of weight zero is left out, since it would need an adjoint equation.
        """
        norm, total = environment.norm, 0.0
        if self.penalty:
            total = total - self.penalty / cost.unit * norm.log_z
        if self.guard:
            square = environment.contractions[0].dropped_square(norm)
            share = (square + KNEE**2) ** 0.5 - KNEE
            total = total + self.guard * share * cost.leverage(environment)
        return total

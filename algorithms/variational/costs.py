"""Costs: plain functions of an environment. The tape differentiates them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from symtn.models.couplings import Couplings
from symtn.models.model import Terms, Transfer

from ..contraction.c4v.energy import energy
from ..contraction.window import tail_of
from ..environments.cell_energy import cell_energy
from ..environments.environment import Environment
from ..environments.observables import log_z

# A jump between branches is at most this share of what the truncation explains, or else this noise.
JUMP_SHARE, NOISE = 0.02, 1e-7
# On a cell the error has either sign, and is up to 0.03 of the smallest Schmidt value.
CELL_JUMP_SHARE = 0.2
# The optimiser would enlarge that error where it lowers the energy, to 0.07 of the corners' tail
# and beyond. So it also minimises this many units of that tail.
TAIL_WEIGHT = 0.1
# A state that χ holds exactly has no tail, and would sit at a cusp. Below this it is rounded off.
HARMLESS_TAIL = 1e-6
# With C4v, a descent that runs away gains up to five units times the square of the tail. A guard
# shortens ξ, so there is none until a descent needs it, and then the weakest that holds.
SQUARED_TAIL_WEIGHTS = 0.0, 1.0, 5.0
# The penalty's weight is this many units at χ = D², and at most this share of what the truncation
# explains.
PENALTY, PENALTY_SHARE = 5e-6, 0.03
# Without a point group a tensor has far more flat directions, and more to gain along them.
CELL_PENALTY_SCALE = 20


@dataclass(frozen=True)
class Cost:
    """Gradients and tolerances are in the `unit`, which is the size of the function's terms.

    The function's error at finite χ is about `factor` times the smallest Schmidt value to the
    `power`, in that unit. The record holds `sign` times the function as `name`. A `guard` measures
    the truncation. It is minimised with the function, at one of the `guard_weights`.
    """

    function: Callable[[Environment], float]
    unit: float = 1.0
    name: str = "energy"
    sign: int = 1
    factor: float = 0.25
    power: int = 1
    jump_share: float = JUMP_SHARE
    penalty_scale: float = 1.0
    guard: Callable[[Environment], float] | None = None
    guard_weights: tuple[float, ...] = (0.0,)  # each runaway takes the next

    def uncertainty(self, environment: Environment) -> float:
        """The largest change, in the unit, that the truncation explains."""
        return self.factor * environment.truncation**self.power

    def jump(self, environment: Environment) -> float:
        """The largest change, in the unit, that another choice of the last few states explains."""
        return self.jump_share * self.uncertainty(environment) + NOISE

    def penalty(self, D: int, chi: int, environment: Environment | None = None) -> float:
        """The weight μ of the penalty, which falls as the error does."""
        share = PENALTY_SHARE * self.uncertainty(environment) if environment else math.inf
        return self.unit * self.penalty_scale * min(PENALTY * (D**2 / chi) ** 2, share)


def energy_cost(terms: Terms, patch: str) -> Cost:
    function = partial(energy, terms=terms, patch=patch)
    return Cost(function, terms.unit, guard=_squared_tail, guard_weights=SQUARED_TAIL_WEIGHTS)


def _squared_tail(environment: Environment) -> float:
    return tail_of(environment.norm.mps.C, environment.contractions[0].chi) ** 2


def cell_energy_cost(couplings: Couplings, patch: str) -> Cost:
    function = partial(cell_energy, couplings=couplings, patch=patch)
    return Cost(
        function,
        couplings.unit,
        jump_share=CELL_JUMP_SHARE,
        penalty_scale=CELL_PENALTY_SCALE,
        guard=_rounded_tail,
        guard_weights=(TAIL_WEIGHT,),
    )


def _rounded_tail(environment: Environment) -> float:
    return (environment.norm.tail**2 + HARMLESS_TAIL**2) ** 0.5 - HARMLESS_TAIL


def free_energy_cost(transfer: Transfer) -> Cost:
    function = partial(_free_energy, transfer=transfer)
    return Cost(function, transfer.unit, "log_z", sign=-1, factor=100, power=2)


def _free_energy(environment: Environment, transfer: Transfer) -> float:
    return -log_z(environment, transfer)

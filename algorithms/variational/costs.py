"""Costs: plain functions of an environment. The tape differentiates them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from symtn.models.model import Transfer, couplings_of
from symtn.models.uniform import uniform_terms

from ..environments.environment import Environment
from ..environments.observables import log_z
from ..environments.setting import Setting

# A jump between branches is at most this share of what the truncation explains, or else this noise.
JUMP_SHARE, NOISE = 0.02, 1e-7
# On a cell the error has either sign, and is up to 0.03 of the smallest Schmidt value.
CELL_JUMP_SHARE = 0.2
# The penalty's weight at χ = D².
PENALTY = 5e-6
# A cell has far more flat directions, and an energy more to gain along them.
CELL_ENERGY_PENALTY, CELL_PENALTY = 1e-4, 5e-5
# The largest guard that can follow on none. With C4v the error's coefficient is far smaller, and a
# check that meets one false value would set a guard that costs more than the truncation does.
FIRST_GUARD, CELL_FIRST_GUARD = 1 / 256, 1 / 8
# On a cell, an energy's error grows as the norm of a window of so many sites shrinks.
CELL_WINDOW = 2
# A descent has settled once five steps gain less than this share of what the cuts drop: with C4v
# and on a cell; and for a PEPO, of its square.
SETTLED, CELL_SETTLED, PEPO_SETTLED = 5e-5, 5e-4, 1e-3


@dataclass(frozen=True)
class Cost:
    """A function to minimise. Gradients and tolerances are in the `unit`, the size of its terms.

    The function's error at finite χ is about `factor` times the smallest Schmidt value to the
    `power`, in that unit. The record holds `sign` times the function as `name`.
    """

    function: Callable[[Environment], float]
    unit: float = 1.0
    name: str = "energy"
    sign: int = 1
    factor: float = 0.25
    power: int = 1
    jump_share: float = JUMP_SHARE
    penalty: float = PENALTY
    settled: float = SETTLED
    first_guard: float = FIRST_GUARD
    window: int = 0

    def uncertainty(self, environment: Environment) -> float:
        """The largest change, in the unit, that the truncation explains."""
        return self.factor * environment.truncation**self.power

    def leverage(self, environment: Environment) -> float:
        """The factor by which a small norm magnifies the error of what the cuts drop."""
        return math.e ** (-self.window * environment.norm.log_z) if self.window else 1.0

    def jump(self, environment: Environment) -> float:
        """The largest change, in the unit, that another choice of the last few states explains."""
        return self.jump_share * self.uncertainty(environment) + NOISE

    def resolution(self, dropped: float) -> float:
        """The gain, in the unit, that is not worth five more steps if the cuts drop this share."""
        return self.settled * dropped**self.power

    def penalty_at(self, D: int, chi: int) -> float:
        """The default weight of the penalty, which falls as the truncation's error does."""
        return self.unit * self.penalty * (D**2 / chi) ** (2 * self.power)


def cost_of(setting: Setting) -> Cost:
    """The free energy of a model that has a PEPO, and else the energy."""
    model = setting.model
    if model is not None and (transfer := model.transfer) is not None:
        function, penalty = (
            partial(_free_energy, transfer),
            CELL_PENALTY if setting.cell else PENALTY,
        )
        return Cost(
            function,
            transfer.unit,
            "log_z",
            sign=-1,
            factor=100,
            power=2,
            penalty=penalty,
            settled=PEPO_SETTLED,
        )
    if setting.cell is None:
        return Cost(setting.energy, uniform_terms(couplings_of(model), setting.frame).unit)
    return Cost(
        setting.energy,
        couplings_of(model).unit,
        jump_share=CELL_JUMP_SHARE,
        penalty=CELL_ENERGY_PENALTY,
        settled=CELL_SETTLED,
        first_guard=CELL_FIRST_GUARD,
        window=CELL_WINDOW,
    )


def _free_energy(transfer: Transfer, environment: Environment) -> float:
    return -log_z(environment, transfer)

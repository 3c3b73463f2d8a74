"""Costs: plain functions of an environment. The tape differentiates them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from symtn.models.couplings import Couplings
from symtn.models.model import Transfer
from symtn.models.uniform import Terms

from ..environments.cell_energy import cell_energy, corners_needed
from ..environments.environment import Environment
from ..environments.observables import log_z
from ..environments.uniform_energy import energy

# A jump between branches is at most this share of what the truncation explains, or else this noise.
JUMP_SHARE, NOISE = 0.02, 1e-7
# On a cell the error has either sign, and is up to 0.03 of the smallest Schmidt value.
CELL_JUMP_SHARE = 0.2
# The penalty's weight at χ = D².
PENALTY = 5e-6
# A cell has far more flat directions, and an energy more to gain along them.
CELL_ENERGY_PENALTY, CELL_PENALTY = 1e-4, 5e-5
# A descent has settled once five steps gain less than this share of what the cuts drop: with C4v
# and on a cell; and for a PEPO, of its square.
SETTLED, CELL_SETTLED, PEPO_SETTLED = 5e-5, 5e-4, 1e-3
# For each product in a diagonal term.
DIAGONAL_BUFFERS = 12


def _always(count: float, _D: int) -> float:
    return count


NO_BUFFERS = partial(_always, 0)


@dataclass(frozen=True)
class Cost:
    """Gradients and tolerances are in the `unit`, which is the size of the function's terms.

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
    # For a D: how many enlarged corners the function's memory amounts to, for each site.
    buffers: Callable[[int], float] = NO_BUFFERS

    def uncertainty(self, environment: Environment) -> float:
        """The largest change, in the unit, that the truncation explains."""
        return self.factor * environment.truncation**self.power

    def jump(self, environment: Environment) -> float:
        """The largest change, in the unit, that another choice of the last few states explains."""
        return self.jump_share * self.uncertainty(environment) + NOISE

    def resolution(self, dropped: float) -> float:
        """The gain, in the unit, that is not worth five more steps if the cuts drop this share."""
        return self.settled * dropped**self.power

    def penalty_at(self, D: int, chi: int) -> float:
        """The default weight of the penalty, which falls as the truncation's error does."""
        return self.unit * self.penalty * (D**2 / chi) ** (2 * self.power)


def energy_cost(terms: Terms, patch: str) -> Cost:
    d = len(terms.diagonal)
    products = int(np.linalg.matrix_rank(terms.diagonal.swapaxes(1, 2).reshape(d * d, -1)))
    function = partial(energy, terms=terms, patch=patch)
    return Cost(function, terms.unit, buffers=partial(_always, DIAGONAL_BUFFERS * products))


def cell_energy_cost(couplings: Couplings, patch: str) -> Cost:
    function = partial(cell_energy, couplings=couplings, patch=patch)
    return Cost(
        function,
        couplings.unit,
        jump_share=CELL_JUMP_SHARE,
        penalty=CELL_ENERGY_PENALTY,
        settled=CELL_SETTLED,
        buffers=partial(corners_needed, couplings, patch),
    )


def free_energy_cost(transfer: Transfer, penalty: float = PENALTY) -> Cost:
    function = partial(_free_energy, transfer=transfer)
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


def _free_energy(environment: Environment, transfer: Transfer) -> float:
    return -log_z(environment, transfer)

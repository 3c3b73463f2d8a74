"""The layer of a fermionic state: ordinary tensors in a plane, whose lines cross.

                u   U
                |   |                Ket and bra are drawn side by side, and joined by s.
         L -----+--bra----- R        Each + is a crossing, which gives −1 if both lines are odd.
                | s/|                D also crosses R, and L crosses U, on the bra alone.
         l ----ket--+------ r
                |   |
                d   D

An odd operator has a *string*, a line from s to the outside of the network. Here it is led to the
lower left of its site, and the diagram that holds the site takes it on from there. Counted
counterclockwise round the outside, the operator of the first string acts first.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..errors import InputError
from ..symmetry.groups import Fermionic
from ..symmetry.legs import Leg
from ..tensor.grading import on_legs, ungraded
from ..tensor.signs import Signs, signs_of
from ..tensor.tensor import Tensor, signed
from .cell import DOWN, LEFT, RIGHT, UP
from .mpo import SheetLeg, Stack

KET, BRA = 0, 1
# The physical leg stands before the four sides.
PHYSICAL = -1
# Of a state's legs s, up, left, down and right.
FLOWS = 1, 1, 1, -1, -1

CROSSINGS = ((KET, UP), (BRA, LEFT)), ((KET, RIGHT), (BRA, DOWN))
ON_THE_BRA = (UP, LEFT), (RIGHT, DOWN)


class FermionicStack(Stack):
    """`up` is the side of the lattice that has been turned up."""

    def __init__(self, ket: Tensor, bra: Tensor, up: int = UP) -> None:
        super().__init__(ket, bra)
        self.up, self.crossings = up, _crossings(up)
        self.is_odd = bool(self.group.parity(self.charge))

    @classmethod
    def of(cls, tensor: Tensor) -> FermionicStack:
        ket = ungraded(tensor)
        return cls(ket, signed(ket.conj(), signs_of((1 + a, 1 + b) for a, b in ON_THE_BRA)))

    def like(self, sheets: Sequence[Tensor]) -> FermionicStack:
        return FermionicStack(sheets[KET], sheets[BRA], self.up)

    def string(self, up: int) -> list[SheetLeg]:
        """What it crosses on its way to the lower left, as seen with that side up.

        It always goes round counterclockwise, since a full turn changes a fermion's sign.
        """
        passed = [(sheet, DOWN + step) for step in range(up) for sheet in (KET, BRA)]
        sides = ((sheet, (side - self.up) % 4) for sheet, side in [(KET, UP), (KET, LEFT), *passed])
        return [(KET, PHYSICAL), *sides]

    def acted(self, operator: np.ndarray) -> list[Stack]:
        return [part._with_string() for part in super().acted(operator)]

    def turned(self, side: int) -> FermionicStack:
        ket, bra = Stack.turned(self._with_string(), side).sheets
        return FermionicStack(ket, bra, (self.up + side) % 4)._with_string()

    def opened(self, environment: Tensor) -> Tensor:
        pairs = [*self.crossings, *(((BRA, a), (BRA, b)) for a, b in ON_THE_BRA)]
        return signed(environment, signs_of((2 * s + sheet for sheet, s in two) for two in pairs))

    def _with_string(self) -> FermionicStack:
        """Or without it, if it has it."""
        if not self.is_odd:
            return self
        legs = self.string(self.up)
        each = (signs_of([1 + side] for own, side in legs if own == i) for i in (KET, BRA))
        return self.like([*map(signed, self.sheets, each)])


@lru_cache
def _crossings(up: int) -> Signs:
    return signs_of(((sheet, (side - up) % 4) for sheet, side in pair) for pair in CROSSINGS)


def graded(ket: Tensor) -> Tensor:
    """The tensor of a state, from the ket of its layer."""
    return on_legs(ket, _graded_legs(ket.legs))


@lru_cache(maxsize=256)
def _graded_legs(legs: tuple[Leg, ...]) -> list[Leg]:
    return [Leg(Fermionic(leg.group), leg.charges, flow) for leg, flow in zip(legs, FLOWS)]


def check_flows(tensor: Tensor) -> None:
    if (flows := tuple(leg.flow for leg in tensor.legs)) != FLOWS:
        raise InputError(
            f"a fermionic PEPS needs the flows {FLOWS} on [s up left down right], not {flows}"
        )

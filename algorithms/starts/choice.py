"""What the product states of a model say about the ansatz and the cell that it needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from symtn.lattice.cell import ONE_SITE, Cell
from symtn.lattice.peps import PEPO
from symtn.models.model import Model
from symtn.symmetry.c4v import UP_DOWN
from symtn.symmetry.groups import Group

from ..options import Options
from .order import Order
from .phases import Phases


class Expectations:
    """Those of a model that has only its C4v form, and so gives no reason for doubt."""

    can_race = False  # whether a race of the two ansätze can settle a doubt

    @property
    def own_cell(self) -> Cell:
        """That of the model itself."""
        return ONE_SITE

    @property
    def cell(self) -> Cell:
        """That of the expected order."""
        return self.own_cell

    @property
    def doubt(self) -> str:
        """Why the C4v ansatz may be the wrong one; empty if nothing says so."""
        return ""

    @property
    def has_rivals(self) -> bool:
        """Whether phases compete even within the C4v ansatz."""
        return False

    def refusal(self, options: Options) -> str:
        """Why the C4v ansatz cannot even be tried; empty if it can."""
        return ""

    def shortcoming(self, cell: Cell | None, group: Group) -> str:
        """Why a cell, or else C4v, cannot hold the order with these charges; empty if it can."""
        return ""


@dataclass
class OfHamiltonian(Expectations):
    order: Order
    can_race = True

    @property
    def own_cell(self) -> Cell:
        return self.order.couplings.cell

    @property
    def cell(self) -> Cell:
        return self.order.best.cell

    @property
    def doubt(self) -> str:
        return self.order.doubt

    def refusal(self, options: Options) -> str:
        wanted, known = options.symmetry == "u1" or options.charges is not None, self.order.charges
        if wanted and known is not None and known.total is None:
            return "its charges have no total for that ansatz"
        return self.order.refusal

    def shortcoming(self, cell: Cell | None, group: Group) -> str:
        order = self.order
        if order.within(cell, bool(order.filling)).is_above(order.best, order.couplings):
            return f"a product state on the cell {self.cell} is lower than any on {cell}"
        if 0 in group.orders and order.breaks_charges(cell):
            return (
                "its best product state breaks the symmetry; use symmetry 'none', or give a filling"
            )
        return ""


@dataclass
class OfTransfer(Expectations):
    pepo: PEPO

    @cached_property
    def phases(self) -> Phases:
        return Phases.of(self.pepo)

    @property
    def own_cell(self) -> Cell:
        return self.pepo.cell or ONE_SITE

    @property
    def cell(self) -> Cell:
        return self.phases.cell

    @property
    def doubt(self) -> str:
        return f"its order has the cell {self.cell}" if len(self.cell) > 1 else ""

    @property
    def has_rivals(self) -> bool:
        return len(self.phases.states) > 1

    def refusal(self, options: Options) -> str:
        if self.pepo.cell is not None:
            return "its PEPO has a cell"
        mirrored = self.pepo.has_mirror(UP_DOWN)
        return "" if mirrored else "its PEPO lacks the mirror between up and down"

    def shortcoming(self, cell: Cell | None, group: Group) -> str:
        if self.phases.shift is None:
            return (
                "its order alternates from plane to plane, and no shift within a plane undoes that"
            )
        return "" if (cell or ONE_SITE).holds(self.cell) else f"its order has the cell {self.cell}"


def expectations(model: Model) -> Expectations:
    if model.transfer is not None:
        return OfTransfer(model.transfer.pepo)
    return Expectations() if model.couplings is None else OfHamiltonian(Order.of(model))

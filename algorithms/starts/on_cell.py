"""The first tensors of the general ansatz."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import CHECKERBOARD, Cell, Place
from symtn.lattice.peps import PEPS
from symtn.models.couplings import Couplings, is_bond
from symtn.models.model import Charges, pepo_of
from symtn.symmetry.groups import Trivial
from symtn.symmetry.legs import Leg

from ..evolution.simple_update import Bond, bonds_of, evolved, product_tensors, widened
from .order import Order
from .phases import Phases
from .product import ProductState
from .seeds import GROWTH_NOISE, NEARBY_NOISE, RACE_CHI, SCRATCH_NOISE, Seed, Starts

# Starts and ansätze race at this D. Some of those starts have this much noise.
SMALL_D, RANDOM_STARTS, RANDOM_NOISE = 2, 2, 0.3
# The simple update keeps the model's symmetries, which the optimum may break.
EVOLVED_NOISE = 0.03

MUST_BE_DENSE = "a PEPO's state on a cell must be dense; use symmetry 'none'"


@dataclass(frozen=True, eq=False)
class CellStarts(Starts):
    cell: Cell
    race_steps = 16

    @property
    def shift(self) -> Place:
        """Of the bra against the ket, in a PEPO's layer."""
        return 0, 0


class EvolvedStarts(CellStarts):
    """For a Hamiltonian: its best product state, as it is and after the simple update."""

    @cached_property
    def order(self) -> Order:
        return Order.of(self.model)

    @property
    def couplings(self) -> Couplings:
        return self.order.couplings

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.couplings.dtype, self._product(False).vectors)

    @property
    def race_chi(self) -> int:
        """Terms on the 2×2 patch cost several times as much."""
        return RACE_CHI if all(map(is_bond, self.couplings.folded)) else RACE_CHI // 2

    def _would_use(self, known: Charges) -> bool:
        self._check_conserved(Leg(known.group, known.physical))
        return not self.order.breaks_charges(self.cell)

    def check(self, init: PEPS | None = None) -> None:
        super().check(init)
        if not self.cell.holds(self.order.cell):
            raise InputError(f"the cell {self.cell} cannot hold the filling of {self.model.name}")
        if init is None:
            self._check_conserved(self._physical())
            self._given_bonds([Leg(self.group(), [self.group().zero], -1)] * 2 * len(self.cell))
        else:
            self._check_conserved(init.tensors[0].legs[0])

    def _check_conserved(self, physical: Leg) -> None:
        if term := self.couplings.breaking(physical.group, physical.charges):
            charges = physical.charges
            raise InputError(f"{term} does not conserve the charges {charges}; use symmetry 'none'")

    def _physical(self) -> Leg:
        known, dense = self.model.charges, Leg.dense(self.model.dimension)
        return Leg(known.group, known.physical) if known and self.group() != Trivial else dense

    def _product(self, definite: bool) -> ProductState:
        return self.order.within(self.cell, definite or bool(self.order.filling)).on(self.cell)

    def _given_bonds(self, legs: Sequence[Leg]) -> dict[Bond, Leg] | None:
        """The user's charges, with the flows of these legs.

        They flow into the even sites of a checkerboard, and else rightwards and downwards.
        """
        if self.options.charges is None:
            return None
        bonds, staggered = {}, self.cell.holds(CHECKERBOARD)
        for (site, side), leg in zip(bonds_of(self.cell), legs):
            group, even = leg.group, staggered and sum(self.cell.places[site]) % 2 == 0
            sign = leg.flow * (1 if even else -1)
            charges = [group.add(group.zero, group.charge(q), sign) for q in self.options.charges]
            if not set(leg.charges) <= set(charges):
                raise InputError(f"the charges {self.options.charges} lack those of the start")
            bonds[site, side] = Leg(group, charges, leg.flow)
        return bonds

    def seeds(self, init: PEPS | None) -> list[Seed]:
        """The start as it is, widened to D, and the same after the simple update."""
        if init is not None and all(set(t.shape[1:]) == {self.D} for t in init.tensors):
            return [(init.tensors, NEARBY_NOISE)]
        charged = self.group(init) != Trivial
        product = self._product(charged and self.model.charges is not None)
        small = product_tensors(product.vectors, self._physical()) if init is None else init.tensors
        given = self._given_bonds([small[s].legs[1 + side] for s, side in bonds_of(self.cell)])
        grown = evolved(self.couplings, self.cell, small, self.D, given)
        grown = widened(self.cell, grown, self.D, given)
        wanted = {(s, side): grown[s].legs[1 + side] for s, side in bonds_of(self.cell)}
        plain = widened(self.cell, small, self.D, wanted)
        if init is not None or self.D != SMALL_D:
            return [(grown, EVOLVED_NOISE), (plain, GROWTH_NOISE if init else SCRATCH_NOISE)]
        return [(grown, EVOLVED_NOISE), *[(plain, RANDOM_NOISE)] * RANDOM_STARTS]


class PhaseStarts(CellStarts):
    """For a PEPO: each of its rival phases."""

    @property
    def dtype(self) -> np.dtype:
        return pepo_of(self.model).tensors[0].dtype

    @property
    def shift(self) -> Place:
        phases = Phases.of(pepo_of(self.model))
        return (self.cell.holds(phases.cell) and phases.shift) or (0, 0)

    def _would_use(self, known: Charges) -> bool:
        return False

    def check(self, init: PEPS | None = None) -> None:
        super().check(init)
        if self.options.symmetry == "u1" or self.options.charges is not None:
            raise InputError(MUST_BE_DENSE)

    def seeds(self, init: PEPS | None) -> list[Seed]:
        if init is not None:
            noise = NEARBY_NOISE if init.D == self.D else GROWTH_NOISE
            return [(widened(self.cell, init.tensors, self.D), noise)]
        d, phases = self.model.dimension, Phases.of(pepo_of(self.model))
        own = self.model.start.reshape(d, -1)
        vectors = [np.tile(own[:, np.linalg.norm(own, axis=0).argmax()], (len(self.cell), 1))]
        if phases.states and self.cell.holds(phases.cell):
            vectors = [state.on(self.cell).vectors for state in phases.states]
        products = (product_tensors(v, Leg.dense(d)) for v in vectors)
        return [(widened(self.cell, own, self.D), SCRATCH_NOISE) for own in products]

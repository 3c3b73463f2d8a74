"""What the product states of a model say about the ansatz and the cell that it needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import CHECKERBOARD, ONE_SITE, Cell
from symtn.lattice.embedding import Spiral
from symtn.lattice.peps import PEPO, PEPS, embedding_in, is_unrotated
from symtn.models.model import Model, embedding_of
from symtn.symmetry.c4v import UP_DOWN
from symtn.symmetry.groups import Group

from ..environments.environment import Environment, tensor_density
from ..options import Options
from .clusters import Clusters
from .eigenstates import excitation
from .fermionic_order import FermionicOrder
from .generators import conserves
from .order import Order
from .phases import Phases
from .spirals import best_with, seen_by

# A product state with less excitation than this could gain only about its square, in the unit.
NO_EIGENSTATE = 1e-2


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

    def spiral(self, options: Options, state: PEPS | None) -> Spiral | None:
        """That which the options, a given state or else the expected order call for."""
        if options.wave_vector is not None or (state and embedding_in(state).spiral):
            raise InputError("a spiral needs the terms of a Hamiltonian, without a PEPO")
        return None

    @property
    def clusters(self) -> Sequence[Clusters]:
        """Dimers or plaquettes that are lower than the expected order, as a product state."""
        return ()

    @property
    def energy(self) -> float:
        """That of the expected order, as a product state."""
        return math.inf

    def excludes_product(self, environment: Environment) -> bool:
        """Whether the product state that this is can be seen to be no ground state."""
        return False

    def shortcoming(self, cell: Cell | None, spiral: Spiral | None) -> str:
        """Why a cell, or else C4v, cannot hold the order; empty if it can."""
        return ""

    def breakage(self, cell: Cell | None, group: Group) -> str:
        """The same for tensors with these charges."""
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
        order, wanted = self.order, options.wants_charges
        if order.couplings.conserved and options.symmetry == "auto" and options.ansatz == "auto":
            wanted = wanted or not order.breaks_charges(None)
        if wanted and order.charges is not None and order.charges.total is None:
            return order.refusal or "its charges have no total for that ansatz"
        return order.refusal

    def spiral(self, options: Options, state: PEPS | None) -> Spiral | None:
        order, own = self.order, state and embedding_in(state).spiral
        if own and not conserves(order.couplings, own.generator):
            raise InputError("the state is a spiral about an axis that the model does not conserve")
        if options.wave_vector is not None:
            pitch = order.couplings.embedding.pitch(options.wave_vector)
            return replace(own, pitch=pitch) if own else self._turned_by(pitch, options.chosen_cell)
        if not options.finds_spiral and own:
            raise InputError("the state is a spiral, which `spiral=None` forbids")
        if state or not options.finds_spiral or options.cell is not None or options.wants_charges:
            return own or None
        return None if options.ansatz == "c4v" or order.spiral is None else order.spiral.spiral

    def _turned_by(self, pitch: np.ndarray, cell: Cell | None) -> Spiral | None:
        """About the best axis, and in the better sense."""
        if self.order.couplings.embedding.parities:
            raise InputError("a spiral cannot have fermions; give a cell that holds its pitch")
        if not (generators := self.order.generators[0]):
            raise InputError("a spiral needs a conserved generator, such as Sz; the model has none")
        spirals = (Spiral(sign * g, pitch) for g in generators for sign in (1, -1))
        held = self.own_cell.refined(cell or ONE_SITE)
        return best_with(self.order.couplings, held, spirals).spiral

    @property
    def clusters(self) -> Sequence[Clusters]:
        return self.order.clusters

    @property
    def energy(self) -> float:
        return (self.order.spiral or self.order.best).energy

    def excludes_product(self, environment: Environment) -> bool:
        own, spiral = environment.norm.cell, environment.embedding.spiral
        couplings = seen_by(spiral, self.order.couplings) if spiral else self.order.couplings
        cell = own if is_unrotated(environment.rotation) else CHECKERBOARD
        tops = [np.linalg.eigh(tensor_density(environment, s))[1][:, -1] for s in range(len(own))]
        vectors = own.spread(tops, cell)
        if cell is not own:
            vectors[1] = environment.rotation @ vectors[1]
        return excitation(couplings, cell, vectors) > NO_EIGENSTATE

    def shortcoming(self, cell: Cell | None, spiral: Spiral | None) -> str:
        order, couplings = self.order, self.order.couplings
        held = order.within(cell, order.has_filling)
        if order.misses_modulation(cell or CHECKERBOARD):
            return "its best product state is incommensurate, about an axis that is not conserved"
        if spiral is not None:
            return ""
        if order.spiral is not None and held.is_above(order.spiral, couplings):
            return "a spiral is lower than any product state that it holds"
        if held.is_above(order.best, couplings):
            return f"a product state on the cell {self.cell} is lower than any on {cell}"
        return ""

    def breakage(self, cell: Cell | None, group: Group) -> str:
        if 0 in group.orders and self.order.breaks_charges(cell):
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

    def shortcoming(self, cell: Cell | None, spiral: Spiral | None) -> str:
        if self.phases.shift is None:
            return (
                "its order alternates from plane to plane, and no shift within a plane undoes that"
            )
        return "" if (cell or ONE_SITE).holds(self.cell) else f"its order has the cell {self.cell}"


def expectations(model: Model) -> Expectations:
    if model.transfer is not None:
        return OfTransfer(model.transfer.pepo)
    return Expectations() if model.couplings is None else OfHamiltonian(order_of(model))


def order_of(model: Model) -> Order:
    return (FermionicOrder if embedding_of(model).parities else Order).of(model)

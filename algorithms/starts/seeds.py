"""The tensors that candidates of one form start from."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import CHECKERBOARD, Cell
from symtn.lattice.peps import PEPS
from symtn.models.classical import first_tensor, without_rotation
from symtn.models.couplings import Couplings, is_bond
from symtn.models.fermions import pairing_fields
from symtn.models.model import Model, pepo_of
from symtn.models.phases import Phases
from symtn.models.sums import Written
from symtn.symmetry.groups import PARITY, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.operations import padded
from symtn.tensor.tensor import Tensor

from ..evolution.gates import Bond
from ..evolution.simple_update import bonds_of, evolved, product_tensors, widened
from ..options import Options
from .c4v_legs import c4v_legs_of, placed
from .cells import best_configuration
from .fermionic_order import FermionicOrder
from .forms import Form, order_of, physical_leg
from .order import Order
from .shared_bonds import half_filled_bonds
from .spirals import best_with, seen_by

# The noise on a start, relative to its norm. With the first, a start no longer depends on the state
# that it comes from. The simple update keeps symmetries that the optimum may break. New virtual
# states have no gradient while they are empty. And a nearby optimum can be a symmetric saddle.
RANDOM, SCRATCH, EVOLVED, PADDED, NEARBY = 0.3, 0.1, 0.03, 0.01, 0.001
# So many dense starts race on a cell by default. Longer terms bring more local minima.
STARTS, FRUSTRATED_STARTS = 2, 4
# The pairing field on a bond, in the model's unit.
PAIRING_FIELD = 0.1

# Tensors to start from, with the noise that they get by default.
Seed = tuple[Sequence[Tensor], float]


def seeds_of(model: Model, form: Form, D: int, options: Options) -> UniformSeeds:
    if form.cell is None:
        return UniformSeeds(model, form, D, options)
    kind = PhaseSeeds if model.transfer else FermionSeeds if form.group.fermionic else CellSeeds
    return kind(without_rotation(model), form, D, options)


@dataclass(frozen=True, eq=False)
class UniformSeeds:
    """The seeds of one tensor with a point group: the best product state, or a PEPO's phases."""

    model: Model
    form: Form
    D: int
    options: Options

    @property
    def dtype(self) -> np.dtype:
        is_real = self.model.transfer is None or self.model.transfer.pepo.is_real
        return np.dtype(float if is_real else complex)

    def check(self, state: PEPS | None) -> None:
        """Raise an error unless candidates can be made, from this state or from scratch."""
        c4v_legs_of(self.model, self.form, self.D, self.options, state)

    def from_scratch(self) -> list[Seed]:
        model, (legs, charge) = self.model, c4v_legs_of(self.model, self.form, self.D, self.options)
        if model.transfer is None:
            # From D = 3 on, a few in a hundred dense starts end in a poor local minimum.
            count = STARTS if self.D > 2 and self.form.group == Trivial else 1
            arrays = [order_of(model).start_in(self.form.frame).reshape(-1, 1, 1, 1, 1)] * count
        else:
            phases = Phases.of(model.transfer.pepo)
            rivals = phases.states if len(phases.states) > 1 and len(phases.cell) == 1 else ()
            arrays = [first_tensor(model), *(v.reshape(-1, 1, 1, 1, 1) for v in rivals)]
        return self._counted([([placed(array, legs, charge)], SCRATCH) for array in arrays])

    def from_clusters(self) -> list[Seed]:
        """A seed for each covering by dimers or plaquettes that the cell holds."""
        return []

    def from_state(self, state: PEPS) -> list[Seed]:
        """The seeds from a state of this form, with this or a smaller bond dimension."""
        legs, _ = c4v_legs_of(self.model, self.form, self.D, self.options, state)
        return [([padded(state.tensor, legs)], NEARBY if state.D == self.D else PADDED)]

    def entangled(self, product: Sequence[Tensor]) -> list[Seed]:
        """Rivals for tensors that are a product state, which the gradient often cannot leave."""
        return [] if self.model.transfer else [(product, RANDOM)]

    def _counted(self, seeds: list[Seed]) -> list[Seed]:
        """As many seeds as were asked for. Those that repeat differ in their noise."""
        return [seeds[i % len(seeds)] for i in range(self.options.starts or len(seeds))]

    @property
    def cell(self) -> Cell:
        assert self.form.cell is not None
        return self.form.cell


class PhaseSeeds(UniformSeeds):
    """The seeds of a PEPO on a cell: each of its rival phases."""

    @property
    def dtype(self) -> np.dtype:
        return pepo_of(self.model).tensors[0].dtype

    def check(self, state: PEPS | None) -> None:
        pass

    def from_scratch(self) -> list[Seed]:
        d, phases = self.model.dimension, Phases.of(pepo_of(self.model))
        columns = first_tensor(self.model).reshape(d, -1)
        states = [[columns[:, np.linalg.norm(columns, axis=0).argmax()]] * len(self.cell)]
        if phases.states and self.cell.holds(phases.cell):
            states = [phases.cell.spread([*state], self.cell) for state in phases.states]
        products = (product_tensors(np.array(state), Leg.dense(d)) for state in states)
        return self._counted([(widened(self.cell, own, self.D), SCRATCH) for own in products])

    def from_state(self, state: PEPS) -> list[Seed]:
        return [
            (widened(self.cell, state.tensors, self.D), NEARBY if state.D == self.D else PADDED)
        ]


class CellSeeds(UniformSeeds):
    """The seeds of a Hamiltonian on a cell: product states and clusters after the simple update."""

    @cached_property
    def order(self) -> Order:
        return order_of(self.model)

    @cached_property
    def couplings(self) -> Couplings:
        """The terms as the tensors see them."""
        return seen_by(self.form.frame, self.order.couplings)

    @cached_property
    def physical(self) -> Leg:
        return physical_leg(self.model, self.form.group)

    @cached_property
    def vectors(self) -> np.ndarray:
        """The best product state that the tensors can hold."""
        order, frame, group = self.order, self.form.frame, self.form.group
        if frame.is_spiral:
            return best_with(order.couplings, self.cell, [frame]).vectors
        is_definite = order.has_filling or (group != group.least and order.charges is not None)
        held = self.cell.refined(frame.cell)
        vectors = order.within(held, is_definite).on(held).vectors
        return vectors[:1] @ frame.turns[0].conj() if frame.turns else vectors

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.couplings.dtype, self.vectors)

    def check(self, state: PEPS | None) -> None:
        if state is None:
            group = self.form.group
            self._given_bonds([Leg(group, [group.zero], -1)] * 2 * len(self.cell))

    def from_scratch(self) -> list[Seed]:
        """The seeds from the best product state, which without charges has random rivals."""
        best = product_tensors(self.vectors, self.physical)
        if self.form.group != Trivial:
            return self._counted(self._grown(best, EVOLVED, SCRATCH))
        if self.form.frame.turns:
            return [self._evolved(best)]
        random, classical = np.random.default_rng(self.options.seed), self._classical()
        is_frustrated = not all(map(is_bond, self.couplings.folded))

        def in_turn() -> Iterator[Seed]:
            yield self._grown(best, SCRATCH, 0, briefly=is_frustrated)[0]
            yield from map(self._evolved, classical)
            for number in itertools.count(1):
                # The simple update favours some minima, and plain noise others. So after one
                # evolved random state, two noisy and two evolved ones take turns.
                if number % 4 > 1:
                    yield widened(self.cell, best, self.D), RANDOM
                else:
                    yield self._evolved(self._random(random))

        usual = FRUSTRATED_STARTS if is_frustrated else STARTS
        count = self.options.starts or usual + len(classical)
        return [*itertools.islice(in_turn(), count)]

    def from_state(self, state: PEPS) -> list[Seed]:
        if all(set(tensor.shape[1:]) == {self.D} for tensor in state.tensors):
            return [(state.tensors, NEARBY)]
        return self._grown(state.tensors, EVOLVED, PADDED)

    def entangled(self, product: Sequence[Tensor]) -> list[Seed]:
        physical, rivals = product[0].legs[0], []
        if physical.group == Trivial:
            rivals = [
                *self._classical(),
                self._random(np.random.default_rng(self.options.seed + 1)),
            ]
        elif self.model.charges is not None and not self.order.has_filling:
            basis = np.eye(physical.dim)[self.order.configuration(self.cell)]
            rivals = [product_tensors(basis, physical)]
        return [*map(self._evolved, rivals), (product, RANDOM)]

    def from_clusters(self) -> list[Seed]:
        """With little noise a covering can stay at a saddle, and with more it can fall into the
        order. So on a cell that holds that order too, it starts once with each."""
        coverings, is_plain = [], not (self.form.frame.is_spiral or self.form.frame.turns)
        for clusters in self.order.clusters if self.D > 1 and is_plain else ():
            if self.cell.holds(clusters.cell):
                vectors = np.eye(self.physical.dim)[
                    best_configuration(clusters.couplings, self.cell)
                ]
                if self.form.group == Trivial:
                    vectors += RANDOM * np.random.default_rng(0).normal(size=vectors.shape)
                small = product_tensors(vectors, self.physical)
                coverings.append(self._grown(small, 0, 0, clusters.couplings)[0][0])
        noises = [EVOLVED] if self.form.is_clusters else [EVOLVED, SCRATCH]
        return [*itertools.product(coverings, noises)]

    def _classical(self) -> list[list[Tensor]]:
        """The best state of unentangled sites, unless that is the best product state."""
        frame = self.form.frame
        state = None if frame.is_spiral or frame.turns else self.order.classical(self.cell)
        if state is None or not state.is_above(self.order.within(self.cell, False), self.couplings):
            return []
        return [product_tensors(state.on(self.cell).vectors, self.physical)]

    def _random(self, random: np.random.Generator) -> list[Tensor]:
        like = product_tensors(self.vectors, self.physical)
        return [Tensor.random(tensor.legs, dtype=self.dtype, seed=random) for tensor in like]

    def _evolved(self, small: Sequence[Tensor]) -> Seed:
        return self._grown(small, SCRATCH, 0)[0]

    def _grown(
        self,
        small: Sequence[Tensor],
        noise: float,
        plain_noise: float,
        terms: Couplings | None = None,
        briefly: bool = False,
    ) -> list[Seed]:
        """The tensors after the simple update, and as they are but with the same legs."""
        cell, bonds, D = self.cell, bonds_of(self.cell), self.D
        given = self._given_bonds([small[site].legs[1 + side] for site, side in bonds])
        tensors = evolved(terms or self.couplings, cell, small, D, given, briefly)
        grown = widened(cell, tensors, D, given)
        wanted = {(site, side): grown[site].legs[1 + side] for site, side in bonds}
        return [(grown, noise), (widened(cell, small, D, wanted), plain_noise)]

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


class FermionSeeds(CellSeeds):
    """The seeds of fermions: the expected order with two sets of charges, stripes, and pairs."""

    @property
    def dtype(self) -> np.dtype:
        """The type of the entries.

        Only on two sublattices can real ones give all pairs their best sign.
        """
        is_restricted = self.form.group == PARITY and not self.cell.holds(CHECKERBOARD)
        return np.dtype(complex) if is_restricted else super().dtype

    def from_scratch(self) -> list[Seed]:
        assert isinstance(self.order, FermionicOrder)
        stripes = [np.eye(self.model.dimension)[own] for own in self.order.stripes(self.cell)]
        products = (product_tensors(v, self.physical) for v in (self.vectors, *stripes))
        seeds = [self._grown(small, EVOLVED, 0)[0] for small in products]
        return self._counted([*self._half_filled(self.physical), *seeds, *self._paired()])

    def from_state(self, state: PEPS) -> list[Seed]:
        is_new = self.model.dimension > state.D
        more = self._half_filled(state.tensors[0].legs[0]) if is_new else ()
        return [*super().from_state(state), *more]

    def entangled(self, product: Sequence[Tensor]) -> list[Seed]:
        return [*self._paired(), (product, RANDOM)]

    def _half_filled(self, physical: Leg) -> list[Seed]:
        """The seed with half-filled bonds, if D just holds them.

        With further states a descent runs away.
        """
        if self.model.dimension != self.D or self.options.charges:
            return []
        states = self.order.configuration(self.cell).tolist()
        tensors = half_filled_bonds(self.couplings, self.cell, physical, states)
        return [(tensors, EVOLVED)] if tensors else []

    def _paired(self) -> Iterator[Seed]:
        """Seeds from a pairing field, since hopping alone cannot change a start's density."""
        couplings, lattice = self.couplings, self.couplings.embedding.lattice
        named = [(term, "a term") for term in couplings.written]
        for field in pairing_fields(lattice, couplings.kinds) if self.form.group == PARITY else ():
            added = Written.of(lattice, PAIRING_FIELD * couplings.unit * field, couplings.kinds)
            both = Couplings.of([*named, *added.terms], couplings.embedding)
            yield self._grown(product_tensors(self.vectors, self.physical), SCRATCH, 0, both)[0]

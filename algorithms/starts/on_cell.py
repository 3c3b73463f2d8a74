"""The first tensors of the general ansatz."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import CHECKERBOARD, ONE_SITE, Cell, Place
from symtn.lattice.embedding import Spiral
from symtn.lattice.peps import PEPS
from symtn.models.charges import Charges
from symtn.models.couplings import Couplings, is_bond
from symtn.models.model import pepo_of
from symtn.symmetry.groups import Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

from ..evolution.gates import Bond
from ..evolution.simple_update import bonds_of, evolved, product_tensors, widened
from .cells import best_configuration
from .choice import order_of
from .frames import Frames, find_frames
from .order import Order
from .phases import Phases
from .product import ProductState
from .seeds import GROWTH_NOISE, NEARBY_NOISE, RANDOM_NOISE, SCRATCH_NOISE, Seed, Starts
from .spirals import best_with, seen_by

# Ansätze race at this D, and by default so many starts. Longer terms bring more local minima.
SMALL_D, STARTS, FRUSTRATED_STARTS = 2, 2, 4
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


@dataclass(frozen=True, eq=False)
class EvolvedStarts(CellStarts):
    """For a Hamiltonian: product states, dimers and plaquettes after the simple update."""

    turn: Spiral | None = None
    race_steps, race_chi = 12, 8

    @property
    def spiral(self) -> Spiral | None:
        return self.turn

    @cached_property
    def order(self) -> Order:
        return order_of(self.model)

    @cached_property
    def couplings(self) -> Couplings:
        """As the tensors see them."""
        return seen_by(self.spiral, self.order.couplings) if self.spiral else self.order.couplings

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.couplings.dtype, self._product(False).vectors)

    @cached_property
    def frames(self) -> Frames | None:
        """Whoever names an ansatz or a cell gets independent tensors."""
        if not self.options.leaves_ansatz_open or self.order.has_filling or self.spiral:
            return None
        if (state := self.order.within(self.cell, False)).cell != self.cell:
            return None
        return find_frames(self.couplings, state, self.order.rotation)

    def _would_use(self, known: Charges) -> bool:
        self._check_conserved(Leg(known.group, known.physical))
        return self.spiral is None and not self.order.breaks_charges(self.cell)

    def check(self, init: PEPS | None = None) -> None:
        super().check(init)
        if self.spiral is not None and self.group(init) != Trivial:
            raise InputError("a spiral has no charges, and so no filling; use symmetry 'none'")
        if not self.order.holds_filling(self.cell):
            raise InputError(f"the cell {self.cell} cannot hold the filling of {self.model.name}")
        if init is None:
            self._check_conserved(self._physical())
            self._given_bonds([Leg(self.group(), [self.group().zero], -1)] * 2 * len(self.cell))
        else:
            self._check_conserved(init.tensors[0].legs[0])

    def _check_conserved(self, physical: Leg) -> None:
        if term := self.order.couplings.breaking(physical):
            charges = physical.charges
            raise InputError(f"{term} does not conserve the charges {charges}; use symmetry 'none'")

    def _physical(self) -> Leg:
        known, group = self.model.charges, self.group()
        if known and group == known.group:
            return Leg(group, known.physical)
        return Leg(group, self.couplings.embedding.parities or [0] * self.model.dimension)

    def _product(self, definite: bool) -> ProductState:
        if self.spiral is not None:
            return self._turned_product
        return self.order.within(self.cell, definite or self.order.has_filling).on(self.cell)

    @cached_property
    def _turned_product(self) -> ProductState:
        assert self.spiral is not None
        return best_with(self.order.couplings, self.cell, [self.spiral])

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
        """From scratch and without charges, the best product state has random rivals."""
        charged = self.group(init) != Trivial
        frames = None if charged or len(self.cell) == 1 else self.frames
        if init is not None:
            given = init.tensors[:1] if frames and frames.hold(init.tensors) else init.tensors
            if all(set(t.shape[1:]) == {self.D} for t in given):
                return [(given, NEARBY_NOISE)]
            return self._grown(given, EVOLVED_NOISE, GROWTH_NOISE)
        vectors = self._product(charged and self.model.charges is not None).vectors
        best, clusters = product_tensors(vectors, self._physical()), self._clusters()
        if charged:
            return self._counted([*clusters, *self._grown(best, EVOLVED_NOISE, SCRATCH_NOISE)])
        random, others = np.random.default_rng(self.options.seed), [*self._classical()]

        def in_turn() -> Iterator[Seed]:
            yield from clusters
            for number in itertools.count():
                if number % 4 > 1:  # the simple update favours some minima, and these starts others
                    yield widened(self.cell, best, self.D), RANDOM_NOISE
                else:
                    yield self._evolved(self._random(best, random) if number else best)
                yield from map(self._evolved, () if number else others)

        usual = STARTS if all(map(is_bond, self.couplings.folded)) else FRUSTRATED_STARTS
        count = self.options.starts or usual + len(clusters) + len(others)
        seeds = [*itertools.islice(in_turn(), count)]
        return [*seeds, self._evolved(best[:1])] if frames else seeds

    def escapes(self, tensors: Sequence[Tensor], random: np.random.Generator) -> list[Seed]:
        physical = tensors[0].legs[0]
        if physical.group == Trivial:
            small = product_tensors(self._product(False).vectors, physical)[: len(tensors)]
            rivals = [*self._classical(), self._random(small, random)]
            return [*map(self._evolved, rivals), (tensors, RANDOM_NOISE)]
        basis = np.eye(physical.dim)[self.order.configuration(self.cell)]
        is_free = self.model.charges is not None and not self.order.has_filling
        rivals = [product_tensors(basis, physical)] if is_free else []
        return [*map(self._evolved, rivals), (tensors, RANDOM_NOISE)]

    def _clusters(self) -> list[Seed]:
        """Each from the terms within the clusters alone."""
        seeds, physical = [], self._physical()
        for clusters in self.order.clusters if self.D > 1 and self.spiral is None else ():
            if self.cell.holds(clusters.cell):
                vectors = np.eye(physical.dim)[best_configuration(clusters.couplings, self.cell)]
                if physical.group == Trivial:
                    vectors += RANDOM_NOISE * np.random.default_rng(0).normal(size=vectors.shape)
                small = product_tensors(vectors, physical)
                seeds.append(self._grown(small, EVOLVED_NOISE, 0, clusters.couplings)[0])
        return seeds

    def _classical(self) -> Iterator[list[Tensor]]:
        """The best state of unentangled sites, unless that is the best product state."""
        state = None if self.spiral else self.order.classical(self.cell)
        if state is not None and state.is_above(self._product(False), self.couplings):
            yield product_tensors(state.on(self.cell).vectors, Leg.dense(self.model.dimension))

    def _random(self, like: Sequence[Tensor], random: np.random.Generator) -> list[Tensor]:
        return [Tensor.random(t.legs, dtype=self.dtype, seed=random) for t in like]

    def _evolved(self, small: Sequence[Tensor]) -> Seed:
        return self._grown(small, SCRATCH_NOISE, 0)[0]

    def _grown(
        self,
        small: Sequence[Tensor],
        noise: float,
        plain_noise: float,
        terms: Couplings | None = None,
    ) -> list[Seed]:
        """The tensors after the simple update, and as they are but with the same legs."""
        couplings, cell = terms or self.couplings, self.cell
        if len(small) < len(cell) and self.frames:
            couplings, cell = self.frames.couplings, ONE_SITE
        given = self._given_bonds([small[s].legs[1 + side] for s, side in bonds_of(cell)])
        grown = widened(cell, evolved(couplings, cell, small, self.D, given), self.D, given)
        wanted = {(s, side): grown[s].legs[1 + side] for s, side in bonds_of(cell)}
        return [(grown, noise), (widened(cell, small, self.D, wanted), plain_noise)]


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
        if self.options.wants_charges:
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
        return self._counted([(widened(self.cell, t, self.D), SCRATCH_NOISE) for t in products])

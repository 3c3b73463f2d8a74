"""The order to expect of fermions.

In a product state no fermion hops, so all arrangements of the spins of a Mott insulator tie. Its
order comes from hopping there and back, which the terms here include.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from symtn.lattice.cell import Cell
from symtn.models.charges import Charges, Filling
from symtn.models.couplings import Couplings
from symtn.models.fermions import Electron
from symtn.models.terms import Term

from ..environments.environment import Environment
from ..environments.purity import tensor_density
from .clusters import Clusters
from .order import Order
from .product import ProductState

EMPTY, SPIN_UP, SPIN_DOWN, DOUBLE = range(4)
# A stripe needs two columns of spins between its walls.
MIN_STRIPE_PERIOD = 3
# A rough state of an insulator has its mean charges to this accuracy, for one site.
FILLING_ERROR = 5e-3


class FermionicOrder(Order):
    """The order of fermions.

    Its product states have a definite parity on each tensor, and none is a spiral.
    """

    @cached_property
    def felt(self) -> Couplings:
        step, embedding = 1 / self.couplings.unit, replace(self.couplings.embedding, parities=())
        terms = {
            sites: tuple(_there_and_back(term, step) for term in own)
            for sites, own in self.couplings.folded.items()
        }
        return replace(self.couplings, terms=terms or self.couplings.terms, embedding=embedding)

    @cached_property
    def generators(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        return [], []

    @cached_property
    def clusters(self) -> list[Clusters]:
        return []

    def _any(self, cell: Cell) -> list[list[ProductState]]:
        return self._with_charges(cell, Charges(self.couplings.embedding.parities))

    def misses_filling(self, free: Environment) -> bool:
        """Whether a state with parities alone takes other mean charges than the product state has.

        Product states cannot tell a metal, whose density they would get wrong, from an insulator.
        """
        assert self.charges is not None
        cell, table = (
            free.norm.cell,
            np.reshape(self.charges.physical, (self.couplings.dimension, -1)),
        )
        found = np.mean(
            [tensor_density(free.norm, s).diagonal().real for s in range(len(cell))], axis=0
        )
        expected = np.mean(np.abs(self.within(cell, True).vectors) ** 2, axis=0)
        misses = ((found - expected) @ table)[np.equal(self.charges.group.orders, 0)]
        return bool(np.abs(misses).max() > FILLING_ERROR * self.couplings.embedding.count)

    def stripes(self, cell: Cell) -> list[np.ndarray]:
        """Basis states of doped electrons that the cell holds: Néel order between domain walls."""
        known, (kind, *others) = self.charges, self.couplings.kinds
        if others or not isinstance(kind, Electron) or not known or not self.has_filling:
            return []
        assert isinstance(known.filling, Filling)
        table, found = np.reshape(known.physical, (kind.dimension, -1)), {}
        for states in _stripes(cell, [EMPTY, DOUBLE][: 1 + kind.double]):
            if not known.filling.misses(table[states].sum(axis=0), len(cell)):
                found[states.tobytes()] = states
        return [*found.values()]


def _there_and_back(term: Term, step: float) -> Term:
    """The term whose exponential is the part of this one's that keeps each tensor's parity."""
    if not term.is_small:
        return term
    values, vectors = scipy.linalg.eigh(term.matrix())
    gate = vectors * np.exp(-step * (values - values[0])) @ vectors.conj().T
    parities = np.array([*itertools.product(*term.spaces.values())])
    weights, vectors = scipy.linalg.eigh(gate * (parities[:, None] == parities).all(axis=-1))
    matrix = vectors * (values[0] - np.log(weights) / step) @ vectors.conj().T
    return Term.of(matrix.reshape([*term.dimensions.values()] * 2), term.sites)


def _stripes(cell: Cell, dopants: list[int]) -> Iterator[np.ndarray]:
    """Along either axis, with a dopant on every site of a wall, or on every second one."""
    y, x = np.indices(2 * np.array(np.shape(cell.rows)))
    sites = np.tile(cell.rows, (2, 2))
    for (across, along), dopant in itertools.product([(x, y), (y, x)], dopants):
        for period in range(MIN_STRIPE_PERIOD, across.max() // 2 + 2):
            walls, on_wall = across // period, across % period == period - 1
            spins = np.where((across + along + walls) % 2, SPIN_DOWN, SPIN_UP)
            for skipped in 0, along, along + walls:
                pattern = np.where(on_wall & (np.mod(skipped, 2) == 0), dopant, spins)
                states = np.array([pattern[place[::-1]] for place in cell.places])
                if np.array_equal(states[sites], pattern):
                    yield states

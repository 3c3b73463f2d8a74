"""The order that a Hamiltonian's product states show, and whether one real C4v tensor holds it."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from symtn.errors import InputError
from symtn.lattice.cell import CHECKERBOARD, Cell
from symtn.models.couplings import Couplings
from symtn.models.hamiltonian import best_uniform_vector, uniform_terms
from symtn.models.model import Charges, Model, couplings_of
from symtn.symmetry.groups import Charge

from .product import (
    ProductState,
    best_configuration,
    best_product,
    candidate_cells,
    random_vectors,
    relaxed,
)

# A pair's amplitude below this share of the model's unit has no sign worth testing.
PAIR_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Order:
    """`start` is the model's own vector, on the sublattice that is not rotated."""

    couplings: Couplings
    rotation: np.ndarray
    start: np.ndarray
    charges: Charges | None

    @staticmethod
    def of(model: Model) -> Order:
        """Equal models share one, so that each search runs once."""
        couplings = couplings_of(model)
        parts = couplings.cell, couplings.terms, couplings.names
        return _shared(pickle.dumps((parts, model.rotation, model.start.ravel(), model.charges)))

    @cached_property
    def best(self) -> ProductState:
        """The lowest product state on any cell; with the model's filling, if it has one."""
        return self.within(None, self.filling is not None)

    @cached_property
    def filling(self) -> tuple[Cell, list[Charge]] | None:
        return self.charges.totals() if self.charges else None

    @property
    def cell(self) -> Cell:
        """The smallest cell that the model itself allows."""
        own = self.couplings.cell
        return own.refined(self.filling[0]) if self.filling else own

    @lru_cache(maxsize=32)  # noqa: B019, since orders are shared and few
    def within(self, cell: Cell | None, definite: bool) -> ProductState:
        """The lowest state that a cell holds, if wanted with a `definite` charge on each site."""
        cells = candidate_cells(self.cell)
        if cell is not None:
            if cell.holds((lowest := self.within(None, definite)).cell):
                return lowest
            cells = [*filter(cell.holds, cells), cell]
        return best_product(self.couplings, cells, self._definite if definite else self._any)

    def breaks_charges(self, cell: Cell | None) -> bool:
        """Whether a product state gains by giving up its definite charges, if it may."""
        known = self.charges
        if self.filling or known is None or self.couplings.breaking(known.group, known.physical):
            return False
        return self.within(cell, True).is_above(self.within(cell, False), self.couplings)

    def _any(self, cell: Cell) -> list[list[np.ndarray]]:
        """The model's own start is preferred, then a basis state, then a real one."""
        pair, own = np.array([self.start, self.rotation @ self.start]), []
        if cell.holds(CHECKERBOARD):
            own = [ProductState(CHECKERBOARD, pair).on(cell).vectors]
        elif len(cell) == 1:
            own = [pair[:1]]
        basis = np.eye(len(self.start))[best_configuration(self.couplings, cell)]
        real, general = (random_vectors(self.couplings, cell, kind) for kind in (float, complex))
        return [[v for v in own if not v.imag.any()], [basis], real, general + own]

    def _definite(self, cell: Cell) -> list[list[np.ndarray]]:
        """A conserved charge stays as it is while a product state descends."""
        assert self.charges is not None
        physical = [self.charges.group.charge(q) for q in self.charges.physical]
        if self.filling:
            totals = self.filling[0].spread(self.filling[1], cell)
        else:
            totals = [physical[state] for state in best_configuration(self.couplings, cell)]
        allowed = np.array([[q == total for q in physical] for total in totals])
        kinds = (random_vectors(self.couplings, cell, kind) for kind in (float, complex))
        return [[allowed * vectors for vectors in kind] for kind in kinds]

    @cached_property
    def refusal(self) -> str:
        """Why the C4v ansatz cannot even be tried; empty if it can."""
        if self.filling:
            return "it has a filling"
        try:
            uniform_terms(self.couplings, self.rotation)
        except InputError as error:
            return str(error)
        return ""

    @cached_property
    def doubt(self) -> str:
        """Which of the two tests the C4v ansatz fails; empty if none."""
        terms = uniform_terms(self.couplings, self.rotation)
        v = best_uniform_vector(terms)
        v = v / np.linalg.norm(v)
        (held,) = relaxed(
            self.couplings, [ProductState(CHECKERBOARD, np.array([v, self.rotation @ v]))], 0
        )
        if held.is_above(self.best, self.couplings):
            kind = "complex " if np.iscomplexobj(self.best.vectors) else ""
            return f"a {kind}product state on the cell {self.best.cell} is lower than any it holds"
        # A bond between two copies of a real tensor adds only pairs Σ a ⊗ a to the product state.
        excited = scipy.linalg.null_space(v[None])
        pairs = -excited.T @ (terms.nearest @ v @ v) @ excited
        if np.linalg.eigvalsh(pairs).min(initial=0) < -PAIR_TOLERANCE * terms.unit:
            return "the pairs that correct its product state have a sign that it cannot give them"
        return ""


@lru_cache(maxsize=32)
def _shared(content: bytes) -> Order:
    parts, *rest = pickle.loads(content)
    return Order(Couplings(*parts), *rest)

"""The order that a Hamiltonian's product states show, and whether one real C4v tensor holds it."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from symtn.errors import InputError
from symtn.lattice.cell import CHECKERBOARD, Cell
from symtn.lattice.embedding import closes
from symtn.models.charges import Charges, Filling
from symtn.models.couplings import Couplings
from symtn.models.model import Model, couplings_of
from symtn.models.uniform import EQUAL, best_uniform_vector, uniform_terms
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg

from .cells import best_configuration, candidate_cells, filled_cells, has_mirrors, small_cells
from .classical import best_classical
from .clusters import Clusters, best_clusters
from .generators import spiral_generators
from .product import ProductState, best_product, random_states, relaxed
from .spirals import SAME, best_spiral, is_pinned

DOUBLED = Cell.of("2x2")
# A pair's amplitude below this share of the model's unit has no sign worth testing.
PAIR_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Order:
    """`start` is the model's own vector, on the sublattice that is not rotated."""

    couplings: Couplings
    rotation: np.ndarray
    start: np.ndarray
    charges: Charges | None

    @classmethod
    def of(cls, model: Model) -> Order:
        """Equal models share one, so that each search runs once."""
        parts = couplings_of(model), model.rotation, model.start.ravel(), model.charges
        return _shared(pickle.dumps((cls, parts)))

    @cached_property
    def felt(self) -> Couplings:
        """The terms by which product states are ranked."""
        return self.couplings

    @cached_property
    def best(self) -> ProductState:
        """The lowest product state on any cell; with the model's filling, if it has one."""
        return self.within(None, self.has_filling)

    @property
    def has_filling(self) -> bool:
        return self.charges is not None and self.charges.filling is not None

    def holds_filling(self, cell: Cell) -> bool:
        if (known := self.charges) is None or known.filling is None:
            return True
        if isinstance(known.filling, Filling):
            return known.filling.evenly(known.physical, len(cell)) is not None
        return cell.holds(self._pattern[0])

    @cached_property
    def _pattern(self) -> tuple[Cell, list[Charge]]:
        totals = self.charges and self.charges.totals()
        assert totals
        return totals

    @cached_property
    def _cells(self) -> list[Cell]:
        known, own = self.charges, self.couplings.cell
        if known is not None and isinstance(known.filling, Filling):
            return filled_cells(own, known.filling, known.physical)
        return candidate_cells(
            self.felt, own.refined(self._pattern[0]) if self.has_filling else own
        )

    @lru_cache(maxsize=32)  # noqa: B019, since orders are shared and few
    def within(self, cell: Cell | None, definite: bool) -> ProductState:
        """The lowest state that a cell holds, if wanted with a `definite` charge on each site."""
        cells = self._cells
        if cell is not None:
            if cell.holds((lowest := self.within(None, definite)).cell):
                return lowest
            cells = [*filter(cell.holds, cells), cell]
        starts = self._definite if definite else self._any
        return best_product(self.felt, (group for c in cells for group in starts(c)))

    @cached_property
    def generators(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Of spirals: those that are conserved, and others."""
        return spiral_generators(self.couplings)

    @cached_property
    def spiral(self) -> ProductState | None:
        """The spiral to expect: one below every cell, or one whose pitch fits a cell by chance."""
        if (found := self._lowest_spiral(0)) is None or found.is_above(self.best, self.couplings):
            return None
        if self.best.is_above(found, self.couplings):
            return found
        is_collinear = self.couplings.cell.refined(DOUBLED).holds(self.best.cell)
        return None if is_collinear or is_pinned(self.couplings, found) else found

    @cached_property
    def modulation(self) -> ProductState | None:
        """A spiral about an axis that is not conserved, if it beats all small cells and spirals."""
        if (found := self._lowest_spiral(1)) is None:
            return None
        starts = (group for cell in small_cells(self.couplings.cell) for group in self._any(cell))
        rivals = best_product(self.couplings, starts), self.spiral
        return found if all(r.is_above(found, self.couplings) for r in rivals if r) else None

    def _lowest_spiral(self, kind: int) -> ProductState | None:
        if self.has_filling or has_mirrors(self.couplings):
            return None
        found = (best_spiral(self.couplings, generator) for generator in self.generators[kind])
        return min(found, key=lambda state: state.energy, default=None)

    def misses_modulation(self, cell: Cell) -> bool:
        found = self.modulation
        return bool(found and found.spiral and not closes(found.spiral.pitch, cell, SAME))

    @cached_property
    def clusters(self) -> list[Clusters]:
        """Those that are lower than any product state."""
        if self.has_filling:
            return []
        # Columns of clusters gain more from the bonds between them than staggered ones do.
        cells = sorted(small_cells(self.couplings.cell), key=lambda c: (len(c), np.size(c.rows)))
        found = best_clusters(self.couplings, cells)
        lowest = (self.spiral or self.best).energy - EQUAL * self.couplings.unit
        return [clusters for clusters in found if clusters.energy < lowest]

    @lru_cache(maxsize=32)  # noqa: B019
    def classical(self, cell: Cell) -> ProductState | None:
        """The lowest state without entanglement within a tensor, if the lattice has a basis."""
        return best_classical(
            self.couplings, [*filter(cell.holds, small_cells(self.couplings.cell)), cell]
        )

    def breaks_charges(self, cell: Cell | None) -> bool:
        """Whether a product state gains by giving up its definite charges, if it may."""
        known = self.charges
        if (
            self.has_filling
            or known is None
            or self.couplings.breaking(Leg(known.group, known.physical))
        ):
            return False
        lowest = (cell is None and self.spiral) or self.within(cell, False)
        return self.within(cell, True).is_above(lowest, self.couplings)

    def _any(self, cell: Cell) -> list[list[ProductState]]:
        """The model's own start is preferred, then a basis state, then a real one."""
        pair, own = np.array([self.start, self.rotation @ self.start]), []
        if cell.holds(CHECKERBOARD):
            own = [ProductState(CHECKERBOARD, pair).on(cell)]
        elif len(cell) == 1:
            own = [ProductState(cell, pair[:1])]
        basis = ProductState(
            cell, np.eye(len(self.start))[best_configuration(self.couplings, cell)]
        )
        real, general = (random_states(self.couplings, cell, kind) for kind in (float, complex))
        return [[s for s in own if not s.vectors.imag.any()], [basis], real, general + own]

    def configuration(self, cell: Cell) -> np.ndarray:
        """The best basis states, with the model's filling if that is a mean."""
        if (known := self.charges) is not None and isinstance(known.filling, Filling):
            return best_configuration(self.felt, cell, known.filling, known.physical)
        return best_configuration(self.felt, cell)

    def _definite(self, cell: Cell) -> list[list[ProductState]]:
        assert self.charges is not None
        return self._with_charges(cell, self.charges)

    def _with_charges(self, cell: Cell, known: Charges) -> list[list[ProductState]]:
        """A conserved charge stays as it is while a product state descends."""
        physical = [known.group.charge(q) for q in known.physical]
        patterns = [[physical[state] for state in self.configuration(cell)]]
        if self.has_filling and not isinstance(known.filling, Filling):
            patterns = [self._pattern[0].spread(self._pattern[1], cell)]
        elif not self.has_filling and len(cell) == len(self.couplings.cell):
            # Superpositions, such as singlets, can favour a charge that no basis state does.
            patterns += [[q] * len(cell) for q in dict.fromkeys(physical) if physical.count(q) > 1]
        masks = [np.array([[q == total for q in physical] for total in own]) for own in patterns]
        kinds = (random_states(self.felt, cell, kind) for kind in (float, complex))
        return [
            [ProductState(cell, m * s.vectors, is_definite=True) for m in masks for s in kind]
            for kind in kinds
        ]

    @cached_property
    def refusal(self) -> str:
        """Why the C4v ansatz cannot even be tried; empty if it can."""
        if self.has_filling:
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
        if self.spiral is not None:
            return "a spiral is lower than any product state that it holds"
        # A bond between two copies of a real tensor adds only pairs Σ a ⊗ a to the product state.
        excited = scipy.linalg.null_space(v[None])
        pairs = -excited.T @ (terms.nearest @ v @ v) @ excited
        if np.linalg.eigvalsh(pairs).min(initial=0) < -PAIR_TOLERANCE * terms.unit:
            return "the pairs that correct its product state have a sign that it cannot give them"
        return ""


@lru_cache(maxsize=32)
def _shared(content: bytes) -> Order:
    kind, parts = pickle.loads(content)
    return kind(*parts)

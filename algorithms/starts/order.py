"""The order that a Hamiltonian's product states show, and whether one real C4v tensor holds it."""

from __future__ import annotations

import itertools
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from symtn.lattice.cell import CHECKERBOARD, Cell
from symtn.lattice.frame import Frame, closes
from symtn.models.charges import SPINS_CHARGED_FROM, Charges, Filling, with_neel_bonds
from symtn.models.couplings import Couplings
from symtn.models.generators import spiral_generators
from symtn.models.meaning import given_frame
from symtn.models.model import Model, couplings_of
from symtn.models.uniform import EQUAL, SAME, best_flip, c4v_refusal, flips, uniform_terms
from symtn.symmetry.groups import U1, Charge
from symtn.symmetry.legs import Leg

from .cells import best_configuration, candidate_cells, filled_cells, has_mirrors, small_cells
from .classical import best_classical
from .clusters import Clusters, best_clusters
from .frames import find_frame, mean_field_bases
from .product import ProductState, best_product, random_states, relaxed
from .spirals import best_spiral, is_pinned

DOUBLED = Cell.of("2x2")
# A pair's amplitude below this share of the model's unit has no sign worth testing.
PAIR_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Order:
    """What mean-field theory expects. The model may have `given` a frame, and a `start` in it."""

    couplings: Couplings
    given: Frame
    start: np.ndarray | None
    charges: Charges | None

    @classmethod
    def of(cls, model: Model) -> Order:
        """The order of a model. Equal models share one, so that each search runs once."""
        parts = couplings_of(model), given_frame(model), model.start, model.charges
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
        """The generators of spirals: those that are conserved, and the others."""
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
        """The coverings by dimers or plaquettes that are lower than any product state."""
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
        """Groups of starts: the model's own product state, a basis state, real ones, and any."""
        d, start = self.couplings.dimension, self.start_in(self.flip)
        pair, own = np.array([start, self.flip.turns[1] @ start]), []
        if cell.holds(CHECKERBOARD):
            own = [ProductState(CHECKERBOARD, pair).on(cell)]
        elif len(cell) == 1:
            own = [ProductState(cell, pair[:1])]
        basis = ProductState(cell, np.eye(d)[best_configuration(self.couplings, cell)])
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
        """Groups of starts with a definite charge on each site, which their descent keeps."""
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

    @lru_cache(maxsize=32)  # noqa: B019
    def frame_on(self, cell: Cell) -> Frame | None:
        """The frame in which one tensor holds the best product state, if that fills this cell."""
        if self.has_filling or self.couplings.embedding.parities:
            return None
        state = self.within(cell, False)
        return find_frame(self.couplings, state, self.given) if state.cell == cell else None

    @cached_property
    def flip(self) -> Frame:
        """The rotation that the model was given, or else the best flip of every second spin."""
        return best_flip(self.couplings) if self.given.is_trivial else self.given

    @cached_property
    def c4v_frame(self) -> Frame:
        """The frame in which one C4v tensor holds the order; or else the `flip`, which is in doubt.

        An order that breaks a conserved generator must be free to point any way about it, which a
        flip of real tensors forbids. So it takes the basis of its mean field first.
        """
        turned = self._turned_frames()
        is_broken = self.given.is_trivial and not self._is_neel and self.generators[0]
        frames = (turned, [self.flip]) if is_broken else ([self.flip], turned)
        return next(
            (frame for frame in itertools.chain(*frames) if not self.doubt(frame)), self.flip
        )

    def _turned_frames(self) -> Iterator[Frame]:
        if frame := self.frame_on(self.best.cell):
            yield from mean_field_bases(self.couplings, frame, self.best.vectors[0])

    def start_in(self, frame: Frame) -> np.ndarray:
        """The vector near which one C4v tensor in this frame starts."""
        d = self.couplings.dimension
        if self.start is not None and frame.agrees(self.given, d):
            return self.start
        if c4v_refusal(self.couplings, frame):
            return np.eye(d)[0]
        return uniform_terms(self.couplings, frame).best_vector

    @cached_property
    def _is_neel(self) -> bool:
        """Whether the sites are spins that conserve Sz, and whose flip holds them up and down."""
        couplings, d = self.couplings, self.couplings.dimension
        if d == 1 or couplings.embedding.count > 1 or c4v_refusal(couplings, self.flip):
            return False
        is_up = uniform_terms(couplings, self.flip).best_vector[0] == 1
        is_flipped = self.flip.agrees(Frame.staggered(flips(couplings)[1]), d)
        return is_up and is_flipped and not couplings.breaking(Leg(U1, range(d)))

    @cached_property
    def c4v_charges(self) -> Charges | None:
        """The model's charges. Néel order gets the published bonds, unless it has its own."""
        known, d = self.charges, self.couplings.dimension
        known = known or Charges(range(d - 1, -d, -2), min_D=SPINS_CHARGED_FROM)
        is_sz = known.group == U1 and len(set(np.diff(known.physical))) == 1
        if known.total is not None or not is_sz or not self._is_neel:
            return self.charges
        return with_neel_bonds(known)

    @lru_cache(maxsize=32)  # noqa: B019
    def doubt(self, frame: Frame) -> str:
        """Why one real C4v tensor in this frame may not hold the order; or else nothing."""
        if refusal := c4v_refusal(self.couplings, frame):
            return refusal
        v = (terms := uniform_terms(self.couplings, frame)).best_vector
        cell = self.couplings.cell.refined(frame.cell)
        copies = np.array([frame.at(place, len(v)) @ v for place in cell.places])
        (held,) = relaxed(self.couplings, [ProductState(cell, copies)], 0)
        if held.is_above(self.best, self.couplings):
            kind = "complex " if np.iscomplexobj(self.best.vectors) else ""
            return f"a {kind}product state on the cell {self.best.cell} is lower than any it holds"
        if self.spiral is not None:
            return "a spiral is lower than any product state that it holds"
        # A bond between two copies of a real tensor adds only pairs Σ a ⊗ a to the product state.
        excited = scipy.linalg.null_space(v[None])
        pairs = -excited.T @ (terms.nearest @ v @ v) @ excited
        if np.linalg.eigvalsh(pairs).min(initial=0) < -PAIR_TOLERANCE * terms.unit:
            return "one real tensor cannot give its quantum fluctuations their sign"
        return ""


@lru_cache(maxsize=32)
def _shared(content: bytes) -> Order:
    kind, parts = pickle.loads(content)
    return kind(*parts)

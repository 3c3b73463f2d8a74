"""The first tensors of fermions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from symtn.lattice.cell import CHECKERBOARD
from symtn.lattice.peps import PEPS
from symtn.models.couplings import ALONG_X, Couplings
from symtn.models.fermions import Electron, Fermion, pairing_fields
from symtn.models.sums import Written
from symtn.symmetry.groups import PARITY
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

from ..environments.environment import Environment, tensor_density
from ..evolution.simple_update import product_tensors
from .fermionic_order import FermionicOrder
from .on_cell import EVOLVED_NOISE, EvolvedStarts
from .seeds import RANDOM_NOISE, SCRATCH_NOISE, Seed
from .shared_bonds import with_shared_bonds

# Of a bond, in the model's unit.
PAIRING_FIELD = 0.1
# A rough state of an insulator has its mean charges to this accuracy, for one site.
FILLING_ERROR = 5e-3


class FermionStarts(EvolvedStarts):
    """The expected order in two forms, and stripes; with the parity alone, also paired states."""

    # Half-filled bonds take about eight steps to overtake the others.
    frames, race_steps = None, 20

    @property
    def dtype(self) -> np.dtype:
        """Real tensors cannot give all pairs their best sign, unless there are two sublattices."""
        is_restricted = self.is_dense and not self.cell.holds(CHECKERBOARD)
        return np.dtype(complex) if is_restricted else super().dtype

    def seeds(self, init: PEPS | None) -> list[Seed]:
        if init is not None:
            is_new = self.model.dimension > init.D
            return [
                *super().seeds(init),
                *(self._shared(init.tensors[0].legs[0]) if is_new else ()),
            ]
        seeds = [
            self._grown(small, EVOLVED_NOISE, 0)[0] for small in (self._best, *self._stripes())
        ]
        paired = self._paired(self._best) if self.is_dense else ()
        return self._counted([*self._shared(self._physical()), *seeds, *paired])

    def escapes(self, tensors: Sequence[Tensor], random: np.random.Generator) -> list[Seed]:
        is_free = tensors[0].group == PARITY == self.group()
        return [*(self._paired(self._best) if is_free else ()), (tensors, RANDOM_NOISE)]

    def misses_filling(self, free: Environment) -> bool:
        """Whether a state with the parity alone takes other mean charges than the seeds have."""
        physical, sites = self._physical(), range(len(free.tensors))
        table = np.reshape(physical.charges, (physical.dim, -1))
        found = np.mean([tensor_density(free, s).diagonal().real for s in sites], axis=0)
        own = np.mean(np.abs(self._product(True).vectors) ** 2, axis=0)
        misses = ((found - own) @ table)[np.equal(physical.group.orders, 0)]
        return bool(np.abs(misses).max() > FILLING_ERROR * self.couplings.embedding.count)

    @cached_property
    def _best(self) -> list[Tensor]:
        return product_tensors(self._product(self.group() != PARITY).vectors, self._physical())

    def _stripes(self) -> list[list[Tensor]]:
        assert isinstance(self.order, FermionicOrder)
        basis = np.eye(self.model.dimension)
        return [product_tensors(basis[s], self._physical()) for s in self.order.stripes(self.cell)]

    def _shared(self, physical: Leg) -> list[Seed]:
        """If each mode is full on one sublattice and empty on the other, and D just holds them.

        With further states on such bonds, a descent runs away.
        """
        d, (kind, *others) = self.model.dimension, self.couplings.kinds
        if others or kind not in (Fermion(), Electron()) or d != self.D or self.options.charges:
            return []
        first, *_ = states = self.order.configuration(self.cell).tolist()
        alternating = CHECKERBOARD.spread([first, d - 1 - first], self.cell)
        if not self.cell.holds(CHECKERBOARD) or states != alternating:
            return []
        hopping = sum(h.dense()[1, 0, 0, 1].real for h in self.couplings.folded.get(ALONG_X, ()))
        tensors = with_shared_bonds(physical, states, hopping)
        return [(tensors, EVOLVED_NOISE)]

    def _paired(self, small: Sequence[Tensor]) -> Iterator[Seed]:
        """Hopping alone cannot change the density of a start. The field acts only on the start."""
        own = self.couplings
        named = [(term, "a term") for term in own.written]
        for field in pairing_fields(own.embedding.lattice, own.kinds):
            added = Written.of(own.embedding.lattice, PAIRING_FIELD * own.unit * field, own.kinds)
            both = Couplings.of([*named, *added.terms], own.embedding)
            yield self._grown(small, SCRATCH_NOISE, 0, both)[0]

"""The first tensors of fermions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from symtn.lattice.peps import PEPS
from symtn.models.couplings import Couplings
from symtn.models.fermions import pairing_fields
from symtn.models.sums import Written
from symtn.symmetry.groups import PARITY
from symtn.tensor.tensor import Tensor

from ..evolution.simple_update import product_tensors
from .fermionic_order import FermionicOrder
from .on_cell import EVOLVED_NOISE, EvolvedStarts
from .seeds import RANDOM_NOISE, SCRATCH_NOISE, Seed

# Of a bond, in the model's unit.
PAIRING_FIELD = 0.1


class FermionStarts(EvolvedStarts):
    """The expected order and stripes; with the parity alone, also states with pairs."""

    frames = None

    def seeds(self, init: PEPS | None) -> list[Seed]:
        if init is not None:
            return super().seeds(init)
        if self.group() == PARITY:
            return self._counted([self._evolved(self._best), *self._paired(self._best)])
        assert isinstance(self.order, FermionicOrder)
        basis = np.eye(self.model.dimension)
        stripes = (
            product_tensors(basis[own], self._physical()) for own in self.order.stripes(self.cell)
        )
        seeds = (self._grown(small, EVOLVED_NOISE, 0)[0] for small in (self._best, *stripes))
        return self._counted([*seeds])

    def escapes(self, tensors: Sequence[Tensor], random: np.random.Generator) -> list[Seed]:
        is_free = tensors[0].group == PARITY == self.group()
        return [*(self._paired(self._best) if is_free else ()), (tensors, RANDOM_NOISE)]

    @cached_property
    def _best(self) -> list[Tensor]:
        return product_tensors(self._product(self.group() != PARITY).vectors, self._physical())

    def _paired(self, small: Sequence[Tensor]) -> Iterator[Seed]:
        """Hopping alone cannot change the density of a start. The field acts only on the start."""
        own = self.couplings
        named = [(term, "a term") for term in own.written]
        for field in pairing_fields(own.embedding.lattice, own.kinds):
            added = Written.of(own.embedding.lattice, PAIRING_FIELD * own.unit * field, own.kinds)
            both = Couplings.of([*named, *added.terms], own.embedding)
            yield self._grown(small, SCRATCH_NOISE, 0, both)[0]

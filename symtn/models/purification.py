"""A Hamiltonian for tensors that hold an ancilla, on which it does not act."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..lattice.embedding import Embedding
from .cores import joined
from .model import Model, couplings_of
from .sums import Sum
from .terms import Term


def with_ancilla(embedding: Embedding, d: int) -> Embedding:
    """Add an ancilla: one more site after the basis, with the states of a whole tensor."""
    parities = joined([embedding.parities] * 2)
    return replace(embedding, dimensions=(*(embedding.dimensions or [d]), d), parities=parities)


def purified(model: Model) -> Model:
    couplings, d = couplings_of(model), model.dimension
    space, embedding = couplings.embedding.parities or (0,) * d, couplings.embedding

    def widened(part: Any) -> Any:
        if isinstance(part, Term):
            return part.unmerged().merged([space, space])
        if isinstance(part, Sum):
            return replace(part, terms=tuple(map(widened, part.terms)))
        if isinstance(part, dict):
            return {key: widened(own) for key, own in part.items()}
        return [*map(widened, part)] if isinstance(part, list) else np.kron(part, np.eye(d))

    own = replace(
        couplings.mapped(widened), written=couplings.written, embedding=with_ancilla(embedding, d)
    )
    wide: Any = copy.copy(model)
    wide.couplings, wide.observables = own, widened(model.observables)
    wide.charges = wide.start = wide.rotation = wide.transfer = None
    return wide

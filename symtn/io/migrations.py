"""What files of earlier format versions left unsaid, or said in another way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..lattice.cell_mps import CellMPS
from ..lattice.embedding import MODEL
from ..lattice.frame import Frame
from ..lattice.peps import embedded, embedding_in, in_frame
from ..models import fingerprints
from ..models.catalogue import built_in, completed
from ..models.meaning import given_frame
from ..models.model import Model, couplings_of
from ..models.uniform import c4v_refusal, flips, uniform_terms
from .hdf5 import Stored

# From these versions on, a state has its whole meaning in its file, and a chain its parities.
STATES_MEANING, CHAINS_PARITIES = 6, 2


def of_state(content: Stored, version: int) -> Stored:
    """A record gains the parameters that its model has gained, and an old state its meaning.

    An old file named no square lattice, and could leave the rotation to its model.
    """
    state, record = content.state, completed(content.record)
    if version < STATES_MEANING:
        model = built_in(record)
        if model is not None and state.cell is None and state.rotation is None:
            state = in_frame(state, given_frame(model))
        own = embedding_in(state)
        if "version" in record and ("log_z" not in record or own.has_ancilla):  # of a Hamiltonian
            diagonal = 0 if model is None else model.embedding.diagonal
            state = embedded(state, replace(own, diagonal=diagonal, origin=MODEL))
    return replace(content, state=state, record=record)


def of_chain(
    state: CellMPS, record: dict[str, Any], version: int
) -> tuple[CellMPS, dict[str, Any]]:
    if version < CHAINS_PARITIES and (model := built_in(record)) is not None:
        state = replace(state, parities=model.embedding.parities)
    return state, record


def is_fingerprint_of(
    stored: Sequence[float], model: Model, more: fingerprints.Arrays = ()
) -> bool:
    """Whether stored work is for this model. The numbers of `more` arrays follow the model's.

    Up to the state's version 6, the fingerprint had the terms in the basis of one C4v tensor, and
    the charges that symtn had chosen for it. Those charges are not compared.
    """
    if fingerprints.agree(stored, [*fingerprints.of_model(model), *more]):
        return True
    own, rest = stored[: len(stored) - len(more)], stored[len(stored) - len(more) :]
    last = [*fingerprints.of_lattice(model), *fingerprints.of_transfer(model)]
    # Two built-in models wrote a filling or a start in a way of their own. Their parameters fix it.
    is_fixed = model.name in ("bose_hubbard", "heisenberg")
    for terms in _former_terms(model):
        arrays = [*fingerprints.of_observables(model), *terms, *last]
        filling = own[len(arrays) + (model.charges is not None) :]
        if fingerprints.agree(own[: len(arrays)], arrays) and fingerprints.agree(rest, more):
            return is_fixed or fingerprints.agree(filling, fingerprints.of_filling(model))
    return False


def _former_terms(model: Model) -> Iterator[list[np.ndarray]]:
    if not model.is_quantum:
        yield []
        return
    couplings = couplings_of(model)
    terms = (own for _, own in sorted(couplings.terms.items()))
    yield [*(a for own in terms for a in fingerprints.defining(own)), np.array(couplings.cell.rows)]
    for frame in given_frame(model), *map(Frame.staggered, flips(couplings)):
        if not c4v_refusal(couplings, frame):
            yield [(uniform := uniform_terms(couplings, frame)).nearest, uniform.diagonal]

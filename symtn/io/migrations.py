"""What files of earlier format versions left unsaid, from their records."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..lattice.cell_mps import CellMPS
from ..lattice.embedding import MODEL
from ..lattice.peps import embedded, embedding_in
from ..models.catalogue import built_in, completed
from ..models.model import embedding_of
from .hdf5 import Stored

# From these versions on, a state has its whole meaning in its file, and a chain its parities.
STATES_MEANING, CHAINS_PARITIES = 6, 2


def of_state(content: Stored, version: int) -> Stored:
    """A record gains the parameters that its model has gained, and an old state its meaning.

    An old file named no square lattice, and could leave the rotation to its model.
    """
    state, record = content.state, completed(content.record)
    if version < STATES_MEANING:
        own, model = embedding_in(state), built_in(record)
        if model is not None and state.rotation is None:
            state = state.with_rotation(model.rotation)
        if "version" in record and ("log_z" not in record or own.has_ancilla):  # of a Hamiltonian
            diagonal = 0 if model is None else embedding_of(model).diagonal
            state = embedded(state, replace(own, diagonal=diagonal, origin=MODEL))
    return replace(content, state=state, record=record)


def of_chain(
    state: CellMPS, record: dict[str, Any], version: int
) -> tuple[CellMPS, dict[str, Any]]:
    if version < CHAINS_PARITIES and (model := built_in(record)) is not None:
        state = replace(state, parities=embedding_of(model).parities)
    return state, record

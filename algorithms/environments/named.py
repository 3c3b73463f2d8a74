"""Tables of correlators, whose operators are given by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from symtn.errors import InputError, unknown
from symtn.lattice.embedding import Embedding
from symtn.lattice.peps import PEPS, embedding_in
from symtn.models.fermions import named_matrices
from symtn.models.model import Model, couplings_of, one_site_operators
from symtn.models.purification import purified
from symtn.models.sites import Boson, spin_operators

from .environment import Environment

DIRECTIONS = {"x": (1, 0), "y": (0, 1)}
# The components of two operators, whose correlators are added up.
Pair = tuple[np.ndarray, np.ndarray]


def _matrices(embedding: Embedding, whole: int, model: Model | None) -> dict[str, np.ndarray]:
    """The operators on the first site that have names, each as a list of its components."""
    (d,), known = embedding.sizes([(0, 0, 0)], whole), {}
    if any(embedding.spaces(whole)[0]):
        known = named_matrices(d)
    elif d > 1:
        sx, sy, sz = spin_operators((d - 1) / 2)
        known = {"sx": sx, "sy": sy, "sz": sz, "s+": sx + 1j * sy, "s-": sx - 1j * sy}
    kinds = couplings_of(model).kinds if model and model.is_quantum else ()
    if kinds and isinstance(kinds[0], Boson):
        known |= kinds[0]._matrices()
    known |= one_site_operators(model) if model and model.dimension == whole else {}
    return {name: matrix.reshape(-1, d, d) for name, matrix in known.items()}


def _chosen(names: Sequence[str], known: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    if missing := [name for name in names if name not in known]:
        raise unknown("operator", missing[0], known)
    return [known[name] for name in names]


def named_components(
    names: Sequence[str], embedding: Embedding, d: int, model: Model | None
) -> dict[str, np.ndarray]:
    """The operators of these names. A vector observable gives one for each component."""
    return {
        name if len(components) == 1 else f"{name}:{i}": matrix
        for name, components in zip(names, _chosen(names, _matrices(embedding, d, model)))
        for i, matrix in enumerate(components)
    }


def named_pairs(texts: Sequence[str], state: PEPS, model: Model | None) -> dict[str, Pair]:
    """Pairs of operators from one name or two, as "sz" or "s+,s-". A vector gives a dot product."""
    model = purified(model) if model and embedding_in(state).has_ancilla else model
    embedding = model.embedding if model else embedding_in(state)
    known, pairs = _matrices(embedding, state.tensors[0].shape[0], model), {}
    for text in texts:
        names = [name.strip() for name in (text.split(",") if "," in text else [text] * 2)]
        first, *others = _chosen(names, known)
        if len(others) != 1 or len(first) != len(others[0]):
            raise InputError(
                f"a correlator needs two operators with as many components, not {text}"
            )
        pairs[f"<{' '.join(names)}>"] = first, others[0]
    return pairs


def correlator_rows(
    environment: Environment, pairs: Mapping[str, Pair], distance: int, connected: bool
) -> list[dict[str, float]]:
    """One row for each distance `r`. A complex correlator has a second column."""
    columns: dict[str, np.ndarray] = {"r": np.arange(1, distance + 1)}
    for name, pair in pairs.items():
        for axis, direction in DIRECTIONS.items():
            terms = [
                environment.correlator(*operators, direction, distance, connected=connected)
                for operators in zip(*pair)
            ]
            columns[f"{name} {axis}"] = (values := np.sum(terms, axis=0)).real
            if np.iscomplexobj(values):
                columns[f"{name} {axis} imaginary"] = values.imag
    return [
        dict(zip(columns, row)) for row in zip(*(column.tolist() for column in columns.values()))
    ]

"""The lattice and the spiral of a state, as arrays by name."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..lattice.embedding import Embedding, Spiral
from ..lattice.geometry import Lattice, arguments_of
from ..lattice.peps import PEPS, embedded, embedding_in


def description(embedding: Embedding) -> dict[str, Any]:
    """All of it but the spiral, for JSON."""
    own = {key: getattr(embedding, key) for key in ("dimensions", "diagonal", "origin")}
    return arguments_of(embedding.lattice) | own


def described(content: Mapping[str, Any]) -> Embedding:
    """The inverse of `description`. Up to format version 5, only a model's lattice was written."""
    lattice = Lattice(content["vectors"], content["basis"], content["cell"])
    later = {key: content[key] for key in ("diagonal", "origin") if key in content}
    return Embedding(lattice, tuple(content["dimensions"]), **later)


def as_arrays(state: PEPS) -> dict[str, np.ndarray]:
    embedding = embedding_in(state)
    arrays = {"lattice": np.array([json.dumps(description(embedding)).encode()])}
    if (spiral := embedding.spiral) is not None:
        arrays |= {"spiral_generator": spiral.generator, "spiral_pitch": spiral.pitch}
    return arrays


def with_arrays(state: PEPS, file: Mapping[str, Any]) -> PEPS:
    if "lattice" not in file:
        return state
    spiral = None
    if "spiral_pitch" in file:
        spiral = Spiral.of(file["spiral_generator"][()], file["spiral_pitch"][()])
    return embedded(state, described(json.loads(file["lattice"][0])).with_spiral(spiral))

"""The lattice and the spiral of a state, as arrays by name."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..lattice.embedding import Embedding, Spiral
from ..lattice.geometry import Lattice, arguments_of
from ..lattice.peps import PEPS, embedded, embedding_in


def as_arrays(state: PEPS) -> dict[str, np.ndarray]:
    """There are none for a plain state on the square lattice."""
    if (embedding := embedding_in(state)).is_plain:
        return {}
    content = arguments_of(embedding.lattice) | {"dimensions": embedding.dimensions}
    arrays = {"lattice": np.array([json.dumps(content).encode()])}
    if (spiral := embedding.spiral) is not None:
        arrays |= {"spiral_generator": spiral.generator, "spiral_pitch": spiral.pitch}
    return arrays


def with_arrays(state: PEPS, file: Mapping[str, Any]) -> PEPS:
    if "lattice" not in file:
        return state
    content, spiral = json.loads(file["lattice"][0]), None
    if "spiral_pitch" in file:
        spiral = Spiral.of(file["spiral_generator"][()], file["spiral_pitch"][()])
    dimensions = tuple(content.pop("dimensions"))
    return embedded(state, Embedding(Lattice(**content), dimensions, spiral))

"""The lattice and the frame of a state, as arrays by name."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..lattice.cell import Cell
from ..lattice.embedding import Embedding
from ..lattice.frame import Frame
from ..lattice.geometry import Lattice, arguments_of
from ..lattice.peps import PEPS, embedded, embedding_in, frame_of


def description(embedding: Embedding) -> dict[str, Any]:
    """All of it but the frame, for JSON."""
    own = {key: getattr(embedding, key) for key in ("dimensions", "diagonal", "origin")}
    return arguments_of(embedding.lattice) | own


def described(content: Mapping[str, Any]) -> Embedding:
    """The inverse of `description`. Up to format version 5, only a model's lattice was written."""
    lattice = Lattice(content["vectors"], content["basis"], content["cell"])
    later = {key: content[key] for key in ("diagonal", "origin") if key in content}
    return Embedding(lattice, tuple(content["dimensions"]), **later)


def as_arrays(state: PEPS) -> dict[str, np.ndarray]:
    arrays = {"lattice": np.array([json.dumps(description(embedding_in(state))).encode()])}
    if (frame := frame_of(state)).generator is not None:
        arrays |= {"spiral_generator": frame.generator, "spiral_pitch": frame.pitch}
    elif state.cell is None and frame.rotation is not None:
        arrays["rotation"] = frame.rotation
    elif frame.turns:
        arrays["frame_turns"] = np.array(frame.turns)
        arrays["frame_cell"] = np.array([json.dumps(frame.cell.pattern).encode()])
    return arrays


def with_arrays(state: PEPS, file: Mapping[str, Any]) -> PEPS:
    """The inverse of `as_arrays`, for bare tensors."""
    if "spiral_pitch" in file:
        frame = Frame.spiral(file["spiral_generator"][()], file["spiral_pitch"][()])
    elif "frame_turns" in file:
        frame = Frame([*file["frame_turns"][()]], Cell.of(json.loads(file["frame_cell"][0])))
    elif "rotation" in file and state.cell is None:
        frame = frame_of(PEPS(state.tensor, None, file["rotation"][()]))
    else:
        frame = frame_of(state)
    known = described(json.loads(file["lattice"][0])) if "lattice" in file else embedding_in(state)
    return embedded(state, known.with_frame(frame))

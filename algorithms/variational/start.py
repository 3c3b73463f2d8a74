"""The tensor to start from."""

from __future__ import annotations

import numpy as np

from symtn.lattice.peps import PEPS
from symtn.models.model import Model
from symtn.tensor.operations import padded
from symtn.tensor.tensor import Tensor

from .ansatz import Ansatz

# Default noise. New virtual states have no gradient while they are empty, and a start from a
# nearby optimum must be able to leave a symmetric saddle.
SCRATCH_NOISE = 0.1
GROWTH_NOISE = 0.01
NEARBY_NOISE = 0.001


def start_vector(
    model: Model,
    ansatz: Ansatz,
    init: PEPS | None,
    noise: float | None,
    random: np.random.Generator,
) -> np.ndarray:
    """Normalised coordinates, with `noise` relative to their norm."""
    template = ansatz.template
    if init is not None:
        x = ansatz.coordinates(padded(init.tensor.normalized(), template.legs))
        default = GROWTH_NOISE if template.shape[1] > init.D else NEARBY_NOISE
    else:
        array = np.zeros(template.shape, model.start.dtype)
        part = tuple(map(slice, np.minimum(template.shape, model.start.shape)))
        array[part] = model.start[part]
        x = ansatz.project(_placed(model, array, template).data)
        default = SCRATCH_NOISE
    kick = random.standard_normal(len(x))
    if np.linalg.norm(x) < 1e-8:  # the symmetries forbid the model's start
        return kick / np.linalg.norm(kick)
    x = x / np.linalg.norm(x) + (default if noise is None else noise) * kick / np.linalg.norm(kick)
    return x / np.linalg.norm(x)


def _placed(model: Model, array: np.ndarray, template: Tensor) -> Tensor:
    """The allowed part of the model's start. A product state may sit on any virtual state."""
    shifts = range(template.shape[1] if model.start.shape[1] == 1 else 1)
    moved = (np.roll(array, shift, axis=(1, 2, 3, 4)) for shift in shifts)
    tensors = (Tensor.from_dense(a, template.legs, template.charge, tolerance=1) for a in moved)
    return max(tensors, key=Tensor.norm)

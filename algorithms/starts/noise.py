"""The tensor to start from."""

from __future__ import annotations

import numpy as np

from symtn.lattice.peps import PEPS
from symtn.tensor.operations import padded
from symtn.tensor.tensor import Tensor

from ..variational.ansatz import Ansatz

# Default noise. New virtual states have no gradient while they are empty, and a start from a
# nearby optimum must be able to leave a symmetric saddle.
SCRATCH_NOISE = 0.1
GROWTH_NOISE = 0.01
NEARBY_NOISE = 0.001
EVOLVED_NOISE = 0.03  # on the result of the simple update, which keeps the model's symmetries


def start_vector(
    start: np.ndarray,
    ansatz: Ansatz,
    init: PEPS | None,
    noise: float | None,
    random: np.random.Generator,
) -> np.ndarray:
    """Normalised coordinates of `init` or else the dense `start`, with relative `noise`."""
    template = ansatz.template
    if init is not None:
        x = ansatz.coordinates(padded(init.tensor.normalized(), template.legs))
        default = GROWTH_NOISE if template.shape[1] > init.D else NEARBY_NOISE
    else:
        array = np.zeros(template.shape, start.dtype)
        part = tuple(map(slice, np.minimum(template.shape, start.shape)))
        array[part] = start[part]
        x = ansatz.project(_placed(start, array, template).data)
        default = SCRATCH_NOISE
    return kicked(x, default if noise is None else noise, random)


def kicked(x: np.ndarray, noise: float, random: np.random.Generator) -> np.ndarray:
    kick = random.standard_normal(len(x))
    if np.linalg.norm(x) < 1e-8:  # the symmetries forbid the model's start
        return kick / np.linalg.norm(kick)
    x = x / np.linalg.norm(x) + noise * kick / np.linalg.norm(kick)
    return x / np.linalg.norm(x)


def _placed(start: np.ndarray, array: np.ndarray, template: Tensor) -> Tensor:
    """The allowed part of the model's start. A product state may sit on any virtual state."""
    shifts = range(template.shape[1] if start.shape[1] == 1 else 1)
    moved = (np.roll(array, shift, axis=(1, 2, 3, 4)) for shift in shifts)
    tensors = (Tensor.from_dense(a, template.legs, template.charge, tolerance=1) for a in moved)
    return max(tensors, key=Tensor.norm)

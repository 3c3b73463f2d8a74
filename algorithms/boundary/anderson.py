"""Anderson acceleration of a fixed-point iteration x → F(x)."""

from __future__ import annotations

import numpy as np

MEMORY = 20
# Directions of the history that are dependent to this level carry only rounding errors.
RANK_CUTOFF = 1e-13
# An error this many times the lowest one means that the history misleads.
MAX_SETBACK = 10


class Anderson:
    def __init__(self, size: int, dtype: np.dtype) -> None:
        self._images = np.empty((MEMORY, size), dtype)  # differences between successive steps
        self._residuals = np.empty((MEMORY, size), dtype)
        self._gram = np.zeros((MEMORY, MEMORY))
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._count = 0

    def mix(self, image: np.ndarray, residual: np.ndarray, setback: float) -> np.ndarray:
        """The next x, from F(x), a weighted F(x) - x, and the error over the lowest one so far."""
        if not setback < MAX_SETBACK:
            self._last, self._count = None, 0
        last, self._last = self._last, (image, residual)
        if last is None or not (norm := np.linalg.norm(change := residual - last[1])):
            return image
        row, used = self._count % MEMORY, min(self._count + 1, MEMORY)
        self._count += 1
        self._images[row], self._residuals[row] = (image - last[0]) / norm, change / norm
        # Real coefficients keep Hermitian tensors Hermitian.
        history = self._residuals[:used].view(float)
        self._gram[row, :used] = self._gram[:used, row] = history @ history[row]
        gram, overlaps = self._gram[:used, :used], history @ residual.view(float)
        return image - np.linalg.lstsq(gram, overlaps, rcond=RANK_CUTOFF)[0] @ self._images[:used]

"""Anderson acceleration of a fixed-point iteration x → F(x)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .convergence import Convergence, Watch

MEMORY = 20
# Directions of the history that are dependent to this level carry only rounding errors.
RANK_CUTOFF = 1e-13
# An error this many times the lowest one means that the history misleads.
MAX_GROWTH = 10
# Mixing takes the step as linear. Above this error it is not, and plain steps get there sooner.
LINEAR = 0.05
MAX_PLAIN_STEPS = 100

# A linear map of the change of the variables.
Weigh = Callable[[np.ndarray], np.ndarray]


class Anderson:
    def __init__(self) -> None:
        self._images = self._residuals = np.empty((MEMORY, 0))  # changes between successive steps
        self._gram = np.zeros((MEMORY, MEMORY))
        self._norms, self._overlaps = np.zeros((2, MEMORY))
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._count = 0

    def mix(self, image: np.ndarray, residual: np.ndarray, growth: float) -> np.ndarray:
        """The next x, from F(x), a weighted F(x) - x, and the error over the lowest one so far."""
        if not growth < MAX_GROWTH:
            self._last, self._count = None, 0
        last, self._last = self._last, (image, residual)
        if last is None or not (norm := np.linalg.norm(change := residual - last[1])):
            return image
        if not self._images.size:
            self._images, self._residuals = (np.empty((MEMORY, x.size), x.dtype) for x in last)
        row, used = self._count % MEMORY, min(self._count + 1, MEMORY)
        self._count += 1
        np.subtract(image, last[0], out=self._images[row])
        self._residuals[row], self._norms[row] = change, norm
        # Real coefficients keep Hermitian tensors Hermitian.
        norms = self._norms[:used]
        overlaps = self._residuals[:used].view(float) @ residual.view(float)
        # The history is too large for the cache, so it is read once: overlaps with the change are
        # those with this residual less those with the last.
        cosines = (overlaps - self._overlaps[:used]) / (norms * norm)
        self._gram[row, :used] = self._gram[:used, row] = cosines
        self._gram[row, row], self._overlaps[:used] = 1, overlaps
        found = np.linalg.lstsq(self._gram[:used, :used], overlaps / norms, rcond=RANK_CUTOFF)[0]
        return image - found / norms @ self._images[:used]


def iterate(
    step: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    weigh: Weigh,
    tol: float,
    stalled_at: float = math.inf,
) -> tuple[np.ndarray, Convergence]:
    """The fixed point of `step`, or the closest to it. `weigh` gives a change its size.

    Acceleration stalls where a fixed point has just ceased to exist. Given the error there, plain
    steps come first, until they have passed that place.
    """
    best, watch, anderson = x, Watch(tol), Anderson()
    for _ in range(MAX_PLAIN_STEPS if stalled_at < math.inf else 0):
        before, x = x, step(x)
        if not np.linalg.norm(weigh(x - before)) > stalled_at / 3:
            break
    while watch.goes_on:
        residual = weigh((image := step(x)) - x)
        watch.note(error := float(np.linalg.norm(residual)))
        if error == watch.lowest:
            best = image
        if watch.goes_on:
            x = anderson.mix(image, residual, error / watch.lowest if error < LINEAR else math.inf)
    return best, watch.outcome(watch.lowest)

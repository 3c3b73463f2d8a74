"""Preconditioned L-BFGS directions, and a line search that tolerates noise and failures."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from symtn.errors import ConvergenceError

from .costs import Point

MEMORY = 100
ARMIJO = 1e-4
WOLFE = 0.9
MAX_TRIALS = 10
# Costs closer than this, relative to their size, cannot be ordered; then the slope decides.
COST_NOISE = 1e-13


@dataclass
class History:
    pairs: deque[tuple[np.ndarray, np.ndarray]] = field(
        default_factory=lambda: deque(maxlen=MEMORY)
    )

    def add(self, old: Point, new: Point) -> None:
        s, y = new.x - old.x, new.gradient - old.gradient
        if s @ y > 1e-10 * np.linalg.norm(s) * np.linalg.norm(y):
            self.pairs.append((s, y))

    def direction(self, gradient: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """The two-loop recursion, starting from the inverse Hessian `inverse` up to a scale."""
        q, weights = gradient.copy(), []
        for s, y in reversed(self.pairs):
            weights.append(s @ q / (s @ y))
            q -= weights[-1] * y
        q = inverse @ q
        if self.pairs:
            s, y = self.pairs[-1]
            q *= s @ y / (y @ inverse @ y)
        for (s, y), weight in zip(self.pairs, reversed(weights)):
            q += (weight - y @ q / (s @ y)) * s
        return -q


def line_search(
    evaluate: Callable[[np.ndarray], Point], start: Point, direction: np.ndarray, max_step: float
) -> Point | None:
    """A lower point along `direction`, at most `max_step` away, or None if there is none."""
    direction = direction - (direction @ start.x) * start.x
    slope = float(start.gradient @ direction)
    if slope >= 0:
        return None
    noise = COST_NOISE * max(1, abs(start.value))
    longest = max_step / float(np.linalg.norm(direction))
    t, best, shortened = min(1.0, longest), None, False
    for _ in range(MAX_TRIALS):
        x = start.x + t * direction
        try:
            point = evaluate(x)
        except ConvergenceError:
            point = None
        if point is not None:
            end_slope = float(point.gradient @ direction / np.linalg.norm(x))
            rise = point.value - start.value
            lower = rise <= ARMIJO * t * slope or (rise <= noise and end_slope < -WOLFE * slope)
            if lower and (best is None or point.value <= best.value + noise):
                if end_slope >= WOLFE * slope or shortened or t >= longest:
                    return point
                best, t = point, min(4 * t, longest)
                continue
        if best is not None:
            return best
        # The minimum of the parabola through the two values, kept well inside the interval.
        fraction = 0.25 if point is None else -slope * t / (2 * (rise - slope * t))
        t, shortened = t * float(np.clip(fraction, 0.1, 0.5)), True
    return best

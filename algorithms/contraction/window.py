"""The weights of a smooth cut.

A state with the corner value c has the weight W = 3t² − 2t³, where t = ln(c / level) / width + ½
is clipped to [0, 1]. The level is such that the weights add up to χ.
"""

from __future__ import annotations

import math
from bisect import bisect
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from symtn.replay.symbols import atomic
from symtn.tensor import tape
from symtn.tensor.direct_sums import Segments
from symtn.tensor.spectral import Modulus
from symtn.tensor.tensor import Tensor

# The tail of a spectrum is its value at this share of χ.
TAIL_FROM = 0.7
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Window:
    """The weights take corner values in units of the level."""

    chi: int
    width: float

    @property
    def bottom(self) -> float:
        """Below this value a state has no weight."""
        return float(np.exp(-self.width / 2))

    def root(self, values: np.ndarray) -> np.ndarray:
        """√W."""
        t = self._t(values)
        return t * np.sqrt(3 - 2 * t)

    def root_slope(self, values: np.ndarray) -> np.ndarray:
        t = self._t(values)
        return (t > 0) * 3 * (1 - t) / np.sqrt(3 - 2 * t) / (self.width * np.maximum(values, _TINY))

    def inverse_root(self, values: np.ndarray) -> np.ndarray:
        """√(W / value)."""
        return self.root(values) / np.sqrt(np.maximum(values, self.bottom))

    def inverse_root_slope(self, values: np.ndarray) -> np.ndarray:
        safe = np.maximum(values, self.bottom)
        return (self.root_slope(values) - self.root(values) / (2 * safe)) / np.sqrt(safe)

    def weight(self, values: np.ndarray) -> np.ndarray:
        return self.root(values) ** 2

    def weight_slope(self, values: np.ndarray) -> np.ndarray:
        return 2 * self.root(values) * self.root_slope(values)

    def levels(self, K: Modulus, floor: float = 0.0) -> np.ndarray:
        """The level for each value of K, which is at least the share `floor` of the largest."""
        traced, segments = K.values, K.segments
        values = tape.plain(traced)
        own = self._levels(segments, values)
        levels = np.maximum(own, floor * K.largest)

        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            slopes = atomic(self.weight_slope)(values / own) * (own == levels)
            shares = slopes / segments.spread(np.maximum(segments.totals(slopes * values), _TINY))
            return segments.spread(segments.totals(cotangent)) * (own * shares)

        return tape.mapped(levels, traced, adjoint)

    def count(self, depth: float, corner_values: np.ndarray) -> int:
        """The number of states down to this `depth` below the window."""
        if len(corner_values) <= self.chi:
            return self.chi
        limit = self.level(corner_values) * self.bottom * np.exp(-depth)
        return min(int(np.sum(corner_values > limit)), 2 * self.chi + 8)

    def capacity(self, spare: float, values: np.ndarray) -> int:
        """The spare states end at their widest gap, where the last of them converges fastest."""
        low, high = (self.count(depth, values) for depth in (spare / 4, spare))
        if high >= len(values) or not values[high]:
            return high
        return low + int(np.argmin(values[low : high + 1] / values[low - 1 : high]))

    @atomic
    def _levels(self, segments: Segments, values: np.ndarray) -> np.ndarray:
        return segments.spread(np.array([*map(self.level, segments.split(values))]))

    def level(self, values: np.ndarray) -> float:
        """The level for these values. Up to χ of them all count in full."""
        values = np.sort(np.maximum(values, _TINY))
        if len(values) <= self.chi:
            return values[0] * self.bottom**2
        places = (np.log(values) / self.width).tolist()
        below, above = places[-self.chi - 1 :][:2]

        def excess(bottom: float) -> float:
            first, last = bisect(places, bottom), bisect(places, bottom + 1)
            inside = [(t := place - bottom) * t * (3 - 2 * t) for place in places[first:last]]
            return sum(inside) + (len(places) - last - self.chi)

        return math.exp(self.width * (brentq(excess, below - 1.5, above + 0.5, xtol=1e-15) + 0.5))

    def _t(self, values: np.ndarray) -> np.ndarray:
        t = np.log(np.maximum(values, _TINY)) / self.width + 0.5
        return np.minimum(np.maximum(t, 0), 1)


def tail_of(bond: Tensor, chi: int) -> float:
    """A Schmidt value of the matrix on a bond, somewhat before the cut. It has no jumps."""
    return value_at(TAIL_FROM * chi, Modulus(bond).values) / bond.norm()


def value_at(rank: float, spectrum: np.ndarray) -> float:
    """The value t at this rank, as an analytic function: Σ s² / (s² + t²) = rank.

    It is zero for a spectrum that is not that long. A window's level would have kinks at gaps.
    """
    value, gradient = _value_and_gradient(rank, tape.plain(spectrum))
    return tape.mapped(value, spectrum, lambda cotangent: cotangent * gradient)


@atomic
def _value_and_gradient(rank: float, values: np.ndarray) -> tuple[float, np.ndarray]:
    def shares(logarithm: float) -> np.ndarray:
        return values**2 / (values**2 + np.exp(2 * logarithm))

    low, high = np.log(values.max()) + np.log([np.finfo(float).eps, len(values) / rank])
    if shares(low).sum() <= rank:
        return 0.0, np.zeros_like(values)
    root = brentq(lambda logarithm: shares(logarithm).sum() - rank, low, high, xtol=1e-14)
    slopes = shares(root) * (1 - shares(root))
    return np.exp(root), np.exp(root) * slopes / np.maximum(values, _TINY) / slopes.sum()

"""Finding a point that lies beyond the limit of an extrapolation.

A quantity that approaches its limit from one side never passes it. So a point on the other side is
either noise, or it shows that the fitted line has the wrong form. The scatter round the line cannot
tell these apart, since a wrong form adds to it. The scatter of each point round its two neighbours
can, since any smooth curve is nearly straight over three points.
"""

from __future__ import annotations

import numpy as np
import scipy.special

from .fits import ROUNDING

# Noise alone puts any point significantly beyond the limit in about this share of all tables.
FALSE_ALARMS = 0.025
# Neighbouring kinks share points, so each is only this much of a degree of freedom.
FREEDOM_OF_A_KINK = 18 / 35


def overshoot(
    x: np.ndarray,
    y: np.ndarray,
    errors: np.ndarray | None,
    D: np.ndarray,
    line: np.ndarray,
    limit: float,
    limit_error: float,
) -> int | None:
    """Find the point that is most clearly beyond the limit, or None if none is significantly so.

    It must be beyond the limit by more than `limit_error`, and further than noise round the `line`
    is likely to carry any point. The points are in the order of `x`, which is ξ^-power, and
    `errors` are their stated ones.
    """
    side, sizes = np.sign(limit - line.mean()), np.ones(len(y)) if errors is None else errors
    excess = side * (y - limit)
    if not (is_beyond := excess > max(limit_error, ROUNDING * abs(limit))).any():
        return None
    worst = int(np.argmax(is_beyond * excess / sizes))
    # The noise that each point would need, to get from the line to as far beyond the limit.
    needed = side * (limit - line) / sizes + excess[worst] / sizes[worst]
    others = np.arange(len(y)) != worst
    columns = np.array([x, y - line, sizes])[:, others]
    # Each D has a smooth curve of its own, but it takes three points to see any scatter round it.
    kinks = np.concatenate([_kinks(*columns[:, D[others] == own]) for own in np.unique(D)])
    kinks = kinks if len(kinks) else _kinks(*columns)
    chances = [] if errors is None else [scipy.special.ndtr(-needed).sum()]
    if len(kinks):
        with np.errstate(divide="ignore"):  # points without noise leave no chance
            scores = needed / np.sqrt(np.mean(kinks**2))
        chances.append(scipy.special.stdtr(max(FREEDOM_OF_A_KINK * len(kinks), 1), -scores).sum())
    return worst if max(chances, default=1) < FALSE_ALARMS else None


def _kinks(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each inner point's distance from the line through its neighbours, in units of its noise."""
    left, right = np.diff(x)[:-1], np.diff(x)[1:]
    share = np.divide(right, left + right, out=np.full(len(left), 0.5), where=left + right != 0)
    noise = np.linalg.norm([share * sizes[:-2], sizes[1:-1], (1 - share) * sizes[2:]], axis=0)
    return (y[1:-1] - share * y[:-2] - (1 - share) * y[2:]) / noise

"""What both fits share: how errors are estimated, what the data must offer, and how they print."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import scipy.special

from ..notebook import as_html

# Beyond this many groups of points, they are left out in bundles.
MAX_GROUPS = 20
# Scaling needs lengths of at least this many sites, and a fit a range of at least this factor.
MIN_XI, MIN_RANGE = 2, 1.5
ROUNDING = 1e-12


class Summary:
    """A dataclass whose printed fields form a flat record."""

    warnings: list[str]

    @property
    def headline(self) -> str:
        raise NotImplementedError

    def as_dict(self) -> dict[str, Any]:
        """Collect the outcome of the fit in a dict, to store it as JSON or as a row of a table.

        Returns:
            The attributes by name, except those that serve to draw the plot, such as `data`.

        Examples:
            >>> rows = [{"D": xi // 2, "xi": xi, "energy": xi**-3 - 1} for xi in range(4, 10)]
            >>> summary = extrapolate(rows, "energy", power=3).as_dict()
            >>> round(summary["value"], 6), summary["points"]
            (-1.0, 6)
        """
        return {f.name: getattr(self, f.name) for f in fields(self) if f.repr}  # type: ignore[arg-type]

    def __str__(self) -> str:
        return "\nwarning: ".join([self.headline, *self.warnings])

    def _repr_html_(self) -> str:
        entries = {k: len(v) if isinstance(v, list) else v for k, v in self.as_dict().items()}
        del entries["warnings"]
        return as_html(self.headline, self.warnings, entries)


def with_error(value: float, error: float) -> str:
    digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 14)) if error > 0 else 12
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def student(freedom: float) -> float:
    """Widens an error that was estimated from few values, so that twice it still covers 95%."""
    return float(scipy.special.stdtrit(freedom, 0.975)) / 2


def without_each(labels: np.ndarray) -> list[np.ndarray]:
    """For each label, the points that have another."""
    groups = np.unique(labels, return_inverse=True)[1] % MAX_GROUPS
    return [groups != group for group in range(groups.max() + 1)]


def clustered_error(
    influence: np.ndarray, frame: np.ndarray, residuals: np.ndarray, groups: list[np.ndarray]
) -> float:
    """The error of the estimate `influence` · data, if the points of a group err together.

    `frame` is an orthonormal basis of what the fit can absorb. Each group's residuals are scaled up
    by that, and the degrees of freedom are those of Bell and McCaffrey (2002).
    """
    weights = np.zeros((len(groups), len(residuals)))
    for row, group in zip(weights, groups):
        vectors, shares, _ = np.linalg.svd(frame[group], full_matrices=False)
        factors = np.maximum(1 - shares**2, ROUNDING) ** -0.5 - 1
        row[group] = influence[group] + vectors @ (factors * (influence[group] @ vectors))
    free = weights - weights @ frame @ frame.T
    freedom = np.sum(free**2) ** 2 / np.sum((free @ free.T) ** 2)
    return student(freedom) * float(np.linalg.norm(weights @ residuals))


def shortcomings(xi: np.ndarray, covers_D: bool) -> list[str]:
    """Why these lengths may not support a fit."""
    low, high, short = xi.min(), xi.max(), int(np.sum(xi < MIN_XI))
    doubts = {
        "there are too few values of D for the error to cover the dependence on D": not covers_D,
        f"ξ spans only {low:.3g} to {high:.3g}, too short a range to test the scaling": (
            high < MIN_RANGE * low
        ),
        f"{short} of {len(xi)} points have ξ below {MIN_XI}, where scaling need not hold; "
        "`min_xi` leaves them out": short,
    }
    return [doubt for doubt, applies in doubts.items() if applies]

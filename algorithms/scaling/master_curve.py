"""The smooth curve through scaled points, and the Tc and exponents that fit it best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.interpolate import BSpline

from symtn.errors import ConvergenceError, InputError

POINTS_PER_INTERVAL = 12
MAX_INTERVALS = 10
MAX_EVALUATIONS = 200
SEARCH_GRID = 41
# At a transition the scatter round the curve is at most this fraction of that for Tc at either
# end of the range.
MIN_CONTRAST = 0.8


class Curve(NamedTuple):
    distances: np.ndarray  # of each point, perpendicular to the curve and weighted
    basis: np.ndarray  # how they change with the curve's own coefficients
    line: np.ndarray  # its x and y
    corrections: np.ndarray  # what the corrections to scaling add to each point's x and y


@dataclass(frozen=True, eq=False)
class Points:
    """`parameters` are (Tc, β, ν). With an `omega`, the curve moves in proportion to ξ^-omega."""

    T: np.ndarray
    m: np.ndarray
    xi: np.ndarray
    weights: np.ndarray
    omega: float | None = None

    def only(self, keep: np.ndarray) -> Points:
        return replace(self, **{n: getattr(self, n)[keep] for n in ("T", "m", "xi", "weights")})

    def scaled(self, parameters: np.ndarray) -> np.ndarray:
        tc, beta, nu = parameters
        return np.array([(self.T - tc) * self.xi ** (1 / nu), self.m * self.xi ** (beta / nu)])

    def curve(self, parameters: np.ndarray) -> Curve:
        """Both axes are scaled to unit spread and turned by 45°.

        A monotonic curve is then a function with slopes between -1 and 1, however steep it was,
        and a spline can follow it.
        """
        plane = self.scaled(parameters)
        mean, spread = plane.mean(axis=1, keepdims=True), plane.std(axis=1, keepdims=True) + 1e-300
        sign = np.copysign(1, np.prod(plane - mean, axis=0).sum())
        turn = np.array([[1, sign], [-sign, 1]]) / np.sqrt(2)
        u, v = turn @ ((plane - mean) / spread)
        intervals = int(np.clip(len(u) // POINTS_PER_INTERVAL, 1, MAX_INTERVALS))
        even = np.linspace(0, 1, intervals + 1)
        knots = (np.quantile(u, even) + u.min() + even * np.ptp(u)) / 2
        knots[[0, -1]] += -1e-9, 1e-9
        knots, count = np.pad(knots, 3, "edge"), intervals + 3
        design, weights = BSpline.design_matrix(u, knots, 3).toarray(), self.weights
        if self.omega is not None:
            size = self.xi**-self.omega
            design = np.column_stack([design, size, size * u])
        for _ in range(2):
            weighted = design.T * weights**2
            coefficients = np.linalg.lstsq(weighted @ design, weighted @ v)[0]
            spline = BSpline(knots, coefficients[:count], 3)
            weights = self.weights / np.hypot(1, np.clip(spline(u, 1), -1, 1))
        line = np.linspace(u.min(), u.max(), 200)
        return Curve(
            (v - design @ coefficients) * weights,
            design * weights[:, None],
            turn.T @ np.array([line, spline(line)]) * spread + mean,
            np.outer(turn[1], design[:, count:] @ coefficients[count:]) * spread,
        )

    def search(self, low: float, high: float, beta: float, nu: float) -> float:
        """The best Tc between two bounds, at given exponents."""

        def scatter(tc: float) -> float:
            return float(np.linalg.norm(self.curve(np.array([tc, beta, nu])).distances))

        grid = np.linspace(low, high, SEARCH_GRID)
        values = [scatter(tc) for tc in grid]
        at = int(np.argmin(values))
        bounds = grid[max(at - 1, 0)], grid[min(at + 1, SEARCH_GRID - 1)]
        best = scipy.optimize.minimize_scalar(
            scatter, bounds=bounds, options={"xatol": 1e-6 * (high - low)}
        )
        if best.fun > MIN_CONTRAST * min(values[0], values[-1]):
            raise InputError(
                f"no transition in range: no Tc between {low:g} and {high:g} collapses the points "
                "clearly better than the ends of that range; if a small D has a Tc of its own, "
                "leave it out with `min_D`"
            )
        return float(best.x)

    def refine(self, start: np.ndarray, free: int, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The best parameters near `start`, with the first `free` fitted, and the Jacobian."""

        def parameters(z: np.ndarray) -> np.ndarray:
            z = np.pad(z, (0, 3 - free))
            return np.array([start[0] + width * z[0], *(start[1:] * np.exp(z[1:]))])

        fit = scipy.optimize.least_squares(
            lambda z: self.curve(parameters(z)).distances,
            np.zeros(free),
            bounds=(-1.5, 1.5),
            xtol=1e-9,
            ftol=1e-10,
            gtol=None,
            max_nfev=MAX_EVALUATIONS,
        )
        if not fit.success:
            raise ConvergenceError(f"the fit of the collapse did not converge: {fit.message}")
        best = parameters(fit.x)
        return best, fit.jac / np.array([width, *best[1:]])[:free]

"""The smooth curve through scaled points, and the Tc and exponents that fit it best."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from symtn.errors import ConvergenceError, InputError

POINTS_PER_INTERVAL = 12
MAX_INTERVALS = 10
MAX_EVALUATIONS = 200
SEARCH_GRID = 41
# The scatter has local minima, so exponents are first tried on a grid of these β/ν and ν.
RATIOS, NUS = (0.06, 0.15, 0.3, 0.55, 1.0), (0.45, 0.7, 1.1)
# A fit keeps the exponents within e to this power of its start, and Tc within as many ranges.
REACH = 1.5
# At a transition the scatter round the curve is at most this fraction of that for Tc at either
# end of the range.
MIN_CONTRAST = 0.8


class Curve(NamedTuple):
    distances: np.ndarray  # of each point, perpendicular to the curve and weighted
    basis: np.ndarray  # how they change with the curve's own coefficients
    line: np.ndarray  # its x and y
    corrections: np.ndarray  # what the corrections to scaling add to each point's x and y
    normals: np.ndarray  # how each point's distance changes with its x and y


@dataclass(frozen=True, eq=False)
class Points:
    """`parameters` are (Tc, β, ν). With an `omega`, the curve moves in proportion to ξ^-omega.

    `errors` has a row each for the stated errors of T, m and ξ, with zero where none is stated.
    `units` has, for each point, the changes of T and of m that count as a distance of 1. They stay
    fixed in a fit. Else it could shrink all distances with exponents that squeeze most of the
    points into one corner of the plane.
    """

    T: np.ndarray
    m: np.ndarray
    xi: np.ndarray
    errors: np.ndarray
    units: np.ndarray
    omega: float | None = None

    @classmethod
    def of(cls, T: np.ndarray, m: np.ndarray, xi: np.ndarray, errors: np.ndarray) -> Points:
        """The points with the spreads of T and m as units, which favours no exponents."""
        shares = _shares(errors[1])
        return cls(T, m, xi, errors, np.array([np.full(len(T), T.std()), m.std() * shares]))

    def in_plane(self, parameters: np.ndarray) -> Points:
        """The points with the spreads of the scaled axes as units, which favours a long ξ."""
        spread = self.scaled(parameters).std(axis=1, keepdims=True)
        factors = scale_factors(self.xi, parameters)
        return replace(self, units=spread / factors * _shares(self.errors[1] * factors[1]))

    def only(self, keep: np.ndarray) -> Points:
        columns = ("T", "m", "xi", "errors", "units")
        return replace(self, **{name: getattr(self, name)[..., keep] for name in columns})

    def stated_scatter(self, parameters: np.ndarray, curve: Curve) -> np.ndarray:
        """The standard deviation that the stated errors give each point's distance."""
        (_, beta, nu), (x, y), (by_x, by_y) = parameters, self.scaled(parameters), curve.normals
        by_xi = (by_x * x + by_y * y * beta) / (nu * self.xi)
        slopes = np.vstack([curve.normals * scale_factors(self.xi, parameters), by_xi])
        return np.linalg.norm(self.errors * slopes, axis=0)

    def scaled(self, parameters: np.ndarray) -> np.ndarray:
        return np.array([self.T - parameters[0], self.m]) * scale_factors(self.xi, parameters)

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
        design = BSpline.design_matrix(u, knots, 3).toarray()
        units = self.units * scale_factors(self.xi, parameters) / spread
        weights = 1 / np.hypot(*(turn[1][:, None] * units))
        if self.omega is not None:
            size = self.xi**-self.omega
            design = np.column_stack([design, size, size * u])
        for _ in range(2):
            weighted = design.T * weights**2
            coefficients = np.linalg.lstsq(weighted @ design, weighted @ v)[0]
            spline = BSpline(knots, coefficients[:count], 3)
            normals = turn.T @ np.array([-np.clip(spline(u, 1), -1, 1), np.ones(len(u))])
            weights = 1 / np.hypot(*(normals * units))
        line = np.linspace(u.min(), u.max(), 200)
        return Curve(
            (v - design @ coefficients) * weights,
            design * weights[:, None],
            turn.T @ np.array([line, spline(line)]) * spread + mean,
            np.outer(turn[1], design[:, count:] @ coefficients[count:]) * spread,
            normals * weights / spread,
        )

    def scatter(self, parameters: ArrayLike) -> float:
        return float(np.linalg.norm(self.curve(np.asarray(parameters)).distances))

    def search_exponents(self, low: float, high: float, beta: float, nu: float) -> np.ndarray:
        """The best β and ν for any Tc, downhill from the best of the given pair and a grid."""
        pairs = [(beta, nu), *((ratio * nu, nu) for ratio, nu in itertools.product(RATIOS, NUS))]
        grid = np.linspace(low, high, SEARCH_GRID)[2::3]
        start = min(([tc, *pair] for tc in grid for pair in pairs), key=self.scatter)
        return self._descend(np.array(start), 3, high - low)[0][1:]

    def search(self, low: float, high: float, beta: float, nu: float) -> float:
        """The best Tc between two bounds, at given exponents."""

        def scatter(tc: float) -> float:
            return self.scatter([tc, beta, nu])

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
                f"clearly better than the ends of that range, with beta = {beta:.3g} and "
                f"nu = {nu:.3g}; check the exponents, and if a small D has a Tc of its own, leave "
                "it out with `min_D`"
            )
        return float(best.x)

    def refine(self, start: np.ndarray, free: int, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The best parameters near `start`, with the first `free` fitted, and the Jacobian."""
        best, fit = self._descend(start, free, width)
        if not fit.success:
            raise ConvergenceError(f"the fit of the collapse did not converge: {fit.message}")
        return best, fit.jac / np.array([width, *best[1:]])[:free]

    def _descend(
        self, start: np.ndarray, free: int, width: float
    ) -> tuple[np.ndarray, scipy.optimize.OptimizeResult]:
        def parameters(z: np.ndarray) -> np.ndarray:
            z = np.pad(z, (0, 3 - free))
            return np.array([start[0] + width * z[0], *(start[1:] * np.exp(z[1:]))])

        fit = scipy.optimize.least_squares(
            lambda z: self.curve(parameters(z)).distances,
            np.zeros(free),
            bounds=(-REACH, REACH),
            xtol=1e-9,
            ftol=1e-10,
            gtol=None,
            max_nfev=MAX_EVALUATIONS,
        )
        return parameters(fit.x), fit


def scale_factors(xi: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """ξ^(1/ν) and ξ^(β/ν), which turn T - Tc into x and m into y."""
    _, beta, nu = parameters
    return np.array([xi ** (1 / nu), xi ** (beta / nu)])


def _shares(errors: np.ndarray) -> np.ndarray:
    """Each error over a typical one. They are all 1 unless every point has an error."""
    return errors * np.sqrt(np.mean(errors**-2)) if errors.all() else np.ones(len(errors))

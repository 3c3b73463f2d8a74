"""The fit y = value + slope · ξ^-power, perhaps with a second power."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.optimize

from symtn.errors import InputError, check_real

from .fits import Summary, shortcomings, student, with_error, without_each
from .mixing import mixed_cuts, require_one_curve, require_one_model
from .overshoot import overshoot
from .selection import Selection, TooFewPoints
from .tables import Source, read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from symtn.figures import Panels

POWER_RANGE = 0.2, 10.0
# The window is moved by dropping these fractions of the points, at the small-ξ end. A
# correction rests on those points, and spares only the first.
WINDOWS = (1 / 6, 1 / 3, 1 / 2)


@dataclass(frozen=True)
class Extrapolation(Summary):
    """The result of `extrapolate`: the fit y = value + slope · ξ^-power, with its errors.

    Attributes:
        y: The name of the quantity that was extrapolated.
        value: The limit of the quantity at ξ = ∞.
        error: The error of `value`: the largest of `error_fit`, `error_D`, `error_window` and
            `error_correction`. Twice this error is meant to cover the true limit 95% of the time.
        points: The number of points in the fit.
        power: The power of 1/ξ, given or fitted.
        power_error: The error of a fitted power, or 0 for a given one.
        slope: The coefficient of ξ^-power.
        error_fit: The error from the scatter of the points, and at least what their stated errors
            give.
        error_D: The error from leaving out all points of one bond dimension D at a time.
        error_window: The largest shift from leaving out the points of smallest ξ, or the point of
            largest ξ.
        error_correction: The error from adding the next power of 1/ξ to the fit, or from a point
            that lies beyond the limit.
        correction: The second power of 1/ξ, or None if the fit has none.
        correction_slope: The coefficient of ξ^-correction, or 0 if the fit has none.
        weighted: Whether the stated errors of the points weighted the fit.
        unusable: A message for each row that could not be read.
        dropped: A message for each point that was left out because it is flagged, unconverged or
            repeated, or by the `monotonic` filter.
        warnings: Reasons to doubt the result.
        data: Arrays over the readable rows: `xi`, `y`, `D`, the masks `used` and `flagged`, and for
            a weighted fit `error`.
        covariance: The covariance matrix of `value`, `slope` and any `correction_slope`.

    Examples:
        >>> rows = [{"D": xi // 2, "xi": xi, "energy": 2 * xi**-3 - 1} for xi in range(4, 10)]
        >>> fit = extrapolate(rows, "energy", power=3)
        >>> print(f"{fit.value:.3f} {fit.slope:.3f} {fit.points}")
        -1.000 2.000 6
    """

    y: str
    value: float
    error: float
    points: int
    power: float
    power_error: float
    slope: float
    error_fit: float  # from the scatter
    error_D: float  # from leaving out one D
    error_window: float  # from moving the window in ξ
    unusable: list[str]
    dropped: list[str]
    warnings: list[str]
    data: dict[str, np.ndarray] = field(repr=False)  # xi, y, D, used and flagged, for readable rows
    covariance: np.ndarray = field(repr=False)  # of value, slope and any correction_slope
    error_correction: float = 0.0  # from adding the next power, or from a point beyond the limit
    correction: float | None = None
    correction_slope: float = 0.0
    weighted: bool = False

    @property
    def headline(self) -> str:
        power = f"{self.power:.3g}" + (f" ± {self.power_error:.2g}" if self.power_error > 0 else "")
        power += f" and ξ^-{self.correction:.3g}" if self.correction else ""
        value = with_error(self.value, self.error)
        return f"{self.y} = {value} from {self.points} points, linear in ξ^-{power}"

    def plot(self, path: str | Path | None = None, ax: Panels = None) -> Figure:
        """Plot the points and the fitted curve with its error band, above the residuals.

        A new figure shows all points against 1/ξ. Unless the power is 1, it also shows the fitted
        points against ξ^-power.

        Args:
            path: A .png, .pdf or .svg file to save the figure to.
            ax: Matplotlib axes on which to draw all points against ξ^-power, or a pair of axes
                whose second gets the residuals. By default a new figure is made.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> rows = [{"D": xi // 2, "xi": xi, "m": 0.3 + 0.1 / xi} for xi in range(4, 10)]
            >>> extrapolate(rows, "m", power=1).plot().axes[0].get_ylabel()
            'm'
        """
        from ..plots.fits import plot_extrapolation

        title = f"{self.y} = {with_error(self.value, self.error)}"
        return plot_extrapolation(self.data, self._curve, self.power, self.y, title, path, ax)

    def _curve(self, inverse_xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fit, and a band round it that has the width `error` at ξ = ∞."""
        count = len(self.covariance)
        design = inverse_xi ** np.array([0, self.power, self.correction or 0])[:count, None]
        band = np.sqrt(np.abs(np.sum(design * (self.covariance @ design), axis=0)))
        spread = np.sqrt(abs(self.covariance[0, 0]))
        line = np.array([self.value, self.slope, self.correction_slope])[:count] @ design
        return line, band * (self.error / spread if spread else 1)


def extrapolate(
    table: Source,
    y: str,
    power: float | str,
    *,
    min_D: int | None = None,
    min_xi: float | None = None,
    where: Mapping[str, Any] | None = None,
    monotonic: str | None = None,
    allow: Sequence[str] = (),
    include_flagged: bool = False,
    xi: str = "xi",
    correction: float | None = None,
    ignore: Sequence[str] = (),
    largest_chi: bool = False,
) -> Extrapolation:
    """Extrapolate a quantity to ξ = ∞, as a straight line in ξ^-power.

    Args:
        table: The points, as a list of results or dicts, a DataFrame, the folder of a scan, or a
            text file with a table. Errors, as in "0.669(2)" or in a column such as `energy_error`,
            weight the fit if every row has one.
        y: The name of the column with the quantity.
        power: The power of 1/ξ, or "fit" to fit it too. With gapless linear modes it is 3 for the
            energy, and 1 for the order parameter.
        min_D: Use only rows with at least this bond dimension.
        min_xi: Use only rows with at least this correlation length.
        where: Use only rows whose columns have these values.
        monotonic: The name of a column, such as the magnetization, that should fall as D and χ
            grow. Points that break this trend are dropped.
        allow: Also use points that have only these flags, such as "crossing".
        include_flagged: Use all points, also those that are flagged or not converged.
        xi: The name of the column with the correlation length, such as "xi[2]" for the length in
            one charge sector.
        correction: A second, higher power to fit with the first.
        ignore: Columns that may differ between the rows, although they look like couplings.
        largest_chi: Of each D, use only the largest χ that the other choices leave. That is for
            points whose different D are not on one curve.

    Returns:
        An `Extrapolation`, with the limit as its `value` and the `error` of that limit.

    Examples:
        >>> rows = [{"D": xi // 2, "xi": xi, "energy": xi**-3 - 1} for xi in range(4, 10)]
        >>> print(f"{extrapolate(rows, 'energy', power=3).value:.6f}")
        -1.000000
    """
    powers = _powers(power, correction)
    rows = Selection(read_table(table, xi), xi)
    rows.choose(where)
    lengths, values, D = rows.numbers(xi, positive=True), rows.numbers(y), rows.sizes("D")
    readable, free = rows.kept.copy(), [y, xi, *rows.names(ignore)]
    rows.restrict(min_D, min_xi, include_flagged, allow)
    require_one_model(rows, free)
    rows.drop_repeats(D, lengths, values)
    if monotonic is not None:
        rows.drop_non_monotonic(monotonic)
    if largest_chi:
        rows.keep_largest_chi()
    unknowns = 1 + (len(powers) or 2)
    rows.require_points(unknowns + 1, "the fit")
    smooth = (lengths[rows.kept].min() / lengths[rows.kept, None]) ** np.array(
        [0, *(powers or [1, 3])]
    )
    require_one_curve(rows, free, values[rows.kept], smooth, rows.places()[rows.kept])
    errors = rows.stated_errors(y) if rows.can_weight(y) else None
    data = {"xi": lengths, "y": values, "D": D, "used": rows.kept, "flagged": rows.flagged}
    data |= {} if errors is None else {"error": errors}
    order = np.flatnonzero(rows.kept)[np.argsort(lengths[rows.kept], kind="stable")]
    points = _Points(lengths[order], values[order], None if errors is None else errors[order])
    # Without stated errors, one length more has to test the fit.
    if points.distinct < (needed := unknowns + (errors is None)):
        raise TooFewPoints(f"the fit needs {needed} different values of xi")

    fit = _fit(points, powers)
    if not powers and not 1.01 * POWER_RANGE[0] < fit.power < 0.99 * POWER_RANGE[1]:
        raise InputError(
            f"the points fix no power between {POWER_RANGE[0]} and {POWER_RANGE[1]}; give one"
        )
    parts, covers_D = _errors(points, D[order], powers, fit)
    stated = fit.stated_error(points.xi, *(rows.stated_errors(name)[order] for name in (xi, y)))
    parts["error_fit"] = max(parts["error_fit"], stated)
    warnings = rows.warnings + mixed_cuts(rows) + shortcomings(points.xi, covers_D)
    x, line = points.xi**-fit.power, fit.line(points.xi)
    beyond = overshoot(x, points.y, points.errors, D[order], line, fit.value, max(parts.values()))
    if beyond is not None:
        # The limit lies as far beyond that point as the line says, if the line is moved onto it.
        miss = abs(points.y - line)[beyond]
        parts["error_correction"] = max(parts["error_correction"], float(miss))
        excess, label = points.y[beyond] - fit.value, rows.table.labels[order[beyond]]
        warnings.append(
            f"{label}, at ξ = {points.xi[beyond]:.3g}, lies {abs(excess):.1e} beyond the limit, so "
            f"the true limit is probably {'higher' if excess > 0 else 'lower'}; the error was "
            "widened to cover that, and another power or a larger `min_xi` may fit better"
        )
    return Extrapolation(
        y=y,
        value=fit.value,
        error=max(parts.values()),
        points=len(order),
        power=fit.power,
        power_error=0.0 if powers else float(np.sqrt(fit.covariance[2, 2])),
        slope=fit.slopes[0],
        **parts,
        unusable=rows.unusable,
        dropped=rows.dropped,
        warnings=warnings,
        data={name: column[readable] for name, column in data.items()},
        covariance=fit.covariance[: 1 + len(fit.slopes), : 1 + len(fit.slopes)],
        correction=None if correction is None else powers[1],
        correction_slope=0.0 if correction is None else fit.slopes[1],
        weighted=errors is not None,
    )


def _powers(power: float | str, correction: float | None) -> list[float]:
    """Empty if the power is to be fitted."""
    if power == "fit":
        if correction is not None:
            raise InputError("a correction needs a given power; the points cannot fix both")
        return []
    powers = [check_real("power", power, positive=True)]
    if correction is not None and check_real("correction", correction) <= powers[0]:
        raise InputError(f"correction is the second power, and must be above the first, {power}")
    return powers if correction is None else [*powers, float(correction)]


class _Points(NamedTuple):
    """The points of a fit, in the order of ξ."""

    xi: np.ndarray
    y: np.ndarray
    errors: np.ndarray | None

    def only(self, keep: np.ndarray) -> _Points:
        return _Points(
            self.xi[keep], self.y[keep], None if self.errors is None else self.errors[keep]
        )

    @property
    def distinct(self) -> int:
        """The number of lengths that differ by more than the optimiser's noise."""
        return int(np.sum(np.diff(np.log(self.xi)) > 1e-6)) + bool(len(self.xi))


class _Fit(NamedTuple):
    value: float
    slopes: list[float]
    powers: list[float]
    covariance: np.ndarray  # of the value, the slopes and a fitted power
    influence: np.ndarray  # how the value changes with each point's y

    @property
    def power(self) -> float:
        return self.powers[0]

    def line(self, xi: np.ndarray) -> np.ndarray:
        return self.value + xi[:, None] ** -np.array(self.powers) @ self.slopes

    def stated_error(self, xi: np.ndarray, xi_errors: np.ndarray, y_errors: np.ndarray) -> float:
        """The error of the value that follows from the points' own."""
        powers = np.array(self.powers)
        steepness = xi[:, None] ** -(powers + 1) @ (powers * self.slopes)
        return float(np.linalg.norm(self.influence * np.hypot(y_errors, steepness * xi_errors)))


def _errors(
    points: _Points, D: np.ndarray, powers: list[float], fit: _Fit
) -> tuple[dict[str, Any], bool]:
    """The parts of the error, and whether they cover the dependence on D."""
    unknowns, rank = len(fit.covariance), np.arange(len(D))

    def shifts(subsets: list[np.ndarray]) -> np.ndarray:
        usable = [part for part in map(points.only, subsets) if part.distinct >= unknowns]
        return np.array([_fit(part, powers).value - fit.value for part in usable])

    without_D = shifts(subsets := without_each(D))
    covers_D = len(without_D) == len(subsets) > 1
    freedom = len(subsets) - 1
    jackknife = student(freedom) * np.sqrt(freedom * np.var(without_D)) if covers_D else 0
    windows = WINDOWS[:1] if len(powers) > 1 else WINDOWS
    cuts = {min(int(np.ceil(share * len(D))), len(D) - unknowns - 1) for share in windows}
    moved = shifts([rank >= cut for cut in cuts] + [rank < rank[-1]])
    # A fitted power or a given correction has taken up the drift already.
    can_drift = len(powers) == 1 and points.distinct > unknowns
    parts = {
        "error_fit": np.sqrt(fit.covariance[0, 0]),
        "error_D": np.abs(without_D).max(initial=jackknife),
        "error_window": np.abs(moved).max(initial=0),
        "error_correction": _drift(points, fit) if can_drift else 0,
    }
    return {name: float(part) for name, part in parts.items()}, covers_D


def _drift(points: _Points, fit: _Fit) -> float:
    """The shift from adding the next power, and at least one that the scatter could hide.

    A hidden correction is taken to be at most 1/ξ of the leading term. Two errors hold its shift.
    """
    corrected = _fit(points, [fit.power, fit.power + 1])
    largest = _fit(points._replace(y=fit.slopes[0] * points.xi ** -(fit.power + 1)), [fit.power])
    hidden = min(corrected.covariance[0, 0] ** 0.5, abs(largest.value) / 2)
    return max(abs(corrected.value - fit.value), hidden)


def _fit(points: _Points, powers: list[float]) -> _Fit:
    (xi, y, errors), unit, centre = points, points.xi.min(), points.y.mean()
    weights = np.ones(len(xi)) if errors is None else 1 / errors

    def linear(powers: list[float]) -> tuple[np.ndarray, np.ndarray, float]:
        design = weights[:, None] * (unit / xi[:, None]) ** np.array([0, *powers])
        found = np.linalg.lstsq(design, weights * (y - centre))[0]
        return design, found, float(np.sum((design @ found - weights * (y - centre)) ** 2))

    fitted = powers
    if not powers:
        grid = np.geomspace(*POWER_RANGE, 25)
        best = int(np.argmin([linear([p])[2] for p in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        search = scipy.optimize.minimize_scalar(
            lambda p: linear([p])[2], bounds=bounds, options={"xatol": 1e-9}
        )
        fitted = [float(search.x)]
    design, found, squares = linear(fitted)
    scales = unit ** np.array([0, *fitted])
    slopes = (found * scales)[1:].tolist()
    if not powers:
        design = np.column_stack([design, design[:, 1] * np.log(xi)])
        scales = np.append(scales, -1 / (found[1] or 1))
    freedom, inverse = max(len(xi) - len(scales), 1), np.linalg.pinv(design) * scales[:, None]
    # Stated errors hold even where the points happen to scatter less.
    variance = max(squares / freedom * student(freedom) ** 2, errors is not None)
    covariance = variance * inverse @ inverse.T
    return _Fit(float(centre + found[0]), slopes, fitted, covariance, inverse[0] * weights)

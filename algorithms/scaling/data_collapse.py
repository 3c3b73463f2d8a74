"""The collapse of m·ξ^(β/ν) against (T - Tc)·ξ^(1/ν), by total least squares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from symtn.errors import InputError, check_integer, check_real

from .fits import Summary, clustered_error, shortcomings, with_error, without_each
from .master_curve import Points, scale_factors
from .mixing import mixed_cuts, require_one_curve, require_one_model, varying_parameters
from .selection import Selection, TooFewPoints
from .tables import Source, read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from symtn.figures import Panels

# β, ν and ω of the three-dimensional Ising class, from the conformal bootstrap.
ISING_EXPONENTS, ISING_OMEGA = (0.326419, 0.629971), 0.83
MIN_POINTS = 12
THERMAL = "temperature", "T", "beta"
# Below this fraction of the largest magnetization a point is disordered. It lies on the axis
# whatever Tc is, and would only put a kink in the curve.
DISORDERED = 0.02
# The search for Tc uses at most this many points; the final fit uses all.
MAX_SAMPLE = 1500


@dataclass(frozen=True)
class Collapse(Summary):
    """The result of `collapse`: a critical point and its exponents, with their errors.

    Attributes:
        tc: The critical value of the control parameter.
        tc_error: The error of `tc`: the largest of `error_fit`, `error_D` and `error_correction`.
        beta: The critical exponent β of the order parameter, given or fitted.
        nu: The critical exponent ν of the correlation length, given or fitted.
        beta_error: The error of a fitted β, estimated in the same way as `tc_error`; 0 for a given
            β.
        nu_error: The error of a fitted ν, estimated in the same way as `tc_error`; 0 for a given ν.
        points: The number of points in the fit.
        scatter: The root-mean-square distance of the points from the curve, with both axes scaled
            to unit spread.
        error_fit: The error of `tc` from the scatter of the points, and at least what their stated
            errors give.
        error_D: The error of `tc` from the deviations that all points of one bond dimension D
            share, or all points of one χ if there are too few values of D.
        error_correction: The error of `tc` from adding a correction to scaling. It is 0 if the fit
            has such a correction already.
        omega: The exponent ω of the correction to scaling, or None if the fit has none.
        weighted: Whether every point states an error of the order parameter, to weight the fit.
        unusable: A message for each row that could not be read.
        dropped: A message for each point that was left out because it is flagged, unconverged,
            repeated or disordered, or by the `monotonic` filter.
        warnings: Reasons to doubt the result.
        data: Arrays over the readable rows: `T`, `m`, `xi` and `D`, the number `series` of each
            (D, χ), the masks `used` and `flagged`, the scaled coordinates `x` and `y`, and the
            `distance` from the curve.
        curve: The fitted scaling function, as a row of x values and a row of y values.
        names: The names of the control parameter and of the order parameter in the plot.

    Examples:
        >>> grid = [(T, xi) for T in np.linspace(1.9, 2.1, 9) for xi in (3, 4, 5)]
        >>> rows = [dict(T=T, xi=xi, chi=xi, m=np.exp((2 - T) * xi) / xi) for T, xi in grid]
        >>> fit = collapse(rows, exponents=(1, 1))
        >>> print(f"{fit.tc:.3f} {fit.points}")
        2.000 27
    """

    tc: float
    tc_error: float
    beta: float
    nu: float
    beta_error: float  # zero unless the exponents were fitted
    nu_error: float
    points: int
    scatter: float  # the typical distance from the curve, with both axes scaled to unit spread
    unusable: list[str]
    dropped: list[str]
    warnings: list[str]
    data: dict[str, np.ndarray] = field(repr=False)  # T, m, xi, D, series, used, and as plotted
    curve: np.ndarray = field(repr=False)
    names: tuple[str, str] = field(repr=False)
    error_fit: float = 0.0  # from the scatter, and at least what the stated errors give
    error_D: float = 0.0  # from the errors that the points of one D share
    error_correction: float = 0.0  # from adding a correction to scaling
    omega: float | None = None
    weighted: bool = False

    @property
    def headline(self) -> str:
        beta, nu = (
            with_error(value, error) if error else f"{value:g}"
            for value, error in ((self.beta, self.beta_error), (self.nu, self.nu_error))
        )
        tc = with_error(self.tc, self.tc_error)
        omega = f", corrected with omega = {self.omega:g}" if self.omega else ""
        return f"tc = {tc} from {self.points} points, with beta = {beta} and nu = {nu}{omega}"

    def plot(self, path: str | Path | None = None, ax: Panels = None) -> Figure:
        """Plot m·ξ^(β/ν) against (T - Tc)·ξ^(1/ν) with the fitted curve, above the residuals.

        An inset shows m·ξ^(β/ν) against T, where the curves of different (D, χ) cross at Tc.

        Args:
            path: A .png, .pdf or .svg file to save the figure to.
            ax: Matplotlib axes to draw on, or a pair of axes whose second gets the residuals. By
                default a new figure is made.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> grid = [(T, xi) for T in np.linspace(1.9, 2.1, 9) for xi in (3, 4, 5)]
            >>> rows = [dict(T=T, xi=xi, chi=xi, m=np.exp((2 - T) * xi) / xi) for T, xi in grid]
            >>> len(collapse(rows, exponents=(1, 1)).plot().axes)  # the collapse and the residuals
            2
        """
        from ..plots.fits import plot_collapse

        text = with_error(self.tc, self.tc_error)
        text += rf", corrected with $\omega$ = {self.omega:g}" if self.omega else ""
        return plot_collapse(self.data, self.curve, self.names, self.tc, text, path, ax)


def collapse(
    table: Source,
    *,
    exponents: Sequence[float] = ISING_EXPONENTS,
    fit_exponents: bool = False,
    x: str | None = None,
    y: str | None = None,
    min_D: int | None = None,
    min_xi: float | None = None,
    where: Mapping[str, Any] | None = None,
    monotonic: str | None = None,
    allow: Sequence[str] = (),
    include_flagged: bool = False,
    seed: int = 0,
    xi: str = "xi",
    omega: float | None = None,
    ignore: Sequence[str] = (),
) -> Collapse:
    """Find the Tc at which m·ξ^(β/ν) against (T - Tc)·ξ^(1/ν) is one curve for all (D, χ).

    Args:
        table: The points, as a list of results or dicts, a DataFrame, the folder of a scan, or a
            text file with a table.
        exponents: The critical exponents (β, ν); by default those of the 3-D Ising class.
        fit_exponents: Fit β and ν too. The search tries `exponents` and a grid of other values
            first, so the universality class need not be known.
        x: The name of the column with the control parameter T. By default it is the one parameter
            that varies, and a column `beta` is converted to the temperature.
        y: The name of the column with the order parameter m; by default "magnetization" or "m".
        min_D: Use only rows with at least this bond dimension.
        min_xi: Use only rows with at least this correlation length.
        where: Use only rows whose columns have these values.
        monotonic: The name of a column, such as the magnetization, that should fall as D and χ grow
            at each T. Points that break this trend are dropped.
        allow: Also use points that have only these flags, such as "crossing".
        include_flagged: Use all points, also those that are flagged or not converged.
        seed: Seeds the choice of the points on which the first search runs, in a very large table.
        xi: The name of the column with the correlation length.
        omega: The exponent of a correction to scaling in ξ^-omega, which is then fitted too. For
            the 3-D Ising class it is 0.83.
        ignore: Columns that may differ between the rows, although they look like couplings.

    Returns:
        A `Collapse`, with `tc`, the exponents and their errors.

    Examples:
        >>> grid = [(T, xi) for T in np.linspace(1.9, 2.1, 9) for xi in (3, 4, 5)]
        >>> rows = [dict(T=T, xi=xi, chi=xi, m=np.exp((2 - T) * xi) / xi) for T, xi in grid]
        >>> print(f"{collapse(rows, exponents=(1, 1)).tc:.3f}")
        2.000
    """
    if np.shape(exponents) != (2,):
        raise InputError(f"the exponents are two numbers, beta and nu, not {exponents!r}")
    beta, nu = (check_real("an exponent", value, positive=True) for value in exponents)
    omega = None if omega is None else check_real("omega", omega, positive=True)
    random = np.random.default_rng(check_integer("seed", seed, 0))
    rows = Selection(read_table(table, xi), xi)
    rows.choose(where)
    order = [y] if y else ["magnetization", "m"]
    x = x or _varying(rows, [*order, xi, *rows.names(ignore)])
    T, T_errors, control = _control(rows, x)
    m, lengths = np.abs(rows.numbers(*order)), rows.numbers(xi, positive=True)
    D, chi = rows.sizes("D"), rows.sizes("chi")
    readable, free = rows.kept.copy(), [*control, *order, xi, *rows.names(ignore)]
    rows.restrict(min_D, min_xi, include_flagged, allow)
    require_one_model(rows, free)
    rows.drop_repeats(D, chi, T, lengths, m)
    if monotonic is not None:
        rows.drop_non_monotonic(monotonic, series=T)
    rows.require_points(MIN_POINTS, "a collapse")
    low, high = T[rows.kept].min(), T[rows.kept].max()
    rows.remove(m <= DISORDERED * m[rows.kept].max(), rows.dropped, lambda i: "disordered")
    if (kept := rows.kept).sum() < MIN_POINTS:
        raise InputError(f"no transition in range: only {kept.sum()} points are ordered")
    series = np.unique(np.nan_to_num([D, chi]), axis=1, return_inverse=True)[1].ravel()
    _require_a_grid(T[kept], series[kept], sized=D[kept].any() or chi[kept].any())
    smooth = np.polynomial.polynomial.polyvander2d(
        (T[kept] - low) / (high - low), np.log(lengths[kept]), (3, 1)
    )
    require_one_curve(rows, free, m[kept], smooth, np.column_stack([rows.places(), T])[kept])

    weighted = rows.can_weight(*order)
    stated = np.array([T_errors, rows.stated_errors(*order), rows.stated_errors(xi)])
    points = Points.of(T[kept], m[kept], lengths[kept], stated[:, kept])
    sample = points.only(random.permutation(kept.sum())[:MAX_SAMPLE])
    if fit_exponents:
        beta, nu = sample.search_exponents(low, high, beta, nu)
    start, count = np.array([sample.search(low, high, beta, nu), beta, nu]), 1 + 2 * fit_exponents
    points = points.in_plane(start)
    plain = points.refine(start, count, high - low)
    corrected = replace(points, omega=omega or ISING_OMEGA).refine(plain[0], count, high - low)
    best, jacobian = corrected if omega else plain
    if not low < best[0] < high:
        raise InputError(f"no transition in range: the best Tc lies outside {low:g} to {high:g}")

    fitted, sizes = replace(points, omega=omega), (D[kept], series[kept])
    curve = fitted.curve(best)
    by_scatter, by_D, covers_D = _errors(fitted, best, jacobian, *sizes)
    drift = np.abs(corrected[0] - best)[:count]
    if not (omega or covers_D):  # then a small shift can be luck, and its own error stands in
        bent = replace(points, omega=ISING_OMEGA)
        drift = np.max([drift, *_errors(bent, *corrected, *sizes)[:2]], axis=0)
    errors = np.pad(np.max([by_scatter, by_D, drift], axis=0), (0, 3 - count))
    plane = np.array([T - best[0], m])[:, readable] * scale_factors(lengths[readable], best)
    distances = np.full(len(T), np.nan)
    plane[:, kept[readable]] -= curve.corrections
    distances[kept] = curve.distances
    data = {"T": T, "m": m, "xi": lengths, "D": D, "series": series, "used": kept}
    data |= {"flagged": rows.flagged, "distance": distances}
    warning = "fitted exponents are poorly conditioned in this collapse; only Tc is robust"
    return Collapse(
        tc=float(best[0]),
        tc_error=float(errors[0]),
        beta=float(best[1]),
        nu=float(best[2]),
        beta_error=float(errors[1]),
        nu_error=float(errors[2]),
        points=int(kept.sum()),
        scatter=float(np.sqrt(np.mean(curve.distances**2))),
        unusable=rows.unusable,
        dropped=rows.dropped,
        warnings=([warning] if fit_exponents else [])
        + rows.warnings
        + mixed_cuts(rows)
        + shortcomings(points.xi, covers_D),
        data={name: column[readable] for name, column in data.items()} | dict(zip("xy", plane)),
        curve=curve.line,
        names=(x or "T", y or "m"),
        error_fit=float(by_scatter[0]),
        error_D=float(by_D[0]),
        error_correction=float(drift[0]),
        omega=omega,
        weighted=weighted,
    )


def _varying(rows: Selection, free: list[str]) -> str | None:
    """The one parameter that varies, or None for the temperature in any of its forms."""
    others = list(varying_parameters(rows, [*free, *THERMAL, "model"]))
    if len(varying_parameters(rows, [*free, "model"])) > len(others):
        return None
    if len(others) == 1:
        return others[0]
    if others or (rows.kept.any() and rows.table.find(*THERMAL) is None):
        among = f"one of {', '.join(others)}" if others else "the column of the control parameter"
        raise InputError(f"a collapse needs one parameter that varies; name {among} with `x`")
    return None


def _control(rows: Selection, x: str | None) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The control parameter, its stated errors, and the columns that vary with it."""
    thermal = list(THERMAL)
    if x:
        return rows.numbers(x), rows.stated_errors(x), [x, *thermal] if x in thermal else [x]
    if rows.table.find(*thermal[:2]) is None and rows.table.find("beta") is not None:
        beta = rows.numbers("beta", positive=True)
        T = 1 / np.where(rows.kept, beta, np.nan)
        return T, rows.stated_errors("beta") * T**2, thermal
    if not rows.kept.any() and rows.table.find(*thermal) is None:
        rows.require_points(MIN_POINTS, "a collapse")
    return rows.numbers(*thermal[:2]), rows.stated_errors(*thermal[:2]), thermal


def _require_a_grid(T: np.ndarray, series: np.ndarray, sized: bool) -> None:
    if len(np.unique(T)) < 4:
        raise TooFewPoints("a collapse needs at least 4 values of the control parameter")
    if len(np.unique(series)) < 2 if sized else len(np.unique(T)) == len(T):
        raise TooFewPoints("a collapse needs at least two different (D, χ)")


def _errors(
    points: Points, best: np.ndarray, jacobian: np.ndarray, D: np.ndarray, series: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """From the scatter and from whole groups of points, in the linearised fit; and if D is one."""
    curve = points.curve(best)
    count, sizes = jacobian.shape[1], np.linalg.norm(jacobian, axis=0) + 1e-300
    design = np.column_stack([jacobian / sizes, curve.basis])
    influence, frame = np.linalg.pinv(design)[:count] / sizes[:, None], scipy.linalg.orth(design)
    freedom = max(len(frame) - frame.shape[1], 1)
    by_scatter = np.linalg.norm(influence * curve.distances, axis=1) * np.sqrt(len(frame) / freedom)
    # Stated errors hold even where the points happen to scatter less.
    by_stated = np.linalg.norm(influence * points.stated_scatter(best, curve), axis=1)
    by_scatter = np.maximum(by_scatter, by_stated)

    def can_spare(labels: np.ndarray) -> bool:
        return all(len(np.unique(series[keep])) > 1 for keep in without_each(labels))

    def by_groups(labels: np.ndarray) -> np.ndarray:
        groups = [~others for others in without_each(labels)]
        return np.array([clustered_error(row, frame, curve.distances, groups) for row in influence])

    # Points of one D err together, and with one D at least those of one χ do.
    covers_D = can_spare(D)
    groups = D if covers_D else series
    return by_scatter, by_groups(groups) if can_spare(groups) else 0 * by_scatter, covers_D

"""One column of a table against another."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from symtn.errors import InputError

from .mixing import varying_parameters
from .selection import Selection
from .tables import Source, is_label, measurement, number, read_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

logger = logging.getLogger("symtn")


def plot(
    table: Source,
    x: str,
    y: str,
    path: str | Path | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot one column of a table against another, with a curve for each (D, χ).

    Any other parameter that varies also gets a curve for each of its values. Points that are
    flagged or not converged are hollow. A column `error[y]` or `y_error` gives error bars.

    Args:
        table: A run folder, a text file, a DataFrame, or a list of results.
        x: The column along the horizontal axis.
        y: The column along the vertical axis.
        path: A .png, .pdf or .svg file to save the figure to.
        where: Only the rows with these values in these columns are shown.
        ax: Matplotlib axes to draw on; by default a new figure is made.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> results = [optimize(st.models.XXZ(h=h), D=1, chi=1) for h in (1, 2, 3)]
        >>> figure = plot(results, "h", "sz")
        >>> figure.axes[0].lines[0].get_ydata().round(3).tolist()
        [0.125, 0.25, 0.375]
    """
    from ..plots.runs import plot_lines

    try:
        rows = Selection(read_table(table, x))
    except InputError:  # the other name may find the header, and the error can then list it
        rows = Selection(read_table(table, y))
    rows.choose(where)
    rows.restrict(None, None, include_flagged=True, allow=())
    xs, ys = (rows.table.require(name) for name in (x, y))
    # A temperature and its inverse are one parameter.
    free = [x, *["beta", "temperature", "T"] * (x in ("beta", "temperature", "T"))]
    names = ["D", "chi", "level", *varying_parameters(rows, free)]
    apart = {n: own for n in names if (own := rows.table.find(n)) not in (None, xs, ys)}
    beside, lines = rows.table.find(f"error[{y}]", f"{y}_error", f"{y}_err"), defaultdict(list)
    if "chi" in apart and rows.table.find("log_norm") is not None and _once_each(rows, xs, apart):
        del apart["chi"]  # a cooling has chosen it for each temperature
    for row, is_kept, is_sound in zip(rows.table.rows, rows.kept, ~rows.flagged):
        value, error = measurement(row[ys])
        if is_kept and np.isfinite([number(row[xs]), value]).all():
            key = tuple(
                (n, str(row[i]) if is_label(row[i]) else number(row[i])) for n, i in apart.items()
            )
            lines[key].append(
                (number(row[xs]), value, error if beside is None else number(row[beside]), is_sound)
            )
    if not lines:
        raise InputError(f"no row has numbers in both {x} and {y}")
    if left := rows.kept.sum() - sum(map(len, lines.values())) + len(rows.table.malformed):
        logger.warning("%d rows are left out, since they lack a number in %s or %s", left, x, y)
    curves = {key: np.array(sorted(points)) for key, points in lines.items()}
    columns = rows.table.columns
    return plot_lines(curves, columns[xs], columns[ys], columns, path, ax)


def _once_each(rows: Selection, x: int, apart: Mapping[str, Any]) -> bool:
    """Whether no two rows differ only in χ."""
    columns = [x, *(column for name, column in apart.items() if name != "chi")]
    places = [tuple(str(row[column]) for column in columns) for row in rows.table.rows]
    return len(set(places)) == len(places)

"""Figures of one run: correlators, the convergence, and curves in temperature or time."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symtn import figures
from symtn.figures import Panels, Target

from ..flags import is_sound
from ..notebook import meanings, text
from . import style
from .style import COLOURS, MARKERS

ROUNDING = 1e-14


def plot_correlators(rows: Sequence[Mapping[str, float]], xi: float, path: Target) -> Figure:
    """Magnitudes against the distance `r`, beside the decay that ξ stands for."""
    axes, r = figures.grid(5.2, 3.6)[0, 0], np.array([row["r"] for row in rows])
    columns = {name: np.abs([row[name] for row in rows]) for name in rows[0] if name != "r"}
    largest = max(values.max() for values in columns.values()) or 1
    for i, (name, values) in enumerate(columns.items()):
        shown, kind = values > ROUNDING * largest, i % len(COLOURS)
        looks: dict = {"color": COLOURS[kind], "markerfacecolor": "none", "markersize": 4}
        axes.plot(r[shown], values[shown], MARKERS[kind], label=name.replace("$", r"\$"), **looks)
    axes.set(yscale="log", xlabel="$r$", ylabel="$|C(r)|$")
    if 0 < xi < np.inf:
        axes.set_ylim(axes.get_ylim())
        label = rf"$e^{{-r/\xi}}$, $\xi = {xi:.3g}$"
        axes.plot(r, largest * np.exp((1 - r) / xi), color="black", linewidth=1, label=label)
    figures.ticks(axes)
    style.legend(axes)
    return figures.finished(axes, path)


def plot_convergence(
    history: Sequence[Sequence[float]], cost: str, path: Target, ax: Panels
) -> Figure:
    """The gradient's norm, and the distance of the cost from its last value.

    Each row of `history` starts with the step, the cost and that norm.
    """
    axes = figures.grid(5.2, 3.6)[0, 0] if ax is None else figures.given(ax)[0]
    steps, costs, norms = np.transpose(history)[:3]
    gaps = np.abs(costs - costs[-1])
    curves = {"gradient norm": norms, f"|{cost} − its last value|": gaps}
    for colour, (label, values) in zip(COLOURS, curves.items()):
        shown = np.where(values > ROUNDING, values, np.nan)
        axes.plot(steps, shown, ".-", color=colour, label=label, linewidth=1, markersize=3)
    axes.set(yscale="log", xlabel="step")
    axes.locator_params(axis="x", integer=True)
    axes.set_title(f"{cost} = {costs[-1]:.10g}".replace("= -", "= −"), fontsize=10)
    figures.ticks(axes)
    style.legend(axes)
    return figures.finished(axes, path)


def plot_curves(
    records: Sequence[Mapping[str, Any]], x: str, columns: Sequence[str], path: Target
) -> Figure:
    """One panel for each column."""
    panels = figures.grid(2.8 * len(columns), 2.6, len(columns))[:, 0]
    for axes, y in zip(panels, columns):
        points = [(r[x], r[y], r.get(f"error[{y}]", np.nan), is_sound(r)) for r in records]
        _draw_line(axes, np.array(points), 0, None)
        axes.set_title(_described(y, records[0]), parse_math=False, fontsize=10)
        axes.set_xlabel(x)
        figures.ticks(axes)
    return figures.finished(panels[0], path)


def plot_lines(
    lines: Mapping[tuple, np.ndarray],
    x: str,
    y: str,
    columns: Collection[str],
    path: Target,
    ax: Panels,
) -> Figure:
    """Each line is known by pairs of a name and a value. `columns` are those of its table."""
    axes = figures.grid(5.2, 3.6)[0, 0] if ax is None else figures.given(ax)[0]
    for number, (key, points) in enumerate(lines.items()):
        parts = (f"{'χ' if name == 'chi' else name} = {text(value)}" for name, value in key)
        _draw_line(axes, points, number, ", ".join(parts).replace("$", r"\$").lstrip("_") or None)
    axes.set_xlabel(_described(x, columns), parse_math=False)
    axes.set_ylabel(_described(y, columns), parse_math=False)
    figures.ticks(axes)
    if len(lines) <= style.MAX_LEGEND:
        style.legend(axes)
    return figures.finished(axes, path)


def _draw_line(axes: Axes, points: np.ndarray, number: int, label: str | None) -> None:
    """The rows are x, y, its error, and whether the point is sound. If not, it is hollow."""
    (xs, ys, errors, sound), kind = points.T, number % len(COLOURS)
    looks: dict = {"color": COLOURS[kind], "marker": MARKERS[kind], "markersize": 4}
    axes.plot(xs, ys, markerfacecolor="white", linewidth=1, **looks)
    axes.plot(xs[sound > 0], ys[sound > 0], linestyle="none", **looks)
    axes.plot([], [], linewidth=1, label=label, **looks)  # a bare marker would pass for a point
    if (known := errors > 0).any():
        axes.errorbar(xs[known], ys[known], errors[known], fmt="none", ecolor=COLOURS[kind], lw=0.8)


def _described(key: str, keys: Collection[str]) -> str:
    meaning = meanings(keys).get(key)
    return f"{key} ({meaning.partition(':')[0]})" if meaning else key

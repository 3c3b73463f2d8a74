"""Figures of one run: correlators, the convergence, and curves in temperature or time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from symtn import figures
from symtn.figures import Panels, Target

from ..flags import is_sound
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
    style.ticks(axes)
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
    style.ticks(axes)
    style.legend(axes)
    return figures.finished(axes, path)


def plot_curves(
    records: Sequence[Mapping[str, Any]], x: str, columns: Sequence[str], path: Target
) -> Figure:
    """One panel for each column. Points that are not sound are hollow."""
    panels = figures.grid(2.8 * len(columns), 2.6, len(columns))[:, 0]
    sound = np.array([*map(is_sound, records)])
    for axes, column in zip(panels, columns):
        xs, ys = (np.array([record[key] for record in records]) for key in (x, column))
        axes.plot(xs, ys, "o-", color=COLOURS[0], markerfacecolor="none", markersize=4, linewidth=1)
        axes.plot(xs[sound], ys[sound], "o", color=COLOURS[0], markersize=4)
        axes.set_title(column, parse_math=False, fontsize=10)
        axes.set_xlabel(x)
        style.ticks(axes)
    return figures.finished(panels[0], path)

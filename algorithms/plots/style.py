"""What all figures share: colours, markers, and how they are made and saved."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from symtn.errors import InputError
from symtn.files import check_writable, write_whole

FORMATS = (".png", ".pdf", ".svg")
# Okabe and Ito's colours, which colour-blind readers can tell apart. A D always gets the same one.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#7F3C8D", "#555555")
MARKERS = "osD^vP<*"
# More points than this go into a vector file as an image.
MAX_VECTOR_POINTS = 5000
MAX_LEGEND = 10

Target = str | Path | None
Panels = Axes | Sequence[Axes] | None


class Picture(Figure):
    """A figure that a notebook shows without pyplot, which would keep it alive."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()


def check_plot_target(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a plot's name ends in one of {', '.join(FORMATS)}")
    check_writable(path)


def grid(width: float, height: float, columns: int = 1, strip: bool = False) -> np.ndarray:
    """Panels of a new figure, by column; with a `strip` under each."""
    figure = Picture(figsize=(width, height), layout="constrained")
    heights = [3, 1][: 1 + strip]
    return figure.subplots(
        len(heights), columns, squeeze=False, sharex="col", height_ratios=heights
    ).T


def given(ax: Panels) -> list[Axes]:
    panels = list(np.ravel(np.array(ax, object)))
    if len(panels) not in (1, 2) or not all(isinstance(axes, Axes) for axes in panels):
        raise InputError(f"ax is one Matplotlib Axes, or two, not {ax!r}")
    return panels


def finished(axes: Axes, path: Target) -> Figure:
    figure: Any = axes.figure.figure  # of a subfigure, the whole
    if path is not None:
        check_plot_target(path := Path(path))
        figure.savefig(buffer := io.BytesIO(), format=path.suffix[1:].lower(), dpi=200)
        write_whole(path, buffer.getvalue())
    return figure


def style_of(D: float) -> int:
    return (int(D) - 2) % len(COLOURS)


def points(
    axes: Axes, x: np.ndarray, y: np.ndarray, data: dict[str, np.ndarray], size: int = 24
) -> None:
    """One colour for each D. Points outside the fit are hollow, and flagged ones crossed."""
    many = len(np.unique(data["D"])) > MAX_LEGEND
    styles = np.array([style_of(D) for D in data["D"]]) if many else data["D"]
    common: dict[str, Any] = {"zorder": 2.5, "rasterized": len(x) > MAX_VECTOR_POINTS}
    for key in np.unique(styles):
        style = style_of(data["D"][styles == key][0])
        looks: dict[str, Any] = {
            "s": size,
            "marker": MARKERS[style],
            "edgecolors": COLOURS[style],
            "lw": 0.8,
        }
        for face, used in (COLOURS[style], True), ("none", False):
            chosen = (styles == key) & (data["used"] == used)
            label = f"$D = {key:g}$" if key and used and not many else None
            axes.scatter(x[chosen], y[chosen], facecolors=face, label=label, **looks, **common)
    if not data["used"].all():
        axes.scatter([], [], s=size, facecolors="none", edgecolors="0.3", lw=0.8, label="left out")
    if (flagged := data["flagged"]).any():
        cross: dict[str, Any] = {"color": "black", "ms": 1.4 * size**0.5, "mew": 0.6}
        axes.plot(x[flagged], y[flagged], "x", label="flagged", **cross, **common)
    if "error" in data:
        axes.errorbar(x, y, np.nan_to_num(data["error"]), fmt="none", ecolor="0.3", elinewidth=0.7)
    ticks(axes)


def ticks(axes: Axes) -> None:
    axes.tick_params(direction="in", top=True, right=True, which="both")


def legend(axes: Axes, search: bool = True) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9, loc="best" if search else "upper right")

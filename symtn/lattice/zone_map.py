"""A map of the Brillouin zone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from .. import figures
from ..figures import Panels, Target
from .geometry import Lattice
from .zone import special_points, zone_corners

ZONE_POINTS = 81


def zone_grid(lattice: Lattice) -> np.ndarray:
    """A square of wave vectors round the first zone; with a basis, round twice that zone."""
    reach = np.abs(zone_corners(lattice)).max() * (1.15 + (len(lattice.basis) > 1))
    return np.stack(np.meshgrid(*[np.linspace(-reach, reach, ZONE_POINTS)] * 2), axis=-1)


def plot_zone(
    lattice: Lattice,
    q: np.ndarray,
    values: np.ndarray,
    peaks: Sequence[tuple[np.ndarray, float]],
    path: Target,
    ax: Panels,
) -> Figure:
    """`values` on a grid `q`. The area of the ring round a Bragg peak shows its weight."""
    axes = figures.grid(5.2, 4.2)[0, 0] if ax is None else figures.given(ax)[0]
    light = ListedColormap(colormaps["Blues"](np.linspace(0, 0.75, 256)))  # labels show on it
    mesh = axes.pcolormesh(q[..., 0], q[..., 1], values, cmap=light, vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="$S(q)$ without the Bragg peaks")
    corners = zone_corners(lattice)
    axes.plot(*np.vstack([corners, corners[:1]]).T, color="0.2", linewidth=0.8)
    for label, point in special_points(lattice).items():
        axes.annotate(shown(label), (point[0], point[1]), (7, 7), textcoords="offset points")
    if peaks:
        places, weights = map(np.array, zip(*peaks))
        looks: dict[str, Any] = {"facecolors": "none", "edgecolors": figures.COLOURS[1], "lw": 1.6}
        axes.scatter(places[:, 0], places[:, 1], 160 * weights / weights.max(), **looks)
        axes.set_title(f"rings: Bragg peaks, with weights up to {weights.max():.3g}", fontsize=10)
    limits = {f"{name}lim": (q[..., i].min(), q[..., i].max()) for i, name in enumerate("xy")}
    axes.set(aspect="equal", xlabel="$q_x$", ylabel="$q_y$", **limits)
    figures.ticks(axes)
    return figures.finished(axes, path)


def shown(label: str) -> str:
    return "Γ" if label == "G" else label

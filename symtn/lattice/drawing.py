"""A picture of a lattice, and of an order on it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .. import figures
from .cell import Cell
from .geometry import Lattice, Site

Bond = tuple[Site, Site]

# About so many sites are shown along each side.
SIDE = 6
NEGATIVE, POSITIVE, ARROWS = "#0072B2", "#D55E00", "black"
WIDEST = 6.0  # points
# A third coordinate is drawn along this direction.
OBLIQUE = 0.5, 0.35


def shown_sites(lattice: Lattice, cell: Cell) -> list[Site]:
    """Enough to show how a cell repeats."""
    count = round(SIDE / len(lattice.basis) ** 0.5)
    height, width = (max(count, n + 1) for n in np.shape(cell.rows))
    ranges = (
        range(width),
        range(height if len(lattice.vectors) > 1 else 1),
        range(len(lattice.basis)),
    )
    return list(itertools.product(*ranges))


def repeated(bonds: Sequence[Bond], cell: Cell, sites: Sequence[Site]) -> dict[Bond, int]:
    """The images of some bonds among the sites, each with the number of its original."""
    inside, found = set(sites), {}
    for number, (i, j) in enumerate(bonds):
        for x, y, b in sites:
            other = x + j[0] - i[0], y + j[1] - i[1], j[2]
            if b == i[2] and cell.site(x, y) == cell.site(*i[:2]) and other in inside:
                found[(x, y, b), other] = number
    return found


def draw_lattice(lattice: Lattice, path: figures.Target, ax: Axes | None) -> Figure:
    """The sites of one period are filled, and named."""
    sites = shown_sites(lattice, lattice.cell)
    axes = _axes(lattice, sites, ax)
    bonds = [*repeated(lattice.bonds(1), lattice.cell, sites)]
    axes.add_collection(LineCollection([*map(_plane(lattice), bonds)], colors="0.55", zorder=1))
    _dots(axes, _plane(lattice)(lattice.sites), s=30, c=NEGATIVE, zorder=3)
    for site, point in zip(lattice.sites, _plane(lattice)(lattice.sites)):
        axes.annotate(",".join(map(str, site)), point, (4, 4), textcoords="offset points", size=7)
    return figures.finished(axes, path)


def draw_order(
    lattice: Lattice,
    sites: Sequence[Site],
    energies: Mapping[Bond, float],
    spins: Mapping[Site, np.ndarray],
    densities: Mapping[Site, float],
    path: figures.Target,
    ax: Axes | None,
) -> Figure:
    """Bonds as wide as their energy, arrows in units of the whole spin, and discs for densities."""
    axes, plane, values = _axes(lattice, sites, ax), _plane(lattice), np.array([*energies.values()])
    if energies:
        widths = WIDEST * np.abs(values) / (np.abs(values).max() or 1)
        colours = np.where(values < 0, NEGATIVE, POSITIVE).tolist()
        lines = LineCollection(
            [*map(plane, energies)], linewidths=widths, colors=colours, alpha=0.6
        )
        axes.add_collection(lines)
        title = f"bond energies from {values.min():.4g} to {values.max():.4g}"
        axes.set_title(title.replace(" -", " −"), fontsize=10)
    if densities:
        areas = 250 * np.abs([*densities.values()]) / (max(densities.values()) or 1)
        _dots(axes, plane([*densities]), s=areas, c="0.75", zorder=3)
    if spins:
        i, j = lattice.bonds(1)[0]
        length = np.linalg.norm(lattice.position(i) - lattice.position(j))
        arrows = length * _in_their_plane(np.array([*spins.values()]))
        looks: dict = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
        axes.quiver(*plane([*spins]).T, *arrows.T, color=ARROWS, width=0.006, zorder=4, **looks)
    return figures.finished(axes, path)


def _axes(lattice: Lattice, sites: Sequence[Site], ax: Axes | None) -> Axes:
    axes = figures.grid(6, 4.5)[0, 0] if ax is None else figures.given(ax)[0]
    _dots(axes, _plane(lattice)(sites), s=22, c="white", edgecolors="0.3", zorder=2)
    axes.set_aspect("equal")
    axes.margins(0.08)
    axes.set_axis_off()
    return axes


def _dots(axes: Axes, points: np.ndarray, **looks: Any) -> None:
    axes.scatter(points[:, 0], points[:, 1], **looks)


def _plane(lattice: Lattice) -> Callable[[Sequence[Site]], np.ndarray]:
    view = np.array([(1, 0), (0, 1), OBLIQUE])[: lattice.vectors.shape[1]]
    return lambda sites: np.array([*map(lattice.position, sites)]) @ view


def _in_their_plane(spins: np.ndarray) -> np.ndarray:
    """The spins as seen along the axis of their smallest component, with z pointing upwards."""
    normal = np.linalg.eigh(spins.T @ spins + np.diag([1e-9, 0, 2e-9]))[1][:, 0]
    up = np.eye(3)[2 if abs(normal[2]) < 0.9 else 1]
    up = (up - normal * (normal @ up)) / np.sqrt(1 - (normal @ up) ** 2)
    right = np.cross(up, normal)
    return spins @ np.transpose([np.copysign(1, right[np.abs(right).argmax()]) * right, up])

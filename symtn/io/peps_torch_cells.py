"""Where the sites of a peps-torch state lie."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError, check_integer
from ..lattice.cell import CHECKERBOARD, Cell, Place

# symtn's own key. It tells a 1×1 cell from one tensor that is meant with the model's rotation.
UNROTATED = "unrotated"
MAX_SUGGESTED = 4


def layout(cell: Cell | None) -> dict[str, Any]:
    """The keys that place the sites A0, A1, ..."""
    rows, places = (((0,),), [(0, 0)]) if cell is None else (cell.rows, cell.places)
    content: dict[str, Any] = {
        "lX": len(rows[0]),
        "lY": len(rows),
        "siteIds": [f"A{site}" for site in range(len(places))],
        "map": [{"siteId": f"A{site}", "x": x, "y": y} for site, (x, y) in enumerate(places)],
    }
    if cell is not None:
        content |= {"pattern": [[f"A{site}" for site in row] for row in rows], UNROTATED: True}
    return content


def tiling(
    content: Mapping[str, Any], names: Sequence[str], wanted: Cell | None
) -> tuple[Cell | None, list[str]]:
    """The file's cell, and the name of each site. `wanted` decides where the file does not."""
    if len(names) == 1 and not content.get(UNROTATED):
        return None, list(names)
    rows = [[str(name) for name in row] for row in content.get("pattern") or []]
    if len(set(map(len, rows))) > 1:
        raise InputError("the rows of its pattern differ in length")
    if not rows or (not content.get(UNROTATED) and _repeats_map(rows, content)):
        rows = _from_map(content, wanted)
    if missing := {name for row in rows for name in row} - set(names):
        raise InputError(f"it places the site {min(missing)!r}, but has no tensor for it")
    try:
        pattern = Cell.of(rows)
        cell = Cell.sampled(pattern.site, len(rows[0]), len(rows))
    except InputError:  # copies of a tensor with different neighbours are sites of their own
        cell = Cell.of(f"{len(rows[0])}x{len(rows)}")
    return cell, [rows[y][x] for x, y in cell.places]


def _repeats_map(rows: list[list[str]], content: Mapping[str, Any]) -> bool:
    """peps-torch writes such a pattern for any tiling, so it does not say how the sites repeat."""
    placed = [(site["x"], site["y"], str(site["siteId"])) for site in content.get("map", [])]
    listed = [(x, y, name) for y, row in enumerate(rows) for x, name in enumerate(row)]
    return sorted(placed) == sorted(listed)


def _from_map(content: Mapping[str, Any], wanted: Cell | None) -> list[list[str]]:
    width, height = (
        check_integer(key, content[old] if old in content else content[key])
        for key, old in (("lX", "sizeM"), ("lY", "sizeN"))
    )
    at = {(site["x"] % width, site["y"] % height): str(site["siteId"]) for site in content["map"]}
    if len(at) == 2 and width * height == 2:
        stripes = Cell.of(f"{width}x{height}")
        if wanted not in (stripes, CHECKERBOARD):
            raise InputError(
                f"it has two sites in a {stripes} cell, and does not say whether they form stripes "
                f"or a checkerboard; choose with `cell='{stripes}'` or `cell='checkerboard'`"
            )
        if wanted == stripes:
            return [[at[x, y] for x in range(width)] for y in range(height)]
    by_colour = {sum(place) % 2: name for place, name in at.items()}
    if len(at) == len(by_colour) == max(width, height) == 2:
        return [[by_colour[0], by_colour[1]], [by_colour[1], by_colour[0]]]
    is_shifted = wanted is not None and _places_each_site(wanted, at)
    if len(at) == width * height and min(width, height) > 1 and not is_shifted:
        return [[at[x, y] for x in range(width)] for y in range(height)]
    # The rows may be shifted against each other, as for the triangular lattice's three sites.
    if wanted is None or not is_shifted:
        raise InputError(
            f"it has {len(at)} sites in a {width}x{height} cell, and does not say how they repeat; "
            + _advice(at, width, height)
        )
    by_site = {wanted.site(*place): name for place, name in at.items()}
    return [[by_site[site] for site in row] for row in wanted.rows]


def _advice(places: Collection[Place], width: int, height: int) -> str:
    """The tilings that hold each site once, and that a plain rectangle or shifted rows give."""
    columns, rows = (1 + max(own) for own in zip(*places))
    cells = (Cell.sheared(columns, rows, shift) for shift in range(columns))
    upright = (_transposed(Cell.sheared(rows, columns, shift)) for shift in range(1, rows))
    fitting: list[Cell] = []
    with suppress(InputError):  # the rest are past the size of a cell
        for cell in itertools.chain(cells, upright):
            fitting += [cell] * _places_each_site(cell, places)
    # The file's own rectangle repeats, so those that repeat with it come first.
    fitting.sort(key=lambda cell: np.shape(cell.rows) != (height, width))
    if not (names := [f"`cell='{cell}'`" for cell in dict.fromkeys(fitting)][:MAX_SUGGESTED]):
        return "give `cell` as rows of labels, in which the places of its sites all differ"
    triangular = Cell.sheared(3, 1, 1)
    hint = f"; peps-torch's triangular lattice has {triangular}" if triangular in fitting else ""
    return f"choose with {' or '.join(names)}{hint}"


def _transposed(cell: Cell) -> Cell:
    return Cell.sampled(lambda x, y: cell.site(y, x), *np.shape(cell.rows))


def _places_each_site(cell: Cell, places: Iterable[Place]) -> bool:
    return sorted(cell.site(*place) for place in places) == list(range(len(cell)))

"""Refusing to fit rows of different models or couplings together."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np
import scipy.special

from symtn.errors import InputError
from symtn.models.model import RECORD_KEYS

from .selection import Selection
from .tables import Table, is_label, number

# These are parameters in any table.
PARAMETERS = (
    "model",
    "j2",
    "delta",
    "h",
    "tau",
    "temperature",
    "T",
    "beta",
    "jx",
    "jy",
    "jz",
    "lattice",
    "j3",
    "j_prime",
)
# A column with one of these words says how a point was computed, or is a result.
HARMLESS = """
    host hostname node machine computer cluster queue partition job jobid task rank core cpu gpu
    thread proc worker memory mem ram gb date day time walltime runtime hour minute second sec
    seed run trial attempt repeat restart sample index id row step iter iteration sweep tol
    user author note comment file path name label commit status cut penalty guard ansatz cell
    chi xi m magnetization energy error err qx qy
"""
# An offset for each value of a coupling shrinks the scatter this much, and not by chance.
GAIN, CHANCE = 4, 1e-4
ROUNDING = 1e-9


def require_one_model(rows: Selection, free: Sequence[str]) -> None:
    """By the names of the columns. Those that are `free` may vary."""
    for name, count in varying_parameters(rows, free).items():
        raise _mixed(name, count)


def mixed_cuts(rows: Selection) -> list[str]:
    """A warning, if the rows that are kept were not all contracted in one way."""
    column = rows.table.find("cut_", "cut")
    cuts = [] if column is None else [*itertools.compress(rows.cells(column), rows.kept)]
    sharp, smooth = cuts.count("sharp"), cuts.count("smooth")
    if not (sharp and smooth):
        return []
    return [
        f"{sharp} points have the sharp cut and {smooth} the smooth one, whose ξ differ by some "
        "percent; run the scan in a new folder, or choose with `where={'cut': 'smooth'}`"
    ]


def varying_parameters(rows: Selection, free: Sequence[str]) -> dict[str, int]:
    """The columns that are known as a model's parameters and vary, with their number of values."""
    table, varying = rows.table, {}
    listed = _own_columns(table, "model", "D")
    columns = {*map(table.find, PARAMETERS), *listed}
    for column in sorted(c for c in columns - set(map(table.find, free)) if c is not None):
        count, name = len(set(_groups(rows, column))), table.columns[column]
        # Other programs call a gap of the transfer matrix delta, and it differs in most rows.
        is_gap = not listed and name.lower() == "delta" and count > rows.kept.sum() / 2
        if count > 1 and not is_gap:
            varying[name] = count
    return varying


def require_one_curve(
    rows: Selection, free: Sequence[str], y: np.ndarray, smooth: np.ndarray, places: np.ndarray
) -> None:
    """By what a column of an unknown name does. The arrays have a row for each kept point.

    It is a coupling if its values split the points into curves, which the columns of `smooth`
    cannot describe as one; or if its numbers tell apart different results for one of the `places`.
    """
    table, noise = rows.table, ROUNDING * np.abs(y).max()
    place = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((y, place))
    twins = (np.diff(place[order]) == 0) & (np.diff(y[order]) > noise)
    known = {*map(table.find, [*free, "D", "chi"]), *_own_columns(table, "chi_used", "flags")}
    for column, name in enumerate(table.columns):
        words = set(re.findall(r"[a-z]+", str(name).lower()))
        words |= {word.removesuffix("s") for word in words}
        if words & set(HARMLESS.split()) or name in RECORD_KEYS or column in known:
            continue
        groups = _groups(rows, column)
        if not 1 < (count := len(set(groups))) <= (len(y) + 1) / 2:
            continue
        is_numeric = not math.isnan(number(table.rows[rows.kept.argmax()][column]))
        tells_apart = is_numeric and (twins & (np.diff(groups[order]) != 0)).any()
        if tells_apart or _splits(y, smooth, groups, noise):
            raise _mixed(name, count, f", or say `ignore=[{name!r}]` if it is no coupling")


def _own_columns(table: Table, start: str, stop: str) -> range:
    """symtn's tables have their parameters from model to D, and results from chi_used to flags."""
    first, last = table.find(start), table.find(stop)
    if table.find("version") is None or first is None or last is None:
        return range(0)
    return range(first, last)


def _splits(y: np.ndarray, smooth: np.ndarray, groups: np.ndarray, noise: float) -> bool:
    def squares(values: np.ndarray, design: np.ndarray) -> float:
        residuals = values - design @ np.linalg.lstsq(design, values)[0]
        return float(residuals @ residuals) + len(y) * noise**2

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(groups, values) / np.bincount(groups))[groups]

    added = int(groups.max())
    if (freedom := len(y) - smooth.shape[1] - added) < 1 or not noise:
        return False
    ratio = squares(y, smooth) / squares(centred(y), np.apply_along_axis(centred, 0, smooth))
    chance = scipy.special.fdtrc(added, freedom, max(ratio - 1, 0) * freedom / added)
    return ratio > GAIN**2 and chance < CHANCE


def _groups(rows: Selection, column: int) -> np.ndarray:
    cells = (row[column] for row, keep in zip(rows.table.rows, rows.kept) if keep)
    values = [str(cell) if is_label(cell) else f"{number(cell):.10g}" for cell in cells]
    return np.unique(values, return_inverse=True)[1]


def _mixed(name: str, count: int, hint: str = "") -> InputError:
    return InputError(
        f"the rows have {count} different values of {name}, which one fit cannot mix; "
        f"choose one with `where={{{name!r}: VALUE}}`{hint}"
    )

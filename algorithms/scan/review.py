"""Finding the points of a finished scan that a neighbour's state may improve."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from ..flags import is_final
from ..result import entry
from ..variational.judge import ROUND, STEPS, TIE
from ..variational.ladder import LAST, TOLERANCES
from ..variational.run import Run
from .grid import GridPoint

Record = Mapping[str, Any]

# A prediction goes through so many neighbours. A point may lie above it by this many times the
# change that the last of them made.
NEIGHBOURS, MARGIN = 4, 3


def cost_of(record: Record) -> float:
    return -record["log_z"] if "log_z" in record else record["energy"]


def best_cost(record: Record) -> float:
    """The cost in the largest environment that has been tried, by which two runs are compared."""
    log_z, energy = (entry(record, f"variational_{name}") for name in ("log_z", "energy"))
    checked = energy if log_z is None else -log_z
    return checked if checked is not None and np.isfinite(checked) else cost_of(record)


def resolution(point: GridPoint) -> float:
    """Costs closer than this are the same optimum."""
    return (point.options.tol or TOLERANCES[LAST]) * point.problem.cost.unit


def suspects(points: list[GridPoint], records: Mapping[str, Record]) -> dict[str, list[str]]:
    """The points above their neighbours' trend, each with the neighbours to start it from."""
    done = [point for point in points if point.name in records]
    found: dict[str, set[str]] = defaultdict(set)
    for axis, line in _lines(done, records):
        final = [(x, point.name) for x, point in line if is_final(records[point.name])]
        for x, point in line:
            others = [(at, name) for at, name in final if at < x or (at > x and axis != "D")]
            near = sorted(others, key=lambda other: abs(other[0] - x))[:NEIGHBOURS]
            costs = [cost_of(records[name]) for _, name in near]
            # A larger D holds every state of a smaller one.
            bound = min(costs, default=np.inf) if axis == "D" else _bound(x, near, costs)
            excess = cost_of(records[point.name]) - bound
            if excess > 0 and excess > resolution(point):  # which poses the point
                found[point.name] |= {name for _, name in near[: 1 if axis == "D" else 2]}
    return {name: sorted(starts) for name, starts in found.items()}


def handovers(points: list[GridPoint], records: Mapping[str, Record]) -> dict[str, list[str]]:
    """For each point on a cell, its neighbours along each parameter, whatever their cells.

    Phases compete there, so each point has begun from scratch. A neighbour's state may lie in a
    lower minimum of the same phase, or in a phase that mean-field theory ends too early.
    """
    done = {(p.index, p.D, p.chi): p for p in points if p.name in records}
    found: dict[str, list[str]] = defaultdict(list)
    for (index, D, chi), point in done.items():
        axes = [
            i for i, value in enumerate(point.parameters.values()) if not isinstance(value, str)
        ]
        for axis, step in (
            product(axes, (-1, 1)) if entry(records[point.name], "ansatz") == "general" else ()
        ):
            other = done.get(((*index[:axis], index[axis] + step, *index[axis + 1 :]), D, chi))
            if (
                other
                and is_final(records[other.name])
                and other.model.dimension == point.model.dimension
            ):
                found[point.name].append(other.name)
    return found


def bar_for(point: GridPoint, record: Record) -> float:
    """The cost below which a neighbour's state does better than tie with a point's own result."""
    tie = max(TIE * point.problem.cost.unit, resolution(point))
    return max(cost_of(record), best_cost(record)) - tie


def cannot_reach(bar: float, run: Run) -> bool:
    """Whether a run would stay above a cost, were it to keep its pace for the length of a race."""
    history, cost = run.effort.history, run.race.leader.problem.cost
    if len(history) <= 2 * ROUND:
        return False
    before, now = (cost.sign * history[-1 - back].cost for back in (ROUND, 0))
    return now - max(before - now, 0) * STEPS / ROUND > bar


def _lines(
    points: list[GridPoint], records: Mapping[str, Record]
) -> Iterator[tuple[str, list[tuple[float, GridPoint]]]]:
    """Points of one kind that differ along one axis only, each with its place on it."""
    lines = defaultdict(list)
    for point in points:
        place = {"D": point.D, "chi": 1 / point.chi, **point.parameters}
        kind = tuple(entry(records[point.name], key) for key in ("ansatz", "cell", "symmetry"))
        for axis, x in place.items():
            if not isinstance(x, str):
                rest = tuple(value for key, value in place.items() if key != axis)
                lines[axis, kind, rest].append((x, point))
    return ((key[0], line) for key, line in lines.items())


def _bound(x: float, near: list[tuple[float, str]], costs: list[float]) -> float:
    """The highest cost at x that the polynomial through the nearest points makes plausible."""
    if len(near) < 2:
        return np.inf
    places = np.array([at - x for at, _ in near]) / (near[-1][0] - x)
    rough, fine = (np.polyfit(places[:n], costs[:n], n - 1)[-1] for n in (len(near) - 1, len(near)))
    return fine + MARGIN * abs(fine - rough)

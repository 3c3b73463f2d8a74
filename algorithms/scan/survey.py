"""Checking a large grid before it runs, by posing only some of its points."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import Any

from .grid import GridPoint

# The parameters are cut into at least this many ranges, whose corners are posed.
MIN_RANGES = 8

Index = tuple[int, ...]
Box = tuple[range, ...]


def survey(
    points: Sequence[GridPoint], wanted: Collection[str], show: Callable[[str, float], None]
) -> dict[str, GridPoint]:
    """For each wanted name, a point that is posed and stands for it: itself, or one nearby.

    A range of parameters is halved until all its corners have the same ansatz, cell and symmetry.
    """
    families: dict[Index, list[GridPoint]] = defaultdict(list)
    for point in points:
        families[point.index].append(point)
    left = {index for index, own in families.items() if any(p.name in wanted for p in own)}
    total, found = len(left), dict[Index, Index]()
    labels = [isinstance(value, str) for value in points[0].parameters.values()]

    def posed(index: Index) -> tuple[Any, ...]:
        show(f"planning {families[index][0].name}", len(found) / max(total, len(found)))
        found[index] = index
        return tuple((p.kind, p.has_rivals, p.bytes_needed) for p in families[index])

    def visit(box: Box) -> None:
        inside = [index for index in itertools.product(*box) if index in left]
        corners = sorted(set(itertools.product(*((side[0], side[-1]) for side in box))))
        # Text has no order, so nothing lies between two values of it.
        is_ordered = not any(is_text and len(side) > 1 for is_text, side in zip(labels, box))
        is_small = MIN_RANGES * math.prod(map(len, box)) <= len(families)
        if len(inside) <= len(corners):
            for index in inside:
                posed(index)
        elif is_small and is_ordered and len(set(map(posed, corners))) == 1:
            found.update({index: corners[0] for index in inside if index not in found})
        else:
            for half in _halves(box):
                visit(half)

    visit(tuple(range(last + 1) for last in max(families)))
    return {
        point.name: stand_in
        for index in sorted(left)
        for point, stand_in in zip(families[index], families[found[index]])
        if point.name in wanted
    }


def _halves(box: Box) -> list[Box]:
    """Along the longest side. They share the middle, so that it is posed once."""
    axis = max(range(len(box)), key=lambda axis: len(box[axis]))
    side, middle = box[axis], (len(box[axis]) - 1) // 2
    parts = side[: middle + 1], side[max(middle, 1) :]
    return [(*box[:axis], part, *box[axis + 1 :]) for part in parts]

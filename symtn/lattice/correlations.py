"""The correlator along any line of tensors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import check_distance
from ..tensor.tensor import Tensor

# For the site at the distance r: what it makes of the vector on its left.
Step = Callable[[int, Tensor], Any]


def along_a_line(
    lefts: Sequence[Tensor],
    passed: Step,
    plain: Step,
    marked: Step,
    distance: int,
    string: Step | None = None,
) -> np.ndarray:
    """⟨first(0) second(r)⟩ for r = 1 to `distance`, in constant memory.

    The vectors `lefts` hold the site 0: first without an operator, and then with each part of
    `first`. They are `passed` through a site, or closed by a `plain` or a `marked` one. Those with
    an operator take the step `string`, if there is one.
    """
    values = []
    for r in range(1, check_distance(distance) + 1):
        scale = lefts[0].norm()
        lefts = [left / scale for left in lefts]
        values.append(sum(marked(r, left) for left in lefts[1:]) / plain(r, lefts[0]))
        lefts = [passed(r, lefts[0]), *((string or passed)(r, left) for left in lefts[1:])]
    return np.array(values)

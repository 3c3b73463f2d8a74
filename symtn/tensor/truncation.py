"""How many values to keep in each charge sector."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, check_integer
from ..symmetry.groups import Charge

# Values this close, relative to their size, are one multiplet. Keeping part of a multiplet would
# break a symmetry and make the result depend on rounding.
MULTIPLET_TOLERANCE = 1e-8
# The error of every value, relative to the largest. It decides for multiplets of tiny values.
ROUNDING = 1e-15


def kept_counts(
    values: Mapping[Charge, np.ndarray],
    max_size: int | None = None,
    cutoff: float | None = None,
    max_error: float | None = None,
) -> dict[Charge, int]:
    """Keep the largest values in whole multiplets. Each sector lists magnitudes in falling order.

    Values up to `cutoff` times the largest are dropped, and more as long as the norm of all that
    is dropped stays within `max_error`. `max_size` is a hard limit, met by dropping a multiplet.
    """
    for name, bound in ("cutoff", cutoff), ("max_error", max_error):
        if bound is not None and not _is_number(bound):
            raise InputError(f"{name} must be a number, not {bound!r}")
    merged = np.sort(np.concatenate([np.zeros(0), *values.values()]))[::-1]
    if not merged.size:
        return dict.fromkeys(values, 0)
    gaps = merged[:-1] - merged[1:] > MULTIPLET_TOLERANCE * merged[:-1] + ROUNDING * merged[0]
    cuts = np.flatnonzero([True, *gaps, True])
    needed = merged.size if cutoff is None else int(np.sum(merged > cutoff * merged[0]))
    if max_error is not None:
        needed = min(needed, int(np.sum(np.hypot.accumulate(merged[::-1]) > max_error)))
    count = cuts[cuts >= needed][0]
    if max_size is not None:
        count = min(count, cuts[cuts <= check_integer("max_size", max_size, 0)][-1])
    return leading_counts(values, count)


def _is_number(value: Any) -> bool:
    try:
        return not math.isnan(value)
    except TypeError:
        return False


def leading_counts(values: Mapping[Charge, np.ndarray], count: int) -> dict[Charge, int]:
    """Exactly so many of the largest values, if there are that many; a tie goes to the first."""
    owners = np.repeat(np.arange(len(values)), [len(sector) for sector in values.values()])
    order = np.argsort(-np.concatenate([np.zeros(0), *values.values()]), kind="stable")
    return dict(zip(values, np.bincount(owners[order[:count]], minlength=len(values)).tolist()))

"""SciPy's BLAS, LAPACK and ARPACK count in 32 bits, and a larger count wraps round in silence."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import dnrm2, dznrm2

from ..errors import InputError
from ..replay.symbols import atomic

MAX_COUNT = 2**31 - 1


@atomic
def norm_of(data: np.ndarray) -> float:
    """The length of a vector of any size. Unlike NumPy's, it neither overflows nor underflows."""
    nrm2 = dnrm2 if data.dtype.kind == "f" else dznrm2
    step = MAX_COUNT // 2  # a complex entry is two numbers
    return math.hypot(*[nrm2(data[start : start + step]) for start in range(0, data.size, step)])


def check_countable(count: int, what: str) -> None:
    if count > MAX_COUNT:
        raise InputError(f"{what} has {count} entries, but SciPy can index only {MAX_COUNT}")

"""Caches of plans, bounded in bytes as well as in number.

With many sectors a plan's tables outweigh its tensors, and each new size of a sector needs new
ones. Plans hold one another, so they are all forgotten together.
"""

from __future__ import annotations

import gc
import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np

from ..resources import memory_limit

F = TypeVar("F", bound=Callable)

# Of the memory of this process. Below what one sweep uses, every sweep would be planned again.
MEMORY_SHARE = 1 / 4

_caches: list[Any] = []
_bytes_made = 0
_allotted = math.inf


def planned(most: int) -> Callable[[F], F]:
    """A cache like `lru_cache`, for a function whose arguments or results hold tables."""

    def decorate(function: F) -> F:
        _caches.append(lru_cache(most)(function))
        return _caches[-1]

    return decorate


def counted(table: np.ndarray) -> np.ndarray:
    """A new table that a plan will keep."""
    global _bytes_made
    _bytes_made += table.nbytes
    if _bytes_made > MEMORY_SHARE * own_memory():
        forget_plans()
    return table


def forget_plans() -> None:
    global _bytes_made
    _bytes_made = 0
    for plans in _caches:
        plans.cache_clear()
    gc.collect()  # a structure and its dual hold each other


def allot(memory: float) -> None:
    """Tell a process that is one of several workers how many bytes are its own."""
    global _allotted
    _allotted = memory
    own_memory.cache_clear()


@cache
def own_memory() -> float:
    """The bytes that this process may take."""
    return min(_allotted, memory_limit())

"""Reuse of large buffers. Touching fresh memory costs a third of a contraction's time."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

# The allocator itself recycles anything smaller.
MIN_POOLED_BYTES = 1 << 18

_idle: ContextVar[list[np.ndarray] | None] = ContextVar("idle buffers", default=None)


@contextmanager
def reusing_buffers() -> Iterator[None]:
    """Within this block, the memory of a dead buffer serves the next one of a similar size."""
    if _idle.get() is not None:
        yield
        return
    idle: list[np.ndarray] = []
    token = _idle.set(idle)
    try:
        yield
    finally:
        _idle.reset(token)
        idle.clear()


def empty(size: int, dtype: np.dtype) -> np.ndarray:
    idle, needed = _idle.get(), size * dtype.itemsize
    if idle is None or needed < MIN_POOLED_BYTES:
        return np.empty(size, dtype)
    # The latest buffers come first, being the likeliest to be in the cache.
    fits = [i for i in reversed(range(len(idle))) if needed <= idle[i].size <= 1.5 * needed]
    if fits:
        memory = idle.pop(fits[0])
    else:
        while idle and sum(old.size for old in idle) > 2 * needed:
            del idle[0]
        memory = np.empty(needed, np.uint8)
    # Through a memoryview, every view of `array` keeps `array` alive, and not just `memory`.
    array = np.frombuffer(memory.data, dtype, size)
    weakref.finalize(array, _release, memory).atexit = False
    return array


def _release(memory: np.ndarray) -> None:
    if (idle := _idle.get()) is not None:
        idle.append(memory)

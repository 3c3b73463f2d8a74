"""Reuse of large buffers. Touching fresh memory costs a third of a contraction's time."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

# The allocator itself recycles anything smaller.
MIN_POOLED_BYTES = 1 << 20

_idle: ContextVar[list[np.ndarray] | None] = ContextVar("idle buffers", default=None)
_shelf: ContextVar[dict | None] = ContextVar("programs", default=None)
_taking = threading.Lock()  # releasing only appends, which needs no lock


@contextmanager
def reusing_buffers() -> Iterator[None]:
    """Within this block, the memory of a dead buffer serves the next one of a similar size."""
    if _idle.get() is not None:
        yield
        return
    idle: list[np.ndarray] = []
    tokens = _idle.set(idle), _shelf.set({})
    try:
        yield
    finally:
        _shelf.reset(tokens[1])
        _idle.reset(tokens[0])
        idle.clear()


def shelf() -> dict:
    """Where recorded programs are kept, until the block of `reusing_buffers` ends."""
    return {} if (programs := _shelf.get()) is None else programs


def empty(size: int, dtype: np.dtype) -> np.ndarray:
    idle, needed = _idle.get(), size * dtype.itemsize
    if idle is None or needed < MIN_POOLED_BYTES:
        return np.empty(size, dtype)
    with _taking:
        memory = _take(idle, needed)
    # Through a memoryview, every view of `array` keeps `array` alive, and not just `memory`.
    array = np.frombuffer(memory.data, dtype, size)
    weakref.finalize(array, _release, memory).atexit = False
    return array


def _take(idle: list[np.ndarray], needed: int) -> np.ndarray:
    # The latest buffers come first, being the likeliest to be in the cache.
    for index in reversed(range(len(idle))):
        if needed <= idle[index].size <= 1.5 * needed:
            return idle.pop(index)
    # Giving back as much as is taken keeps the total within the peak of what was in use.
    freed = 0
    while idle and freed < needed:
        freed += idle.pop(0).size
    return np.empty(needed, np.uint8)


def _release(memory: np.ndarray) -> None:
    if (idle := _idle.get()) is not None:
        idle.append(memory)

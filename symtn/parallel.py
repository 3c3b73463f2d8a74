"""Threads for block arithmetic.

BLAS threads slow small blocks down and cannot help with moving them. Inside `threads`, BLAS runs
on one thread, and symtn shares out whole operations that are large enough to gain from it.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from .buffers import reusing_buffers
from .errors import check_integer
from .resources import available_cores

T = TypeVar("T")
R = TypeVar("R")

# Waking a thread costs about as much as this many floating-point operations.
MIN_SHARED_WORK = 4e6

_team: ContextVar[tuple[int, ThreadPoolExecutor] | None] = ContextVar("team", default=None)
# Set once the thread that has shared out this task has been stopped.
_unwanted: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)
_blas_is_limited = threading.Lock()


class _Abandoned(BaseException):
    """Ends a task whose result nobody waits for."""


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)

    return ThreadpoolController()


@cache
def _openmp() -> ThreadpoolController:
    """OpenMP and MKL have a setting for each thread, and a new thread starts without a limit."""
    return _blas().select(internal_api=["openmp", "mkl"])


@contextmanager
def _single_blas() -> Iterator[None]:
    """Other libraries have one setting for the process, which only the first caller changes."""
    with ExitStack() as stack:
        if _blas_is_limited.acquire(blocking=False):
            stack.callback(_blas_is_limited.release)
            stack.enter_context(_blas().limit(limits=1))
        stack.enter_context(_openmp().limit(limits=1))
        yield


@contextmanager
def threads(count: int | None = None) -> Iterator[None]:
    """Set the number of threads on which symtn computes within a `with` block.

    Inside the block BLAS runs on one thread, and symtn shares large operations out among its own
    threads. It also reuses large buffers.

    Args:
        count: The number of threads. None keeps the choice of an enclosing block, or else takes all
            cores that are available to the job.

    Examples:
        >>> one = st.Tensor.identity(st.Leg.dense(100))
        >>> with st.threads(1):
        ...     square = one @ one
    """
    if count is None and _team.get() is not None:
        yield
        return
    count = available_cores() if count is None else check_integer("threads", count)
    pool = ThreadPoolExecutor(count, initializer=lambda: _openmp().limit(limits=1))
    with _single_blas(), reusing_buffers(), pool:
        token = _team.set((count, pool))
        try:
            yield
        finally:
            _team.reset(token)


def sharers(work: float) -> int:
    """The number of threads that `work` operations can use."""
    team = _team.get()
    return 1 if team is None or work < MIN_SHARED_WORK else team[0]


def share(task: Callable[[int, int], object], work: float) -> None:
    """Call `task(part, parts)` for every part, side by side if `work` operations justify it."""
    team = _team.get()
    if team is None or team[0] == 1 or work < MIN_SHARED_WORK:
        task(0, 1)
        return
    (parts, pool), unwanted = team, threading.Event()

    def alone(part: int) -> None:
        _team.set((1, pool))  # every thread is busy already
        _unwanted.set(unwanted)
        task(part, parts)

    others = [pool.submit(copy_context().run, alone, part) for part in range(1, parts)]
    try:
        copy_context().run(alone, 0)
        for other in others:
            other.result()
    finally:  # after an error or Ctrl-C, no task may go on changing what is about to be saved
        unwanted.set()
        wait(others)


def shared_map(function: Callable[[T], R], items: Sequence[T], work: Sequence[float]) -> list[R]:
    """`function` of each item; free threads take the largest remaining item."""
    if (unwanted := _unwanted.get()) is not None and unwanted.is_set():
        raise _Abandoned
    if len(items) < 2 or sharers(sum(work) - max(work)) == 1:
        return [function(item) for item in items]
    queue = iter(sorted(range(len(items)), key=lambda index: -work[index]))
    results: dict[int, R] = {}

    def drain(_part: int, _parts: int) -> None:
        for index in queue:
            results[index] = function(items[index])

    share(drain, sum(work))
    return [results[index] for index in range(len(items))]

"""Where points are computed: slices of work, and local processes. Workers touch no files."""

from __future__ import annotations

import logging
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from typing import Any, Protocol

import loky
import psutil

from symtn.parallel import threads as use_threads
from symtn.resources import memory_limit
from symtn.tensor.plans import allot

from ..result import Result
from ..stopping import SIGNALS, Deadline

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)

# In a local worker: each release of it ends one slice early.
_hurry: Any = None


@dataclass
class Job:
    """One attempt at one point. It goes to a worker and back for each slice of work."""

    begin: Callable[[], Any]  # it gives a `Run`, or whatever else can `advance` to a result
    bytes_needed: float = 0.0
    is_hopeless: Callable[[Any], bool] | None = None  # it is asked about the run after each step
    run: Any = None
    result: Result | None = None
    log_level: int = logging.WARNING
    log: list[tuple[int, str]] = field(default_factory=list)  # of the last slice

    @property
    def is_dropped(self) -> bool:
        return self.result is None and self.is_hopeless is not None and self.is_hopeless(self.run)


def work(job: bytes, seconds: float, threads: int) -> bytes:
    """Jobs travel as bytes, so that Dask neither inspects them nor keeps a changed copy."""
    task: Job = pickle.loads(job)
    deadline = Deadline(seconds)
    with use_threads(threads), _logging_into(task):
        task.run = task.run or task.begin()
        while (result := task.run.advance(0)) is None and deadline.remaining > 0:
            if task.is_dropped or (_hurry is not None and _hurry.acquire(False)):
                break
        task.result = result
    return pickle.dumps(task)


@contextmanager
def _logging_into(job: Job) -> Iterator[None]:
    """A worker's lines travel back with its job, and the scan logs them."""
    logger, thread, job.log = logging.getLogger("symtn"), threading.get_ident(), []

    def divert(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            job.log.append((record.levelno, record.getMessage()))
        return record.thread != thread

    if not logger.isEnabledFor(job.log_level):
        logger.setLevel(job.log_level)
    logger.addFilter(divert)
    try:
        yield
    finally:
        logger.removeFilter(divert)


class Workers(Protocol):
    slots: float
    memory: float

    def submit(self, job: Job, seconds: float) -> Future[bytes]: ...

    def wait(self, seconds: float) -> None:
        """Until a slice ends, or for so long."""

    def hurry(self) -> None:
        """End the running slices after their present step."""

    def close(self) -> None: ...


class LocalWorkers:
    """Each process is a pool of its own, so that its death costs only its own slice."""

    def __init__(self, count: int, threads: int) -> None:
        self.slots: float = count
        self.memory, self._threads = memory_limit(), threads
        # loky replaces a worker that has grown, which a large point does, and calls that a leak.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
        self._pools: dict[loky.ProcessPoolExecutor, Future[bytes]] = {}
        with _signals_blocked():  # this starts loky's process that tracks resources
            self._hurry = loky.backend.get_context().Semaphore(0)
            if os.name == "posix":  # Python's own would unblock signals as the first worker starts
                resource_tracker.ensure_running()

    def submit(self, job: Job, seconds: float) -> Future[bytes]:
        task = work, pickle.dumps(job), seconds, self._threads
        for pool in [pool for pool, future in self._pools.items() if future.done()]:
            try:
                return self._send(pool, task)
            except loky.BrokenProcessPool:
                del self._pools[pool]
        setup = os.getpid(), self._hurry, self.memory / self.slots
        pool = loky.ProcessPoolExecutor(1, initializer=_serve, initargs=setup, env=ONE_THREAD)
        return self._send(pool, task)

    def _send(self, pool: loky.ProcessPoolExecutor, task: tuple) -> Future[bytes]:
        with _signals_blocked():  # the pool may start its process now
            self._pools[pool] = pool.submit(*task)
        return self._pools[pool]

    def wait(self, seconds: float) -> None:
        wait(self._busy(), seconds, FIRST_COMPLETED)

    def hurry(self) -> None:
        for _ in self._busy():
            self._hurry.release()

    def _busy(self) -> list[Future[bytes]]:
        return [future for future in self._pools.values() if not future.done()]

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(kill_workers=True)


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A process that starts in here is deaf to the scan's signals from its first moment.

    A batch system signals the whole group, and loky's helpers and a worker that is still importing
    would die of it. The scan's own signal is only put off.
    """
    with ExitStack() as stack:
        if os.name == "posix":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, *SIGNALS])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _serve(parent: int, hurry: Any, memory: float) -> None:
    """Leave signals to the scan, and end when the scan does, even if it was killed."""
    global _hurry
    _hurry = hurry
    allot(memory)
    for number in signal.SIGINT, *SIGNALS:
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end(pid: int) -> None:
    """Wait until a process has ended.

    Watching the parent's id fails on Windows, where an orphan keeps it.
    """
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)

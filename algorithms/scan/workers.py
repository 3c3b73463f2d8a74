"""Where points are computed: slices of work, and local processes. Workers touch no files."""

from __future__ import annotations

import logging
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import loky
import psutil

from symtn.io.states import Stored
from symtn.models.model import Model
from symtn.parallel import threads as use_threads
from symtn.resources import memory_limit

from ..options import Options
from ..stopping import SIGNALS, Deadline
from ..variational.race import begin
from ..variational.result import Result

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)

# In a local worker: each release of it ends one slice early.
_hurry: Any = None


@dataclass
class Job:
    """One attempt at one point. It goes to a worker and back for each slice of work."""

    request: tuple[Model, int, int, Options]  # with D and χ
    inits: Sequence[Stored]
    bytes_needed: float = 0.0
    run: Any = None  # a `Run`, or whatever else can `advance` to a result
    result: Result | None = None
    log_level: int = logging.WARNING
    log: list[tuple[int, str]] = field(default_factory=list)  # of the last slice


def work(job: bytes, seconds: float, threads: int) -> bytes:
    """Jobs travel as bytes, so that Dask neither inspects them nor keeps a changed copy."""
    task: Job = pickle.loads(job)
    deadline = Deadline(seconds)
    with use_threads(threads), _logging_into(task):
        task.run = task.run or begin(*task.request, task.inits)
        while (result := task.run.advance(0)) is None and deadline.remaining > 0:
            if _hurry is not None and _hurry.acquire(False):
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
        self._hurry = loky.backend.get_context().Semaphore(0)

    def submit(self, job: Job, seconds: float) -> Future[bytes]:
        task = work, pickle.dumps(job), seconds, self._threads
        for pool in [pool for pool, future in self._pools.items() if future.done()]:
            try:
                self._pools[pool] = pool.submit(*task)
                return self._pools[pool]
            except loky.BrokenProcessPool:
                del self._pools[pool]
        pool = loky.ProcessPoolExecutor(
            1, initializer=_serve, initargs=(os.getpid(), self._hurry), env=ONE_THREAD
        )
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


def _serve(parent: int, hurry: Any) -> None:
    """Leave signals to the scan, and end when the scan does, even if it was killed."""
    global _hurry
    _hurry = hurry
    for number in signal.SIGINT, *SIGNALS:
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end(pid: int) -> None:
    """Of the process itself, since on Windows an orphan keeps its parent's id."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)

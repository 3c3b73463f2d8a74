"""Workers on a Dask cluster."""

from __future__ import annotations

import logging
import math
import pickle
import time
import warnings
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any

from symtn.errors import InputError
from symtn.tensor.plans import allot

from .workers import Job, work

logger = logging.getLogger("symtn")

CONNECT_SECONDS = 15
POLL_SECONDS, CENSUS_SECONDS = 0.02, 1.0


class _NoRoom(Exception):
    """A slice has reached a worker that is too small, and that joined after it was sent."""


def _work_if_it_fits(job: bytes, seconds: float, threads: int, needed: float) -> bytes:
    from distributed import get_worker

    if (memory := get_worker().memory_manager.memory_limit or math.inf) < needed:
        raise _NoRoom
    allot(memory)
    return work(job, seconds, threads)


class DaskWorkers:
    """The scheduler queues the slices, and repeats those of a worker that dies.

    A scheduler that is back within the client's timeout gets the slices again. A slice is sent
    also while there are no workers, since a cluster may start them on demand. If some workers are
    too small for a slice, it is bound to the others, and is sent again once those have all left.
    """

    slots = memory = float("inf")

    def __init__(self, scheduler: Any, threads: int) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "a scheduler needs Dask; install symtn with its extra 'cluster'"
            ) from error
        self._is_own, self._threads = not isinstance(scheduler, distributed.Client), threads
        self._tasks: dict[Future[bytes], tuple[bytes, float, float]] = {}
        self._limits: dict[str, float] | None = None  # the memory of each worker
        self._counted = -math.inf
        # Each slice that was sent, with the workers that it is bound to.
        self._sent: dict[Future[bytes], tuple[distributed.Future, list[str] | None]] = {}
        try:
            self._client = (
                distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
                if self._is_own
                else scheduler
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
        if self._client.status != "running":
            raise InputError(f"the Dask client is {self._client.status}")

    def submit(self, job: Job, seconds: float) -> Future[bytes]:
        self._tasks[future := Future[bytes]()] = pickle.dumps(job), seconds, job.bytes_needed
        return future

    def wait(self, seconds: float) -> None:
        end, count = time.monotonic() + seconds, len(self._tasks)
        while len(self._tasks) == count and time.monotonic() < end:
            if self._client.status in ("closing", "closed"):
                raise ConnectionError(
                    "the Dask scheduler is gone; the finished points are kept, and the same "
                    "command goes on from them"
                )
            if self._client.status == "running":
                self._count_workers()
            for future in list(self._tasks):
                if self._client.status == "running":
                    self._follow(future)
            time.sleep(POLL_SECONDS)

    def _count_workers(self) -> None:
        if time.monotonic() - self._counted < CENSUS_SECONDS:
            return
        self._counted = time.monotonic()
        with suppress(OSError, CancelledError, AttributeError):  # the scheduler may be away
            workers = self._client.sync(self._client.scheduler.identity)["workers"]
            limits = {name: worker["memory_limit"] or math.inf for name, worker in workers.items()}
            if not limits and self._limits != {}:
                logger.warning("the Dask scheduler has no workers; the scan waits for one")
            self._limits = limits

    def _workers_for(self, needed: float) -> list[str] | None:
        """The workers with room for a slice, if some have none."""
        limits = self._limits or {}
        roomy = [address for address, limit in limits.items() if limit >= needed]
        if limits and not roomy:
            raise InputError(
                f"it needs about {needed / 1e9:.3g} GB of memory, but the largest Dask worker has "
                f"{max(limits.values()) / 1e9:.3g} GB; start fewer and larger workers"
            )
        return roomy if len(roomy) < len(limits) else None

    def _follow(self, future: Future[bytes]) -> None:
        job, seconds, needed = self._tasks[future]
        try:
            roomy = self._workers_for(needed)
            if future not in self._sent:
                task = _work_if_it_fits, job, seconds, self._threads, needed
                # Dask would rather have large data on its workers, where it is lost with them.
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    remote = self._client.submit(*task, pure=False, workers=roomy)
                self._sent[future] = remote, roomy
                return
            remote, bound = self._sent[future]
            if not remote.done():
                if bound and (self._limits or {}).keys().isdisjoint(bound):
                    raise ConnectionError("its workers have left")
                return
            future.set_result(remote.result(CONNECT_SECONDS))
        except Exception as error:
            is_lost = isinstance(error, CancelledError | TimeoutError | ConnectionError | _NoRoom)
            if is_lost or self._client.status != "running":
                logger.info("a slice is sent again: %r", error)
                self._sent.pop(future, None)
                self._counted = -math.inf
                return
            future.set_exception(error)
        del self._tasks[future]
        self._sent.pop(future, None)

    def hurry(self) -> None:
        """Running tasks cannot be reached."""

    def close(self) -> None:
        self._sent.clear()  # Dask drops the tasks that nobody waits for
        if self._is_own:
            with suppress(OSError):
                self._client.close()

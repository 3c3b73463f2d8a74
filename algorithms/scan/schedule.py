"""Handing points to workers in the order of the grid, and storing what comes back."""

from __future__ import annotations

import logging
import pickle
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import networkx as nx

from symtn.errors import ConvergenceError, InputError
from symtn.files import to_json
from symtn.io.states import Stored, write

from ..flags import ANSATZ, is_final, is_sound
from ..options import Options
from ..result import as_stored, entry
from ..stopping import Deadline
from ..variational.checkpoint import checkpoint_of
from .folder import FIRST, RETRY, REVIEW, REVIEWED, RunFolder, load_result
from .grid import GridPoint, priorities
from .review import bar_for, best_cost, cannot_reach, handovers, resolution, suspects
from .workers import Job, Workers

logger = logging.getLogger("symtn")

# A slice whose worker died, or that failed unexpectedly, is sent out again this often.
MAX_CRASHES = 2
TABLE_SECONDS, WAIT_SECONDS = 2.0, 0.2
# A scan that is stopped waits so long for its workers' last steps.
GRACE_SECONDS = 10.0


@dataclass(frozen=True)
class ScanProgress:
    """Passed to the `progress` callback of `run_scan`.

    Attributes:
        event: "checkpoint", "retry", "done" or "failed"; or "reviewed" after a second run.
        name: The name of the point.
        record: The point's record so far.
        finished: The number of points that are done.
        total: The number of points in the scan.

    Examples:
        >>> def report(step: ScanProgress) -> None:
        ...     print(f"[{step.finished}/{step.total}] {step.name}: {step.event}")
    """

    event: str
    name: str
    record: Mapping[str, Any]
    finished: int
    total: int


class Schedule:
    def __init__(
        self,
        graph: nx.DiGraph,
        folder: RunFolder,
        records: dict[str, dict[str, Any]],
        seconds: float,
        progress: Callable[[ScanProgress], None] | None,
    ) -> None:
        self.graph, self.folder, self.seconds, self.progress = graph, folder, seconds, progress
        self.records = records
        self.failed: dict[str, str] = {}
        self.todo = graph.subgraph(name for name in graph if name not in self.records).copy()
        self.improved: list[str] = []  # by the review
        self._running: dict[Future[bytes], tuple[str, int, Job]] = {}
        self._crashes: Counter[str] = Counter()
        self._ready = [name for name, waiting in self.todo.in_degree() if not waiting]
        self._reviewed = {n: s for n, s in folder.reviewed().items() if n in self.records}
        self._suspects: dict[str, list[str]] = {}
        # A round of the review starts from the states that it found, whichever point ends first.
        self._replaced: dict[str, Stored] = {}
        self._is_stopping = False

    def has_work(self) -> bool:
        """Whether any point is left.

        Once all are done, list those that a neighbour's state may improve.
        """
        if not self.todo:
            points = [point for point in map(self._point, self.graph) if point.is_retried]
            found = suspects(points, self.records)
            self._suspects = {n: s for n, s in found.items() if not self._has_tried(n, s)}
            for name, neighbours in handovers(points, self.records).items():
                if left := [other for other in neighbours if not self._has_tried(name, [other])]:
                    self._suspects.setdefault(name, left[:1])
            self._replaced.clear()
            self.todo.add_nodes_from(self._suspects)
            self._ready = list(self._suspects)
        return bool(self.todo)

    def _has_tried(self, name: str, starts: list[str]) -> bool:
        return set(starts) <= set(self._reviewed.get(name, ()))

    def run(self, workers: Workers, deadline: Deadline) -> None:
        priority, written = priorities(self.graph), 0.0
        try:
            while self.has_work():
                deadline.check()
                self._ready.sort(key=priority.__getitem__)
                while self._ready and self._has_room(workers, self._ready[-1]):
                    self._dispatch(workers, self._ready.pop())
                if self._collect_one(workers) and time.monotonic() - written > TABLE_SECONDS:
                    self.folder.write_table(self.records)
                    written = time.monotonic()
        except KeyboardInterrupt:
            self._is_stopping, grace = True, Deadline(GRACE_SECONDS)
            workers.hurry()
            while self._running and grace.remaining > 0:
                self._collect_one(workers)
            raise

    def _dispatch(self, workers: Workers, name: str) -> None:
        if error := self._refusal(name):
            return self._finish(name, None, error)
        attempt = RETRY if self.folder.flagged(name).exists() else FIRST
        self._begin(workers, name, REVIEW if name in self.records else attempt)
        for child in list(self.todo.successors(name)):
            if not self._is_start(name, child):
                self.todo.remove_edge(name, child)
                if not self.todo.in_degree(child):
                    self._ready.append(child)

    def _refusal(self, name: str) -> str:
        """Why a point cannot be posed. Of a large grid only some were before the scan began."""
        try:
            _ = self._point(name).bytes_needed
        except InputError as error:
            return f"InputError: {error}"
        return ""

    def _is_start(self, parent: str, child: str) -> bool:
        start, point = self._point(parent), self._point(child)
        if self._refusal(parent) or self._refusal(child):
            return False
        return point.may_start_from(start, start.family == point.family)

    def _collect_one(self, workers: Workers) -> bool:
        if not any(future.done() for future in self._running):
            workers.wait(WAIT_SECONDS)
        if future := next((future for future in self._running if future.done()), None):
            self._collect(workers, future, *self._running.pop(future))
        return future is not None

    def _point(self, name: str) -> GridPoint:
        return self.graph.nodes[name]["point"]

    def _has_room(self, workers: Workers, name: str) -> bool:
        names = [name, *(running for running, _, _ in self._running.values())]
        if len(names) > workers.slots:
            return False
        needs = (self._point(n).bytes_needed for n in names if not self._refusal(n))
        return len(names) == 1 or sum(needs) <= workers.memory

    def _starts(self, name: str) -> list[Stored]:
        """The states of the nearest sound points that this one descends from."""
        layer = [name]
        while layer := sorted({p for p, n in self.graph.in_edges(layer) if self._is_start(p, n)}):
            done = (n for n in layer if n in self.records)
            if sound := [n for n in done if self._point(name).may_grow_from(self.records[n])]:
                return [load_result(self.folder.state(n)) for n in sound]
        return []

    def _begin(self, workers: Workers, name: str, attempt: int) -> None:
        """Start an attempt at a point. A retry uses another seed and no neighbour."""
        point, checkpoint = self._point(name), self.folder.checkpoint(name, attempt)
        options = replace(point.options, seed=point.options.seed + (attempt == RETRY))
        if checkpoint.exists():
            inits = [load_result(checkpoint)]
        elif attempt == REVIEW:
            starts = self._suspects[name]
            inits = [self._replaced.get(n) or load_result(self.folder.state(n)) for n in starts]
        else:
            inits = ([] if attempt else self._starts(name)) or ([point.init] if point.init else [])
        job = point.job(inits, self._continuing(point, options))
        if (own := self.records.get(name)) and entry(own, "ansatz") == "general" and is_final(own):
            job.is_hopeless = partial(cannot_reach, bar_for(point, own))
        self._submit(workers, name, attempt, job)

    def _continuing(self, point: GridPoint, options: Options) -> Options:
        """Points of two patches, or of two ansätze, lie on different curves.

        So a folder from a release with other defaults keeps the method of the points that it has.
        """
        if not point.is_retried:
            return options
        family = (
            n for n in self.graph if n in self.records and self._point(n).family == point.family
        )
        is_general = any(entry(self.records[n], "ansatz") == "general" for n in family)
        if is_general and point.problem.setting.cell is None:
            options = replace(options, ansatz="general")
        has_cell = is_general or point.problem.setting.cell is not None
        if options.patch or not has_cell or not self.folder.is_older():
            return options
        patches = {record.get("patch") for record in self.records.values()}
        return replace(options, patch="2x1" if "2x1" in patches else "2x2")

    def _submit(self, workers: Workers, name: str, attempt: int, job: Job) -> None:
        job.log_level = logger.getEffectiveLevel()
        if not self._is_stopping:
            self._running[workers.submit(job, self.seconds)] = name, attempt, job

    def _collect(
        self, workers: Workers, future: Future[bytes], name: str, attempt: int, job: Job
    ) -> None:
        is_last = attempt != FIRST or not self._point(name).is_retried
        try:
            job = pickle.loads(future.result())
        except Exception as error:
            self._crashes[name] += 1
            expected = isinstance(error, ConvergenceError | InputError)
            if not expected and self._crashes[name] <= MAX_CRASHES:
                logger.warning("%s is sent out again after a %s", name, type(error).__name__)
                return self._submit(workers, name, attempt, job)
            if isinstance(error, ConvergenceError) and not is_last:
                return self._begin(workers, name, RETRY)
            return self._finish(name, None, f"{type(error).__name__}: {error}".splitlines()[0])
        for level, message in job.log:  # the doubts of a rival are not those of the result
            logger.log(
                min(level, logging.INFO) if attempt == REVIEW else level, "%s: %s", name, message
            )
        if job.is_dropped:
            self._finish(name, None)
        elif job.result is None:
            assert job.run is not None
            self._submit(workers, name, attempt, job)
            write(self.folder.checkpoint(name, attempt), content := checkpoint_of(job.run))
            self._report("checkpoint", name, content.record)
        elif is_last or is_final(job.result):
            self._finish(name, as_stored(job.result))
        else:
            job.result.save(self.folder.flagged(name))
            self._report("retry", name, job.result)
            self._begin(workers, name, RETRY)

    def _finish(self, name: str, result: Stored | None, error: str = "") -> None:
        if name in self.records:
            return self._finish_review(name, result)
        if (first := self.folder.flagged(name)).exists():
            result = min(
                filter(None, [load_result(first), result]), key=lambda s: _badness(s.record)
            )
        if result is None:
            self.failed[name] = error
        else:
            write(self.folder.state(name), result)
            self.records[name] = result.record
            self.folder.clear_checkpoints(name)
        children = list(self.todo.successors(name))
        self.todo.remove_node(name)
        self._ready += [child for child in children if not self.todo.in_degree(child)]
        self._report(
            "failed" if result is None else "done",
            name,
            result.record if result else {"error": error},
        )

    def _finish_review(self, name: str, result: Stored | None) -> None:
        old = self.records[name]
        if result is not None and ANSATZ not in old["flags"]:
            # The point's own run has tried the order that mean-field theory expects.
            flags = [flag for flag in result.record["flags"] if flag != ANSATZ]
            result = replace(result, record={**result.record, "flags": flags})
        # A start that has been replaced meanwhile is worth another try.
        tried = {*self._reviewed.get(name, ()), *self._suspects[name]} - self._replaced.keys()
        self._reviewed[name] = sorted(tried)
        if result is not None and _badness(result.record) < _badness(
            old, resolution(self._point(name))
        ):
            self._replaced[name] = load_result(self.folder.state(name))
            write(self.folder.state(name), result)
            self.records[name] = result.record
            self.improved = sorted({*self.improved, name})
            self._reviewed = {n: [s for s in own if s != name] for n, own in self._reviewed.items()}
        self.folder.write(REVIEWED, to_json(self._reviewed, indent=1))
        self.folder.clear_checkpoints(name)
        self.todo.remove_node(name)
        self._report("reviewed", name, self.records[name])

    def _report(self, event: str, name: str, record: Mapping[str, Any]) -> None:
        if self.progress is not None:
            total = len(self.graph)
            self.progress(ScanProgress(event, name, record, total - len(self.todo), total))


def _badness(record: Mapping[str, Any], bonus: float = 0) -> tuple[float, ...]:
    """A key that sorts results, the best first.

    A run that gave up can lie below the optimum, so its gradient says more than its cost.
    """
    gave_up = not (record["converged"] or is_final(record))
    slope = record.get("gradient_norm", 0) if gave_up else 0  # a cooled state has none
    cost = best_cost(record) - bonus
    return not is_sound(record), not is_final(record), len(record["flags"]), slope, cost

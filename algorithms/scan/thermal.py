"""Scans over thermal states. One cooling, at the smallest χ, serves all β and χ of a D."""

from __future__ import annotations

import logging
import pickle
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import networkx as nx

from symtn.lattice.cell import CHECKERBOARD
from symtn.lattice.peps import symmetry_name

from ..dynamics.cooling import Cooling, thermal
from ..stopping import Deadline
from ..variational.result import Result
from .folder import RunFolder, load_result
from .grid import GridPoint
from .schedule import WAIT_SECONDS, ScanProgress
from .spec import Temperatures, beta_label
from .workers import Job, Workers

logger = logging.getLogger("symtn")


@dataclass(frozen=True)
class Call:
    """A whole point, in the place of a run that goes in slices."""

    function: Callable[[], list[Result]]

    def advance(self, _seconds: float) -> Result:
        return self.function()[0]


def thermal_grid(grid: nx.DiGraph, temperatures: Temperatures) -> nx.DiGraph:
    """Each point of a grid at each β, with an edge from the state that it goes on from."""
    graph, coolings, first = nx.DiGraph(), {}, dict[tuple[str, int], int]()
    for _, point in grid.nodes(data="point"):
        options, line = point.options, (point.family, point.D)
        sizes = point.D, point.chi, temperatures.step, options.symmetry, options.seed
        cooling = Cooling.of(point.model, *sizes)
        cooling.method.count(temperatures.betas[-1])
        # Without a given cell, the model's order decides it, which is too slow to find here.
        needed = cooling.bytes_needed(cooling.cell(options.cell) if options.cell else CHECKERBOARD)
        cooling.method.check_memory(needed)
        for number, beta in enumerate(temperatures.betas):
            name = f"{point.name}_{beta_label(beta)}"
            own = replace(point, name=name)
            graph.add_node(name, point=own, beta=beta, cooling=cooling, bytes_needed=needed)
            if first.setdefault(line, point.chi) == point.chi:
                coolings[line, number], number = name, number - 1
            if number >= 0:
                graph.add_edge(coolings[line, number], name)
    return graph


def preview(graph: nx.DiGraph, name: str) -> dict[str, Any]:
    point, beta, cooling = (graph.nodes[name][key] for key in ("point", "beta", "cooling"))
    return {
        "name": name,
        **point.model.parameters,
        **{"beta": beta, "D": point.D, "chi": point.chi},
        "symmetry": symmetry_name(cooling.physical.group),
        "memory_gb": round(graph.nodes[name]["bytes_needed"] / 1e9, 2),
        "starts_from": [*graph.predecessors(name)],
    }


class ThermalSchedule:
    """A point that is stopped begins again from the one before it."""

    def __init__(
        self,
        graph: nx.DiGraph,
        folder: RunFolder,
        records: dict[str, dict[str, Any]],
        progress: Callable[[ScanProgress], None] | None,
    ) -> None:
        self.graph, self.folder, self.records, self.progress = graph, folder, records, progress
        self.todo = graph.subgraph(name for name in graph if name not in records).copy()
        self.failed: dict[str, str] = {}
        self.improved: list[str] = []

    def has_work(self) -> bool:
        return bool(self.todo)

    def run(self, workers: Workers, deadline: Deadline) -> None:
        running: dict[str, tuple[Future[bytes], float]] = {}
        while self.todo:
            deadline.check()
            ready = [
                name for name, waits in self.todo.in_degree() if not waits and name not in running
            ]
            # The cooling goes first, since all else waits for it.
            for name in sorted(ready, key=self.todo.out_degree, reverse=True):
                needs = [self.graph.nodes[name]["bytes_needed"], *(n for _, n in running.values())]
                if not running or (len(needs) <= workers.slots and sum(needs) <= workers.memory):
                    running[name] = workers.submit(self._job(name, needs[0]), 0), needs[0]
            workers.wait(WAIT_SECONDS)
            for name in [name for name, (future, _) in running.items() if future.done()]:
                self._collect(name, running.pop(name)[0])

    def _job(self, name: str, bytes_needed: float) -> Job:
        point: GridPoint = (node := self.graph.nodes[name])["point"]
        init: Any = next(
            (load_result(self.folder.state(p)) for p in self.graph.predecessors(name)), None
        )
        options, sizes = point.options, (point.D, point.chi)
        choices: Any = {"symmetry": options.symmetry, "cell": options.cell, "seed": options.seed}
        if init is not None:  # the folder has the earlier points, so no state carries them all
            init = replace(init, notes={**init.notes, "points": []})
        call = partial(
            thermal,
            point.model,
            node["beta"],
            *sizes,
            step=node["cooling"].method.step,
            init=init,
            **choices,
        )
        return Job((point.model, *sizes, options), (), bytes_needed, Call(call))

    def _collect(self, name: str, future: Future[bytes]) -> None:
        try:
            job = pickle.loads(future.result())
        except Exception as error:
            lost = dict.fromkeys(nx.descendants(self.todo, name), f"it goes on from {name}")
            self.failed |= {name: f"{type(error).__name__}: {error}", **lost}
            self.todo.remove_nodes_from([name, *lost])
            return self._report("failed", name, {"error": self.failed[name]})
        for level, message in job.log:
            logger.log(level, "%s: %s", name, message)
        result = job.result
        result.save(self.folder.state(name), environment=False)
        self.records[name] = result.record
        self.todo.remove_node(name)
        self.folder.write_table(self.records)
        self._report("done", name, result.record)

    def _report(self, event: str, name: str, record: Mapping[str, Any]) -> None:
        if self.progress is not None:
            total = len(self.graph)
            self.progress(ScanProgress(event, name, record, total - len(self.todo), total))

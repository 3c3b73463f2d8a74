"""Scans over thermal states. One cooling, at the smallest χ, serves all β and χ of a D."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import networkx as nx

from symtn.io.states import Stored
from symtn.lattice.cell import CHECKERBOARD
from symtn.lattice.peps import symmetry_name

from ..dynamics.cooling import Cooling
from ..dynamics.equilibrium import thermal
from ..options import Options
from ..result import Result
from .grid import GridPoint
from .spec import Temperatures, beta_label
from .workers import Job


@dataclass(frozen=True, eq=False)
class ThermalPoint(GridPoint):
    """A point that is stopped begins again from the one before it. Another try would not differ."""

    beta: float
    cooling: Cooling
    is_retried = False

    @property
    def bytes_needed(self) -> float:
        """The memory on the given cell, or else on a checkerboard.

        The model's order is too slow to find here.
        """
        given = self.options.cell
        return self.cooling.bytes_needed(self.cooling.cell(given) if given else CHECKERBOARD)

    def may_start_from(self, other: GridPoint, same_family: bool) -> bool:
        return True

    def may_grow_from(self, record: Mapping[str, Any]) -> bool:
        return True

    def preview(self) -> dict[str, Any]:
        sizes = {"beta": self.beta, "D": self.D, "chi": self.chi}
        return sizes | {"symmetry": symmetry_name(self.cooling.physical.group)}

    def job(self, inits: Sequence[Stored], options: Options) -> Job:
        # The folder has the earlier points, so no state carries them all.
        init: Any = replace(inits[0], notes={**inits[0].notes, "points": []}) if inits else None
        choices: Any = {"symmetry": options.symmetry, "cell": options.cell, "seed": options.seed}
        sizes, step = (self.D, self.chi), self.cooling.method.step
        call = partial(thermal, self.model, self.beta, *sizes, step=step, init=init, **choices)
        return Job(partial(_Whole, call), self.bytes_needed)


@dataclass(frozen=True)
class _Whole:
    """A whole point, in the place of a run that goes in slices. Its environment is not stored."""

    function: Callable[[], list[Result]]

    def advance(self, _seconds: float) -> Result:
        return replace(self.function()[0], environment=None)


def thermal_grid(grid: nx.DiGraph, temperatures: Temperatures) -> nx.DiGraph:
    """Each point of a grid at each β, with an edge from the state that it goes on from."""
    graph, coolings, first = nx.DiGraph(), {}, dict[tuple[str, int], int]()
    for _, point in grid.nodes(data="point"):
        options, line = point.options, (point.family, point.D)
        sizes = point.D, point.chi, temperatures.step, options.symmetry, options.seed
        cooling = Cooling.of(point.model, *sizes)
        cooling.method.count(temperatures.betas[-1])
        common: Any = {field.name: getattr(point, field.name) for field in fields(point)}
        for number, beta in enumerate(temperatures.betas):
            name = f"{point.name}_{beta_label(beta)}"
            own = ThermalPoint(**common | {"name": name}, beta=beta, cooling=cooling)
            graph.add_node(name, point=own)
            cooling.method.check_memory(own.bytes_needed)
            if first.setdefault(line, point.chi) == point.chi:
                coolings[line, number], number = name, number - 1
            if number >= 0:
                graph.add_edge(coolings[line, number], name)
    return graph

"""The points of a scan, and which start from which."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import networkx as nx

from symtn.errors import InputError
from symtn.io.states import Stored
from symtn.models.catalogue import build_at, defaults_at
from symtn.models.model import Model
from symtn.symmetry.groups import Group

from ..options import Options
from ..starts.choice import expectations
from ..variational.choice import as_given, pose
from ..variational.problem import Problem
from ..variational.result import own_key
from .spec import Spec


@dataclass(frozen=True, eq=False)
class GridPoint:
    """Its `problem` takes a search for the model's order, and so is posed only when needed."""

    name: str
    family: str  # the part of the name that the model's parameters give
    index: tuple[int, ...]  # of each parameter's value
    parameters: Mapping[str, Any]  # those that the scan sets
    model: Model
    D: int
    chi: int
    options: Options
    init: Stored | None  # what it starts from if no neighbour is there

    @cached_property
    def problem(self) -> Problem:
        state = None if self.init is None else self.init.state
        problem = pose(self.model, self.D, self.chi, self.options, state)
        problem.check(None if state is None else problem.setting.adopted(state))
        return problem

    @cached_property
    def group(self) -> Group:
        start = None if self.init is None else self.problem.setting.adopted(self.init.state)
        return self.problem.starts.group(start)

    @cached_property
    def bytes_needed(self) -> float:
        return self.problem.bytes_needed(self.group)

    @cached_property
    def has_rivals(self) -> bool:
        """Whether a state for other parameters could hold it in the wrong phase."""
        return self.problem.setting.name == "general" or expectations(self.model).has_rivals

    @property
    def kind(self) -> tuple[Any, ...]:
        setting = self.problem.setting
        return self.group, setting.name, setting.cell, self.problem.starts.spiral is None

    def may_start_from(self, other: GridPoint, same_family: bool) -> bool:
        """Where phases compete, other parameters would carry their phase past the transition."""
        return (same_family or not self.has_rivals) and self.kind == other.kind

    def may_grow_from(self, record: Mapping[str, Any]) -> bool:
        """Dimers on another cell that have won at one D must race again at the next."""
        ansatz, cell = (record.get(own_key(key, self.model)) for key in ("ansatz", "cell"))
        return record["D"] == self.D or ansatz != "general" or cell == str(self.problem.cell)


def build_grid(spec: Spec, init: Stored | None) -> nx.DiGraph:
    """Nodes are names, each with its `point`; an edge leads to it from a possible start.

    A point waits for its starts, so results do not depend on the workers' timing. They are the next
    smaller χ and D. Only the smallest size is linked across parameters, from the middle outwards by
    bisection, so that many chains soon run side by side.
    """
    graph, names = nx.DiGraph(), {}
    defaults = defaults_at(spec.base, spec.model)
    shape = [len(values) for values in spec.params.values()]
    for index in itertools.product(*map(range, shape)):
        params = {name: values[i] for (name, values), i in zip(spec.params.items(), index)}
        model, family = build_at(spec.base, spec.model, params), _family(params, defaults)
        start, common = init, spec.options
        if init is not None:
            start, common = as_given(init, model, common, as_start=True)
        for D, chi in spec.sizes:
            charges = common.charges
            options = replace(common, charges=None if charges is None else charges[:D])
            names[index, D, chi] = name = f"D{D}_chi{chi}{family}"
            point = GridPoint(name, family, index, params, model, D, chi, options, start)
            graph.add_node(name, point=point)
    if len(graph) < len(names):
        raise InputError("two values of a parameter agree to 12 digits, and would be one point")

    smaller, middles = _smaller_sizes(spec.sizes), [dict(_bisect(0, n, None)) for n in shape]
    for (index, D, chi), name in names.items():
        parents = [names[index, *size] for size in smaller[D, chi]] or [
            names[(*index[:axis], parent, *index[axis + 1 :]), D, chi]
            for axis, i in enumerate(index)
            if (parent := middles[axis][i]) is not None
        ]
        graph.add_edges_from((parent, name) for parent in parents)
    return graph


def priorities(graph: nx.DiGraph) -> dict[str, float]:
    """The work on the longest chain that each point begins. Those go first, to keep all busy."""
    remaining: dict[str, float] = {}
    for name in reversed(list(nx.topological_sort(graph))):
        after = max((remaining[child] for child in graph.successors(name)), default=0)
        point = graph.nodes[name]["point"]
        remaining[name] = after + (point.chi * point.D**2) ** 2
    return remaining


def _smaller_sizes(sizes: list[tuple[int, int]]) -> dict[tuple[int, int], list[tuple[int, int]]]:
    """The next smaller χ; or for the first χ of a D, the closest χ of the D before."""
    smaller: dict[tuple[int, int], list[tuple[int, int]]] = {sizes[0]: []}
    for before, (D, chi) in itertools.pairwise(sizes):
        same = [size for size in sizes if size[0] == before[0]] if before[0] < D else [before]
        smaller[D, chi] = [max([size for size in same if size[1] <= chi] or same[:1])]
    return smaller


def _bisect(low: int, high: int, parent: int | None) -> Iterator[tuple[int, int | None]]:
    if low < high:
        yield (middle := (low + high - 1) // 2), parent
        yield from _bisect(low, middle, middle)
        yield from _bisect(middle + 1, high, middle)


def _family(params: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """Part of a file name. Defaults are left out, so that stating one makes no new point."""
    parts = [
        f"_{name}={value:.12g}" if not isinstance(value, str) else f"_{name}={_digest(value)}"
        for name, value in sorted(params.items())
        if name not in defaults or value != defaults[name]
    ]
    plain = all(name.isidentifier() for name in params) and len("".join(parts)) < 150
    return "".join(parts) if plain else "_" + _digest("".join(parts))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]

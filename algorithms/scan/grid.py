"""The points of a scan, and which start from which."""

from __future__ import annotations

import hashlib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import networkx as nx
import numpy as np

from symtn.errors import InputError
from symtn.io.states import Stored
from symtn.lattice.peps import symmetry_name
from symtn.models.catalogue import build_at, defaults_at
from symtn.models.model import RECORD_KEYS, Model
from symtn.models.phases import Phases
from symtn.symmetry.groups import Group

from ..environments.measure import as_given
from ..environments.order import order_keys
from ..flags import is_final
from ..options import Options
from ..result import entry, record_of
from ..variational.candidates import Request
from ..variational.checkpoint import begin
from ..variational.problem import Problem, pose
from .spec import Spec
from .workers import Job

# Text that is safe in a file's name on any system, and that no number or other text spells too.
PLAIN_TEXT = re.compile(r"[a-z][a-z0-9_-]{0,39}")


@dataclass(frozen=True, eq=False)
class GridPoint:
    """One point of a scan.

    Its `problem` takes a search for the order, and is posed only when needed.
    """

    name: str
    family: str  # the part of the name that the model's parameters give
    index: tuple[int, ...]  # of each parameter's value
    parameters: Mapping[str, Any]  # those that the scan sets
    model: Model
    D: int
    chi: int
    options: Options
    init: Stored | None  # what it starts from if no neighbour is there
    is_retried: ClassVar[bool] = True  # whether a doubtful result is worth a second run

    @cached_property
    def problem(self) -> Problem:
        return pose(
            self.model, self.D, self.chi, self.options, self.init.state if self.init else None
        )

    @property
    def group(self) -> Group:
        return self.problem.form.group

    @property
    def bytes_needed(self) -> float:
        return self.problem.bytes_needed

    @cached_property
    def has_rivals(self) -> bool:
        """Whether a state for other parameters could hold it in the wrong phase."""
        setting = self.problem.setting
        return bool(setting.cell or (setting.pepo and len(Phases.of(setting.pepo).states) > 1))

    @cached_property
    def kind(self) -> tuple[Any, ...]:
        """One C4v tensor is a start for another only in the same frame."""
        setting, frame = self.problem.setting, self.problem.setting.frame
        turns = () if setting.cell else tuple(np.round(frame.turns, 6).ravel().tolist())
        return (
            self.model.dimension,
            self.group,
            setting.ansatz,
            setting.shown_cell,
            frame.is_spiral,
            turns,
        )

    def record_keys(self) -> list[str]:
        """The keys that its result will have, but for the lengths of charge sectors."""
        setting = self.problem.setting
        own = [*(RECORD_KEYS - {"model", "xi_row", "state", "log_z", "xi", "chi_triple", "patch"})]
        own += "ansatz", "cell", "cut", "penalty", "guard", "chi_checked", "dropped"
        own += [f"variational_{setting.observed_keys()[0]}", *["patch"] * self.model.is_quantum]
        own += [*["chi_triple"] * bool(setting.pepo), *["qx", "qy"] * setting.frame.is_spiral]
        own += order_keys(self.model, self.group)
        observed = dict.fromkeys(setting.observed_keys())
        return [*record_of(self.model, dict.fromkeys(sorted(own)), observed, {}, [])]

    def may_start_from(self, other: GridPoint, same_family: bool) -> bool:
        """Where phases compete, other parameters would carry their phase past the transition."""
        return (same_family or not self.has_rivals) and self.kind == other.kind

    def may_grow_from(self, record: Mapping[str, Any]) -> bool:
        """A start must be sound, and dimers that have won at one D must race again at the next."""
        is_on_cell = entry(record, "cell") == str(self.problem.setting.shown_cell)
        fits = record["D"] == self.D or entry(record, "ansatz") != "general" or is_on_cell
        return fits and is_final(record)

    def preview(self) -> dict[str, Any]:
        """What a dry run says of it."""
        setting, sizes = self.problem.setting, {"D": self.D, "chi": self.chi}
        form = {"ansatz": setting.ansatz, "cell": str(setting.shown_cell)}
        return sizes | {"symmetry": symmetry_name(self.group)} | form

    def job(self, inits: Sequence[Stored], options: Options) -> Job:
        request = Request(self.model, self.D, self.chi, options)
        return Job(partial(begin, request, inits), self.bytes_needed)


def build_grid(spec: Spec, init: Stored | None, hashes_text: bool = False) -> nx.DiGraph:
    """Nodes are names, each with its `point`; an edge leads to it from a possible start.

    A point waits for its starts, so results do not depend on the workers' timing. They are the next
    smaller χ and D. Only the smallest size is linked across parameters, from the middle outwards by
    bisection, so that many chains soon run side by side.

    A folder that `hashes_text` has no parameter's text in its names.
    """
    graph, names = nx.DiGraph(), {}
    defaults = defaults_at(spec.base, spec.model)
    shape = [len(values) for values in spec.params.values()]
    for index in itertools.product(*map(range, shape)):
        params = {name: values[i] for (name, values), i in zip(spec.params.items(), index)}
        model, family = (
            build_at(spec.base, spec.model, params),
            _family(params, defaults, hashes_text),
        )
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


def _family(params: Mapping[str, Any], defaults: Mapping[str, Any], hashes_text: bool) -> str:
    """Part of a file name. Defaults are left out, so that stating one makes no new point."""

    def spelt(value: Any) -> str:
        if not isinstance(value, str):
            return f"{value:.12g}"
        return _digest(value) if hashes_text or not PLAIN_TEXT.fullmatch(value) else value

    parts = [
        f"_{name}={spelt(value)}"
        for name, value in sorted(params.items())
        if name not in defaults or value != defaults[name]
    ]
    plain = all(name.isidentifier() for name in params) and len("".join(parts)) < 150
    return "".join(parts) if plain else "_" + _digest("".join(parts))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]

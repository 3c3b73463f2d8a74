"""Finding the products of a contraction that can run as one stream."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .. import extensions
from ..tensor.product import check_groups
from ..tensor.structure import Structure, structure
from .order import Labels, Pairs

# A stream's vectors must be long enough to repay its tables: the states of z, and those of c and z
# together, in the mean over their sectors.
MIN_WIDTH, MIN_AREA = 2, 8
# Moving an intermediate with more entries than this costs more than any tables do.
CACHED = 1 << 19
# One with few legs but many states beside c and z has large blocks, which BLAS multiplies faster.
FEW_LEGS, LARGE_CORE = 5, 64
# It begins where a product outgrows both operands by this factor, and takes in operands that are
# this many times smaller than its intermediate.
GROWTH, SMALLER = 2, 2
MAX_STAGES = 16


class Run(NamedTuple):
    inputs: tuple[int, ...]  # the slots of the carrier and of the operands
    results: tuple[int, ...]
    c: int | None
    z: int


@dataclass(frozen=True)
class Tree:
    """The tensors of a contraction, by slot."""

    structures: list[Structure]
    labels: list[Labels]
    pairs: dict[int, tuple[int, int]]

    @classmethod
    def of(cls, inputs: Sequence[Structure], edges: Sequence[Labels], pairs: Pairs) -> Tree:
        tree = cls(list(inputs), list(edges), dict(enumerate(pairs, len(inputs))))
        for i, j in pairs:
            a, b, labels = tree.structures[i], tree.structures[j], tree.labels[i] + tree.labels[j]
            kept = [k for k, label in enumerate(labels) if labels.count(label) == 1]
            legs = tuple((a.legs + b.legs)[k] for k in kept)
            check_groups(a.group, b.group)
            tree.structures.append(structure(a.group, legs, a.group.add(a.charge, b.charge)))
            tree.labels.append(tuple(labels[k] for k in kept))
        return tree

    def runs(self) -> Iterator[Run]:
        """Each starts where two tensors give a larger one, and goes on as long as it can."""
        taken: set[int] = set()
        for slot, pair in self.pairs.items() if extensions.stream else ():
            if slot not in taken and all(self._size(slot) > GROWTH * self._size(i) for i in pair):
                found = [*self._candidates(slot, *pair), *self._candidates(slot, *pair[::-1])]
                if found := [r for r in found if taken.isdisjoint(r.results)]:
                    yield (best := max(found, key=self._merit))
                    taken.update(best.results)

    def _candidates(self, slot: int, first: int, carrier: int) -> Iterator[Run]:
        cs, zs = ([x for x in self.labels[i] if x in self.labels[slot]] for i in (first, carrier))
        for z in zs:
            for c in (*cs,) or (None,):
                if self._pays(slot, c, z):
                    yield self._extended(Run((carrier, first), (slot,), c, z))

    def _pays(self, slot: int, c: int | None, z: int) -> bool:
        dims = dict(zip(self.labels[slot], (leg.dim for leg in self.structures[slot].legs)))
        core = math.prod(dim for label, dim in dims.items() if label not in (c, z))
        if len(dims) <= FEW_LEGS and core >= LARGE_CORE:
            return False
        width = self._width(slot, z)
        is_long = width >= MIN_WIDTH and width * self._width(slot, c) >= MIN_AREA
        return is_long or self._size(slot) > CACHED

    def _extended(self, run: Run) -> Run:
        for slot, pair in self.pairs.items():
            if (last := run.results[-1]) in pair:
                operand = pair[pair[0] == last]
                is_large = SMALLER * self._size(operand) > self._size(last)
                if is_large or run.z in self.labels[operand]:
                    break
                run = run._replace(inputs=(*run.inputs, operand), results=(*run.results, slot))
                if run.c in self.labels[operand] or len(run.results) == MAX_STAGES:
                    break
        return run

    def _merit(self, run: Run) -> tuple[float, ...]:
        """Long vectors first, then many stages."""
        c, z = (self._width(run.results[0], label) for label in (run.c, run.z))
        return c * z, len(run.results), z

    def _size(self, slot: int) -> int:
        return self.structures[slot].size

    def _width(self, slot: int, label: int | None) -> float:
        if label is None:
            return 1
        leg = self.structures[slot].legs[self.labels[slot].index(label)]
        return leg.dim / max(len(leg.sectors), 1)

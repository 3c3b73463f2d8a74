"""A sequence of steps on flat buffers, forwards and backwards. A step is a product or a stream."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..tensor.layout import Move, layout, stored
from ..tensor.product import Product, plan_product
from ..tensor.signs import NO_SIGNS, Signs
from ..tensor.structure import Structure
from .crossings import placed
from .order import Labels, Pairs
from .runs import Tree
from .stream import Slot, Stream

Saved = dict[int, Sequence]
Step = tuple[int, tuple[int, ...], Product | Stream]  # to a slot, from some others


@dataclass(frozen=True)
class Chain:
    """Holds no data. Slots number the inputs, and then the result of each pair."""

    steps: tuple[Step, ...]
    finish: Move
    largest: int

    @classmethod
    def of(
        cls,
        inputs: Sequence[Structure],
        edges: Sequence[Labels],
        pairs: Pairs,
        out: Sequence[Labels],
        signs: Signs = NO_SIGNS,
    ) -> Chain:
        """`out` lists the result's edges, as the rows and the columns of its layout."""
        tree = Tree.of(inputs, edges, pairs)
        steps: list[Step] = []
        own = defaultdict(frozenset, placed(tree, signs))
        slots = {i: Slot(stored(blocks), edges[i], own[i]) for i, blocks in enumerate(inputs)}
        runs, last = {run.results[-1]: run for run in tree.runs()}, len(tree.labels) - 1
        inner = {slot for run in runs.values() for slot in run.results[:-1]}

        def arranged(slot: int, rows: Labels, columns: Labels) -> Slot:
            axes = (tuple(map(tree.labels[slot].index, some)) for some in (rows, columns))
            return Slot(layout(tree.structures[slot], *axes), tree.labels[slot])

        target = arranged(last, *out)
        for slot, (i, j) in enumerate(pairs, len(inputs)):
            step: Product | Stream
            if run := runs.get(slot):
                order = tuple(
                    sorted(tree.labels[slot], key=lambda label: (label == run.z, label == run.c))
                )
                slots[slot] = target if slot == last else arranged(slot, order, ())
                given = tuple(slots[i] for i in run.inputs)
                step = Stream(given, slots[slot], run.c, run.z, tuple(own[i] for i in run.results))
                steps.append((slot, run.inputs, step))
            elif slot not in inner:
                shared = [label for label in tree.labels[i] if label in tree.labels[j]]
                axes_i, axes_j = (tuple(map(tree.labels[k].index, shared)) for k in (i, j))
                both = slots[i].signs_by_axis, slots[j].signs_by_axis
                step = plan_product(slots[i].layout, slots[j].layout, axes_i, axes_j, signs=both)
                slots[slot] = Slot(step.layout, tree.labels[slot], own[slot])
                steps.append((slot, (i, j), step))
        largest = max(blocks.size for blocks in tree.structures[min(len(inputs), last) :])
        finish = Move(slots[last].layout, target.layout, slots[last].signs_by_axis)
        return cls(tuple(steps), finish, largest)

    def forward(
        self, buffers: Sequence[np.ndarray], varied: Collection[int]
    ) -> tuple[np.ndarray, Saved]:
        """The result, and only what the derivatives by the inputs in `varied` will need."""
        slots, live, saved = dict(enumerate(buffers)), set(varied), {}
        for slot, inputs, step in self.steps:
            positions = [k for k, i in enumerate(inputs) if i in live]
            slots[slot], saved[slot] = step.forward([slots.pop(i) for i in inputs], positions)
            if positions:
                live.add(slot)
        return self.finish.apply(slots.popitem()[1]), saved

    def backward(
        self, saved: Saved, cotangent: np.ndarray, wanted: Sequence[int]
    ) -> list[np.ndarray]:
        """Walk the steps from the result to the inputs in `wanted`."""
        live = set(wanted)
        for slot, inputs, _ in self.steps:
            if not live.isdisjoint(inputs):
                live.add(slot)
        slots = {self.steps[-1][0] if self.steps else 0: self.finish.undo(cotangent)}
        for slot, inputs, step in reversed(self.steps):
            if positions := [k for k, i in enumerate(inputs) if i in live]:
                found = step.backward(saved[slot], slots.pop(slot), positions)
                slots.update(zip([inputs[k] for k in positions], found))
        return [slots[slot] for slot in wanted]

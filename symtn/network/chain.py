"""A sequence of block products on flat buffers, forwards and backwards."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..tensor.layout import Layout, Move, stored
from ..tensor.product import Product, plan_product
from ..tensor.structure import Structure
from .order import Labels, Pairs

Saved = dict[int, np.ndarray]


@dataclass(frozen=True)
class Chain:
    """Holds no data. Slots number the inputs, and then the result of each step."""

    steps: tuple[tuple[int, int, Product], ...]
    layouts: tuple[Layout, ...]  # of every slot
    labels: tuple[Labels, ...]

    @classmethod
    def of(cls, inputs: Sequence[Structure], edges: Sequence[Labels], pairs: Pairs) -> Chain:
        layouts, labels, steps = list(map(stored, inputs)), list(edges), []
        for i, j in pairs:
            shared = [label for label in labels[i] if label in labels[j]]
            axes_i, axes_j = (tuple(map(labels[k].index, shared)) for k in (i, j))
            product = plan_product(layouts[i], layouts[j], axes_i, axes_j)
            steps.append((i, j, product))
            layouts.append(product.layout)
            labels.append(tuple(label for label in labels[i] + labels[j] if label not in shared))
        return cls(tuple(steps), tuple(layouts), tuple(labels))

    @property
    def inputs(self) -> int:
        return len(self.layouts) - len(self.steps)

    def forward(
        self, buffers: Sequence[np.ndarray], varied: Collection[int], common: Common | None = None
    ) -> tuple[np.ndarray, Saved]:
        """The result, and only what the derivatives by the inputs in `varied` will need."""
        slots, live, saved = dict(enumerate(buffers)), set(varied), {}
        for slot, (i, j, product) in enumerate(self.steps, self.inputs):
            if common is None:
                a, b = product.moved(slots.pop(i), slots.pop(j))
            else:
                a = common.moved(i, product.move_a, slots.pop(i))
                b = common.moved(j, product.move_b, slots.pop(j))
            slots[slot] = product.multiply(a, b)
            if i in live:
                saved[j] = b
                live.add(slot)
            if j in live:
                saved[i] = a
                live.add(slot)
            del a, b
        return slots.popitem()[1], saved

    def backward(
        self, saved: Saved, cotangent: np.ndarray, wanted: Sequence[int]
    ) -> list[np.ndarray]:
        """Walk the steps from the result to the inputs in `wanted`."""
        steps, live = list(enumerate(self.steps, self.inputs)), set(wanted)
        for slot, (i, j, _) in steps:
            if i in live or j in live:
                live.add(slot)
        slots = {len(self.layouts) - 1: cotangent}
        for slot, (i, j, product) in reversed(steps):
            if slot in live:
                outer = slots.pop(slot)
                if i in live:
                    slots[i] = product.move_a.undo(product.adjoint_a(outer, saved[j]))
                if j in live:
                    slots[j] = product.move_b.undo(product.adjoint_b(outer, saved[i]))
        return [slots[slot] for slot in wanted]


class Common:
    """Inputs that several chains have in common. Each is moved only once."""

    def __init__(self, slots: Collection[int]) -> None:
        self._slots = slots
        self._moved: dict[tuple[int, Layout], np.ndarray] = {}

    def moved(self, slot: int, move: Move, data: np.ndarray) -> np.ndarray:
        if slot not in self._slots:
            return move.apply(data)
        if (key := (slot, move.target)) not in self._moved:
            self._moved[key] = move.apply(data)
        return self._moved[key]

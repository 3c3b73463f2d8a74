"""Contracting a network a few states of one open leg at a time.

Products with large intermediates are bound by the speed of memory. Those of a slice stay in the
cache, and each thread can take whole slices.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..buffers import empty
from ..parallel import shared_map
from ..symmetry.legs import Leg
from ..tensor.layout import Layout, Window
from ..tensor.structure import structure
from .chain import Chain, Common, Saved

# The entries of a slice's largest intermediate: 2 MB, which stays in a processor's cache.
SLICE_ENTRIES = 1 << 18
# What all slices repeat, in operations or in reading, may be at most this share of the whole.
MAX_REPEATED = 0.25


@dataclass(frozen=True)
class Slice:
    source: Window  # in the input that has the leg
    chain: Chain
    target: Window  # in the output

    @property
    def operations(self) -> int:
        return sum(product.operations for _, _, product in self.chain.steps)


@dataclass(frozen=True)
class Slicing:
    """Its results do not depend on the number of threads."""

    slot: int
    slices: tuple[Slice, ...]

    def forward(
        self, buffers: Sequence[np.ndarray], varied: Collection[int]
    ) -> tuple[np.ndarray, list[Saved]]:
        output = empty(self.slices[0].target.whole.structure.size, np.result_type(*buffers))
        common = Common(set(range(len(buffers))) - {self.slot})

        def run(part: Slice) -> Saved:
            own = list(buffers)
            own[self.slot] = part.source.read(buffers[self.slot])
            result, saved = part.chain.forward(own, varied, common)
            part.target.write(result, output)
            return saved

        return output, shared_map(run, self.slices, [part.operations for part in self.slices])

    def backward(
        self, saved: Sequence[Saved], cotangent: np.ndarray, wanted: Sequence[int]
    ) -> list[np.ndarray]:
        def run(index: int) -> list[np.ndarray]:
            part = self.slices[index]
            return part.chain.backward(saved[index], part.target.read(cotangent), wanted)

        work = [part.operations for part in self.slices]
        gradients = []
        for slot, terms in zip(wanted, zip(*shared_map(run, range(len(work)), work))):
            if slot == self.slot:
                total = empty(self.slices[0].source.whole.structure.size, terms[0].dtype)
                for part, term in zip(self.slices, terms):
                    part.source.write(term, total)
            else:
                total = terms[0].copy()
                for term in terms[1:]:
                    total += term
            gradients.append(total)
        return gradients


def plan_slicing(whole: Chain, output: Layout) -> Slicing | None:
    """Cut the open leg that allows most slices, if any does. `output` is the result's layout."""
    counts = {label: _slice_count(whole, label) for label in whole.labels[-1]}
    if max(counts.values(), default=0) < 2:
        return None
    label = max(counts, key=counts.__getitem__)
    slot = next(slot for slot, labels in enumerate(whole.labels) if label in labels)
    source, axis = whole.layouts[slot], whole.labels[slot].index(label)
    tensor, pairs = source.structure, tuple((i, j) for i, j, _ in whole.steps)

    @cache
    def chain_with(leg: Leg) -> Chain:
        inputs = [layout.structure for layout in whole.layouts[: whole.inputs]]
        legs = (*tensor.legs[:axis], leg, *tensor.legs[axis + 1 :])
        inputs[slot] = structure(tensor.group, legs, tensor.charge)
        return Chain.of(inputs, whole.labels[: whole.inputs], pairs)

    slices = []
    for leg, start in _ranges(tensor.legs[axis], counts[label]):
        chain = chain_with(leg)
        target = Window(chain.layouts[-1], output, whole.labels[-1].index(label), start)
        slices.append(Slice(Window(chain.layouts[slot], source, axis, start), chain, target))
    return Slicing(slot, tuple(slices))


def _slice_count(whole: Chain, label: int) -> int:
    sizes = [layout.structure.size for layout in whole.layouts]
    has_leg = [label in labels for labels in whole.labels]
    inner = [sizes[slot] for slot in range(whole.inputs, len(sizes) - 1) if has_leg[slot]]
    operations = [product.operations for _, _, product in whole.steps]
    repeated = sum(count for count, has in zip(operations, has_leg[whole.inputs :]) if not has)
    reread = sum(size for size, has in zip(sizes, has_leg) if not has)
    return int(
        min(
            max(inner, default=0) / SLICE_ENTRIES,
            MAX_REPEATED * sum(operations) / max(repeated, 1),
            MAX_REPEATED * sum(inner) / max(reread, 1),
        )
    )


def _ranges(leg: Leg, count: int) -> Iterator[tuple[Leg, int]]:
    """About `count` parts of a leg, each of one charge, with where they start in their sector."""
    for charge, size in leg.sectors.items():
        parts = int(np.clip(round(count * size / leg.dim), 1, size))
        for states in np.array_split(np.arange(size), parts):
            yield Leg(leg.group, {charge: len(states)}, leg.flow), int(states[0])

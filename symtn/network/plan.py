"""A network of nodes compiled to matrix products, to be replayed forwards and backwards."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import tensornetwork as tn

from ..errors import InputError
from ..symmetry.legs import mismatch
from ..tensor.layout import Layout, Move, stored
from ..tensor.product import Product, plan_product
from ..tensor.structure import Structure, structure
from ..tensor.tensor import Tensor
from .order import contraction_order


@dataclass(frozen=True)
class Plan:
    """Holds no data. Slots number the inputs, then an identity for each trace, then the results."""

    inputs: tuple[Structure, ...]
    traces: tuple[tuple[int, int], ...]  # (input, axis) of the leg each identity is built from
    steps: tuple[tuple[int, int, Product], ...]
    finish: Move
    output: Structure
    open_legs: tuple[tuple[int, int], ...]  # (input, axis)

    @property
    def operations(self) -> int:
        """Floating-point operations of one real contraction."""
        return sum(product.operations for _, _, product in self.steps)

    @property
    def largest(self) -> int:
        """Entries of the largest intermediate."""
        return max([self.output.size, *(product.result.size for _, _, product in self.steps)])

    def __repr__(self) -> str:
        return (
            f"<Plan: {len(self.steps)} products, {self.operations:.3g} operations, "
            f"largest tensor {self.largest:.3g} entries>"
        )

    def run(self, tensors: Sequence[Tensor], varied: Collection[int] = ()) -> Tape:
        """Contract, keeping only what the derivatives by the inputs in `varied` will need."""
        if tuple([tensor.structure for tensor in tensors]) != self.inputs:
            raise InputError("a plan needs tensors with the legs and charges it was compiled for")
        slots = {slot: tensor.data for slot, tensor in enumerate(tensors)}
        for node, axis in self.traces:
            slots[len(slots)] = Tensor.identity(tensors[node].legs[axis]).data
        live, saved = set(varied), {}
        for slot, (i, j, product) in enumerate(self.steps, len(slots)):
            a, b = product.moved(slots.pop(i), slots.pop(j))
            slots[slot] = product.multiply(a, b)
            if i in live:
                saved[j] = b
                live.add(slot)
            if j in live:
                saved[i] = a
                live.add(slot)
            del a, b
        legs = tuple([tensors[node].legs[axis] for node, axis in self.open_legs])
        value = Tensor.wrap(self.output, legs, self.finish.apply(slots.popitem()[1]))
        return Tape(value, self, saved)

    def pull_back(
        self, saved: dict[int, np.ndarray], cotangent: np.ndarray, wanted: Sequence[int]
    ) -> list[np.ndarray]:
        """Walk the steps backwards, from the output to the inputs in `wanted`."""
        steps = list(enumerate(self.steps, len(self.inputs) + len(self.traces)))
        live = set(wanted)
        for slot, (i, j, _) in steps:
            if i in live or j in live:
                live.add(slot)
        slots = {steps[-1][0] if steps else 0: self.finish.undo(cotangent)}
        for slot, (i, j, product) in reversed(steps):
            if slot in live:
                outer = slots.pop(slot)
                if i in live:
                    slots[i] = product.move_a.undo(product.adjoint_a(outer, saved[j]))
                if j in live:
                    slots[j] = product.move_b.undo(product.adjoint_b(outer, saved[i]))
        return [slots[slot] for slot in wanted]


@dataclass(frozen=True)
class Tape:
    value: Tensor
    plan: Plan
    saved: dict[int, np.ndarray]


def compile_nodes(nodes: Sequence[tn.Node], output: Sequence[tn.Edge]) -> Plan:
    """The plan for connected nodes, whose dangling edges are listed in `output`."""
    tensors: list[Tensor] = [node.tensor for node in nodes]
    slot_of = {node: slot for slot, node in enumerate(nodes)}
    layouts = [stored(tensor.structure) for tensor in tensors]
    labels = [[0] * tensor.ndim for tensor in tensors]
    dims: list[int] = []
    traces = []
    for edge in dict.fromkeys(edge for node in nodes for edge in node.edges):
        slot = slot_of[edge.node1]
        leg = tensors[slot].legs[edge.axis1]
        labels[slot][edge.axis1] = len(dims)
        dims.append(leg.dim)
        if edge.is_dangling():
            continue
        if reason := mismatch(leg, edge.node2.tensor.legs[edge.axis2]):
            raise InputError(
                f"edge {edge.name!r} joins leg {edge.axis1} of {edge.node1.name!r} to leg "
                f"{edge.axis2} of {edge.node2.name!r}, but {reason}"
            )
        if edge.is_trace():
            traces.append((slot, edge.axis2))
            layouts.append(stored(structure(leg.group, (leg.dual, leg), leg.group.zero)))
            labels.append([len(dims) - 1, len(dims)])
            dims.append(leg.dim)
        labels[slot_of[edge.node2]][edge.axis2] = len(dims) - 1

    steps = []
    for i, j in contraction_order(tuple(map(tuple, labels)), tuple(dims)):
        shared = [label for label in labels[i] if label in labels[j]]
        axes_i, axes_j = (tuple(map(labels[k].index, shared)) for k in (i, j))
        product = plan_product(layouts[i], layouts[j], axes_i, axes_j)
        steps.append((i, j, product))
        layouts.append(product.layout)
        labels.append([label for label in labels[i] + labels[j] if label not in shared])

    open_legs = tuple((slot_of[edge.node1], edge.axis1) for edge in output)
    order = tuple(labels[-1].index(labels[slot][axis]) for slot, axis in open_legs)
    last = layouts[-1].structure
    return Plan(
        tuple(tensor.structure for tensor in tensors),
        tuple(traces),
        tuple(steps),
        Move(layouts[-1], Layout(last, order, ())),
        structure(last.group, tuple(last.legs[axis] for axis in order), last.charge),
        open_legs,
    )

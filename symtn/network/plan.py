"""A network of nodes compiled to matrix products, to be replayed forwards and backwards."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import tensornetwork as tn

from ..errors import InputError
from ..symmetry.legs import mismatch
from ..tensor import tape
from ..tensor.layout import Layout, Move
from ..tensor.structure import Structure, structure
from ..tensor.tensor import Tensor
from .chain import Chain, Saved
from .order import contraction_order
from .slicing import Slicing, plan_slicing


@dataclass(frozen=True)
class Plan:
    """Holds no data. The chain's inputs are the nodes, and then an identity for each trace."""

    inputs: tuple[Structure, ...]
    traces: tuple[tuple[int, int], ...]  # (input, axis) of the leg each identity is built from
    chain: Chain
    finish: Move
    slicing: Slicing | None  # replaces the chain and the finish if the intermediates are large
    output: Structure
    open_legs: tuple[tuple[int, int], ...]  # (input, axis)

    @property
    def operations(self) -> int:
        """Floating-point operations of one real contraction."""
        return sum(product.operations for _, _, product in self.chain.steps)

    @property
    def largest(self) -> int:
        """Entries of the largest intermediate, before any slicing."""
        return max([self.output.size, *(product.result.size for *_, product in self.chain.steps)])

    def __repr__(self) -> str:
        return (
            f"<Plan: {len(self.chain.steps)} products, {self.operations:.3g} operations, "
            f"largest tensor {self.largest:.3g} entries>"
        )

    def run(self, tensors: Sequence[Tensor], varied: Collection[int] = ()) -> Replay:
        """Contract, keeping only what the derivatives by the inputs in `varied` will need."""
        if tuple([tensor.structure for tensor in tensors]) != self.inputs:
            raise InputError("a plan needs tensors with the legs and charges it was compiled for")
        buffers = [tape.plain(tensor.data) for tensor in tensors]
        buffers += [Tensor.identity(tensors[node].legs[axis]).data for node, axis in self.traces]
        if self.slicing is None:
            result, kept = self.chain.forward(buffers, varied)
            data, saved = self.finish.apply(result), [kept]
        else:
            data, saved = self.slicing.forward(buffers, varied)
        legs = tuple([tensors[node].legs[axis] for node, axis in self.open_legs])
        return Replay(Tensor.wrap(self.output, legs, data), self, saved)

    def pull_back(
        self, saved: Sequence[Saved], cotangent: np.ndarray, wanted: Sequence[int]
    ) -> list[np.ndarray]:
        """The gradients by the inputs in `wanted`."""
        if self.slicing is None:
            return self.chain.backward(saved[0], self.finish.undo(cotangent), wanted)
        return self.slicing.backward(saved, cotangent, wanted)


@dataclass(frozen=True)
class Replay:
    value: Tensor
    plan: Plan
    saved: Sequence[Saved]


def compile_nodes(nodes: Sequence[tn.Node], output: Sequence[tn.Edge]) -> Plan:
    """The plan for connected nodes, whose dangling edges are listed in `output`."""
    tensors: list[Tensor] = [node.tensor for node in nodes]
    slot_of = {node: slot for slot, node in enumerate(nodes)}
    inputs = [tensor.structure for tensor in tensors]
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
            inputs.append(structure(leg.group, (leg.dual, leg), leg.group.zero))
            labels.append([len(dims) - 1, len(dims)])
            dims.append(leg.dim)
        labels[slot_of[edge.node2]][edge.axis2] = len(dims) - 1

    edges = tuple(map(tuple, labels))
    chain = Chain.of(inputs, edges, contraction_order(edges, tuple(dims)))
    open_legs = tuple((slot_of[edge.node1], edge.axis1) for edge in output)
    order = tuple(chain.labels[-1].index(labels[slot][axis]) for slot, axis in open_legs)
    last = chain.layouts[-1].structure
    finish = Move(chain.layouts[-1], Layout(last, order, ()))
    return Plan(
        tuple(inputs[: len(nodes)]),
        tuple(traces),
        chain,
        finish,
        plan_slicing(chain, finish.target),
        structure(last.group, tuple(last.legs[axis] for axis in order), last.charge),
        open_legs,
    )

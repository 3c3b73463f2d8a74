"""A network of nodes compiled to matrix products, to be run forwards and backwards."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import tensornetwork as tn

from .. import extensions
from ..errors import InputError
from ..symmetry.legs import mismatch
from ..tensor import tape
from ..tensor.matrices import matrix_structure
from ..tensor.signs import Signs, signs_of
from ..tensor.structure import Structure, structure
from ..tensor.tensor import Tensor
from .chain import Chain, Saved
from .crossings import graded_signs
from .order import contraction_order


@dataclass(frozen=True)
class Plan:
    """Holds no data. The chain's inputs are the nodes, and then an identity for each trace."""

    inputs: tuple[Structure, ...]
    traces: tuple[tuple[int, int], ...]  # (input, axis) of the leg each identity is built from
    chain: Chain
    output: Structure
    open_legs: tuple[tuple[int, int], ...]  # (input, axis); none if they are fused

    @property
    def operations(self) -> int:
        """Floating-point operations of one real contraction."""
        return sum(step.operations for _, _, step in self.chain.steps)

    @property
    def largest(self) -> int:
        """Entries of the largest intermediate, even if only parts of it exist at a time."""
        return self.chain.largest

    def __repr__(self) -> str:
        products = len(self.inputs) + len(self.traces) - 1
        return (
            f"<Plan: {products} products, {self.operations:.3g} operations, "
            f"largest tensor {self.largest:.3g} entries>"
        )

    def run(self, tensors: Sequence[Tensor], varied: Collection[int] = ()) -> Outcome:
        """Contract, keeping only what the derivatives by the inputs in `varied` will need."""
        if tuple([tensor.structure for tensor in tensors]) != self.inputs:
            raise InputError("a plan needs tensors with the legs and charges it was compiled for")
        buffers = [tape.plain(tensor.data) for tensor in tensors]
        buffers += [Tensor.identity(tensors[node].legs[axis]).data for node, axis in self.traces]
        data, saved = self.chain.forward(buffers, varied)
        legs = (
            tuple([tensors[node].legs[axis] for node, axis in self.open_legs]) or self.output.legs
        )
        return Outcome(Tensor.wrap(self.output, legs, data), self, saved)

    def pull_back(
        self, saved: Saved, cotangent: np.ndarray, wanted: Sequence[int]
    ) -> list[np.ndarray]:
        """The gradients by the inputs in `wanted`."""
        return self.chain.backward(saved, cotangent, wanted)


@dataclass(frozen=True)
class Outcome:
    value: Tensor
    plan: Plan
    saved: Saved


def compile_nodes(
    nodes: Sequence[tn.Node], output: Sequence[tn.Edge], rows: int | None, crossings: Signs
) -> Plan:
    """The plan for connected nodes, whose dangling edges are listed in `output`.

    With a number of `rows`, the result is fused as by `as_matrix`. The `crossings` name edges of
    ordinary tensors; graded ones find their own.
    """
    extensions.warn_if_missing()
    tensors: list[Tensor] = [node.tensor for node in nodes]
    slot_of = {node: slot for slot, node in enumerate(nodes)}
    inputs = [tensor.structure for tensor in tensors]
    labels = [[0] * tensor.ndim for tensor in tensors]
    dims: list[int] = []
    traces, numbers = [], {}
    for edge in dict.fromkeys(edge for node in nodes for edge in node.edges):
        slot = slot_of[edge.node1]
        leg = tensors[slot].legs[edge.axis1]
        labels[slot][edge.axis1] = numbers[edge.name] = len(dims)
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
    open_legs = tuple((slot_of[edge.node1], edge.axis1) for edge in output)
    out = tuple(labels[slot][axis] for slot, axis in open_legs)
    halves = (out, ()) if rows is None else (out[:rows], out[rows:])
    if inputs[0].group.fermionic:
        signs = graded_signs(inputs, edges, out)
    else:
        signs = signs_of(map(numbers.__getitem__, names) for names in crossings)
    chain = Chain.of(inputs, edges, contraction_order(edges, tuple(dims)), halves, signs)
    last = chain.finish.target.structure
    blocks = structure(
        last.group, tuple(inputs[i].legs[axis] for i, axis in open_legs), last.charge
    )
    if rows is not None:
        blocks, open_legs = matrix_structure(blocks, rows), ()
    return Plan(tuple(inputs[: len(nodes)]), tuple(traces), chain, blocks, open_legs)

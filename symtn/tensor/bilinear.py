"""Two tensors joined by their first legs, with each other leg fused with its partner.

With charges the plain product would have eight legs and a block for nearly every entry, which
takes long to plan and to move. Here tables list the pairs of entries instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..replay.symbols import atomic
from ..symmetry.legs import Leg
from . import tape
from .layout import stored
from .operations import fuse_legs
from .plans import counted, planned
from .signs import Signs
from .structure import Structure, structure
from .tensor import Tensor


def zipped(a: Tensor, b: Tensor, signs: Signs) -> Tensor:
    """Σ_s a[s, i, j, ..., k] b[s, I, J, ...] as a tensor [iI, jJ, ..., k].

    The `signs` name legs by the number of their tensor and their axis.
    """
    plan, buffers = _plan(a.structure, b.structure, signs), (a.data, b.data)
    first, second = map(tape.plain, buffers)

    def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list[np.ndarray]:
        return [plan.pulled(slot, cotangent, first if slot else second) for slot in wanted]

    data = tape.attach(plan.product(first, second), buffers, adjoint)
    return Tensor.wrap(plan.result, plan.result.legs, data)


@dataclass(frozen=True)
class _Plan:
    """For each term: its entries in the two tensors, and that which `adding` sends it to."""

    result: Structure
    entries: tuple[np.ndarray, np.ndarray]
    sizes: tuple[int, int]
    adding: sparse.csc_array

    @atomic
    def product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.adding @ (a[self.entries[0]] * b[self.entries[1]])

    @atomic
    def pulled(self, slot: int, cotangent: np.ndarray, other: np.ndarray) -> np.ndarray:
        terms = (self.adding.T @ cotangent) * other.conj()[self.entries[1 - slot]]
        np.add.at(total := np.zeros(self.sizes[slot], terms.dtype), self.entries[slot], terms)
        return total


@planned(256)
def _plan(a: Structure, b: Structure, signs: Signs) -> _Plan:
    own = [_states(a), _states(b)]
    grids = (
        np.meshgrid(*(np.flatnonzero(states[0] == s) for states in own), indexing="ij")
        for s in range(a.legs[0].dim)
    )
    i, j = np.concatenate([np.reshape(grid, (2, -1)) for grid in grids], axis=1)
    states, count = (own[0][:, i], own[1][:, j]), len(b.legs)
    pairs = [*map(fuse_legs, zip(a.legs[1:], b.legs[1:]))]
    result = structure(a.group, (*pairs, *a.legs[count:]), a.group.add(a.charge, b.charge))
    fused = [states[0][axis] * b.legs[axis].dim + states[1][axis] for axis in range(1, count)]

    def is_odd(tensor: int, axis: int) -> np.ndarray:
        leg = (a, b)[tensor].legs[axis]
        return np.array([*map(leg.group.parity, leg.charges)], bool)[states[tensor][axis]]

    factors = np.ones(len(i))
    for legs in signs:
        factors[np.all([is_odd(*leg) for leg in legs], axis=0)] *= -1
    tables = factors, _places(result, [*fused, *states[0][count:]]), np.arange(len(i) + 1)
    adding = sparse.csc_array(tuple(map(counted, tables)), (result.size, len(i)))
    return _Plan(result, (counted(i), counted(j)), (a.size, b.size), adding)


def _states(blocks: Structure) -> np.ndarray:
    """For each leg and each entry of a small tensor, the state of that leg."""
    numbers = Tensor.wrap(blocks, blocks.legs, np.arange(1.0, blocks.size + 1)).to_dense()
    return np.array(np.nonzero(numbers))[:, np.argsort(numbers[numbers > 0])]


def _places(blocks: Structure, states: Sequence[np.ndarray]) -> np.ndarray:
    """The places in the buffer of the entries with these states on the legs."""
    counts = [len(leg.sectors) for leg in blocks.legs]
    sectors, within = zip(*(_located(leg)[:, own] for leg, own in zip(blocks.legs, states)))
    known = np.ravel_multi_index(tuple(blocks.sectors.T), counts)
    block = np.searchsorted(known, np.ravel_multi_index(sectors, counts))
    starts, *strides = stored(blocks).places.T
    return sum((own * stride[block] for own, stride in zip(within, strides)), starts[block])


def _located(leg: Leg) -> np.ndarray:
    """For each state, the number of its sector and its place there."""
    found = np.empty((2, leg.dim), int)
    for sector, positions in enumerate(leg.positions.values()):
        found[0, positions], found[1, positions] = sector, np.arange(len(positions))
    return found

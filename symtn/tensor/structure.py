"""Which blocks a tensor has. Nothing here holds data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..symmetry.groups import Charge, Group
from ..symmetry.legs import Leg
from .plans import counted, planned

# Planning lists every choice of one sector on each leg, at some 30 bytes each.
MAX_COMBINATIONS = 50_000_000


@dataclass(frozen=True, eq=False)
class Fusion:
    """Every choice of one sector on each of some legs, in row-major order."""

    charges: dict[Charge, int]  # the distinct sums of flow × charge, each with its label
    labels: np.ndarray  # the label of each choice
    sizes: np.ndarray  # the number of states of each choice

    @cached_property
    def totals(self) -> np.ndarray:
        """The number of states with each label."""
        totals = np.zeros(len(self.charges), dtype=np.int64)
        np.add.at(totals, self.labels, self.sizes)
        return totals

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each choice starts among the states with its label."""
        order = np.argsort(self.labels, kind="stable")
        offsets = np.empty_like(self.sizes)
        offsets[order] = np.cumsum(self.sizes[order]) - self.sizes[order]
        return counted(offsets - (np.cumsum(self.totals) - self.totals)[self.labels])


@planned(4096)
def fusion(group: Group, legs: tuple[Leg, ...]) -> Fusion:
    if not legs:
        return Fusion({group.zero: 0}, np.zeros(1, dtype=np.int32), np.ones(1, dtype=np.int64))
    if (count := math.prod(len(leg.sectors) for leg in legs)) > MAX_COMBINATIONS:
        raise InputError(
            f"a tensor with {len(legs)} legs and {count:.1e} combinations of charges is past "
            f"the limit of {MAX_COMBINATIONS:.0e}"
        )
    head, last = fusion(group, legs[:-1]), legs[-1]
    charges: dict[Charge, int] = {}
    table = [
        [charges.setdefault(group.add(q, p, last.flow), len(charges)) for p in last.sectors]
        for q in head.charges
    ]
    labels = np.array(table, dtype=np.int32)[head.labels].ravel()
    sizes = np.outer(head.sizes, np.array(list(last.sectors.values()), dtype=np.int64)).ravel()
    return Fusion(charges, counted(labels), counted(sizes))


@dataclass(frozen=True)
class Structure:
    """The blocks with Σ flow × charge = `charge`, sorted by their charges.

    The order does not depend on the flows, so reversing all of them moves no data.
    """

    group: Group
    legs: tuple[Leg, ...]
    charge: Charge

    @cached_property
    def _hash(self) -> int:
        return hash((self.group, self.legs, self.charge))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def dual(self) -> Structure:
        legs = tuple(leg.dual for leg in self.legs)
        return structure(self.group, legs, self.group.negate(self.charge))

    @cached_property
    def size(self) -> int:
        """The number of stored entries."""
        fused = fusion(self.group, self.legs)
        return int(fused.totals[fused.charges[self.charge]]) if self.charge in fused.charges else 0

    @cached_property
    def sectors(self) -> np.ndarray:
        """For each block and leg, the index of the sector."""
        fused = fusion(self.group, self.legs)
        codes = np.flatnonzero(fused.labels == fused.charges.get(self.charge, -1))
        sectors = np.empty((len(codes), len(self.legs)), dtype=np.int64)
        for axis in reversed(range(len(self.legs))):
            codes, sectors[:, axis] = np.divmod(codes, max(1, len(self.legs[axis].sectors)))
        return counted(sectors)

    @cached_property
    def shapes(self) -> np.ndarray:
        shapes = np.empty_like(self.sectors)
        for axis, leg in enumerate(self.legs):
            shapes[:, axis] = np.array(list(leg.sectors.values()))[self.sectors[:, axis]]
        return counted(shapes)

    @cached_property
    def blocks(self) -> dict[tuple[Charge, ...], tuple[slice, tuple[int, ...]]]:
        """The place in the flat buffer and the shape of each block, by its charges."""
        charges = [list(leg.sectors) for leg in self.legs]
        blocks, start = {}, 0
        for sectors, shape in zip(self.sectors.tolist(), self.shapes.tolist()):
            key = tuple(listed[sector] for listed, sector in zip(charges, sectors))
            blocks[key] = slice(start, start + math.prod(shape)), tuple(shape)
            start += math.prod(shape)
        return blocks

    def dense_index(self, key: tuple[Charge, ...]) -> tuple[np.ndarray, ...]:
        """The index that picks a block out of the dense array."""
        return np.ix_(*(leg.positions[charge] for leg, charge in zip(self.legs, key)))


@planned(4096)
def structure(group: Group, legs: tuple[Leg, ...], charge: Charge) -> Structure:
    """The shared `Structure`, so that its block tables are worked out once."""
    for leg in legs:
        if leg.group != group:
            raise InputError(f"all legs of a tensor need one group, but {leg} is not over {group}")
    return Structure(group, legs, charge)

"""A two-dimensional network with a unit cell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..symmetry.groups import Group
from ..symmetry.legs import mismatch
from ..tensor.derivatives import constant
from ..tensor.tensor import Tensor
from .cell import CHECKERBOARD, DOWN, RIGHT, SIDES, Cell, Place
from .fermions import FermionicStack, graded
from .mpo import MPO, Stack

T = TypeVar("T")
Site = Stack | Tensor | ArrayLike


@dataclass(frozen=True, eq=False)
class Tiling:
    """One stack of sheets for each site of a cell.

    In the layer of a state, the last sheet is the conjugate of the ket that lies at `shift`.
    """

    cell: Cell
    stacks: tuple[Stack, ...]
    shift: Place = (0, 0)

    @classmethod
    def of(cls, cell: Cell, sites: Sequence[Site] | Mapping[str, Site]) -> Tiling:
        """The constructor with its checks."""
        stacks = [s if isinstance(s, Stack) else Stack(s) for s in cell.listed("tensors", sites)]
        if len({len(stack.sheets) for stack in stacks}) > 1:
            raise InputError("all sites of a cell need the same number of sheets")
        for sheets in zip(*(stack.sheets for stack in stacks)):
            check_bonds(cell, sheets)
        return cls(cell, tuple(stacks))

    @classmethod
    def between(
        cls,
        cell: Cell,
        kets: Sequence[Tensor],
        middles: Sequence[Sequence[Tensor]] = (),
        shift: Place = (0, 0),
    ) -> Tiling:
        """⟨ψ|ψ⟩, or ⟨ψ|T|ψ⟩ with the `middles` of each site."""
        if kets[0].group.fermionic:
            if middles:
                raise InputError("a PEPO cannot act on a fermionic state")
            return cls(cell, tuple(map(FermionicStack.of, kets)))
        bras = [kets[cell.moved(site, shift)].conj() for site in range(len(cell))]
        sheets = zip(kets, middles or [()] * len(cell), bras)
        return cls(cell, tuple(Stack(ket, *middle, bra) for ket, middle, bra in sheets), shift)

    @property
    def kets(self) -> tuple[Tensor, ...]:
        return tuple(stack.sheets[0] for stack in self.stacks)

    @property
    def tensors(self) -> Sequence[Tensor]:
        """The tensors of the state. Unlike the kets, they are graded if it has fermions."""
        return self._as_state(self.kets)

    def _as_state(self, kets: Sequence[Tensor]) -> Sequence[Tensor]:
        return tuple(map(graded, kets)) if self.stacks[0].crossings else kets

    @property
    def sheets(self) -> tuple[Tensor, ...]:
        """The sheets of all stacks, one stack after another."""
        return tuple(sheet for stack in self.stacks for sheet in stack.sheets)

    def with_sheets(self, sheets: Sequence[Tensor]) -> Tiling:
        count = len(self.stacks[0].sheets)
        stacks = (old.like(sheets[i * count :][:count]) for i, old in enumerate(self.stacks))
        return Tiling(self.cell, tuple(stacks), self.shift)

    def with_kets(self, kets: Sequence[Tensor]) -> Tiling:
        """The same layer of another state."""
        middles = [stack.sheets[1:-1] for stack in self.stacks if len(stack.sheets) > 2]
        return self.between(self.cell, self._as_state(kets), middles, self.shift)

    def on(self, cell: Cell) -> Tiling:
        """The same network on a larger cell."""
        return Tiling(cell, tuple(self.cell.spread(self.stacks, cell)), self.shift)

    @property
    def group(self) -> Group:
        return self.stacks[0].group

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*{stack.dtype for stack in self.stacks})

    @cached_property
    def turned(self) -> Mapping[tuple[int, int], Stack]:
        """For each side and site, the stack turned so that this side is up, up to a factor."""
        units = [s.like([t / constant(t).norm() for t in s.sheets]) for s in self.stacks]
        return self.table({(k, s): own.turned(k) for k in range(4) for s, own in enumerate(units)})

    def table(self, values: Mapping[tuple[int, int], T]) -> Mapping[tuple[int, int], T]:
        """Values by side and site, in which a site may look up those of its neighbours.

        Here the network repeats with its cell, so they are the values themselves.
        """
        return values


# A planar network. An MPO is one of a single site, whose neighbours may have their flows reversed.
Layer = MPO | Tiling


def checkerboard(mpo: MPO) -> Tiling:
    """The same network with a stack for each sublattice."""
    return Tiling(CHECKERBOARD, (mpo, MPO(*map(mpo.shifted, mpo.sheets))))


def check_bonds(cell: Cell, tensors: Sequence[Tensor]) -> None:
    """Raise an error unless the last four legs of each tensor join those of its neighbours."""
    for site, tensor in enumerate(tensors):
        for side in DOWN, RIGHT:
            other = cell.neighbour(site, side)
            if reason := mismatch(tensor.legs[side - 4], tensors[other].legs[side - 6]):
                raise InputError(
                    f"in the cell {cell}, the {SIDES[side]} leg of {cell.labels[site]} does not "
                    f"join the {SIDES[side - 2]} leg of {cell.labels[other]}: {reason}"
                )

"""One site of a chain's MPO, as a sparse matrix whose states come in levels.

Terms up to the range R need about R states on a bond, but each state leads to only a few on the
next bond. So W acts as a sparse matrix, and sums over the terms under way go level by level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.plans import counted, planned
from symtn.tensor.structure import Structure, structure
from symtn.tensor.tensor import Tensor

Level = tuple[int, ...]  # some states of a bond


@dataclass(frozen=True, eq=False)
class Site:
    """W[in, left, out, right] with its legs.

    A term that is under way in `lefts[k]` goes on in `rights[k]`, or ends. That is the level
    `lefts[k + 1]` of the next site, and the last `rights` are empty. If the MPO has no such order,
    as where terms decay exponentially, it `loops`: all those states are then one level.
    """

    array: np.ndarray
    legs: tuple[Leg, ...]
    lefts: Sequence[Level]
    rights: Sequence[Level]
    loops: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def act(self, half: Tensor) -> Tensor:
        """Apply the site to half[in, left, ...], which gives [out, right, ...]."""
        own, given = self._matrices, to_matrices(half, 2)
        images = {q: own[q] @ matrix for q, matrix in given.items() if q in own}
        return from_matrices(images, self.legs[2:] + half.legs[2:], 2)

    def part(self, left: Level, right: Level) -> Tensor:
        """The tensor between these states alone."""
        s, l, t, r = self.legs
        array = self.array[np.ix_(range(s.dim), left, range(t.dim), right)]
        return Tensor.from_dense(array, [s, _leg(l, left), t, _leg(r, right)], tolerance=1)

    @cached_property
    def links(self) -> dict[int, Tensor]:
        """For each level that goes on, the part that passes it on."""
        pairs = enumerate(zip(self.lefts, self.rights))
        return {k: self.part(left, right) for k, (left, right) in pairs if left and right}

    @cached_property
    def mirrored(self) -> Site:
        """The site with left and right exchanged."""
        s, l, t, r = self.legs
        array = self.array.transpose(0, 3, 2, 1)
        return Site(array, (s, r, t, l), self.rights[::-1], self.lefts[::-1], self.loops)

    @property
    def adjoint(self) -> Site:
        """The site of H†."""
        s, l, t, r = (leg.dual for leg in self.legs)
        array = self.array.conj().transpose(2, 1, 0, 3)
        return Site(array, (t, l, s, r), self.lefts, self.rights, self.loops)

    @cached_property
    def entries(self) -> csr_array:
        """The matrix from (in, left) to (out, right)."""
        s, l, t, r = places = np.nonzero(self.array)
        d, left, _, right = self.shape
        return csr_array((self.array[places], (t * right + r, s * left + l)), (d * right, d * left))

    @cached_property
    def _sectors(self) -> tuple[dict[Charge, np.ndarray], dict[Charge, np.ndarray]]:
        """The rows and the columns of `entries` that have each charge."""
        return _pairs(*self.legs[2:]), _pairs(*(leg.dual for leg in self.legs[:2]))

    @cached_property
    def _matrices(self) -> dict[Charge, csr_array]:
        """The blocks of `entries` that conserve the charge."""
        rows, columns = self._sectors
        return {q: self.entries[rows[q]][:, columns[q]] for q in rows.keys() & columns.keys()}

    def largest_forbidden(self) -> float:
        """The largest entry that changes the charge, and which `act` leaves out."""
        rows, columns = self._sectors
        blocks = (self.entries[rows[q]][:, columns[p]] for q in rows for p in columns if p != q)
        return max((np.abs(block.data).max(initial=0) for block in blocks), default=0.0)


def part_of(tensor: Tensor, level: Level) -> Tensor:
    """A channel with only these states on its second leg."""
    blocks, places = places_of(tensor.structure, level)
    return Tensor.wrap(blocks, blocks.legs, tensor.data[places])


@planned(1 << 14)
def places_of(whole: Structure, level: Level) -> tuple[Structure, np.ndarray]:
    """The structure of `part_of`, and where its entries lie in the buffer of the whole."""
    first, leg, *others = whole.legs
    part = structure(whole.group, (first, _leg(leg, level), *others), whole.charge)
    places = np.empty(part.size, np.intp)
    for key, (where, shape) in part.blocks.items():
        block, sizes = whole.blocks[key]
        chosen = np.flatnonzero(np.isin(leg.positions[key[1]], level))
        indices = np.ix_(np.arange(shape[0]), chosen, *map(np.arange, shape[2:]))
        places[where] = block.start + np.ravel_multi_index(indices, sizes).ravel()
    return part, counted(places)


def _leg(leg: Leg, level: Level) -> Leg:
    charges = leg.charges
    return Leg(leg.group, [charges[state] for state in level], leg.flow)


def _pairs(first: Leg, second: Leg) -> dict[Charge, np.ndarray]:
    """The dense indices of the pairs of states, as `to_matrices` lists them for each charge."""
    group, pairs = first.group, [(q, p) for q in first.sectors for p in second.sectors]
    totals = [group.add(group.add(group.zero, q, first.flow), p, second.flow) for q, p in pairs]
    blocks = {
        (q, p, total): (first.positions[q][:, None] * second.dim + second.positions[p])[..., None]
        for (q, p), total in zip(pairs, totals)
    }
    numbered = Tensor.from_blocks([first, second, Leg(group, sorted(set(totals)), -1)], blocks)
    return {q: column[:, 0].astype(int) for q, column in to_matrices(numbered, 2).items()}

"""The transfer matrices of a boundary, scaled to the lengths of the state's lattice."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from symtn.lattice.cell import DOWN, UP
from symtn.lattice.embedding import Embedding
from symtn.lattice.spectrum import TransferMap
from symtn.symmetry.groups import Charge, Group

from ..contraction.fixed_point import FixedPoint

# A record has the lengths of so many charged sectors.
RECORDED_SECTORS = 2


def transfer_maps(boundary: FixedPoint, embedding: Embedding) -> list[TransferMap]:
    """One for each row and column. If a boundary has only one, that serves both directions."""
    maps = boundary.transfer_maps()
    return [
        per_length(transfer, embedding, side if len(maps) > 1 else None)
        for (side, _), transfer in maps.items()
    ]


def per_length(transfer: TransferMap, embedding: Embedding, side: int | None) -> TransferMap:
    """The map for one unit of length towards a side, or without one along the longer step."""
    steps = embedding.steps
    step = steps.max() if side is None else steps[int(side in (UP, DOWN))]
    return replace(transfer, period=transfer.period * float(step))


def sector_lengths(maps: Iterable[TransferMap], group: Group) -> dict[Charge, float]:
    """The longest length within the neutral sector, and within those of the smallest charges."""
    lengths: dict[Charge, float] = {}
    for transfer in maps:
        charges = [q for q in transfer.charges if q != group.zero and q >= group.negate(q)]
        few = sorted(charges, key=lambda q: np.abs(q).sum())[:RECORDED_SECTORS]
        for q, levels in transfer.spectrum(2, few).items():
            own = levels.lengths[int(q == group.zero) :]
            lengths[q] = float(max(lengths.get(q, 0), *own, 0))
    return lengths

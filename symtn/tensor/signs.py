"""Signs that depend on the parities of legs. Nothing here holds data."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ..symmetry.legs import Leg
from .structure import Structure

# Each member gives −1 where all of its legs are odd. So a pair is a crossing of two lines, a single
# leg is a *twist*, and the empty set is the sign −1 itself.
Signs = frozenset[frozenset[Any]]
NO_SIGNS: Signs = frozenset()


def signs_of(members: Iterable[Iterable[Hashable]]) -> Signs:
    """Members that stand twice cancel."""
    return frozenset(legs for legs, count in Counter(map(frozenset, members)).items() if count % 2)


def exchanges(order: Iterable[int]) -> Signs:
    """The signs of bringing graded legs into this order."""
    return signs_of(pair for pair in itertools.combinations(order, 2) if pair[0] > pair[1])


def reversal(axes: Iterable[int]) -> Signs:
    return signs_of(itertools.combinations(axes, 2))


def twists(legs: Sequence[Leg], axes: Iterable[int], flow: int) -> Signs:
    """On those of these legs that have this flow."""
    return signs_of([axis] for axis in axes if legs[axis].flow == flow)


def flipped_blocks(blocks: Structure, signs: Signs) -> np.ndarray:
    """For each block, whether it changes its sign."""
    flipped, parity = np.zeros(len(blocks.sectors), bool), blocks.group.parity
    odd = {
        axis: np.array([*map(parity, blocks.legs[axis].sectors)], bool)[blocks.sectors[:, axis]]
        for axis in frozenset().union(*signs)
    }
    for axes in signs:
        flipped ^= np.all([odd[axis] for axis in axes], axis=0)
    return flipped

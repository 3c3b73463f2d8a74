"""Estimates of peak memory, made before anything large exists."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from symtn.lattice.tiling import Layer, Tiling
from symtn.symmetry.groups import Group

BASE_BYTES = 150e6
# Buffers the size of the enlarged corner that a boundary needs at once.
BOUNDARY_BUFFERS = 10
# For each site of a cell, how many edges the solvers' histories amount to.
CELL_VECTORS = 700
# The states that a smooth cut carries, for each of χ.
SMOOTH_STATES = 1.4
# The share of the entries that each U(1) leaves, as in the Heisenberg states.
U1_FILL = 0.19
# The buffers of the size of an enlarged corner that a gradient records: with C4v, and on a cell for
# each site and physical state.
GRADIENT_BUFFERS, CELL_GRADIENT_BUFFERS = 30, 10
# An optimisation checks itself at so many times its χ.
CHECKED_CHI = 2


def fill(group: Group) -> float:
    return math.prod(1 / order if order else U1_FILL for order in group.orders)


def corner_bytes(chi: int, width: int, group: Group, itemsize: int = 8) -> float:
    """The enlarged corner of a layer whose legs have `width` states in all."""
    return itemsize * fill(group) * float(min(chi * width, 10**100)) ** 2


def peak_bytes(corner: float, width: int, sites: int, recorded: float = 0.0) -> float:
    """The memory of a boundary with such enlarged corners, or of a gradient with `recorded` bytes.

    A boundary that stores one corner for all has no `sites`.
    """
    boundary = corner * (BOUNDARY_BUFFERS + 4 * sites)
    return BASE_BYTES + max(boundary, recorded) + sites * CELL_VECTORS * corner / width


def layer_bytes(layer: Layer, chi: int) -> float:
    legs = (stack.legs(side) for stack in layer.stacks for side in (0, 1))
    width = max(math.prod(leg.dim for leg in some) for some in legs)
    corner = corner_bytes(chi, width, layer.group, layer.dtype.itemsize)
    return peak_bytes(corner, width, len(layer.stacks) if isinstance(layer, Tiling) else 0)


@dataclass(frozen=True)
class Sizes:
    """A PEPS with d physical states. One tensor with a point group has no `sites`."""

    d: int
    D: int
    sites: int
    group: Group
    itemsize: int

    def peak_bytes(
        self, layers: Sequence[tuple[int, int]], smooth: bool, optimising: bool, cost_corners: float
    ) -> float:
        """The memory of layers with a χ and a width each, and of a cost of so many corners."""
        scale = SMOOTH_STATES**2 if smooth else 1
        corners = [corner_bytes(*layer, self.group, self.itemsize) for layer in layers]
        grown = CHECKED_CHI**2 if optimising else scale
        largest, width = max((grown * corner, w) for corner, (_, w) in zip(corners, layers))
        cost = cost_corners * scale * corners[0]
        if self.sites:
            step = optimising * CELL_GRADIENT_BUFFERS * (self.d + 2) * scale * max(corners)
            peak = peak_bytes(
                largest, width, self.sites, self.sites * max(step, cost) if step else cost
            )
        else:
            states = max(self.d, 2) / 2
            recorded = optimising * (GRADIENT_BUFFERS * states * scale * corners[0] + cost)
            peak = peak_bytes(states * largest, width, 0, recorded)
        # The preconditioner: the environment of each site, and what it acts on.
        metric = self.itemsize * fill(self.group) * float(min(self.D, 10**9)) ** 8
        return peak + optimising * metric * (3 + max(self.sites, 1) + self.d**2 * fill(self.group))

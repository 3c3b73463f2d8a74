"""Estimates of peak memory, made before anything large exists."""

from __future__ import annotations

import math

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


def fill(group: Group) -> float:
    return math.prod(1 / order if order else U1_FILL for order in group.orders)


def corner_bytes(chi: int, width: int, group: Group, itemsize: int = 8) -> float:
    """The enlarged corner of a layer whose legs have `width` states in all."""
    return itemsize * fill(group) * float(min(chi * width, 10**100)) ** 2


def peak_bytes(corner: float, width: int, sites: int, recorded: float = 0.0) -> float:
    """For a boundary with such enlarged corners, or for the `recorded` bytes of a gradient.

    A boundary that stores one corner for all has no `sites`.
    """
    boundary = corner * (BOUNDARY_BUFFERS + 4 * sites)
    return BASE_BYTES + max(boundary, recorded) + sites * CELL_VECTORS * corner / width


def layer_bytes(layer: Layer, chi: int) -> float:
    legs = (stack.legs(side) for stack in layer.stacks for side in (0, 1))
    width = max(math.prod(leg.dim for leg in some) for some in legs)
    corner = corner_bytes(chi, width, layer.group, layer.dtype.itemsize)
    return peak_bytes(corner, width, len(layer.stacks) if isinstance(layer, Tiling) else 0)

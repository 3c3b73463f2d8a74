"""Estimates of peak memory, made before anything large exists."""

from __future__ import annotations

import math

from symtn.lattice.mpo import MPO
from symtn.lattice.tiling import Tiling
from symtn.symmetry.groups import Group

BASE_BYTES = 150e6
# Buffers the size of the enlarged corner that exist at once, for a boundary and for a gradient.
BOUNDARY_BUFFERS = 10
GRADIENT_BUFFERS = 30
DIAGONAL_BUFFERS = 12  # more, for each product in a diagonal term
# For each site of a cell: those that one step records, for each physical state; those of a term on
# the 2×2 patch, for each pair of open states; and how many edges the solvers' histories amount to.
CELL_STEP_BUFFERS, CELL_SQUARE_BUFFERS, CELL_VECTORS = 10, 5, 700
# The states that a smooth cut carries, for each of χ.
SMOOTH_STATES = 1.4
# The share of the entries that each U(1) leaves, as in the Heisenberg states.
U1_FILL = 0.19


def fill(group: Group) -> float:
    return math.prod(1 / order if order else U1_FILL for order in group.orders)


def corner_bytes(chi: int, width: int, group: Group, itemsize: int = 8) -> float:
    """The enlarged corner of a layer whose legs have `width` states in all."""
    return itemsize * fill(group) * float(min(chi * width, 10**100)) ** 2


def layer_bytes(layer: MPO | Tiling, chi: int) -> float:
    sites = len(layer.stacks) if isinstance(layer, Tiling) else 0
    stacks = layer.stacks if isinstance(layer, Tiling) else [layer]
    width = max(math.prod(leg.dim for leg in s.legs(side)) for s in stacks for side in (0, 1))
    buffers = BOUNDARY_BUFFERS + sites * (4 + CELL_VECTORS / width)
    return BASE_BYTES + buffers * corner_bytes(chi, width, layer.group, layer.dtype.itemsize)

"""Estimates of peak memory, made before anything large exists."""

from __future__ import annotations

import contextlib
import math
from pathlib import Path

import psutil

from symtn.errors import InputError
from symtn.lattice.mpo import MPO
from symtn.symmetry.groups import Group

BASE_BYTES = 150e6
# Buffers the size of the enlarged corner that exist at once, for a boundary and for a gradient.
BOUNDARY_BUFFERS = 10
GRADIENT_BUFFERS = 30
DIAGONAL_BUFFERS = 12  # more, for each product in a diagonal term
# The states that a smooth cut carries, for each of χ.
SMOOTH_STATES = 1.4
# The share of the entries that each U(1) leaves, as in the Heisenberg states.
U1_FILL = 0.19


def fill(group: Group) -> float:
    return math.prod(1 / order if order else U1_FILL for order in group.orders)


def corner_bytes(chi: int, width: int, group: Group, itemsize: int = 8) -> float:
    """The enlarged corner of a layer whose legs have `width` states in all."""
    return itemsize * fill(group) * float(min(chi * width, 10**100)) ** 2


def layer_bytes(mpo: MPO, chi: int) -> float:
    width = max(math.prod(leg.dim for leg in mpo.legs(side)) for side in (0, 1))
    return BASE_BYTES + BOUNDARY_BUFFERS * corner_bytes(chi, width, mpo.group, mpo.dtype.itemsize)


def memory_limit() -> float:
    """The machine's memory, or a lower limit on this container or process."""
    limits = [psutil.virtual_memory().total]
    for name in "memory.max", "memory/memory.limit_in_bytes":
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(needed: float, what: str) -> None:
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, but only {limit / 1e9:.3g} GB "
            "are there; lower D or χ"
        )

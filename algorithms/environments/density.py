"""The density matrix of any few sites, from the smallest rectangle that holds them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce
from itertools import chain

import numpy as np

from symtn.errors import MAX_DISTANCE, InputError
from symtn.lattice.cell import DOWN, LEFT, RIGHT, UP, Place
from symtn.network.network import Network, contract
from symtn.resources import check_memory
from symtn.tensor.derivatives import constant
from symtn.tensor.tensor import Tensor

from ..contraction.corners import Key, turned
from ..contraction.memory import BASE_BYTES, corner_bytes
from .surroundings import Surroundings

# The buffers of the size of one row's result that exist at once.
BUFFERS = 6


def density_matrix(around: Surroundings, sites: Sequence[Place]) -> np.ndarray:
    """The rectangle is contracted row by row, turned so that its rows are the shorter side."""
    boundary, d = around.corners, around.dimension
    xs, ys = (range(min(own), max(own) + 1) for own in zip(*sites))
    if (span := max(xs.stop - xs.start, ys.stop - ys.start) - 1) > MAX_DISTANCE:
        raise InputError(f"the sites lie {span} apart, past the limit of {MAX_DISTANCE}")
    tall = len(xs) <= len(ys)
    ket, chi = boundary.mpo.kets[0], max(C.shape[0] for C in boundary.C.values())
    width = max(ket.shape[1:]) ** min(len(xs), len(ys), 1000) * d ** min(len(sites), 1000)
    needed = BUFFERS * corner_bytes(chi, width, ket.group, ket.dtype.itemsize)
    what = f"the density matrix of a {len(xs)}×{len(ys)} patch"
    check_memory(BASE_BYTES + needed, what, "take fewer sites, or closer ones")

    def row(i: int) -> list[Place]:
        return [(x, ys[i]) for x in xs] if tall else [(xs[i], y) for y in reversed(ys)]

    def keys(places: list[Place]) -> list[Key]:
        return [(UP if tall else LEFT, boundary.cell.site(*place)) for place in places]

    def half_plane(own: list[Key]) -> list:
        edges = [boundary.E[key] for key in own]
        return [boundary.C[own[0]], *edges, boundary.C[turned(own[-1], RIGHT)]]

    above = reduce(Tensor.__matmul__, half_plane(keys(row(0))))
    opened: list[Place] = []
    for places in map(row, range(max(len(xs), len(ys)))):
        own, network = keys(places), _row(tuple(place in sites for place in places), len(opened))
        left, right = boundary.E[turned(own[0], LEFT)], boundary.E[turned(own[-1], RIGHT)]
        sheets = [sheet for key in own for sheet in boundary.mpo.turned[key].sheets]
        above = contract(network, [left, above, *sheets, right])
        above, opened = above / constant(above).norm(), opened + [p for p in places if p in sites]
    below = reduce(Tensor.__matmul__, half_plane([turned(key, DOWN) for key in reversed(own)]))
    order = tuple(map(opened.index, sites))
    rho = contract(_seam(len(own), order), [above, below]).to_dense().reshape(d ** len(sites), -1)
    frame = reduce(np.kron, [around.frame(boundary.cell.site(*place)) for place in sites])
    rho = frame @ rho @ frame.conj().T / np.trace(rho)
    return (rho + rho.conj().T) / 2


def _physical(numbers: Sequence[int]) -> list[str]:
    return [f"{sheet}{i}" for i in numbers for sheet in "sS"]


@cache
def _row(is_open: tuple[bool, ...], before: int) -> Network:
    """The sites that were left open in earlier rows stay so.

    +------------- above -------------+
    |b          |u0        |u1        |a
    left --h0-- site --h1-- site --- right
    |c          |d0        |d1        |e
    """
    n, count = len(is_open), before
    nodes = {
        "left": ["c", "h0", "H0", "b"],
        "above": [
            *_physical(range(before)),
            "b",
            *(f"{u}{x}" for x in range(n) for u in "uU"),
            "a",
        ],
    }
    for x, opens in enumerate(is_open):
        ket, bra = _physical([count]) if opens else [f"t{x}"] * 2
        nodes[f"ket{x}"] = [ket, f"u{x}", f"h{x}", f"d{x}", f"h{x + 1}"]
        nodes[f"bra{x}"] = [bra, f"U{x}", f"H{x}", f"D{x}", f"H{x + 1}"]
        count += opens
    out = [*_physical(range(count)), "c", *(f"{d}{x}" for x in range(n) for d in "dD"), "e"]
    return Network(out, **nodes, right=["a", f"h{n}", f"H{n}", "e"])


@cache
def _seam(width: int, order: tuple[int, ...]) -> Network:
    bonds = [[f"d{x}", f"D{x}"] for x in range(width)]
    above = [*_physical(range(len(order))), "c", *chain(*bonds), "e"]
    out = [f"{sheet}{i}" for sheet in "sS" for i in order]
    return Network(out, above=above, below=["e", *chain(*reversed(bonds)), "c"])

"""Density matrices within a 2×2 patch of a cell's boundary, and the energy."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import Any

import numpy as np

from symtn.lattice.cell import DOWN, LEFT, UP
from symtn.models.couplings import ALONG_X, ALONG_Y, Couplings, Sites
from symtn.network.network import Network
from symtn.symmetry.legs import Leg
from symtn.tensor import tape
from symtn.tensor.tensor import Tensor

from ..contraction.corners import ENLARGED_CORNER, Corners, Key
from .environment import Environment

#    +---------- above ----------+
#    |b           |uU            |a        The physical legs s and S stay open.
#   left --lL-- ket, bra --rR-- right
#    |c           |dD            |e
OPEN_ROW = Network(
    above="b u U a",
    left="c l L b",
    right="a r R e",
    ket="s u l d r",
    bra="S U L D R",
    out="s S c d D e",
)
BOND = Network(above="s S c d D e", below="t T e d D c", out="s t S T")

#   corner --a-- top --e--
#     |b          |uU
#   left --lL-- ket, bra --rR--
#     |c          |dD
OPEN_CORNER = Network(
    corner="b a",
    top="a u U e",
    left="c l L b",
    ket="s u l d r",
    bra="S U L D R",
    out="s S c d D e r R",
)

# The 2×2 patch, clockwise. Its corner number i has the side −i up.
AROUND = ((0, 0), (1, 0), (1, 1), (0, 1))


class Densities:
    """ρ[s, t, ..., s', t', ...] up to a factor. Parts that several have in common are kept."""

    def __init__(self, boundary: Corners) -> None:
        self._boundary = boundary
        self._corner, self._half = cache(self._new_corner), cache(self._new_half)

    def on_bond(self, site: int, bond: Sites) -> Tensor:
        """On the 2×1 or the 1×2 patch."""
        side, other = LEFT if bond == ALONG_X else UP, self._boundary.cell.moved(site, bond[1])
        return BOND(self._row((side, site)), self._row((side + DOWN, other)))

    def on_square(self, site: int, sites: Sites) -> Tensor:
        """On the 2×2 patch, which is cut into halves so that each has few open legs."""
        opened = [AROUND.index(place) for place in sites]
        first = int(set(opened) in ({0, 1}, {2, 3}))
        pairs = [(i, (i + 1) % 4) for i in (first, first + 2)]
        halves = [(pair, tuple(i for i in pair if i in opened)) for pair in pairs]
        return _square(*halves, tuple(opened))(*(self._half(site, *half) for half in halves))

    def forget(self) -> None:
        self._corner.cache_clear()
        self._half.cache_clear()

    def _row(self, key: Key) -> Tensor:
        boundary = self._boundary
        ket, bra = boundary.mpo.turned[key].sheets
        return OPEN_ROW(above=boundary.half_planes[key], ket=ket, bra=bra, **boundary.flanks(key))

    def _new_corner(self, site: int, number: int, is_open: bool) -> Tensor:
        boundary = self._boundary
        key = -number % 4, boundary.cell.moved(site, AROUND[number])
        parts = boundary.quadrant(key)
        if is_open:
            return OPEN_CORNER(parts["corner"], parts["top"], parts["left"], *parts["site"].sheets)
        return ENLARGED_CORNER(**parts)

    def _new_half(self, site: int, pair: tuple[int, int], opened: tuple[int, ...]) -> Tensor:
        return _two_corners(pair, opened)(*(self._corner(site, i, i in opened) for i in pair))


def _edges(corners: tuple[int, ...], opened: tuple[int, ...]) -> list[str]:
    """The legs of some neighbouring corners together. Seam i lies before corner i."""
    physical = [f"{sheet}{i}" for i in corners if i in opened for sheet in "sS"]
    return physical + [f"{leg}{i % 4}" for i in (corners[0], corners[-1] + 1) for leg in "xdD"]


@cache
def _two_corners(pair: tuple[int, int], opened: tuple[int, ...]) -> Network:
    first, second = (_edges((i,), opened) for i in pair)
    return Network(first=first, second=second, out=_edges(pair, opened))


@cache
def _square(first: tuple, second: tuple, opened: tuple[int, ...]) -> Network:
    out = [f"{sheet}{i}" for sheet in "sS" for i in opened]
    return Network(first=_edges(*first), second=_edges(*second), out=out)


def cell_energy(environment: Environment, couplings: Couplings, patch: str) -> float:
    """The energy for one site. The `patch` is that of the nearest neighbours."""
    boundary = environment.norm.corners(environment.contractions[0].chi)
    densities, cell, total = Densities(boundary), boundary.cell, 0.0
    for site, place in enumerate(cell.places):
        own = couplings.cell.site(*place)
        for sites in couplings.folded:
            if sites not in (ALONG_X, ALONG_Y):
                total += _mean(couplings, sites, own, densities.on_square(site, sites))
            elif patch == "2x1":
                total += _mean(couplings, sites, own, densities.on_bond(site, sites))
            else:  # a bond belongs to two squares
                dx, dy = (0, 1) if sites == ALONG_X else (1, 0)
                far = tuple((x + dx, y + dy) for x, y in sites)
                for some, kind in (sites, own), (far, couplings.cell.moved(own, (dx, dy))):
                    total += _mean(couplings, sites, kind, densities.on_square(site, some)) / 2
        densities.forget()
    return tape.real(total) / len(cell)


def _mean(couplings: Couplings, sites: Sites, site: int, density: Tensor) -> Any:
    term, one = _operators(couplings, sites, site, density.legs)
    return term.inner(density) / one.inner(density)


@lru_cache(maxsize=1024)
def _operators(
    couplings: Couplings, sites: Sites, site: int, legs: tuple[Leg, ...]
) -> tuple[Tensor, Tensor]:
    """A term and the identity. Parts that change the charge vanish in a symmetric state."""
    term = couplings.folded[sites][site]
    one = np.eye(len(term) ** len(sites)).reshape(term.shape)
    return Tensor.from_dense(term, legs, tolerance=1), Tensor.from_dense(one, legs)

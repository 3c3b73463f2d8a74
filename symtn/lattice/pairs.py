"""A real ket and its bra as one sheet, with the parity under their exchange as a Z2 charge.

The layer ⟨ψ|ψ⟩ of real tensors conserves that parity, and so does its boundary. The two blocks make
each product four times cheaper, at the price of a site with D⁸/2 entries.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache
from operator import itemgetter

import numpy as np

from ..network.network import Network
from ..symmetry.groups import Z2, Trivial
from ..symmetry.legs import Leg
from ..tensor import tape
from ..tensor.tensor import Tensor
from .mpo import Stack
from .tiling import Tiling

PAIRED_SITE = Network(
    ket="s u l d r",
    bra="s U L D R",
    **{"up": "u U a", "left": "l L b", "down": "d D c", "right": "r R e"},
    out="a b c e",
)
PAIRED_VECTOR = Network(vector="k b", basis="k b p", out="p")
UNPAIRED_EDGE = Network(edge="x p y", basis="k b p", out="x k b y")


def can_pair(layer: Tiling) -> bool:
    """Whether each site is a dense, real tensor and its copy."""
    return (layer.group, layer.dtype.kind, layer.shift) == (Trivial, "f", (0, 0)) and all(
        len(stack.sheets) == 2
        and stack.sheets[0].shape == stack.sheets[1].shape
        and np.array_equal(stack.sheets[0].data, stack.sheets[1].data)
        for stack in layer.stacks
    )


def paired(layer: Tiling) -> Tiling:
    def site(ket: Tensor, bra: Tensor) -> Stack:
        return Stack(_with_parities(PAIRED_SITE(ket, bra, *map(_basis, ket.shape[1:]))))

    return Tiling(layer.cell, tuple(site(*stack.sheets) for stack in layer.stacks))


def paired_vector(vector: Tensor) -> Tensor:
    """The even part of one that closes a ket and its bra."""
    return _with_parities(PAIRED_VECTOR(vector, _basis(vector.shape[0])))


def unpaired(tensor: Tensor) -> Tensor:
    """A corner or an edge of the paired layer, as one of the layer itself."""
    places, sources = _places(tensor.legs)
    data = tape.mapped(
        np.append(tape.plain(tensor.data), 0)[sources], tensor.data, itemgetter(places)
    )
    dense = Tensor.zeros([*map(Leg.dense, tensor.shape)]).like(data)
    return dense if dense.ndim == 2 else UNPAIRED_EDGE(dense, _basis(math.isqrt(dense.shape[1])))


@cache
def _basis(D: int) -> Tensor:
    """[ket, bra, pair]: the symmetric matrices of norm 1, and then the antisymmetric ones."""
    units, parts = np.eye(D * D).reshape(D, D, -1), []
    for offset, sign in (0, 1), (1, -1):
        rows, columns = np.triu_indices(D, offset)
        parts.append((units[rows, columns] + sign * units[columns, rows]).T)
    basis = np.hstack(parts)
    return Tensor.from_dense((basis / np.linalg.norm(basis, axis=0)).reshape(units.shape))


def _with_parities(dense: Tensor) -> Tensor:
    """Each leg is the last of a `_basis`."""
    sizes = map(math.isqrt, dense.shape)
    legs = tuple(Leg(Z2, {0: math.comb(D + 1, 2), 1: math.comb(D, 2)}) for D in sizes)
    places, sources = _places(legs)
    data = tape.mapped(
        tape.plain(dense.data)[places], dense.data, lambda g: np.append(g, 0)[sources]
    )
    return Tensor.zeros(legs).like(data)


@lru_cache(maxsize=64)
def _places(legs: tuple[Leg, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Where each entry of the blocks is in the dense form, and the reverse, with −1 for none.

    Unlike `from_dense` and `to_dense`, indexing can be replayed.
    """
    numbers = np.arange(math.prod(shape := [leg.dim for leg in legs]))
    places = Tensor.from_dense(numbers.reshape(shape), legs, tolerance=1).data.astype(int)
    sources = np.full(len(numbers), -1)
    sources[places] = np.arange(len(places))
    return places, sources

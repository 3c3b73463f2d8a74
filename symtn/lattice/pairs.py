"""A ket and its bra as one sheet, whose legs each stand for a pair of theirs.

The site then has D⁸ entries, less those that its charges forbid. In return:

- The layer of dense, real tensors conserves the parity under the exchange of ket and bra, and so
  does its boundary. That is a Z2 charge, whose two blocks make each product four times cheaper.
- A layer with charges gets far fewer and larger blocks, and that of fermions loses its crossings.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from operator import itemgetter

import numpy as np

from ..network.network import Network
from ..symmetry.groups import Z2, Trivial
from ..symmetry.legs import Leg
from ..tensor import tape
from ..tensor.bilinear import zipped
from ..tensor.derivatives import constant
from ..tensor.operations import fuse_legs
from ..tensor.signs import Signs, signs_of
from ..tensor.tensor import Tensor
from .mpo import Stack
from .tiling import Tiling

_site = partial(Network, bra="s U L D R", up="u U a", left="l L b", down="d D c", right="r R e")
PAIRED_SITE = _site(ket="s u l d r", out="a b c e")
PAIRED_SITE_WITH_LINK = _site(ket="s u l d r k", out="a b c e k")
# The edges of those networks, each with its sheet and its axis.
_LEGS = {
    edge: (n, axis) for n, own in enumerate(["suldrk", "SULDR"]) for axis, edge in enumerate(own)
}
PAIRED_VECTOR = Network(vector="k b", basis="k b p", out="p")
UNPAIRED_EDGE = Network(edge="x p y", basis="k b p", out="x k b y")


def can_pair(layer: Tiling) -> bool:
    """Whether each site is a ket and a bra: with charges, or else a real tensor and its copy."""
    if any(len(stack.sheets) != 2 for stack in layer.stacks):
        return False
    return layer.group != Trivial or (
        (layer.dtype.kind, layer.shift) == ("f", (0, 0))
        and all(
            ket.shape == bra.shape and np.array_equal(ket.data, bra.data)
            for ket, bra in (stack.sheets for stack in layer.stacks)
        )
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Paired(Tiling):
    """A layer in which each ket and its bra are one sheet. `given` is the layer with both."""

    given: Tiling

    @classmethod
    def from_layer(cls, layer: Tiling) -> Paired:
        def paired(stack: Stack) -> Stack:
            ket, bra = stack.sheets
            return Stack(paired_site(ket, bra, stack.crossed_edges("uldrs")))

        return cls(layer.cell, tuple(map(paired, layer.stacks)), given=layer)

    @cached_property
    def turned(self) -> Mapping[tuple[int, int], Stack]:
        """The sites have the size of those that the given layer has turned."""
        found = dict[tuple[int, int], Stack]()
        for s, (own, given) in enumerate(zip(self.stacks, self.given.stacks)):
            ket, bra = (constant(sheet).norm() for sheet in given.sheets)
            unit = Stack(own.sheets[0] / (ket * bra))
            found |= {(k, s): unit.turned(k) for k in range(4)}
        return found


def paired_site(ket: Tensor, bra: Tensor, crossings: Signs, *link: Leg) -> Tensor:
    """A ket and a bra as one sheet. If the ket has one more leg, that becomes the `link`."""
    if ket.group != Trivial:
        return zipped(ket, bra, signs_of(map(_LEGS.__getitem__, pair) for pair in crossings))
    bases = [_basis(leg, leg) for leg in bra.legs[1:]]
    network = PAIRED_SITE_WITH_LINK if link else PAIRED_SITE
    return _with_parities(network(bra, *bases, ket), *link)


def paired_vector(vector: Tensor) -> Tensor:
    """Turn a vector on a ket's and a bra's leg into one on their pair.

    A dense vector keeps only its even part.
    """
    return _with_parities(PAIRED_VECTOR(vector, _basis(*(leg.dual for leg in vector.legs))))


def unpaired_edge(edge: Tensor, site: Stack) -> Tensor:
    """An edge of the paired layer, as that above this site of the given one."""
    ket, bra = (leg.dual for leg in site.legs(0))
    return UNPAIRED_EDGE(without_parities(edge) if ket.group == Trivial else edge, _basis(ket, bra))


def without_parities(tensor: Tensor) -> Tensor:
    """The dense form of a tensor with the parity as its charge."""
    places, sources = _places(tensor.legs)
    data = tape.mapped(
        np.append(tape.plain(tensor.data), 0)[sources], tensor.data, itemgetter(places)
    )
    return Tensor.zeros([*map(Leg.dense, tensor.shape)]).like(data)


@lru_cache(maxsize=256)
def exchange_basis(D: int) -> tuple[np.ndarray, Leg]:
    """The symmetric D × D matrices of norm 1 and then the antisymmetric ones, as columns."""
    units, parts = np.eye(D * D).reshape(D, D, -1), []
    for offset, sign in (0, 1), (1, -1):
        rows, columns = np.triu_indices(D, offset)
        parts.append((units[rows, columns] + sign * units[columns, rows]).T)
    basis = np.hstack(parts)
    leg = Leg(Z2, {0: math.comb(D + 1, 2), 1: math.comb(D, 2)})
    return basis / np.linalg.norm(basis, axis=0), leg


@lru_cache(maxsize=256)
def _basis(ket: Leg, bra: Leg) -> Tensor:
    """The isometry [ket, bra, pair] from two legs to one."""
    legs = ket, bra, fuse_legs([ket, bra]).dual
    matrix = exchange_basis(ket.dim)[0] if ket.group == Trivial else np.eye(legs[2].dim)
    return Tensor.from_dense(matrix.reshape(ket.dim, bra.dim, -1), legs)


def _with_parities(tensor: Tensor, *link: Leg) -> Tensor:
    """Each leg, but for a link, is the last of a `_basis`. A tensor with charges stays as it is."""
    if tensor.group != Trivial:
        return tensor
    sizes = tensor.shape[: tensor.ndim - len(link)]
    legs = (*(exchange_basis(math.isqrt(size))[1] for size in sizes), *link)
    places, sources = _places(legs)
    data = tape.mapped(
        tape.plain(tensor.data)[places], tensor.data, lambda g: np.append(g, 0)[sources]
    )
    return Tensor.zeros(legs).like(data)


@lru_cache(maxsize=64)
def _places(legs: Sequence[Leg]) -> tuple[np.ndarray, np.ndarray]:
    """Where each entry of the blocks is in the dense form, and the reverse, with −1 for none.

    Unlike `from_dense` and `to_dense`, indexing can be replayed.
    """
    numbers = np.arange(math.prod(shape := [leg.dim for leg in legs]))
    places = Tensor.from_dense(numbers.reshape(shape), legs, tolerance=1).data.astype(int)
    sources = np.full(len(numbers), -1)
    sources[places] = np.arange(len(places))
    return places, sources

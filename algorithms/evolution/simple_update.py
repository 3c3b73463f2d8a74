"""Growing the bonds of a state by the simple update: imaginary time, truncated bond by bond.

It needs no boundary, so it is cheap. It gives a start, and the charges that each bond wants.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from symtn.lattice.cell import DOWN, RIGHT, STEPS, Cell, Place
from symtn.models.couplings import Couplings, Sites
from symtn.network.network import Network
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.factorisations import qr, svd
from symtn.tensor.functions import sqrtm
from symtn.tensor.operations import fuse, on_leg, outer, padded
from symtn.tensor.tensor import Tensor, tensordot

#   --x-- near --b-- far --y--
#           |s        |t
#           +--gate---+
#           |S        |T
GATED = Network(near="x s b", far="y t b", gate="S T s t", out="x S y T")
# What the gate and the truncation together do to the physical leg and the bond of either site.
NEAR_MAP = Network(far="y t b", gate="S T s t", kept="n y T", out="s b S n")
FAR_MAP = Network(near="x s b", gate="S T s t", kept="x S n", out="t b T n")
MAPPED = Network(tensor="u v w s b", map="s b S n", out="u v w S n")

# Each stage's step in imaginary time, in the model's unit, and its number of sweeps.
SCHEDULE = ((0.5, 12), (0.15, 12))
# A bond state with less than this share of the largest weight is not in use.
UNUSED = 1e-6
ROUND_THE_PATCH = (0, 0), (1, 0), (1, 1), (0, 1)

Bond = tuple[int, int]  # a site, and its side DOWN or RIGHT


def product_tensors(vectors: np.ndarray, physical: Leg) -> list[Tensor]:
    """A product state as tensors with bonds of one neutral state."""
    bond = Leg(physical.group, [physical.group.zero])
    legs = [physical, bond, bond, bond.dual, bond.dual]
    return [
        Tensor.from_dense(v.reshape(-1, 1, 1, 1, 1), legs, physical.charges[abs(v).argmax()])
        for v in vectors
    ]


def bonds_of(cell: Cell) -> list[Bond]:
    return [(site, side) for side in (RIGHT, DOWN) for site in range(len(cell))]


def evolved(
    couplings: Couplings,
    cell: Cell,
    start: Sequence[Tensor],
    D: int,
    limits: Mapping[Bond, Leg] | None = None,
) -> list[Tensor]:
    """The tensors with up to D states on each bond, or up to those in `limits`."""
    weights = {(site, side): np.ones(start[site].shape[1 + side]) for site, side in bonds_of(cell)}
    state, physical = _State(cell, list(start), weights, D, limits or {}), start[0].legs[0]
    for step, sweeps in SCHEDULE:
        gates = [
            (site, _routed(_gate(h, step / couplings.unit), places, physical))
            for places, site, h in couplings.on(cell).each()
        ]
        for _, (site, (path, gate)) in itertools.product(range(sweeps), gates):
            state.apply(site, path, gate)
    return state.tensors


def _gate(h: np.ndarray, step: float) -> np.ndarray:
    """exp(−step·h), scaled to the norm 1."""
    values, vectors = scipy.linalg.eigh(h.reshape(math.isqrt(h.size), -1))
    return (vectors * np.exp(-step * (values - values[0])) @ vectors.conj().T).reshape(h.shape)


def _routed(gate: np.ndarray, places: Sites, physical: Leg) -> tuple[Sites, Tensor]:
    """A shortest path through a term's sites, and the gate on all sites of that path.

    Taking both ways round the patch in turn would close a loop, which the simple update cannot see.
    """
    arcs = ((ROUND_THE_PATCH * 2)[first : first + n] for n in (2, 3, 4) for first in range(4))
    path = next(min(arc, arc[::-1]) for arc in arcs if set(places) <= set(arc))
    sites, count = [*places, *(place for place in path if place not in places)], len(path)
    idle = np.eye(physical.dim ** (count - len(places)))
    whole = np.kron(gate.reshape(math.isqrt(gate.size), -1), idle).reshape(
        [physical.dim] * 2 * count
    )
    array = whole.transpose([sites.index(place) + n for n in (0, count) for place in path])
    legs = [physical] * count + [physical.dual] * count
    return path, Tensor.from_dense(array, legs, tolerance=1)


@dataclass
class _State:
    """Each tensor holds the roots of the weights of its bonds."""

    cell: Cell
    tensors: list[Tensor]
    weights: dict[Bond, np.ndarray]
    D: int
    limits: Mapping[Bond, Leg]

    def apply(self, origin: int, path: Sequence[Place], gate: Tensor) -> None:
        """A longer gate is threaded through the bonds of its path, which are then cut back."""
        sites = [self.cell.moved(origin, place) for place in path]
        sides = [STEPS.index((x - a, y - b)) for (a, b), (x, y) in itertools.pairwise(path)]
        bonds = [*map(self._bond, sites, sides)]
        if len(path) > 2:
            self._thread(gate, sites, sides)
            one = Tensor.identity(gate.legs[0])
            gate = outer(one, one).transpose(0, 2, 1, 3)
        for bond in bonds:
            self._cut(bond, gate)

    def _bond(self, site: int, side: int) -> Bond:
        return (site, side) if side >= DOWN else (self.cell.neighbour(site, side), side + 2)

    def _thread(self, gate: Tensor, sites: Sequence[int], sides: Sequence[int]) -> None:
        count = len(sites)
        rest = gate.transpose([i + n for i in range(count) for n in (0, count)])
        for i, site in enumerate(sites):
            # Each factor has the legs ([before], S, s, [after]), and half of its links' weights.
            factor, before = rest, int(i > 0)
            if i < len(sides):
                U, S, Vh = svd(rest, 2 + before, cutoff=UNUSED)
                factor, rest = U @ (root := sqrtm(S)), root @ Vh
                bond = self._bond(site, sides[i])
                self.weights[bond] = np.kron(self.weights[bond], S.to_dense().diagonal())
            tensor = tensordot(self.tensors[site], factor, (0, 1 + before))
            tensor = tensor.transpose(
                4 + before, *(n for n in range(tensor.ndim) if n != 4 + before)
            )
            for side in [(side + 2) % 4 for side in sides[i - before : i]] + [*sides[i : i + 1]]:
                tensor = fuse(tensor, (1 + side, 5))
            self.tensors[site] = tensor

    def _cut(self, bond: Bond, gate: Tensor) -> None:
        ends = bond, (self.cell.neighbour(*bond), bond[1] - 2)
        near, far = (self._reduced(*end) for end in ends)
        self.weights[bond], *maps = _update(near, far, gate, self.D, self.limits.get(bond))
        for (site, side), action in zip(ends, maps):
            order = _bond_last(side)
            moved = MAPPED(self.tensors[site].transpose(order), action)
            self.tensors[site] = moved.transpose(np.argsort(order)).normalized()

    def _reduced(self, site: int, side: int) -> Tensor:
        """R[x, s, b] of a site with the weights round it."""
        tensor = self.tensors[site]
        for other in set(range(4)) - {side}:
            roots = np.sqrt(self.weights[self._bond(site, other)])
            tensor = on_leg(tensor, 1 + other, np.diag(roots))
        return qr(tensor.transpose(_bond_last(side)), 3)[1]


def _bond_last(side: int) -> list[int]:
    return [*(1 + other for other in range(4) if other != side), 0, 1 + side]


def _update(
    near: Tensor, far: Tensor, gate: Tensor, D: int, limit: Leg | None
) -> tuple[np.ndarray, Tensor, Tensor]:
    """The bond's new weights, and the maps for its two ends. Its leg keeps its flow."""
    U, S, Vh = svd(GATED(near, far, gate), 2)
    old, all_values, flow = S.legs[1], S.to_dense().diagonal(), near.legs[2].flow
    charges = [old.group.add(old.group.zero, q, flow * old.flow) for q in old.charges]
    room = dict(limit.sectors) if limit else dict.fromkeys(charges, D)
    kept: list[int] = []
    for i in np.argsort(-all_values, kind="stable"):
        if room.get(charges[i]) and len(kept) < D and all_values[i] > UNUSED * all_values.max():
            room[charges[i]] -= 1
            kept.append(i)
    kept.sort(key=charges.__getitem__)
    new, values = Leg(old.group, [charges[i] for i in kept], flow), all_values[kept]
    choice = np.eye(old.dim)[:, kept] / np.sqrt(values)
    for_near = Tensor.from_dense(choice.T, [new, old.dual]) @ Vh.conj()
    for_far = U.conj() @ Tensor.from_dense(choice, [old, new.dual])
    return values / values.max(), NEAR_MAP(far, gate, for_near), FAR_MAP(near, gate, for_far)


def widened(
    cell: Cell, tensors: Sequence[Tensor], D: int, wanted: Mapping[Bond, Leg] | None = None
) -> list[Tensor]:
    """The same state with D states on each bond.

    New states take the charges that the `wanted` legs have in addition, and after those the
    charges that one step of the physical leg carries, in turn.
    """
    group, legs = tensors[0].group, [list(tensor.legs) for tensor in tensors]
    first, *others = tensors[0].legs[0].sectors
    steps = [
        group.add(p, q, -1) for other in others[:1] for p, q in ((other, first), (first, other))
    ]
    for site, side in bonds_of(cell):
        old = legs[site][1 + side]
        common = max(old.sectors, key=old.sectors.__getitem__)
        missing = Counter(wanted[site, side].sectors if wanted else {}) - Counter(old.sectors)
        spare: list[Charge] = [group.add(common, step) for step in (*steps, group.zero)]
        charges = itertools.chain(old.charges, missing.elements(), itertools.cycle(spare))
        new = Leg(group, itertools.islice(charges, D), old.flow)
        legs[site][1 + side], legs[cell.neighbour(site, side)][side - 1] = new, new.dual
    return [padded(tensor, own) for tensor, own in zip(tensors, legs)]

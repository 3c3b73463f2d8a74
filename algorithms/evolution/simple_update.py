"""Growing the bonds of a state by the simple update: imaginary time, truncated bond by bond.

It needs no boundary, so it is cheap. It gives a start, and the charges that each bond wants.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from symtn.lattice.cell import DOWN, RIGHT, Cell
from symtn.models.couplings import Couplings
from symtn.network.network import Network
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.factorisations import qr, svd
from symtn.tensor.grading import closing
from symtn.tensor.operations import on_leg, padded
from symtn.tensor.tensor import Tensor

from .gates import UNUSED, Bond, Gate, bond_at, end_of, threaded

#   --x-- near --b-- far --y--
#           |s        |t
#           +--gate---+
#           |S        |T
GATED = Network(near="x s b", far="y t b", gate="S T s t", out="x S y T")
# What the gate and the truncation together do to the physical leg and the bond of either site.
NEAR_MAP = Network(far="y t b", gate="S T s t", kept="n y T", out="s b S n")
FAR_MAP = Network(near="x s b", gate="S T s t", kept="x S n", out="t b T n")
MAPPED = Network(tensor="u v w s b", map="s b S n", out="u v w S n")
CUT = Network(near="x b", far="y b", out="x y")

# Each stage's step in imaginary time, in the model's unit, and its number of sweeps.
SCHEDULE = ((0.5, 12), (0.15, 12))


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
    briefly: bool = False,
) -> list[Tensor]:
    """The tensors with up to D states on each bond, or up to those in `limits`.

    On a lattice with triangles, a long update spends the bonds on a superposition of the order's
    domains. Evolving only `briefly` keeps the order of the start.
    """
    weights = {(site, side): np.ones(start[site].shape[1 + side]) for site, side in bonds_of(cell)}
    state, physical = _State(cell, list(start), weights, D, limits or {}), start[0].legs[0]
    for step, sweeps in SCHEDULE[briefly:] if D > 1 else ():
        # The descent still sees the terms that are left out.
        small = ((site, term) for site, term in couplings.each(cell) if term.is_small)
        gates = ((site, Gate.of(term, step / couplings.unit, physical)) for site, term in small)
        usable = [(site, gate) for site, gate in gates if gate.fits(cell, physical.dim, D)]
        for _, (site, gate) in itertools.product(range(sweeps), usable):
            state.apply(site, gate)
    return state.tensors


@dataclass
class _State:
    """Each tensor holds the roots of the weights of its bonds."""

    cell: Cell
    tensors: list[Tensor]
    weights: dict[Bond, np.ndarray]
    D: int
    limits: Mapping[Bond, Leg]

    def apply(self, origin: int, gate: Gate) -> None:
        """Thread a gate's factors through the bonds of its tree, and cut those back."""
        self.tensors = threaded(self.cell, self.tensors, origin, gate)
        bonds = {
            link: bond_at(self.cell, *end_of(self.cell, origin, link[1], link))
            for link in gate.links
        }
        for link, weights in gate.weights.items():
            self.weights[bonds[link]] = np.kron(self.weights[bonds[link]], weights)
        for bond in bonds.values():
            self._cut(bond, gate.whole)

    def _cut(self, bond: Bond, gate: Tensor | None) -> None:
        """Truncate a bond, with a gate on its two sites if there is one."""
        ends = bond, (self.cell.neighbour(*bond), bond[1] - 2)
        near, far = (self._reduced(*end, rows=3 if gate is not None else 4) for end in ends)
        pair = GATED(near, far, gate) if gate is not None else CUT(near, far)
        self.weights[bond], for_near, for_far = _kept(pair, near, self.D, self.limits.get(bond))
        if gate is not None:
            maps = NEAR_MAP(far, gate, for_near), FAR_MAP(near, gate, for_far)
        else:
            maps = (for_near @ far).T, near.T @ for_far
        for (site, side), action in zip(ends, maps):
            tensor = self.tensors[site].transpose(order := _bond_last(side))
            moved = MAPPED(tensor, action) if gate is not None else tensor @ action
            self.tensors[site] = moved.transpose(np.argsort(order)).normalized()

    def _reduced(self, site: int, side: int, rows: int) -> Tensor:
        """R[x, s, b] or R[x, b] of a site with the weights round it."""
        tensor = self.tensors[site]
        for other in set(range(4)) - {side}:
            roots = np.sqrt(self.weights[bond_at(self.cell, site, other)])
            tensor = on_leg(tensor, 1 + other, np.diag(roots))
        return qr(tensor.transpose(_bond_last(side)), rows)[1]


def _bond_last(side: int) -> list[int]:
    return [*(1 + other for other in range(4) if other != side), 0, 1 + side]


def _kept(
    pair: Tensor, near: Tensor, D: int, limit: Leg | None
) -> tuple[np.ndarray, Tensor, Tensor]:
    """The bond's new weights, and the two halves of its projector.

    The `near` site keeps its flow and its total charge, or the bond's charges would drift.
    """
    U, S, Vh = svd(pair, pair.ndim // 2)
    old, all_values = S.legs[1], S.to_dense().diagonal()
    group, flow, total = old.group, near.legs[-1].flow, near.charge
    charges = [group.add(group.zero, group.add(total, q, old.flow), flow) for q in old.charges]
    room = dict(limit.sectors) if limit else dict.fromkeys(charges, D)
    kept: list[int] = []
    for i in np.argsort(-all_values, kind="stable"):
        if room.get(charges[i]) and len(kept) < D and all_values[i] > UNUSED * all_values.max():
            room[charges[i]] -= 1
            kept.append(i)
    kept.sort(key=charges.__getitem__)
    new, values = Leg(group, [charges[i] for i in kept], flow), all_values[kept]
    choice = np.eye(old.dim)[:, kept] / np.sqrt(values)
    to_near = Tensor.from_dense(choice, [old.dual, new], total)
    to_far = Tensor.from_dense(choice.T, [new.dual, old], group.negate(total))
    for_near = to_near.T @ closing(Vh, range(1, Vh.ndim), 1)
    for_far = closing(U, range(U.ndim - 1), -1) @ to_far.T
    return values / values.max(), for_near, for_far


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

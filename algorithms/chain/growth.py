"""The ground state of a chain by VUMPS, on bonds that grow their own charge sectors."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import networkx as nx
import numpy as np

from symtn.lattice.cell_mps import CellMPS
from symtn.network.network import Network
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.krylov import lowest_vector
from symtn.tensor.tensor import Tensor
from symtn.tensor.truncation import leading_counts

from ..contraction.mps.vumps import Channels, Iterate, converge, expanded
from .channels import channels_of, opened
from .site import Site

logger = logging.getLogger("symtn")

#     +--a-- centre --c--+
#     |        |s        |
#   left --l-- W --r-- right
#     |b       |t        |d
CLOSED = Network(half="t r b c", right="c r d", out="b t d")
ON_BOND = Network(left="a l b", centre="a c", right="c l d", out="b d")
# For two sites, the half takes the next ket and its W before it is closed.
SECOND_KET = Network(half="t r b c", ket="c s e", out="s r b t e")
BOTH_CLOSED = Network(half="u q b t e", right="e q d", out="b t u d")

# While the bonds grow, the state only has to be good enough to rank its Schmidt values.
GROWTH_TOLERANCE, GROWTH_STEPS = 1e-5, 6
# Small bonds grow whether they want to or not, and with this much noise. Otherwise the state would
# stay in any eigenstate, keep every symmetry of its start, and miss a phase such as Haldane's.
NOISE, NOISY_CHI, NOISY_STEPS = 0.1, 16, 20
# Acceleration would also find saddles, so it starts late.
PLAIN_STEPS = 8
# With a larger error the state jumps about, as on a cell that is too small.
LOST = 1e-2
# A state whose Schmidt value is below this many tolerances is noise, and would give a false ξ.
RESOLVED = 10


@dataclass(frozen=True)
class Effective:
    """A Hamiltonian as an `Operator`."""

    W: Sequence[Site]
    inner = 1e-3

    def channels(self, mps: CellMPS, guess: Channels | None, tol: float) -> Channels:
        return channels_of(self.W, mps, guess, tol)

    def centres(self, mps: CellMPS, channels: Channels, tol: float) -> list[Tensor]:
        def on_site(i: int, centre: Tensor) -> Tensor:
            return CLOSED(opened(GL[i], centre, self.W[i]), GR[i])

        def on_bond(i: int, centre: Tensor) -> Tensor:
            return ON_BOND(GL[i + 1], centre, GR[i])

        GL, GR, sites = [*channels.GL, channels.GL[0]], channels.GR, range(len(mps))
        AC = [lowest_vector(partial(on_site, i), mps.AC[i], tol) for i in sites]
        return AC + [lowest_vector(partial(on_bond, i), mps.C[i], tol) for i in sites]

    def on_two_sites(self, mps: CellMPS, channels: Channels, i: int) -> Tensor:
        j, half = (i + 1) % len(mps), opened(channels.GL[i], mps.AC[i], self.W[i])
        return BOTH_CLOSED(self.W[j].act(SECOND_KET(half, mps.AR[j])), channels.GR[j])


def random_start(W: Sequence[Site], random: np.random.Generator) -> CellMPS:
    """A product state, but that bonds have one state for each charge of a term that skips a site.

    Growing bond by bond would never open a charge that has to be on several bonds at once.
    """
    group, length, graph = W[0].legs[0].group, len(W), nx.DiGraph()
    skipping = [q for w in W for q in _passing(w)]
    offered = {group.zero, *skipping, *map(group.negate, skipping)}
    for i, w in enumerate(W):
        steps = ((q, group.add(q, s)) for q in offered for s in w.legs[2].sectors)
        j = (i + 1) % length
        graph.add_edges_from(((i, q), (j, p)) for q, p in steps if p in offered)
    usable = next(
        part for part in nx.strongly_connected_components(graph) if (0, group.zero) in part
    )
    bonds = [Leg(group, sorted(q for j, q in usable if j == i)) for i in range(length)]
    dtype, rights = np.result_type(*(w.dtype for w in W)), bonds[1:] + bonds[:1]
    AC = [
        Tensor.random([left, w.legs[2], right.dual], None, dtype, seed=random).normalized()
        for left, w, right in zip(bonds, W, rights)
    ]
    return CellMPS.gauged(AC, [Tensor.identity(leg).astype(dtype).normalized() for leg in rights])


def _passing(w: Site) -> list[Charge]:
    """The charges, on either side, of the terms that neither begin nor end on this site."""
    lefts, rights = np.nonzero(w.array[:, 1:-1, :, 1:-1].any(axis=(0, 2)))
    sides = (w.legs[1].charges, lefts), (w.legs[3].charges, rights)
    return [charges[1 + i] for charges, own in sides for i in own]


def solve(
    W: Sequence[Site],
    start: CellMPS,
    chi: int,
    tol: float,
    max_steps: int,
    random: np.random.Generator,
) -> Iterate:
    """Grow past χ and cut back, so that the sectors compete for its states."""
    target = chi + max(2, chi // 4) * (len(W[0].legs[0].sectors) > 1)
    found = _converge(W, start, GROWTH_TOLERANCE, GROWTH_STEPS)
    for _ in range(2 * target.bit_length() + 4):
        size = found.mps.chi
        is_small = size < NOISY_CHI
        larger = expanded(
            Effective(W),
            found,
            min(target, 2 * size + 2),
            partial(_wanted, -1 if is_small else tol),
        )
        if larger.chi == size and not is_small:
            break
        larger, steps = (
            (_kicked(larger, random), NOISY_STEPS) if is_small else (larger, GROWTH_STEPS)
        )
        found = _converge(W, larger, GROWTH_TOLERANCE, steps)
        if found.mps.chi >= target:
            break
    found = _settled(W, found.mps.truncated(chi, RESOLVED * tol), tol, max_steps)
    resolved = found.mps.truncated(chi, RESOLVED * tol)
    if [C.shape for C in resolved.C] != [C.shape for C in found.mps.C]:
        found = _settled(W, resolved, tol, max_steps)
    return found


def _settled(W: Sequence[Site], mps: CellMPS, tol: float, max_steps: int) -> Iterate:
    """Where acceleration lingers near a saddle, ever more plain steps lead away from it."""
    steps, plain = 0, PLAIN_STEPS
    while True:
        found = _converge(W, mps, tol, max_steps - steps, plain)
        mps, steps, plain = found.mps, steps + found.convergence.steps, 3 * plain
        if found.convergence.converged or steps >= max_steps or found.convergence.error > LOST:
            return replace(found, convergence=replace(found.convergence, steps=steps))


def _converge(
    W: Sequence[Site], mps: CellMPS, tol: float, max_steps: int, plain: int = PLAIN_STEPS
) -> Iterate:
    """With the channels of the last state, whose energy is the result."""
    found = converge(Effective(W), mps, None, tol, max_steps, plain)
    channels = channels_of(W, found.mps, found.channels, max(Effective.inner * tol, 1e-15))
    logger.info(
        "χ = %d: energy %.12g, error %.1e", mps.chi, channels.energy, found.convergence.error
    )
    return replace(found, channels=channels)


def _wanted(floor: float, values: Mapping[Charge, np.ndarray], extra: int) -> dict[Charge, int]:
    return leading_counts({q: own[own > floor] for q, own in values.items()}, extra)


def _kicked(mps: CellMPS, random: np.random.Generator) -> CellMPS:
    def kicked(tensor: Tensor) -> Tensor:
        noise = Tensor.random(tensor.legs, None, tensor.dtype, seed=random).normalized()
        return (tensor + NOISE * noise).normalized()

    return CellMPS.gauged([*map(kicked, mps.AC)], [*map(kicked, mps.C)])

"""VUMPS for the ground state of a chain. It grows the charge sectors of its bonds itself."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from symtn.lattice.cell_mps import CellMPS
from symtn.network.network import Network
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.derivatives import flat, unflat
from symtn.tensor.factorisations import matrix_svd
from symtn.tensor.krylov import lowest_vector
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.operations import padded
from symtn.tensor.tensor import Tensor
from symtn.tensor.truncation import leading_counts

from ..solvers.anderson import Anderson
from ..solvers.convergence import Convergence, Watch
from .channels import OPEN_CHANNEL, Channels

logger = logging.getLogger("symtn")

#     +--a-- centre --c--+
#     |        |s        |
#   left --l-- W --r-- right
#     |b       |t        |d
ON_SITE = Network(left="a l b", centre="a s c", W="s l t r", right="c r d", out="b t d")
ON_BOND = Network(left="a l b", centre="a c", right="c l d", out="b d")
ON_TWO_SITES = Network(half="b t r c", ket="c s e", W="s r u q", right="e q d", out="b t u d")

# While the bonds grow, the state only has to be good enough to rank its Schmidt values.
GROWTH_TOLERANCE, GROWTH_STEPS = 1e-5, 6
# Small bonds grow whether they want to or not, and with this much noise. Otherwise the state would
# stay in any eigenstate, keep every symmetry of its start, and miss a phase such as Haldane's.
NOISE, NOISY_CHI, NOISY_STEPS = 0.1, 16, 20
# Acceleration would also find saddles, so it starts late.
PLAIN_STEPS = 8
# With a larger error the state jumps about, as on a cell that is too small.
LOST = 1e-2
# Channels and eigenvectors are solved this much better than the lowest error so far.
INNER = 1e-3
# A state whose Schmidt value is below this many tolerances is noise, and would give a false ξ.
RESOLVED = 10


@dataclass(frozen=True)
class Iterate:
    mps: CellMPS
    channels: Channels
    convergence: Convergence


def random_start(W: Sequence[Tensor], random: np.random.Generator) -> CellMPS:
    """A product state, but that bonds have one state for each charge of a term that skips a site.

    Growing bond by bond would never open a charge that has to be on several bonds at once.
    """
    group, length, graph = W[0].group, len(W), nx.DiGraph()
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


def _passing(w: Tensor) -> list[Charge]:
    """The charges, on either side, of the terms that neither begin nor end on this site."""
    lefts, rights = np.nonzero(w.to_dense()[:, 1:-1, :, 1:-1].any(axis=(0, 2)))
    return [w.legs[axis].charges[1 + i] for axis, own in ((1, lefts), (3, rights)) for i in own]


def solve(
    W: Sequence[Tensor],
    start: CellMPS,
    chi: int,
    tol: float,
    max_steps: int,
    random: np.random.Generator,
) -> Iterate:
    """Grow past χ and cut back, so that the sectors compete for its states."""
    target = chi + max(2, chi // 4) * (len(W[0].legs[0].sectors) > 1)
    found = converge(W, start, GROWTH_TOLERANCE, GROWTH_STEPS)
    for _ in range(2 * target.bit_length() + 4):
        size = found.mps.chi
        is_small = size < NOISY_CHI
        larger = expanded(W, found, min(target, 2 * size + 2), -1 if is_small else tol)
        if larger.chi == size and not is_small:
            break
        larger, steps = (
            (_kicked(larger, random), NOISY_STEPS) if is_small else (larger, GROWTH_STEPS)
        )
        found = converge(W, larger, GROWTH_TOLERANCE, steps)
        if found.mps.chi >= target:
            break
    found = _settled(W, found.mps.truncated(chi, RESOLVED * tol), tol, max_steps)
    resolved = found.mps.truncated(chi, RESOLVED * tol)
    if [C.shape for C in resolved.C] != [C.shape for C in found.mps.C]:
        found = _settled(W, resolved, tol, max_steps)
    return found


def _settled(W: Sequence[Tensor], mps: CellMPS, tol: float, max_steps: int) -> Iterate:
    """Where acceleration lingers near a saddle, ever more plain steps lead away from it."""
    steps, plain = 0, PLAIN_STEPS
    while True:
        found = converge(W, mps, tol, max_steps - steps, plain)
        mps, steps, plain = found.mps, steps + found.convergence.steps, 3 * plain
        if found.convergence.converged or steps >= max_steps or found.convergence.error > LOST:
            return replace(found, convergence=replace(found.convergence, steps=steps))


def converge(
    W: Sequence[Tensor], mps: CellMPS, tol: float, max_steps: int, plain: int = PLAIN_STEPS
) -> Iterate:
    error, inner, steps, channels = np.inf, INNER * LOST, 0, None
    watch, anderson = Watch(tol), Anderson()
    while error > tol and steps < max_steps and watch.goes_on:
        channels = Channels.of(
            W, mps, inner := float(np.clip(INNER * error, 1e-15, inner)), channels
        )
        new, error = _step(W, mps, channels, inner)
        steps += 1
        logger.info(
            "χ = %d, step %d: energy %.12g, error %.1e", mps.chi, steps, channels.energy, error
        )
        if steps > plain and error > tol:
            watch.note(error)
            change = flat(new) - flat([*mps.AC, *mps.C])
            mixed = anderson.mix(flat(new), change, error / watch.lowest)
            new = [tensor.normalized() for tensor in unflat(mixed, new)]
        mps = CellMPS.gauged(new[: len(W)], new[len(W) :])
    channels = Channels.of(W, mps, inner, channels)
    return Iterate(mps, channels, replace(watch, steps=steps).outcome(max(error, channels.error)))


def _step(
    W: Sequence[Tensor], mps: CellMPS, channels: Channels, tol: float
) -> tuple[list[Tensor], float]:
    """The new AC and C of all sites, and how far the state was from the fixed point."""
    GL, GR, sites = channels.GL, channels.GR, range(len(W))
    AC = [_lowest(ON_SITE, mps.AC[i], tol, left=GL[i], W=W[i], right=GR[i]) for i in sites]
    C = [_lowest(ON_BOND, mps.C[i], tol, left=GL[(i + 1) % len(W)], right=GR[i]) for i in sites]
    misses = [AC[i] - other for i in sites for other in (mps.AL[i] @ C[i], C[i - 1] @ mps.AR[i])]
    return [*AC, *C], max(tol, channels.error, *map(Tensor.norm, misses))


def _lowest(network: Network, start: Tensor, tol: float, **others: Tensor) -> Tensor:
    return lowest_vector(lambda x: network(centre=x, **others), start, tol)


def _kicked(mps: CellMPS, random: np.random.Generator) -> CellMPS:
    def kicked(tensor: Tensor) -> Tensor:
        noise = Tensor.random(tensor.legs, None, tensor.dtype, seed=random).normalized()
        return (tensor + NOISE * noise).normalized()

    return CellMPS.gauged([*map(kicked, mps.AC)], [*map(kicked, mps.C)])


def _complement(isometry: np.ndarray) -> np.ndarray:
    return np.linalg.qr(isometry, mode="complete")[0][:, isometry.shape[1] :]


def expanded(W: Sequence[Tensor], found: Iterate, size: int, tol: float) -> CellMPS:
    """The same state on larger bonds, whose new states are those that two sites want most.

    A state is not taken if it is wanted less than `tol`.
    """
    mps, channels, bonds, lefts, rights = found.mps, found.channels, [], [], []
    for i in range(len(W)):
        j, half = (i + 1) % len(W), OPEN_CHANNEL(channels.GL[i], mps.AC[i], W[i])
        image = ON_TWO_SITES(half, mps.AR[j], W[j], channels.GR[j])
        wanted, AL, AR = to_matrices(image, 2), to_matrices(mps.AL[i], 2), to_matrices(mps.AR[j], 1)
        outside = {
            q: (_complement(AL.get(q, m[:, :0])), _complement(AR.get(q, m[:0]).conj().T))
            for q, m in wanted.items()
        }
        parts = {q: matrix_svd(u.conj().T @ wanted[q] @ v) for q, (u, v) in outside.items()}
        values = {q: s[s > tol * image.norm()] for q, (_, s, _) in parts.items()}
        for q, count in leading_counts(values, max(size - mps.C[i].shape[0], 0)).items():
            (u, _, vh), (left, right) = parts[q], outside[q]
            u, vh = left @ u[:, :count], vh[:count] @ right.conj().T
            AL[q] = np.hstack([AL[q], u]) if q in AL else u
            AR[q] = np.vstack([AR[q], vh]) if q in AR else vh
        bonds.append(bond := Leg(image.group, {q: AL[q].shape[1] for q in sorted(AL)}))
        lefts.append(from_matrices(AL, [*mps.AL[i].legs[:2], bond.dual], 2))
        rights.append(from_matrices(AR, [bond, *mps.AR[j].legs[1:]], 1))

    def on_site(i: int, tensor: Tensor) -> Tensor:
        return padded(tensor, [bonds[i - 1], tensor.legs[1], bonds[i].dual])

    sites = range(len(W))
    C = [padded(centre, [bond, bond.dual]) for centre, bond in zip(mps.C, bonds)]
    rights = [on_site(i, rights[i - 1]) for i in sites]
    return CellMPS([*map(on_site, sites, lefts)], C, rights, [*map(on_site, sites, mps.AC)])

"""VUMPS for any operator on a chain: a row of a network, or a Hamiltonian.

AL·C = C·AR = AC        where AC and C are eigenvectors of the operator between its channels
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from symtn.lattice.cell_mps import CellMPS
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.derivatives import flat, unflat
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.operations import padded
from symtn.tensor.tensor import Tensor

from ...solvers.anderson import Anderson
from ...solvers.convergence import Convergence, Watch
from ...solvers.subspace import KrylovSpectrum, resolve

logger = logging.getLogger("symtn")

# While the bonds grow, the state only has to be good enough to rank its Schmidt values.
GROWTH_TOLERANCE = 1e-6

# From the values of the states that a bond lacks, to how many of them it takes in each sector.
Choice = Callable[[Mapping[Charge, np.ndarray], int], Mapping[Charge, int]]


@dataclass(frozen=True)
class Channels:
    """GL[i] stands for all sites on the left of site i, and GR[i] for those on its right."""

    GL: Sequence[Tensor]
    GR: Sequence[Tensor]
    error: float = 0.0  # the largest relative residual of their equations
    energy: float = 0.0  # for one site, which a Hamiltonian's channels have had taken off


class Operator(Protocol):
    @property
    def inner(self) -> float:
        """Channels and eigenvectors are solved this much better than the lowest error so far."""

    def channels(self, mps: CellMPS, guess: Channels | None, tol: float) -> Channels: ...

    def centres(self, mps: CellMPS, channels: Channels, tol: float) -> list[Tensor]:
        """The new AC of all sites, and then their C."""

    def on_two_sites(self, mps: CellMPS, channels: Channels, i: int) -> Tensor:
        """The image of the state on the sites round bond i."""


@dataclass(frozen=True)
class Iterate:
    mps: CellMPS
    channels: Channels
    convergence: Convergence


def converge(
    operator: Operator, mps: CellMPS, guess: Channels | None, tol: float, max_steps: int, plain: int
) -> Iterate:
    """Acceleration would also find saddles, so it starts only after some `plain` steps."""
    error, inner, steps, count = np.inf, GROWTH_TOLERANCE, 0, len(mps)
    watch, anderson = Watch(tol), Anderson()
    while error > tol and steps < max_steps and watch.goes_on:
        inner = float(np.clip(operator.inner * error, 1e-15, inner))
        guess = operator.channels(mps, guess, inner)
        new, steps = operator.centres(mps, guess, inner), steps + 1
        error = max(inner, guess.error, mps.misfit(new[:count], new[count:]))
        logger.debug("χ = %d, step %d: error %.1e", mps.chi, steps, error)
        if steps > plain and error > tol:
            watch.note(error)
            mixed = anderson.mix(
                flat(new), flat(new) - flat([*mps.AC, *mps.C]), error / watch.lowest
            )
            new = [tensor.normalized() for tensor in unflat(mixed, new)]
        mps = CellMPS.gauged(new[:count], new[count:])
    guess = guess or operator.channels(mps, guess, inner)
    return Iterate(mps, guess, replace(watch, steps=steps).outcome(error))


def expanded(operator: Operator, found: Iterate, size: int, choose: Choice) -> CellMPS:
    """The same state on bonds of up to this size, with the states that two sites want most."""
    mps, bonds, lefts, rights = found.mps, [], [], []
    for i, A in enumerate(mps.AL):
        following, rows = mps.shifted(mps.AR[(i + 1) % len(mps)]), A.ndim - 1
        image = operator.on_two_sites(mps, found.channels, i)
        wanted = to_matrices(image / (image.norm() or 1), rows)
        AL, AR = to_matrices(A, rows), to_matrices(following, 1)
        outside = {
            q: (_complement(AL.get(q, m[:, :0])), _complement(AR.get(q, m[:0]).conj().T))
            for q, m in wanted.items()
        }
        spectra = {
            q: KrylovSpectrum(u.conj().T @ wanted[q] @ v)
            for q, (u, v) in outside.items()
            if u.size and v.size
        }
        extra = max(size - A.shape[-1], 0)
        resolve(spectra, extra + 1, GROWTH_TOLERANCE, largest=1.0)
        for q, count in choose(
            {q: spectrum.values for q, spectrum in spectra.items()}, extra
        ).items():
            u, v = map(np.matmul, outside[q], spectra[q].vectors(count))
            AL[q] = np.hstack([AL[q], u]) if q in AL else u
            AR[q] = np.vstack([AR[q], v.conj().T]) if q in AR else v.conj().T
        bonds.append(bond := Leg(A.group, {q: AL[q].shape[1] for q in sorted(AL)}, flow=-1))
        lefts.append(from_matrices(AL, [*A.legs[:-1], bond], rows))
        rights.append(mps.shifted(from_matrices(AR, [bond.dual, *following.legs[1:]], 1)))
    sites = range(len(mps))
    left, right, centre = (
        [between(tensors[i], bonds[i - 1], bonds[i]) for i in sites]
        for tensors in (lefts, rights[-1:] + rights[:-1], mps.AC)
    )
    return CellMPS(left, [*map(between, mps.C, bonds, bonds)], right, centre)


def between(tensor: Tensor, first: Leg, last: Leg) -> Tensor:
    """Padded to these bonds on its two ends, which keep their flows."""
    ends = [
        new if new.flow == old.flow else new.dual
        for new, old in ((first, tensor.legs[0]), (last, tensor.legs[-1]))
    ]
    return padded(tensor, [ends[0], *tensor.legs[1:-1], ends[1]])


def _complement(isometry: np.ndarray) -> np.ndarray:
    return np.linalg.qr(isometry, mode="complete")[0][:, isometry.shape[1] :]

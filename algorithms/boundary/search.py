"""Choosing a contraction, and finding the dominant boundary among several."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import ConvergenceError, InputError, check_choice, check_integer, check_real
from symtn.lattice.mpo import MPO
from symtn.parallel import threads as use_threads
from symtn.symmetry.groups import U1
from symtn.tensor.tensor import Tensor

from .boundary import Boundary
from .contraction import Contraction
from .ctmrg import CTMRG
from .environment import Environment
from .memory import check_memory, layer_bytes
from .smeared import SmearedCTMRG
from .vumps import VUMPS

METHODS = ("auto", "ctmrg", "vumps")
RESTARTS = 3
# Different phases show at a small χ already, and log_z is second order in the boundary's error.
SCOUT_CHI = 16
SCOUT_TOLERANCE = 1e-6


def choose_contraction(method: str, chi: int, has_c4v: bool, smooth: bool = False) -> Contraction:
    """Only CTMRG can be `smooth`."""
    check_choice("boundary method", method, METHODS)
    if method == "ctmrg" and not has_c4v:
        raise InputError("CTMRG needs C4v symmetry, which this network lacks; use vumps")
    corners = SmearedCTMRG if smooth else CTMRG
    return (corners if has_c4v and method != "vumps" else VUMPS)(check_integer("chi", chi))


def dominant(
    contractions: Sequence[Contraction],
    layers: Sequence[MPO],
    tol: float,
    random: np.random.Generator,
    restarts: int = RESTARTS,
) -> Environment:
    """The environment for the layers of one state, of which the first is its norm.

    They grow from the standard rim, unless a random rim gives a clearly larger norm. All use the
    same rim. A PEPS can hold several sectors, and ⟨ψ|T|ψ⟩ from one over ⟨ψ|ψ⟩ from another would
    exceed the largest eigenvalue of T.
    """
    first, seed = _challenged(
        contractions[0], contractions[0].start(layers[0], tol), tol, random, restarts
    )
    others = (c.start(mpo, tol, seed) for c, mpo in zip(contractions[1:], layers[1:]))
    return Environment(tuple(contractions), (first, *others))


def _challenged(
    contraction: Contraction, best: Boundary, tol: float, random: np.random.Generator, restarts: int
) -> tuple[Boundary, int | None]:
    """The best of a boundary and its rivals from random rims, with the winning rim's seed.

    A boundary can stall on a mixture of two equally good phases. Then a tie goes to the rival.
    """
    kind = VUMPS if isinstance(contraction, VUMPS) else CTMRG
    scout, winner = kind(min(contraction.chi, SCOUT_CHI), rounds=0), None
    for seed in random.integers(2**32, size=restarts).tolist():
        with suppress(ConvergenceError, InputError):  # a random rim may lead nowhere
            rival = scout.start(best.mpo, SCOUT_TOLERANCE, seed)
            stalled = not best.convergence.is_fixed_point
            if stalled or rival.log_z > best.log_z:
                rival = contraction.settle(contraction.follow(best.mpo, rival, tol), tol)
                wins = not best.beats(rival) if stalled else rival.beats(best)
                if rival.convergence.converged and wins:
                    best, winner = rival, seed
    return best, winner


def find_boundary(
    network: MPO | Tensor | ArrayLike,
    chi: int,
    *,
    method: str = "auto",
    tol: float = 1e-10,
    start: Boundary | None = None,
    restarts: int = RESTARTS,
    seed: int = 0,
    threads: int | None = None,
) -> Boundary:
    """Contract the infinite network of a site tensor a[up, left, down, right], or of an `MPO`.

    `auto` takes CTMRG where the site has C4v, and VUMPS where its rows are only Hermitian.
    `start` is the boundary of a nearby network. Each of the `restarts` begins from a random
    rim, to detect a local maximum. Look at the result's `convergence` before using it.
    """
    mpo = network if isinstance(network, MPO) else MPO(network)
    tol, restarts = check_real("tol", tol, positive=True), check_integer("restarts", restarts, 0)
    if not all(0 < sheet.norm() < np.inf for sheet in mpo.sheets):
        raise InputError("the site tensor must be finite and not zero")
    check_memory(layer_bytes(mpo, check_integer("chi", chi)), f"χ = {chi}")
    if not mpo.is_hermitian:
        raise InputError("the row transfer matrix is not Hermitian, as VUMPS and CTMRG need")
    removed = None
    if mpo.charge != mpo.group.zero or mpo.group.zero not in mpo.vertical_charges:
        if not mpo.checkerboard or mpo.group != U1:
            raise InputError(
                "a uniform boundary needs a site without total charge and a neutral state on its "
                "upward leg; write a U(1) site with four equal legs, or use a dense tensor"
            )
        removed, mpo = mpo.charge, mpo.centred(mpo.charge)
    contraction = choose_contraction(
        method, chi, mpo.is_c4v and mpo.group.zero in mpo.vertical_charges
    )
    if start is not None and any(start.mpo.legs(side) != mpo.legs(side) for side in range(4)):
        raise InputError("`start` belongs to a network with other legs")
    with use_threads(threads):
        if start is None:
            first = contraction.start(mpo, tol)
        else:
            first = contraction.settle(contraction.follow(mpo, start, tol), tol)
        best, _ = _challenged(contraction, first, tol, np.random.default_rng(seed), restarts)
    return replace(best, removed_charge=removed)

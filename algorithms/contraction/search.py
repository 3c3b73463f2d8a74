"""Choosing a contraction, and finding the dominant boundary among several."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from symtn.errors import ConvergenceError, InputError, check_choice, check_integer

from ..environments.environment import REPORT_TOLERANCE, Environment
from .c4v.ctmrg import CTMRG
from .c4v.smooth import SmearedCTMRG
from .method import Contraction, Found
from .mps.vumps import VUMPS

METHODS = ("auto", "ctmrg", "vumps")
RESTARTS = 3
# log_z is second order in the boundary's error.
SCOUT_TOLERANCE = 1e-6
# A boundary with a longer ξ may be a mixture of phases. It is one if a rival's is far shorter.
MIXED_XI, MIXED_RATIO = 1e4, 10


def choose_contraction(method: str, chi: int, has_c4v: bool, smooth: bool = False) -> Contraction:
    """Only CTMRG can be `smooth`."""
    check_choice("boundary method", method, METHODS)
    if method == "ctmrg" and not has_c4v:
        raise InputError("CTMRG needs C4v symmetry, which this network lacks; use vumps")
    corners = SmearedCTMRG if smooth else CTMRG
    return (corners if has_c4v and method != "vumps" else VUMPS)(check_integer("chi", chi))


def dominant(
    contractions: Sequence[Contraction],
    layers: Sequence[Any],
    tol: float,
    random: np.random.Generator,
    restarts: int = RESTARTS,
    pure: bool = False,
) -> Environment:
    """The environment for the layers of one state, of which the first is its norm.

    They grow from the standard rim, unless a random rim gives a clearly larger norm. All use the
    same rim. A PEPS can hold several sectors, and ⟨ψ|T|ψ⟩ from one over ⟨ψ|ψ⟩ from another would
    exceed the largest eigenvalue of T. If `pure`, a mixture of phases gives way to one of them.
    """
    first, seed = challenged(
        contractions[0], contractions[0].start(layers[0], tol), tol, random, restarts
    )
    if pure:
        first, seed = purified(contractions[0], first, tol, random, restarts) or (first, seed)
    others = (c.start(mpo, tol, seed) for c, mpo in zip(contractions[1:], layers[1:]))
    return Environment(tuple(contractions), (first, *others))


def challenged(
    contraction: Contraction, best: Found, tol: float, random: np.random.Generator, restarts: int
) -> tuple[Found, int | None]:
    """The best of a boundary and its rivals from random rims, with the winning rim's seed.

    A boundary can stall on a mixture of two equally good phases. Then a tie goes to the rival.
    """
    scout, winner = contraction.scout(), None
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


def purified(
    contraction: Contraction, mixed: Found, tol: float, random: np.random.Generator, restarts: int
) -> tuple[Found, int] | None:
    """One phase and its rim's seed, if the boundary holds several that are equally good.

    A mixture has the right log_z, but no order parameter and a ξ that diverges. A symmetric rim
    gives one, and a loose tolerance can leave a trace of the other phase.
    """
    if not (mixed.convergence.is_fixed_point and (xi := mixed.correlation_length()) > MIXED_XI):
        return None
    for seed in random.integers(2**32, size=max(restarts, 1)).tolist():
        with suppress(ConvergenceError, InputError):  # a random rim may lead nowhere
            rival = contraction.start(mixed.mpo, min(tol, REPORT_TOLERANCE), seed)
            as_good = rival.convergence.converged and not mixed.beats(rival)
            if as_good and MIXED_RATIO * rival.correlation_length() < min(xi, 10 * MIXED_XI):
                return rival, seed
    return None

"""Choosing a contraction, and finding the dominant boundary among several."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from symtn.errors import ConvergenceError, InputError, check_choice, check_integer

from .c4v import smooth as _c4v  # noqa: F401, since defining a contraction adds it to `KINDS`
from .cell.ctmrg import CellCTMRG
from .fixed_point import LOG_Z_NOISE, REPORT_TOLERANCE, FixedPoint
from .leading import SELECT_UNTIL
from .method import KINDS, Contraction, Found
from .mps import row as _mps  # noqa: F401

RESTARTS = 3
# A rival converges this far, or as far as its truncation. log_z errs by the square of either.
COARSE_TOLERANCE = 1e-6
# A boundary may be a mixture of phases if its ξ diverges, or is all that χ can hold. The
# truncation errs by s² in log_z, which hides lengths from a few hundredths of 1/s on.
MIXED_XI, MIXED_REACH = 1e4, 0.02
# It is one if a rival's ξ is shorter by more than the branches of one phase differ.
MIXED_RATIO = 1.2


def kind_of(method: str, cut: str) -> Any:
    """The class of a contraction, or None."""
    return KINDS.get((method, cut))


def check_method(method: str) -> None:
    names = {name for name, _ in KINDS} - {CellCTMRG.method}
    check_choice("boundary method", method, ["auto", *sorted(names)])


def choose_contraction(method: str, chi: int, has_c4v: bool, smooth: bool = False) -> Contraction:
    """The contraction for one site. It is `smooth` only if the method has such a cut."""
    check_method(method)
    name = method if method != "auto" else "ctmrg" if has_c4v else "vumps"
    kind = kind_of(name, "smooth" if smooth else "sharp") or kind_of(name, "sharp")
    if kind.needs_c4v and not has_c4v:
        raise InputError(f"{name.upper()} needs C4v symmetry, which this network lacks; use vumps")
    return kind(check_integer("chi", chi))


def dominant(
    contractions: Sequence[Contraction],
    layers: Sequence[Any],
    tol: float,
    random: np.random.Generator,
    restarts: int = RESTARTS,
    pure: bool = False,
) -> tuple[FixedPoint, ...]:
    """The boundaries for the layers of one state, of which the first is its norm.

    They grow from the standard rim, unless a random rim gives a clearly larger norm. All use the
    same rim. A PEPS can hold several sectors, and ⟨ψ|T|ψ⟩ from one over ⟨ψ|ψ⟩ from another would
    exceed the largest eigenvalue of T.

    `pure` asks for boundaries to measure in. A mixture of phases then gives way to one of them, and
    a boundary need converge only as far as its truncation lets a measurement see.
    """
    first, seed = challenged(
        contractions[0], contractions[0].start(layers[0], tol), tol, random, restarts
    )
    if pure:
        first = first.for_measuring()
        first, seed = purified(contractions[0], first, tol, random, restarts) or (first, seed)
    others = (c.start(mpo, tol, seed) for c, mpo in zip(contractions[1:], layers[1:]))
    return first, *(other.for_measuring() if pure else other for other in others)


def challenged(
    contraction: Contraction, best: Found, tol: float, random: np.random.Generator, restarts: int
) -> tuple[Found, int | None]:
    """The best of a boundary and its rivals from random rims, with the winning rim's seed.

    A boundary can stall on a mixture of two equally good phases. Then a tie goes to the rival.
    """
    coarse, winner, tried = contraction.coarse(), None, list[float]()
    for seed in random.integers(2**32, size=restarts).tolist():
        with suppress(ConvergenceError, InputError):  # a random rim may lead nowhere
            rival = coarse.start(best.mpo, SELECT_UNTIL, seed)
            if rival.convergence.error > (enough := max(COARSE_TOLERANCE, rival.truncation)):
                rival = coarse.follow(best.mpo, rival, enough)
            stalled = not best.convergence.is_fixed_point
            is_new = all(abs(rival.log_z - log_z) > LOG_Z_NOISE for log_z in tried)
            if is_new and (stalled or rival.log_z > best.log_z):
                tried.append(rival.log_z)
                rival = contraction.settle(contraction.follow(best.mpo, rival, tol), tol)
                wins = not best.beats(rival) if stalled else rival.beats(best)
                if rival.convergence.converged and wins:
                    best, winner = rival, seed
    return best, winner


def purified(
    contraction: Contraction, mixed: Found, tol: float, random: np.random.Generator, restarts: int
) -> tuple[Found, int] | None:
    """One phase and its rim's seed, if the boundary holds several that are equally good.

    A mixture has the right log_z, but no order parameter and too long a ξ. A symmetric rim gives
    one, and a loose tolerance can leave a trace of the other phase.
    """
    if not mixed.convergence.is_fixed_point:
        return None
    if (xi := mixed.correlation_length()) < MIXED_XI and xi * mixed.truncation < MIXED_REACH:
        return None
    for seed in random.integers(2**32, size=max(restarts, 1)).tolist():
        with suppress(ConvergenceError, InputError):  # a random rim may lead nowhere
            rival = contraction.start(mixed.mpo, min(tol, REPORT_TOLERANCE), seed)
            as_good = rival.convergence.converged and not mixed.beats(rival)
            if as_good and rival.correlation_length() < min(xi / MIXED_RATIO, MIXED_XI):
                return rival, seed
    return None

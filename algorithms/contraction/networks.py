"""Contracting any infinite network: with Hermitian rows or without, on one site or on a cell."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from symtn.errors import ConvergenceError, InputError, check_integer, check_real
from symtn.lattice.cell import MAX_AREA, ONE_SITE, Cell, CellSpec
from symtn.lattice.mpo import MPO
from symtn.lattice.tiling import Layer, Site, Tiling, checkerboard
from symtn.parallel import threads as use_threads
from symtn.resources import check_memory
from symtn.symmetry.groups import U1
from symtn.tensor.structure import fusion

from .c4v.ctmrg import CTMRG
from .cell.boundary import CellBoundary
from .cell.ctmrg import CellCTMRG
from .fixed_point import FixedPoint
from .memory import layer_bytes
from .mps.boundary import Boundary
from .mps.row import VUMPS
from .search import (
    COARSE_TOLERANCE,
    MIXED_XI,
    RESTARTS,
    challenged,
    check_method,
    choose_contraction,
    purified,
)

logger = logging.getLogger("symtn")

DOUBLED = Cell.of("2x2")
# The weight of one site must stay within floating point.
MAX_DECADES = 280


def find_boundary(
    network: Site | Tiling | Sequence[Site] | Mapping[str, Site],
    chi: int,
    *,
    method: str = "auto",
    tol: float = 1e-10,
    start: Boundary | CellBoundary | None = None,
    restarts: int = RESTARTS,
    seed: int = 0,
    threads: int | None = None,
    cell: CellSpec | None = None,
) -> Any:
    """Contract an infinite two-dimensional network.

    Args:
        network: A site tensor `a[up, left, down, right]`, or an `MPO`. With a cell, one tensor for
            each of its sites, as a list or by label.
        chi: The bond dimension of the boundary.
        method: "ctmrg", "vumps" or "auto". The last takes CTMRG for a site with C4v symmetry, and
            VUMPS for one without it or if CTMRG stalls. A unit cell, or a row that is not
            Hermitian, is always contracted by CTMRG.
        tol: The error at which the boundary has converged.
        start: The boundary of a similar network, to use as the initial environment.
        restarts: The number of further contractions from random initial environments, which look
            for a fixed point with a larger `log_z`. As many again look for an order that has the
            period 2 or breaks the point group.
        seed: Seeds the random initial environments.
        threads: The number of threads; by default all cores that are available to the job.
        cell: The unit cell, in any form that `Cell.of` takes.

    Returns:
        A `Boundary` where the rows are Hermitian and the order is uniform, and else a
            `CellBoundary`. If it has not converged, its `convergence.problem` says why, and
            so does a warning on the logger "symtn".

    Examples:
        The 2-D Ising model at β = 0.3 has Onsager's free energy.

        >>> root = np.sqrt([np.cosh(0.3), np.sinh(0.3)]) * np.array([[1, 1], [1, -1]])
        >>> site = np.einsum("su,sl,sd,sr->uldr", root, root, root, root)
        >>> print(f"{find_boundary(site, chi=8, restarts=0).log_z:.6f}")
        0.790559
    """
    layer = _layer(network, cell)
    check_method(method)
    tol, restarts = check_real("tol", tol, positive=True), check_integer("restarts", restarts, 0)
    check_memory(layer_bytes(layer, check_integer("chi", chi)), f"χ = {chi}")
    random = np.random.default_rng(seed)
    with use_threads(threads):
        best = on_own_cell(layer, chi, method, tol, start, restarts, random)
        rival = _less_symmetric(layer, best, chi, tol, restarts, random)
    if rival is not None and method == "vumps":
        best = best.with_problem(
            "a boundary with less symmetry has a larger log_z; use the method 'auto'"
        )
    elif rival is not None:
        best = rival
    if not best.convergence.converged:
        logger.warning("the boundary of χ = %d did not converge: %s", chi, best.convergence.problem)
    return best


def on_own_cell(
    layer: Any,
    chi: int,
    method: str,
    tol: float,
    start: FixedPoint | None,
    restarts: int,
    random: np.random.Generator,
) -> Any:
    """The dominant boundary that has the network's own period, or that of `start`."""
    contraction: Any
    removed = None
    if isinstance(layer, MPO) and not isinstance(start, CellBoundary) and _has_chain(layer):
        if not _is_neutral(layer):
            removed, layer = layer.charge, layer.centred(layer.charge)
        has_c4v = layer.is_c4v and layer.group.zero in layer.vertical_charges
        if method == "ctmrg" and not has_c4v:
            raise InputError("CTMRG on one site needs C4v symmetry; use vumps, or give a cell")
        contraction = choose_contraction(method, chi, has_c4v)
    elif method == "vumps":
        raise InputError("vumps needs one site, with Hermitian rows and without a total charge")
    else:
        contraction, layer = CellCTMRG(chi), _tiling(layer)
        layer = (
            layer.on(layer.cell.refined(start.cell)) if isinstance(start, CellBoundary) else layer
        )
    if start is not None and _legs(start.mpo) != _legs(layer):
        raise InputError("`start` belongs to a network with other legs")
    if start is None:
        first = contraction.start(layer, tol)
    else:
        first = contraction.settle(contraction.follow(layer, start, tol), tol)
    best, _ = challenged(contraction, first, tol, random, restarts)
    if method == "auto" and isinstance(contraction, CTMRG) and not best.convergence.is_fixed_point:
        # CTMRG grows by one site at a time, which is too slow for a very long ξ.
        contraction = VUMPS(chi)
        other = contraction.settle(contraction.follow(layer, best, tol), tol)
        best = other if other.convergence.converged and not best.beats(other) else best
    if restarts or start is None:
        best, _ = purified(contraction, best, tol, random, restarts) or (best, None)
    return best if removed is None else replace(best, removed_charge=removed)


def _less_symmetric(
    layer: Layer,
    best: FixedPoint,
    chi: int,
    tol: float,
    restarts: int,
    random: np.random.Generator,
) -> CellBoundary | None:
    """A better boundary on the doubled cell and without a point group, if there is one.

    Coarse rivals are compared with the present one at their own χ, where their errors are alike.
    """
    tiling, contraction = _tiling(layer), CellCTMRG(chi)
    if not restarts or tiling.cell.holds(DOUBLED) or 4 * np.size(tiling.cell.rows) > MAX_AREA:
        return None
    doubled, coarse = tiling.on(tiling.cell.refined(DOUBLED)), contraction.coarse()
    # On too small a cell, the phases of an order mix. That has the right log_z, but ξ diverges.
    mixed = isinstance(best, CellBoundary) and best.correlation_length() > MIXED_XI
    stalled, bar = mixed or not best.convergence.is_fixed_point, best.log_z
    # Or they take turns, and then log_z means nothing.
    lost = not best.convergence.error < COARSE_TOLERANCE
    with suppress(ConvergenceError, InputError):
        bar = on_own_cell(layer, coarse.chi, "auto", COARSE_TOLERANCE, best, 0, random).log_z
    for seed in random.integers(2**32, size=restarts).tolist():
        with suppress(ConvergenceError, InputError):  # a random rim may lead nowhere
            rival = coarse.start(doubled, COARSE_TOLERANCE, seed)
            is_as_good = lost or (stalled and not best.beats(rival))
            if is_as_good or rival.log_z > bar + COARSE_TOLERANCE / 10:
                check_memory(layer_bytes(doubled, chi), f"χ = {chi}")
                bar, rival = rival.log_z, contraction.follow(doubled, rival, tol)
                rival = contraction.settle(rival, tol)
                wins = not _is_below(rival, best) if stalled else _is_below(best, rival)
                if (wins or lost) and rival.convergence.converged:
                    return rival
    return None


def _is_below(first: FixedPoint, second: FixedPoint) -> bool:
    """Whether the first has a clearly lower log_z.

    Without Hermitian rows a truncation can also raise that, so the rougher boundary sets the
    margin.
    """
    return second.log_z > first.log_z + max(first.margin, second.margin)


def _layer(network: Any, cell: CellSpec | None) -> Layer:
    layer: Layer
    if cell is not None:
        layer = Tiling.of(Cell.of(cell), [network] if getattr(network, "ndim", 0) == 4 else network)
    else:
        layer = network if isinstance(network, Layer) else MPO(network)
    stacks = layer.stacks
    if not all(0 < sheet.norm() < np.inf for stack in stacks for sheet in stack.sheets):
        raise InputError("the site tensor must be finite and not zero")
    decades = max(abs(sum(np.log10(sheet.norm()) for sheet in stack.sheets)) for stack in stacks)
    if decades > MAX_DECADES:
        raise InputError(f"the site's size is 1e±{decades:.0f}; divide it by its norm")
    return layer


def _is_neutral(mpo: MPO) -> bool:
    return mpo.charge == mpo.group.zero and mpo.group.zero in mpo.vertical_charges


def _has_chain(mpo: MPO) -> bool:
    """Whether the boundary can be a uniform MPS, with its own conjugate below."""
    return (_is_neutral(mpo) or (mpo.checkerboard and mpo.group == U1)) and mpo.is_hermitian


def _tiling(layer: Layer) -> Tiling:
    """Charges are dropped where corners and edges could not be neutral."""
    tiling = layer if isinstance(layer, Tiling) else Tiling(ONE_SITE, (layer,))
    zero, sides = layer.group.zero, tiling.turned.values()
    if not all(s.charge == zero and zero in fusion(s.group, s.legs(0)).charges for s in sides):
        return replace(tiling, stacks=tuple(stack.without_charges() for stack in tiling.stacks))
    if isinstance(layer, MPO) and layer.checkerboard:
        return checkerboard(layer)
    return tiling


def _legs(layer: Layer) -> list:
    return [stack.legs(side) for stack in layer.stacks for side in range(4)]

"""The cells on which an order is sought, and the basis states on them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import reduce

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import CHECKERBOARD, MAX_AREA, ONE_SITE, Cell
from symtn.models.charges import Filling
from symtn.models.couplings import ANTIDIAGONAL, DIAGONAL, Couplings, Sites
from symtn.symmetry.groups import Charge

# Every cell of up to this many sites is tried, and longer periods along four directions.
ALL_CELLS_UP_TO, PERIODS = 4, (5, 6, 8, 12)
MAX_CONFIGURATIONS, MAX_DESCENT = 4096, 16


def small_cells(own: Cell) -> list[Cell]:
    """The cells to try for a model with this one, smallest first."""
    cells = (cell for count in range(1, ALL_CELLS_UP_TO + 1) for cell in _of_size(count))
    return _refined(own, [ONE_SITE, CHECKERBOARD, *cells])


def candidate_cells(couplings: Couplings, own: Cell) -> list[Cell]:
    """The small ones, and those of longer periods where the model could want them."""
    long = []
    for n in PERIODS if len(own) <= ALL_CELLS_UP_TO and not has_mirrors(couplings) else ():
        long += [*(Cell.sheared(n, 1, shift) for shift in (0, 1, n - 1)), Cell.sheared(1, n)]
    return sorted(dict.fromkeys([*small_cells(own), *_refined(own, long)]), key=len)


def has_mirrors(couplings: Couplings) -> bool:
    """Whether H is a sum over 2×2 patches that look the same in a mirror along x and along y.

    Then the best product state is that of one patch, mirrored over and over.
    """
    folded = couplings.folded
    if len(couplings.cell) > 1 or any(len(s) != 2 or max(map(max, s)) > 1 for s in folded):
        return False
    partners: dict[Sites, Sites] = {DIAGONAL: ANTIDIAGONAL, ANTIDIAGONAL: DIAGONAL}
    return all(
        (other := folded.get(partners.get(sites, sites)))
        and not term.differs(other[0].at(sites))
        and not term.differs(term.at(sites[::-1]).ordered())
        for sites, (term,) in folded.items()
    )


def filled_cells(own: Cell, filling: Filling, physical: Sequence[Charge]) -> list[Cell]:
    """The cells that hold a mean filling: the smallest first, and among them the most compact."""
    period = filling.period(physical) or 1
    counts = range(period, max(period, ALL_CELLS_UP_TO) + 1, period)
    cells = [
        c
        for n in counts
        for c in sorted(_of_size(n), key=_spacing, reverse=True)[: 2 * ALL_CELLS_UP_TO]
    ]
    found = [own.refined(cell) for cell in cells if _fits(own, cell)]
    if not (found := [c for c in dict.fromkeys(found) if filling.evenly(physical, len(c))]):
        raise InputError(f"no cell can hold both the filling and the model's cell {own}")
    return sorted(found, key=len)


def best_configuration(
    couplings: Couplings,
    cell: Cell,
    filling: Filling | None = None,
    physical: Sequence[Charge] = (),
) -> np.ndarray:
    """The basis state on each site that gives the lowest energy.

    Where not all can be tried, the best of a sample descends by changes of two sites.
    """
    d, count, random = couplings.dimension, len(cell), np.random.default_rng(0)

    def lowest(states: np.ndarray) -> np.ndarray:
        if filling is not None:
            totals = np.reshape(physical, (d, -1))[states].sum(axis=1)
            states = states[filling.misses(totals, count) == 0]
        energies = np.zeros(len(states))
        for site, term in couplings.each(cell):
            members = (states[:, cell.moved(site, offset)] for offset in term.sites)
            diagonals = (np.einsum("lssr->slr", c)[own] for c, own in zip(term.cores, members))
            energies += reduce(np.matmul, diagonals)[:, 0, 0].real
        return states[np.argmin(energies.round(10 - int(np.log10(couplings.unit))))]

    even = [] if filling is None else [filling.evenly(physical, count) or []]
    if d**count <= MAX_CONFIGURATIONS:
        return lowest(np.array([*even, *np.ndindex((d,) * count)]))
    if even:
        sample = [*even, *random.permuted(np.tile(even, (MAX_CONFIGURATIONS, 1)), axis=1)]
    else:
        sample = [*random.integers(d, size=(count, MAX_CONFIGURATIONS)).T]
    best, shape = lowest(np.array(sample)), (MAX_CONFIGURATIONS, 2)
    for _ in range(MAX_DESCENT):
        near = np.tile(best, (1 + MAX_CONFIGURATIONS, 1))
        np.put_along_axis(
            near[1:], random.integers(count, size=shape), random.integers(d, size=shape), 1
        )
        if np.array_equal(found := lowest(near), best):
            break
        best = found
    return best


def _of_size(count: int) -> Iterable[Cell]:
    for width in (width for width in range(count, 0, -1) if count % width == 0):
        for shift in range(width):
            with suppress(InputError):  # its pattern is too large
                yield Cell.sheared(width, count // width, shift)


def _spacing(cell: Cell) -> float:
    """The shortest distance between a site and its repetition."""
    reach = range(-math.isqrt(2 * len(cell)), math.isqrt(2 * len(cell)) + 1)
    return min(
        math.hypot(*r) for r in itertools.product(reach, reach) if any(r) and not cell.site(*r)
    )


def _fits(own: Cell, cell: Cell) -> bool:
    return np.lcm(np.shape(cell.rows), np.shape(own.rows)).prod() <= MAX_AREA


def _refined(own: Cell, cells: Iterable[Cell]) -> list[Cell]:
    found = dict.fromkeys(own.refined(cell) for cell in cells if _fits(own, cell))
    most = max(*PERIODS, ALL_CELLS_UP_TO * len(own))
    return sorted((cell for cell in found if len(cell) <= most), key=len)

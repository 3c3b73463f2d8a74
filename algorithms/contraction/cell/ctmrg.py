"""CTMRG for any cell, without a point group or Hermitian rows.

As with C4v, textbook steps select the kept states, accelerated cheap steps follow them, and a
check verifies them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from symtn.lattice.cell import RIGHT
from symtn.lattice.pairs import can_pair
from symtn.lattice.tiling import Tiling
from symtn.replay.routines import replayed_call
from symtn.tensor import tape
from symtn.tensor.derivatives import flat, unflat
from symtn.tensor.matrices import singular_values
from symtn.tensor.spectral import Modulus
from symtn.tensor.tensor import Tensor

from ...solvers.anderson import Weigh
from ...solvers.convergence import Convergence
from ..corners import HALF_PLANE, Corners, Key, Tensors, turned
from ..fixed_point import FixedPoint, Variables
from ..leading import MAX_SELECT_STEPS, SELECT_UNTIL, Capacity, spectral_change
from ..method import Contraction, Iterated
from ..window import Window
from .boundary import CellBoundary, by_key, in_order, sweep_of, swept_layer
from .initial import smallest
from .selection import FLOOR, keeps_the_leading, matching, selected
from .sweep import Cuts, Sweep, aligned, normalised

# The projectors magnify rounding errors by K^−½, which bounds the accuracy.
ACCURACY = 1e-15 / FLOOR**0.5
COARSE_CHI = 8


@dataclass(frozen=True)
class CellCTMRG(Iterated[Tiling, CellBoundary]):
    """CTMRG on a cell with a sharp cut.

    Only states near rounding fade out, over this `width` in ln K.
    """

    width: float = 1.2
    method = "general"
    reuses_response = False  # a guess excites the slow modes of the gauge, which a cost does not

    def start(self, mpo: Tiling, tol: float, seed: int | None = None) -> CellBoundary:
        return self.settle(self._grown(mpo, smallest(mpo, seed), tol), tol)

    def follow(self, mpo: Tiling, previous: FixedPoint, tol: float) -> CellBoundary:
        if not isinstance(previous, CellBoundary):
            return self.start(mpo, tol)
        previous = previous.on(mpo.cell)
        if previous.variables[0].group != mpo.group and not can_pair(mpo):
            return self.regrown(Corners(mpo, previous.C, previous.E), tol)
        if (previous.cut, previous.capacity) != (self.cut, self.chi):
            return self._grown(mpo, sweep_of(mpo, previous.variables)[0], tol)
        return self.converged(mpo, previous.variables, tol)

    def enlarge(self, boundary: CellBoundary, tol: float) -> CellBoundary:
        """Verifying the kept states would take longer than growing them, and move little."""
        grown = self.follow(boundary.mpo, boundary, tol)
        return grown if grown.convergence.converged else self.settle(grown, tol)

    def regrown(self, corners: Corners, tol: float) -> CellBoundary:
        """Grow a boundary in the phase of any given corners and edges."""
        return self._grown(corners.mpo, Sweep(corners.mpo, corners.C, corners.E), tol)

    def reselect(self, boundary: CellBoundary, tol: float) -> CellBoundary | None:
        sweep, V = boundary.sweep()
        stalled = not boundary.convergence.converged

        def is_right(key: Key) -> bool:
            return keeps_the_leading(sweep, key, V[key], *self._limits, tol)

        if not stalled and sweep.holds_everywhere(is_right):
            return None
        return self._grown(boundary.mpo, sweep, tol, stalled)

    def stepper(self, mpo: Tiling, start: Variables) -> Callable[[Variables], Variables]:
        return partial(self.step, swept_layer(mpo, start))

    def step(self, mpo: Tiling, variables: Variables) -> Variables:
        sweep, V = sweep_of(mpo, variables)
        C, E = sweep.absorbed(cuts := self._cuts(sweep, V))
        new = [tensors[key] for tensors in (C, E) for key in V]
        return [*aligned(new, variables[: len(new)]), *cuts.advanced()]

    def weigher(self, start: Variables) -> Weigh:
        """An edge matters only as it stands between its corners, and V only through the two."""

        def weighed(first: np.ndarray, change: np.ndarray) -> np.ndarray:
            corners, edges, _ = by_key(unflat(change, start))
            C = dict(zip(corners, unflat(first, [*corners.values()])))
            between = [
                HALF_PLANE(first=C[key], edge=edge, second=C[turned(key, RIGHT)])
                for key, edge in edges.items()
            ]
            return flat([*corners.values(), *between]) / np.sqrt(len(C))

        key = "weigh", *((tensor.structure, tensor.dtype) for tensor in start)
        return partial(replayed_call, key, weighed, flat(start[: len(start) // 3]))

    def boundary(self, mpo: Tiling, variables: Variables, convergence: Convergence) -> CellBoundary:
        return CellBoundary.of(mpo, variables, convergence, self.chi, self.cut)

    def cuts(self, boundary: CellBoundary) -> tuple[Sweep, Cuts]:
        """The next sweep with its projectors.

        They are large, so a boundary keeps them only for the one gradient that it is traced for.
        """
        if (found := boundary.traced_cuts.get(self)) is None:
            sweep, V = boundary.sweep()
            found = sweep, self._cuts(sweep, V)
        if tape.is_traced(boundary.variables[0].data):
            boundary.traced_cuts[self] = found
        return found

    def dropped_square(self, boundary: CellBoundary) -> float:
        return self.cuts(boundary)[1].dropped_square()

    def coarse(self) -> Contraction:
        return CellCTMRG(min(self.chi, COARSE_CHI), rounds=0)

    @property
    def _window(self) -> Window:
        return Window(self.chi, self.width)

    def _levels(self, K: Modulus) -> np.ndarray:
        return FLOOR * K.largest

    def _capacity(self, _values: np.ndarray) -> int:
        return self.chi

    @property
    def _limits(self) -> tuple[Capacity, Capacity]:
        """The fewest and the most states that a cut may have."""
        return self._capacity, self._capacity

    def _cuts(self, sweep: Sweep, V: Tensors) -> Cuts:
        return Cuts(sweep, V, self._window, self._levels)

    def _grown(self, mpo: Tiling, sweep: Sweep, tol: float, stalled: bool = False) -> CellBoundary:
        """Textbook steps until the values of K have nearly settled, and then cheap ones."""
        last = 0.0 if stalled else np.inf
        pairs = {key: sweep.corner_pair(sweep.beside(key, RIGHT)) for key in sweep.C}
        before = {key: _corner_values(_values_of(pair)) for key, pair in pairs.items()}
        for _ in range(MAX_SELECT_STEPS):
            V = sweep.each(partial(selected, sweep, capacity=self._capacity))
            C, E = sweep.absorbed(cuts := self._cuts(sweep, V))
            sweep = replace(sweep, C=normalised(C), E=normalised(E))
            after = dict(zip(V, map(_corner_values, cuts.K.segments.split(cuts.K.values))))
            change = max(spectral_change(before[key], after[key]) for key in V)
            if change < min(SELECT_UNTIL, last):
                break
            last, before = change, after
        V = sweep.each(partial(matching, sweep))
        return self.converged(mpo, in_order(sweep.C, sweep.E, V), tol)

    def converged(self, mpo: Tiling, start: Variables, tol: float, *more: float) -> CellBoundary:
        return super().converged(mpo, start, max(tol, ACCURACY), *more)


@dataclass(frozen=True)
class SmoothCellCTMRG(CellCTMRG):
    """CTMRG on a cell with a smooth cut: each projector carries the root of `window`'s weights.

    Spare states of weight zero reach up to `spare` further down in ln K.
    """

    spare: float = 0.4
    cut = "smooth"

    def _levels(self, K: Modulus) -> np.ndarray:
        return self._window.levels(K, FLOOR)

    def _capacity(self, values: np.ndarray) -> int:
        return self._window.capacity(self.spare, values)

    @property
    def _limits(self) -> tuple[Capacity, Capacity]:
        return partial(self._window.count, 0), partial(self._window.count, 2 * self.spare)


def _values_of(matrix: Tensor) -> np.ndarray:
    return np.concatenate([*singular_values(matrix).values()])


def _corner_values(K: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sort(K) / K.sum())

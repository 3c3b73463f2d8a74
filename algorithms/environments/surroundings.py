"""Any boundary of ⟨ψ|ψ⟩ as corners and edges round each site, to write each measurement once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from symtn.errors import ConvergenceError, InputError
from symtn.lattice.cell import CHECKERBOARD, STEPS, Place
from symtn.lattice.mpo import MPO, Stack
from symtn.lattice.tiling import Tiling
from symtn.tensor.operations import charged_parts

from ..contraction.c4v.corners import CornerBoundary
from ..contraction.cell.boundary import CellBoundary
from ..contraction.cell.ctmrg import CellCTMRG
from ..contraction.fixed_point import FixedPoint

TOLERANCE = 1e-10

S = TypeVar("S", bound=Stack)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The `rotation` acts on every second site, and is undone in all that is measured."""

    boundary: CellBoundary
    rotation: np.ndarray | None

    @classmethod
    def of(cls, given: FixedPoint, chi: int, rotation: np.ndarray | None) -> Surroundings:
        if isinstance(given, CellBoundary):
            return cls(given, None)
        mpo, shift = given.mpo, given.mpo.shifted
        layer = Tiling(CHECKERBOARD, (mpo, MPO(*map(shift, mpo.sheets))))
        if not isinstance(given, CornerBoundary):  # VUMPS has no corners
            return cls(converged(CellCTMRG(chi).start(layer, TOLERANCE)), rotation)
        C, E = (
            {(k, s): shift(tensor) if s else tensor for k in range(4) for s in range(2)}
            for tensor in (given.C, given.E)
        )
        return cls(CellBoundary(layer, C, E, {}, given.convergence, chi, "c4v"), rotation)

    @property
    def dimension(self) -> int:
        return self.boundary.mpo.kets[0].shape[0]

    def frame(self, site: int) -> np.ndarray:
        """The unitary from the basis of a site's tensor to the user's."""
        return self.rotation if site and self.rotation is not None else np.eye(self.dimension)

    def acted(self, stack: Stack, site: int, operator: np.ndarray) -> list[Stack]:
        """A site's stack with a matrix in the user's basis on its ket."""
        return with_operator(stack, self.frame(site).conj().T @ operator @ self.frame(site))


def converged(boundary: CellBoundary) -> CellBoundary:
    if not boundary.convergence.is_fixed_point:
        raise ConvergenceError(f"the boundary did not converge: {boundary.convergence.problem}")
    return boundary


def with_operator(layer: S, operator: np.ndarray) -> list[S]:
    """The double layer with a matrix on its ket, as a sum of stacks of one charge each."""
    ket = layer.sheets[0]
    return [layer.replaced(0, part @ ket) for part in charged_parts(operator, ket.legs[0])]


def checked_sites(sites: Sequence[Place]) -> list[Place]:
    try:
        array = np.asarray(sites)
    except ValueError:
        array = np.zeros(0)
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iu":
        raise InputError(f"`sites` lists whole numbers (x, y), as [(0, 0), (1, 0)]; not {sites!r}")
    if len(set(places := [(x, y) for x, y in array.tolist()])) < len(places):
        raise InputError(f"a site stands twice in {places}")
    return places


def side_of(direction: Place) -> int:
    if np.shape(direction) != (2,) or tuple(direction) not in STEPS:
        raise InputError(
            f"a direction is one step along an axis, as (1, 0) or (0, -1), not {direction!r}; "
            "`expectation` takes any sites"
        )
    return STEPS.index(tuple(direction))

"""The corners and edges of ⟨ψ|ψ⟩, for operators in the user's basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import STEPS, Place
from symtn.lattice.mpo import Stack

from ..contraction.corners import Corners


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The `rotation` acts on every second site, and is undone in all that is measured."""

    corners: Corners
    rotation: np.ndarray | None

    @property
    def dimension(self) -> int:
        return self.corners.mpo.kets[0].shape[0]

    def frame(self, site: int) -> np.ndarray:
        """The unitary from the basis of a site's tensor to the user's."""
        return self.rotation if site and self.rotation is not None else np.eye(self.dimension)

    def acted(self, stack: Stack, site: int, operator: np.ndarray) -> list[Stack]:
        """A site's stack with a matrix in the user's basis on its ket."""
        return stack.acted(self.frame(site).conj().T @ operator @ self.frame(site))

    def mean(self, operator: np.ndarray, site: int) -> complex:
        parts = self.acted(self.corners.mpo.stacks[site], site, operator)
        return sum(self.corners.expectation(part, self.corners.cell.places[site]) for part in parts)

    def centred(self, operator: np.ndarray, site: int) -> np.ndarray:
        return operator - self.mean(operator, site) * np.eye(len(operator))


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

"""The corners and edges of ⟨ψ|ψ⟩, for operators in the user's basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symtn.lattice.cell import Place
from symtn.lattice.embedding import PLAIN, Embedding
from symtn.lattice.mpo import Stack
from symtn.models.sums import Sum
from symtn.resources import check_memory
from symtn.symmetry.legs import Leg

from ..contraction.corners import Corners
from ..contraction.memory import BASE_BYTES, corner_bytes
from .boxes import Box
from .given import side_of
from .marks import link_states, term_mean
from .windows import Window


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The state's frame is undone in all that is measured. The corners' cell holds its cell."""

    corners: Corners
    embedding: Embedding = PLAIN

    @property
    def dimension(self) -> int:
        return self.corners.mpo.kets[0].shape[0]

    def leg(self, place: Place) -> Leg:
        return self.corners.mpo.kets[self.corners.cell.site(*place)].legs[0]

    def frame(self, place: Place) -> np.ndarray:
        return self.embedding.frame.at(place, self.dimension)

    @property
    def pitch(self) -> np.ndarray:
        return self.embedding.frame.pitch if self.embedding.frame.is_spiral else np.zeros(2)

    def acted(self, stack: Stack, site: int, operator: np.ndarray) -> list[Stack]:
        """The stack of a site of the cell with a matrix in the user's basis on its ket."""
        return stack.acted(self.embedding.frame.seen(operator, self.corners.cell.places[site]))

    def mean(self, operator: np.ndarray, place: Place) -> complex:
        """The mean of a matrix in the user's basis on a whole tensor."""
        seen = self.embedding.frame.seen(operator, place)
        return own_mean(self.corners, seen, self.corners.cell.site(*place))

    def correlator(
        self,
        first: np.ndarray,
        seconds: Sequence[np.ndarray],
        place: Place,
        direction: Place,
        distance: int,
        connected: bool,
    ) -> np.ndarray:
        """Along an axis, for matrices on whole tensors, with a second for each site of the cell."""
        corners, towards, frame = self.corners, side_of(direction), self.embedding.frame

        def acted(operator: np.ndarray, site: int) -> list[Stack]:
            own = centred(corners, operator, site) if connected else operator
            return corners.mpo.stacks[site].acted(own)

        def wave(m: int) -> np.ndarray:
            ends = [acted(own[m], s) if m in own else [] for s, own in enumerate(waves)]
            values = corners.correlators(firsts, ends, distance, place, towards)
            places = place + np.outer(range(1, distance + 1), direction)
            return values * np.exp(-1j * m * places @ self.pitch)

        firsts = acted(frame.seen(first, place), corners.cell.site(*place))
        waves = [*map(frame.waves, seconds, corners.cell.places)]
        return np.sum([wave(m) for m in set().union(*waves) or [0]], axis=0)

    def window(self, places: Sequence[Place], links: int, what: str) -> Window:
        """The smallest round these places, if it fits in memory with links of so many states."""
        box, ket = Box.round(places), self.corners.mpo.kets[0]
        D, chi = max(ket.shape[1:]), max(C.shape[0] for C in self.corners.C.values())
        corner = corner_bytes(chi, D**2, ket.group, ket.dtype.itemsize)
        needed = corner * box.corners_needed(D, self.dimension, min(links, 10**100))
        check_memory(
            BASE_BYTES + needed, f"{what} of a {box} patch", "take fewer sites, or closer ones"
        )
        return Window(self.corners, box)

    def value(self, operator: Sum) -> Any:
        """Terms in one window share its norm."""
        windows: dict[Box, Window] = {}
        total = operator.constant
        for term in (term.turned(self.frame) for term in operator.terms):
            window = self.window(term.sites, link_states(term), "a term")
            total = total + term_mean(windows.setdefault(window.box, window), term)
        return total


def own_mean(corners: Corners, operator: np.ndarray, site: int) -> complex:
    """The mean of a matrix in the basis of the tensor on a site of the cell."""
    parts = corners.mpo.stacks[site].acted(operator)
    return sum(corners.expectation(part, corners.cell.places[site]) for part in parts)


def centred(corners: Corners, operator: np.ndarray, site: int) -> np.ndarray:
    return operator - own_mean(corners, operator, site) * np.eye(len(operator))

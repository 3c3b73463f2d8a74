"""The frame of a state: a unitary on each site, from the basis of its tensor to the user's.

An order that turns from site to site is uniform in the right frame, so that one tensor holds it.
Néel order has a half turn on every second site, and 120° order three turns on three sublattices.
A spiral turns on and on, by an angle that the optimiser may vary.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from .cell import CHECKERBOARD, ONE_SITE, Cell, Place
from .mpo import SYMMETRY_TOLERANCE

# A generator's levels are whole numbers apart, and a pitch closes on itself, to this accuracy.
WHOLE = 1e-9
# A spiral that does not close within so many sites takes all angles alike.
MAX_PERIOD = 64


@dataclass(frozen=True, eq=False)
class Frame:
    """Either a unitary for each site of a cell, or a spiral, or nothing at all.

    A spiral turns the site (x, y) by exp(i (pitch[0]·x + pitch[1]·y) generator). So the pitch is
    its wave vector on the square grid of the tensors.
    """

    turns: Sequence[np.ndarray] = ()
    cell: Cell = ONE_SITE
    generator: np.ndarray | None = None
    pitch: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def staggered(cls, rotation: np.ndarray | None) -> Frame:
        """The frame with this rotation on every second site."""
        return (
            UNTURNED if rotation is None else cls((np.eye(len(rotation)), rotation), CHECKERBOARD)
        )

    @classmethod
    def spiral(cls, generator: np.ndarray, pitch: Sequence[float] | np.ndarray) -> Frame:
        """A spiral, from arguments that are checked."""
        generator, steps = np.asarray(generator), np.asarray(pitch, float)
        if steps.shape != (2,) or not np.isfinite(steps).all():
            raise InputError(f"the pitch of a spiral is two finite numbers, not {pitch!r}")
        if not is_generator(generator):
            raise InputError("a spiral's generator is Hermitian, with levels whole numbers apart")
        return cls(generator=generator, pitch=steps)

    @property
    def is_spiral(self) -> bool:
        return self.generator is not None

    @property
    def is_trivial(self) -> bool:
        """Whether it changes no more than the phase of a state."""
        return not self.is_spiral and all(map(is_phase, self.turns))

    @property
    def rotation(self) -> np.ndarray | None:
        """The unitary on every second site, if the frame leaves the other sites as they are."""
        if self.cell != CHECKERBOARD or not np.array_equal(
            self.turns[0], np.eye(len(self.turns[0]))
        ):
            return None
        return self.turns[1]

    def at(self, place: Place, d: int) -> np.ndarray:
        """The unitary from the basis of the tensor at this place, of size d, to the user's."""
        if self.is_spiral:
            return self.turn(self.pitch @ place)
        return self.turns[self.cell.site(*place)] if self.turns else np.eye(d)

    def seen(self, operator: np.ndarray, place: Place) -> np.ndarray:
        """A matrix in the user's basis, as the tensor at this place sees it."""
        return (unitary := self.at(place, len(operator))).conj().T @ operator @ unitary

    def agrees(self, other: Frame, d: int) -> bool:
        """Whether two frames that are no spirals differ only by phases."""
        places = self.cell.refined(other.cell).places
        return all(is_phase(self.at(p, d).conj().T @ other.at(p, d)) for p in places)

    def with_pitch(self, pitch: np.ndarray) -> Frame:
        """The same spiral with another pitch. Any other frame stays as it is."""
        return replace(self, pitch=pitch) if self.is_spiral else self

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of a spiral's generator."""
        return np.linalg.eigh(np.asarray(self.generator))

    @cached_property
    def is_real(self) -> bool:
        if self.generator is None:
            return not any(map(np.iscomplexobj, self.turns))
        return not self.generator.real.any()

    def turn(self, angle: float) -> np.ndarray:
        """exp(i·angle·generator), for a spiral."""
        values, vectors = self.levels
        unitary = vectors * np.exp(1j * angle * values) @ vectors.conj().T
        return unitary.real.copy() if self.is_real else unitary

    def waves(self, operator: np.ndarray, place: Place) -> dict[int, np.ndarray]:
        """The parts of a matrix, such that `seen` is Σ exp(−i m·pitch·place) · parts[m]."""
        if not self.is_spiral:
            return {0: self.seen(operator, place)}
        values, vectors = self.levels
        steps, own = np.rint(values[:, None] - values), vectors.conj().T @ operator @ vectors
        present = np.unique(steps[np.abs(own) > WHOLE**1.5 * np.abs(own).max()])
        return {int(m): vectors @ (own * (steps == m)) @ vectors.conj().T for m in present}

    def repetitions(self, cell: Cell, site: int) -> np.ndarray:
        """The unitaries by which a spiral turns all repetitions of one site of a cell."""
        period = next((n for n in range(1, MAX_PERIOD) if closes(n * self.pitch, cell)), MAX_PERIOD)
        angles = self.pitch @ cell.places[site] + 2 * np.pi * np.arange(period) / period
        return np.array([*map(self.turn, angles)])


UNTURNED = Frame()


def is_phase(unitary: np.ndarray) -> bool:
    """Whether a unitary is a multiple of the identity."""
    return bool(np.abs(unitary - unitary[0, 0] * np.eye(len(unitary))).max() <= SYMMETRY_TOLERANCE)


def closes(pitch: np.ndarray, cell: Cell, tolerance: float = WHOLE) -> bool:
    """Whether a wave with this pitch has the period of a cell."""
    height, width = np.shape(cell.rows)
    repeats = [(x, y) for y, x in np.argwhere(np.equal(cell.rows, 0))]
    turns = np.dot([(width, 0), (0, height), *repeats], pitch) / (2 * np.pi)
    return bool(np.abs(turns - np.rint(turns)).max() < tolerance)


def is_generator(matrix: np.ndarray) -> bool:
    if matrix.ndim != 2 or matrix.shape != matrix.T.shape or not np.isfinite(matrix).all():
        return False
    gaps = np.diff(np.linalg.eigvalsh(matrix))
    misses = np.append(gaps - np.rint(gaps), matrix - matrix.conj().T)
    return bool(np.abs(misses).max() < WHOLE)

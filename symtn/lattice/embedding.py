"""What the physical legs of a state mean: the sites of a lattice, perhaps turned into a spiral."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from .cell import Cell, Place
from .geometry import SQUARE, Lattice, Site, arguments_of

# A generator's levels are whole numbers apart, and a pitch closes on itself, to this accuracy.
WHOLE = 1e-9
# A spiral that does not close within so many sites takes all angles alike.
MAX_PERIOD = 64
# Where a state comes from. Bare tensors take the lattice of the first model that they meet, and so
# do those of peps-torch, which has conventions of its own.
MODEL, BARE, PEPS_TORCH = "model", "bare", "peps-torch"


@dataclass(frozen=True, eq=False)
class Spiral:
    """The tensor at (x, y) is turned by exp(i (pitch[0]·x + pitch[1]·y) generator)."""

    generator: np.ndarray
    pitch: np.ndarray

    @classmethod
    def of(cls, generator: np.ndarray, pitch: np.ndarray) -> Spiral:
        """The constructor with its checks."""
        spiral = cls(np.asarray(generator), np.asarray(pitch, float))
        if spiral.pitch.shape != (2,) or not np.isfinite(spiral.pitch).all():
            raise InputError(f"the pitch of a spiral is two finite numbers, not {pitch!r}")
        if not is_generator(spiral.generator):
            raise InputError("a spiral's generator is Hermitian, with levels whole numbers apart")
        return spiral

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.generator)

    @cached_property
    def is_real(self) -> bool:
        return not self.generator.real.any()

    def turn(self, angle: float) -> np.ndarray:
        values, vectors = self.levels
        unitary = vectors * np.exp(1j * angle * values) @ vectors.conj().T
        return unitary.real.copy() if self.is_real else unitary

    def frame(self, place: Place) -> np.ndarray:
        """The unitary from the basis of the tensor at this place to the user's."""
        return self.turn(self.pitch @ place)

    def parts(self, operator: np.ndarray) -> dict[int, np.ndarray]:
        """With frame† · operator · frame = Σ exp(−i m·angle) · parts[m]."""
        values, vectors = self.levels
        steps, own = np.rint(values[:, None] - values), vectors.conj().T @ operator @ vectors
        present = np.unique(steps[np.abs(own) > WHOLE**1.5 * np.abs(own).max()])
        return {int(m): vectors @ (own * (steps == m)) @ vectors.conj().T for m in present}

    def angles(self, cell: Cell) -> np.ndarray:
        """Those by which the repetitions of a cell are turned against each other."""
        period = next((n for n in range(1, MAX_PERIOD) if closes(n * self.pitch, cell)), MAX_PERIOD)
        return 2 * np.pi * np.arange(period) / period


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


@dataclass(frozen=True, eq=False)
class Embedding:
    """A physical leg holds the sites of the basis in the order of `np.kron`.

    `dimensions` are theirs, if there are several; a thermal state has its ancilla after them. With
    fermions, each state of the whole leg has one of the `parities`, and each site's first is even.

    A triangular lattice that is written on the square grid has its third bond along
    (1, `diagonal`). The `origin` says whether a model has stated all this, or nobody has yet.
    """

    lattice: Lattice = SQUARE
    dimensions: tuple[int, ...] = ()
    spiral: Spiral | None = None
    parities: tuple[int, ...] = field(default=(), repr=False)
    diagonal: int = field(default=0, repr=False)
    origin: str = field(default=MODEL, repr=False)

    @property
    def is_plain(self) -> bool:
        """Whether it says no more than the tensors do."""
        own, square = arguments_of(self.lattice), arguments_of(SQUARE)
        is_square = all(own[key] == square[key] for key in ("vectors", "basis"))
        return is_square and self.spiral is None and not self.has_ancilla

    @property
    def has_ancilla(self) -> bool:
        return len(self.dimensions) > self.count

    @property
    def count(self) -> int:
        """The sites of one tensor."""
        return len(self.lattice.basis)

    @property
    def steps(self) -> np.ndarray:
        """The distance between neighbouring tensors along x and along y."""
        return np.linalg.norm(self.lattice.vectors, axis=1)

    def with_spiral(self, spiral: Spiral | None) -> Embedding:
        return replace(self, spiral=spiral)

    def check(self, d: int) -> None:
        """Raise an error unless it suits a physical leg of this size."""
        if (
            len(self.dimensions or [d]) != self.count + self.has_ancilla
            or math.prod(self.dimensions or [d]) != d
        ):
            raise InputError(
                f"a basis with the dimensions {self.dimensions} does not fit a leg of size {d}"
            )
        if self.spiral is not None and len(self.spiral.generator) != d:
            raise InputError(f"the spiral's generator does not fit a leg of size {d}")

    def spaces(self, d: int) -> list[tuple[int, ...]]:
        """The parity of each state of each site of the basis, for a leg of size d."""
        whole = np.reshape(self.parities or [0] * d, self.dimensions or d)
        lines = (np.moveaxis(whole, b, -1)[(0,) * (whole.ndim - 1)] for b in range(whole.ndim))
        return [tuple(line.tolist()) for line in lines]

    def on_leg(self, matrix: np.ndarray, b: int) -> np.ndarray:
        """Matrices for the site b of the basis, as ones for the whole leg."""
        before, after = (math.prod(n) for n in (self.dimensions[:b], self.dimensions[b + 1 :]))
        whole = np.kron(np.kron(np.eye(before), matrix), np.eye(after))
        if not self.parities:
            return whole
        # An odd operator anticommutes with the fermions on earlier sites.
        odd = np.array(self.parities)
        earlier = np.repeat(odd[:: len(odd) // before], len(odd) // before)
        return whole * (-1) ** (earlier * (odd[:, None] + odd))

    def sizes(self, sites: Sequence[Site], d: int) -> list[int]:
        """The dimension of each site, for a leg of size d."""
        return [(self.dimensions or [d])[b] for *_, b in sites]

    def pitch(self, wave_vector: np.ndarray) -> np.ndarray:
        """The phase for one step along x and along y."""
        return wave_vector @ self.lattice.vectors[:, : wave_vector.shape[-1]].T

    def wave_vector(self) -> np.ndarray:
        """That of the spiral, within the first Brillouin zone."""
        assert self.spiral is not None
        inverse = np.linalg.pinv(self.lattice.vectors).T
        turns = np.stack(np.meshgrid(*[[0, -1, 1, -2, 2]] * 2), -1).reshape(-1, 2)
        turns = turns - np.trunc(self.spiral.pitch / (2 * np.pi))
        images = (self.spiral.pitch + 2 * np.pi * turns) @ inverse
        return images[np.linalg.norm(images, axis=1).round(9).argmin()]


PLAIN = Embedding()

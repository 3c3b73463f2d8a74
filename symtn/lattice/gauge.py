"""The gauge of a cell's bonds.

A matrix and its inverse on the two ends of a bond leave the state as it is, but not its truncated
contraction, and an optimiser would exploit that. So the tensors are kept balanced: on each bond
the one-leg Gram matrices of its two ends agree, which is where the product of the tensors' norms
is smallest (Acuaviva et al., "The minimal canonical form of a tensor network").
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..symmetry.legs import Leg
from ..tensor.operations import on_leg
from ..tensor.tensor import Tensor
from .cell import DOWN, RIGHT, Cell

# A gauge move that changes the tensors by less than the root of this is not fixed. Such moves act
# on bond states that are not in use.
DAMPING = 1e-10
BALANCED = 1e-13
MAX_STEPS = 30
# Up to this size, setting up a sparse matrix takes longer than using a dense one.
DENSE_ENTRIES = 50_000


@dataclass(frozen=True, eq=False)
class Gauge:
    """Acts on the buffers of a cell's tensors, end to end.

    There is one generator for each pair of states of equal charge on a bond.
    """

    cell: Cell
    templates: Sequence[Tensor]
    bonds: Sequence[tuple[int, int, Leg]]  # the site, its side and its leg there
    # Generator `columns[i]` adds `signs[i]` times entry `sources[i]` to entry `rows[i]`.
    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray
    signs: np.ndarray
    starts: np.ndarray  # of each site's buffer

    @classmethod
    def of(cls, cell: Cell, templates: Sequence[Tensor]) -> Gauge:
        starts = np.cumsum([0, *(tensor.data.size for tensor in templates)])
        # The place of each dense entry, counted from 1; forbidden entries have 0.
        numbers = [
            tensor.like(np.arange(start, end) + 1.0).to_dense().astype(int)
            for tensor, start, end in zip(templates, starts, starts[1:])
        ]
        bonds = [
            (s, side, t.legs[1 + side]) for s, t in enumerate(templates) for side in (DOWN, RIGHT)
        ]
        parts, column = [], 0
        for s, side, leg in bonds:
            near = np.moveaxis(numbers[s], 1 + side, 0)
            far = np.moveaxis(numbers[cell.neighbour(s, side)], side - 1, 0)
            for i, j in np.argwhere(_alike(leg)):
                for rows, sources, sign in (near[i], near[j], 1), (far[j], far[i], -1):
                    places = rows[rows > 0] - 1, column, sources[rows > 0] - 1, sign
                    parts.append(np.broadcast_arrays(*places))
                column += 1
        rows, columns, sources, signs = np.concatenate(parts, axis=1)
        return cls(cell, templates, bonds, rows, columns, sources, signs, starts)

    def tensors(self, buffer: np.ndarray) -> list[Tensor]:
        return [
            t.like(part) for t, part in zip(self.templates, np.split(buffer, self.starts[1:-1]))
        ]

    def projector(self, buffer: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A map that removes from a change its part along the gauge and along each tensor."""
        moves, solve = self._linearised(buffer)
        back = moves.conj().T
        return lambda change: change - moves @ solve(back @ change)

    def balanced(self, buffer: np.ndarray) -> np.ndarray:
        """The same state in the balanced gauge, with tensors of norm 1, by Newton's method."""
        for _ in range(MAX_STEPS):
            buffer = np.concatenate([t.normalized().data for t in self.tensors(buffer)])
            moves, solve = self._linearised(buffer)
            imbalance = moves.conj().T @ buffer
            imbalance[-len(self.cell) :] = 0
            step = -solve(imbalance) / 2
            if abs(np.vdot(step, imbalance)) < BALANCED**2 / DAMPING**0.5:
                break
            buffer = self._moved(buffer, step / max(1, 2 * np.abs(step).max()))
        return np.concatenate([t.normalized().data for t in self.tensors(buffer)])

    def _linearised(self, buffer: np.ndarray) -> tuple[np.ndarray | sparse.csr_array, Callable]:
        """G, with a column for each generator and then each site's scale; and (G†·G)⁻¹."""
        count = sum(size**2 for *_, leg in self.bonds for size in leg.sectors.values())
        scales = count + np.repeat(np.arange(len(self.cell)), np.diff(self.starts))
        places = np.append(self.rows, np.arange(buffer.size)), np.append(self.columns, scales)
        entries, size = np.append(self.signs * buffer[self.sources], buffer), count + len(self.cell)
        if buffer.size * size < DENSE_ENTRIES:
            np.add.at(dense := np.zeros((buffer.size, size), buffer.dtype), places, entries)
            return dense, partial(np.linalg.solve, dense.conj().T @ dense + DAMPING * np.eye(size))
        moves = sparse.csr_array((entries, places))
        gram = moves.conj().T @ moves + DAMPING * sparse.eye_array(size)
        return moves, splu(gram.tocsc()).solve

    def _moved(self, buffer: np.ndarray, step: np.ndarray) -> np.ndarray:
        tensors, start = self.tensors(buffer), 0
        for s, side, leg in self.bonds:
            generator, alike = np.zeros((leg.dim,) * 2, step.dtype), _alike(leg)
            generator[alike] = step[start : (start := start + alike.sum())]
            values, vectors = np.linalg.eigh((generator + generator.conj().T) / 2)
            g, inverse = (vectors * np.exp(sign * values) @ vectors.conj().T for sign in (1, -1))
            tensors[s] = on_leg(tensors[s], 1 + side, g)
            other = self.cell.neighbour(s, side)
            tensors[other] = on_leg(tensors[other], side - 1, inverse.T)
        return np.concatenate([tensor.data for tensor in tensors])


def _alike(leg: Leg) -> np.ndarray:
    charges = leg.charges
    return np.array([[p == q for q in charges] for p in charges])

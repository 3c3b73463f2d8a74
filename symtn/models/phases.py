"""The phases of a partition function on the cubic lattice, in the Bethe approximation.

They are the stable fixed points of belief propagation. They show which cell the state needs, and
where a first-order transition gives the optimiser several optima.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..lattice.cell import ONE_SITE, Cell, Place
from ..lattice.peps import PEPO

# For each leg of T[above, below, up, left, down, right]: the leg it joins, and its axis.
OPPOSITE, AXES = (1, 0, 4, 5, 2, 3), (2, 2, 1, 0, 1, 0)
# Messages are iterated to the tolerance, and count as a phase if they get close.
MAX_ROUNDS, TOLERANCE, CLOSE = 200, 1e-7, 1e-4
# A start is this far from any symmetry, so that it leaves an unstable phase.
NOISE = 0.003
# Phases whose log_z is this close are one; further apart than the margin, they are no rivals.
EQUAL, MARGIN = 1e-5, 0.1
MAX_PHASES = 4
# Orders of period 2 are sought from pairs of this many basis states at most.
MAX_STAGGERED_STATES = 4

Parity = tuple[int, ...]  # along x, y and the transfer direction: 1 where the order alternates


@dataclass(frozen=True)
class Phases:
    """The rival phases as product states of one plane, the most likely first.

    The next plane is the same state, moved by `shift`; None means that no shift gives it.
    """

    cell: Cell
    shift: Place | None
    states: tuple[np.ndarray, ...]  # each with a vector for each site of the cell

    @classmethod
    @lru_cache(maxsize=1024)
    def of(cls, pepo: PEPO) -> Phases:
        own = pepo.cell or ONE_SITE
        found = sorted(_fixed_points(pepo), key=lambda phase: sum(phase[1]))
        distinct: list[tuple[float, Parity, np.ndarray]] = []
        for phase in found:
            if all(abs(phase[0] - other[0]) > EQUAL for other in distinct):
                distinct.append(phase)
        distinct.sort(key=lambda phase: -phase[0])
        if not distinct:
            return cls(own, (0, 0), ())
        best, (px, py, pz), _ = distinct[0]
        cell = own.refined(Cell.sampled(lambda x, y: (px * x + py * y) % 2, 2, 2))
        states = []
        for log_z, parity, vectors in distinct:
            if log_z > best - MARGIN and parity in ((0, 0, 0), (px, py, pz)):
                sites = [
                    ((parity[0] * x + parity[1] * y) % 2, own.site(x, y)) for x, y in cell.places
                ]
                states.append(np.array([vectors[site] for site in sites]))
        shifts = [
            step for step, odd in (((1, 0), px), ((0, 1), py)) if odd and own.moved(0, step) == 0
        ]
        return cls(cell, next(iter(shifts), None) if pz else (0, 0), tuple(states[:MAX_PHASES]))


def _fixed_points(pepo: PEPO) -> list[tuple[float, Parity, np.ndarray]]:
    """log_z, the parity and the upward messages [sublattice, site] of each start that converges."""
    cell = pepo.cell or ONE_SITE
    T = np.array([tensor.to_dense() for tensor in pepo.tensors])
    d, count = T.shape[1], len(cell)
    basis = np.eye(d)
    starts: list[tuple[Parity, Any]] = [((0, 0, 0), (v, v)) for v in (np.ones(d), *basis)]
    for parity in list(itertools.product((0, 1), repeat=3))[1:]:
        starts += [
            (parity, pair) for pair in itertools.combinations(basis[:MAX_STAGGERED_STATES], 2)
        ]
    parities, vectors = (np.array(column) for column in zip(*starts))
    vectors = vectors + NOISE * np.random.default_rng(0).random(d)

    # Arrays are indexed [start, sublattice, site]; `sources` are those of each leg's neighbour.
    runs, sublattices, sites = np.indices((len(starts), 2, count))
    moves = [range(count)] * 2 + [[cell.neighbour(s, k) for s in range(count)] for k in range(4)]
    sources = [
        (runs, sublattices ^ parities[runs, axis], np.array(move)[sites])
        for axis, move in zip(AXES, moves)
    ]
    above, below = (vectors[runs, some].astype(T.dtype) for some in (sublattices, sources[0][1]))
    plane = _closed(T, [above, below])
    sent = [above, below] + [_leading(np.moveaxis(plane, 3 + side, 3)) for side in range(4)]
    with np.errstate(all="ignore"):  # a start may lead nowhere
        for _ in range(MAX_ROUNDS):
            received = [sent[OPPOSITE[leg]][source] for leg, source in enumerate(sources)]
            raw = _messages(T, received)
            new = [
                _unit(message * np.sign(_dot(message.conj(), old))[..., None])
                for message, old in zip(raw, sent)
            ]
            errors = np.max([abs(a - b).max(axis=(1, 2, 3)) for a, b in zip(new, sent)], axis=0)
            if not (errors > TOLERANCE).any():
                break
            sent = [_unit(a + b) for a, b in zip(new, sent)]
        bonds = sum(np.log(abs(_dot(a, b))) for a, b in zip(sent, received)) / 2
        values = (np.log(abs(_dot(raw[0], received[0]))) - bonds).mean(axis=(1, 2))
    good = np.flatnonzero((errors <= CLOSE) & np.isfinite(values))
    return [(float(values[i]), starts[i][0], sent[0][i]) for i in good]


def _messages(T: np.ndarray, received: list[np.ndarray]) -> list[np.ndarray]:
    """For each leg, each site's tensor with the messages on all others."""
    halves, swapped, found = (received[:3], received[3:]), T.transpose(0, 4, 5, 6, 1, 2, 3), []
    for (a, b, c), others, tensors in (*halves, swapped), (*halves[::-1], T):
        rest = _closed(tensors, others)
        found += [
            np.einsum("...abc,...b,...c->...a", rest, b, c),
            np.einsum("...abc,...a,...c->...b", rest, a, c),
            np.einsum("...abc,...a,...b->...c", rest, a, b),
        ]
    return found


def _closed(T: np.ndarray, vectors: list[np.ndarray]) -> np.ndarray:
    """These messages on the first legs of each site's tensor, for all starts in one product."""
    runs, count = vectors[0].shape[:2], len(T)
    rows = np.ones((count, math.prod(runs), 1))
    for vector in vectors:
        own = vector.reshape(-1, count, 1, vector.shape[-1]).swapaxes(0, 1)
        rows = (rows[..., None] * own).reshape(*rows.shape[:2], -1)
    closed = rows @ T.reshape(count, rows.shape[-1], -1)
    return closed.swapaxes(0, 1).reshape(*runs, count, *T.shape[1 + len(vectors) :])


def _leading(tensors: np.ndarray) -> np.ndarray:
    matrices = tensors.reshape(*tensors.shape[:4], -1)
    return np.linalg.svd(matrices, full_matrices=False)[0][..., 0]


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=-1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

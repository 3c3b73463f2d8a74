"""One lattice on two grids of tensors: whether they are the same, and moving a state across.

A PEPS can follow only the eight symmetries of its square grid. Each is an integer matrix that acts
on the places (x, y).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist

from ..errors import InputError
from ..symmetry.c4v import ELEMENTS
from .cell import STEPS, Cell
from .embedding import Embedding
from .geometry import HEIGHT, SAME_DISTANCE, Lattice
from .peps import PEPS, embedded, embedding_in

UNMOVED, MIRROR = np.eye(2, dtype=int), np.diag([-1, 1])
TRIANGULAR = Embedding(Lattice.triangular())

_MOVES = [np.transpose([STEPS[element[3]], STEPS[element[2]]]) for element in ELEMENTS]


def grid_move(source: Embedding, target: Embedding) -> np.ndarray | None:
    """The move of the grid that takes one lattice to the other; None if they are not the same.

    Their scale and their direction in space do not count. The grid stays as it is if that will do,
    and else takes the move that turns the state least in space.
    """
    for first, second in itertools.product(_shapes(source), _shapes(target)):
        if fitting := [move for move in _MOVES if _is_congruent(first, second, move)]:
            if np.array_equal(fitting[0], UNMOVED):
                return UNMOVED
            old, new = np.linalg.pinv(first.vectors[:, :2]), second.vectors[:, :2]
            return max(fitting, key=lambda move: round(np.trace(old @ move.T @ new), 9))
    return None


def moved(state: PEPS, move: np.ndarray) -> PEPS:
    """The state in which the tensor from the place p stands at `move`·p."""
    if np.array_equal(move, UNMOVED):
        return state
    if (embedding := embedding_in(state)).parities:
        raise InputError(
            "a state of fermions cannot be moved to other lattice vectors; write the model on "
            f"those of the state, {embedding.lattice.vectors.tolist()}"
        )
    order = [0, *(1 + STEPS.index(tuple(move.T @ step)) for step in STEPS)]
    tensors = [tensor.transpose(order) for tensor in state.tensors]
    if (frame := embedding.frame).is_spiral:
        embedding = embedding.with_frame(frame.with_pitch(move @ frame.pitch))
    if (old := state.cell) is None:
        return embedded(PEPS(tensors[0]), embedding)
    width, height = np.abs(move @ np.shape(old.rows)[::-1]).tolist()
    cell = Cell.sampled(lambda x, y: old.site(*move.T @ (x, y)), width, height)
    return embedded(PEPS([tensors[old.site(*move.T @ p)] for p in cell.places], cell), embedding)


def _shapes(embedding: Embedding) -> Iterator[Lattice]:
    """The triangular lattice that it may stand for, which says more, and then its own."""
    if embedding.diagonal and embedding.count == 1:
        yield Lattice([(1, 0), (-embedding.diagonal / 2, HEIGHT)])
    yield embedding.lattice


def _is_congruent(first: Lattice, second: Lattice, move: np.ndarray) -> bool:
    """Whether the distances within a patch agree, up to a factor."""
    if (len(first.basis), len(first.vectors)) != (len(second.basis), len(second.vectors)):
        return False
    size = min(1 + max(np.shape(first.cell.rows) + np.shape(second.cell.rows)), 5)
    sites = [*itertools.product(range(size), range(size), range(len(first.basis)))]
    old = pdist([first.position(site) for site in sites])
    new = pdist([second.position((*(move @ (x, y)).tolist(), b)) for x, y, b in sites])
    return np.allclose(old / old.mean(), new / new.mean(), SAME_DISTANCE, 0)

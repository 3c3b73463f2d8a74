"""A tensor seen as one matrix for each charge."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..parallel import shared_map
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg
from . import tape
from .layout import Move, move_from_stored
from .structure import Structure, structure
from .tensor import Tensor

R = TypeVar("R")

# A factorisation of an m × n matrix, m ≥ n, takes as long as this many times m n² operations.
FACTORISATION_WORK = 20


def _move(blocks: Structure, rows: int) -> Move:
    axes = tuple(range(len(blocks.legs)))
    return move_from_stored(blocks, axes[:rows], axes[rows:])


def to_matrices(tensor: Tensor, rows: int) -> dict[Charge, np.ndarray]:
    """The matrices from the first `rows` legs to the rest, by the total charge of their rows."""
    if not 0 <= rows <= tensor.ndim:
        raise InputError(f"cannot take {rows} of {tensor.ndim} legs as rows")
    if tape.is_traced(tensor.data):
        raise InputError("this factorisation has no derivative; `polar` has one")
    move = _move(tensor.structure, rows)
    return move.target.views(move.apply(tensor.data))


def from_matrices(
    matrices: Mapping[Charge, np.ndarray], legs: Sequence[Leg], rows: int, charge: Charge = None
) -> Tensor:
    """The inverse of `to_matrices`. Matrices that are not given are zero."""
    group = legs[0].group
    blocks = structure(group, tuple(legs), group.charge(charge))
    data = np.zeros(blocks.size, np.result_type(float, *{m.dtype for m in matrices.values()}))
    move = _move(blocks, rows)
    for key, view in move.target.views(data).items():
        if key in matrices:
            view[...] = matrices[key]
    return Tensor.wrap(blocks, tuple(legs), move.undo(data))


def each_matrix(
    function: Callable[[np.ndarray], R], matrices: Mapping[Charge, np.ndarray]
) -> dict[Charge, R]:
    """Apply a factorisation to every matrix, on several threads if they are large."""
    work = [FACTORISATION_WORK * m.size * min(m.shape) for m in matrices.values()]
    return dict(zip(matrices, shared_map(function, list(matrices.values()), work)))

"""A tensor seen as one matrix for each charge."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..parallel import shared_map, sharers
from ..replay.symbols import Symbol, Task, launch
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg
from . import tape
from .layout import Move, move_from_stored
from .plans import planned
from .structure import Structure, fusion, structure
from .tensor import Tensor

R = TypeVar("R")

# A factorisation of an m × n matrix, m ≥ n, takes as long as this many times m n² operations.
FACTORISATION_WORK = 20


@planned(2048)
def _move(blocks: Structure, rows: int) -> Move:
    axes = tuple(range(len(blocks.legs)))
    return move_from_stored(blocks, axes[:rows], axes[rows:])


@planned(2048)
def _assembly(legs: tuple[Leg, ...], rows: int, charge: Charge) -> tuple[Structure, Move]:
    blocks = structure(legs[0].group, legs, charge)
    return blocks, _move(blocks, rows)


def to_matrices(tensor: Tensor, rows: int) -> dict[Charge, np.ndarray]:
    """The matrices from the first `rows` legs to the rest, by the total charge of their rows."""
    if not 0 <= rows <= tensor.ndim:
        raise InputError(f"cannot take {rows} of {tensor.ndim} legs as rows")
    move = _move(tensor.structure, rows)
    return move.target.views(move.apply(tape.untraced(tensor.data)))


def from_matrices(
    matrices: Mapping[Charge, np.ndarray], legs: Sequence[Leg], rows: int, charge: Charge = None
) -> Tensor:
    """The inverse of `to_matrices`. Matrices that are not given are zero."""
    blocks, move = _assembly(tuple(legs), rows, legs[0].group.charge(charge))
    # The compiled moves know only double precision, whatever a user's function returns.
    is_complex = any(matrix.dtype.kind == "c" for matrix in matrices.values())

    def bind(*arrays: np.ndarray) -> list[Task]:
        given, views = dict(zip(charges, arrays)), move.target.views(arrays[-1])
        return [partial(view.__setitem__, ..., given.get(q, 0)) for q, view in views.items()]

    charges, dtype = [*matrices], np.dtype(complex if is_complex else float)
    (data,) = launch(bind, [*matrices.values()], [blocks.size], dtype)
    return Tensor.wrap(blocks, tuple(legs), move.undo(data))


def as_matrix(tensor: Tensor, rows: int) -> Tensor:
    """A neutral tensor with its first `rows` legs fused into one, and the others into another.

    Products of such matrices move no data. States are sorted by charge, unlike those of `fuse`.
    """
    move, matrix = _move(tensor.structure, rows), matrix_structure(tensor.structure, rows)
    data = tape.mapped(move.apply(tape.plain(tensor.data)), tensor.data, move.undo)
    return Tensor.wrap(matrix, matrix.legs, data)


def as_tensor(matrix: Tensor, legs: Sequence[Leg], rows: int) -> Tensor:
    """The inverse of `as_matrix`."""
    blocks = structure(matrix.group, tuple(legs), matrix.charge)
    move = _move(blocks, rows)
    if matrix.structure != matrix_structure(blocks, rows):
        raise InputError(f"the legs {legs} do not fuse to {matrix.legs}")
    data = tape.mapped(move.undo(tape.plain(matrix.data)), matrix.data, move.apply)
    return Tensor.wrap(blocks, blocks.legs, data)


@planned(1024)
def matrix_structure(blocks: Structure, rows: int) -> Structure:
    """The structure of the tensor that `as_matrix` returns."""
    if (len(blocks.legs), rows) == (2, 1):
        return blocks
    group, legs = blocks.group, []
    for some, flow in (blocks.legs[:rows], 1), (blocks.legs[rows:], -1):
        fused = fusion(group, some)
        sizes = {group.add(group.zero, q, flow): fused.totals[i] for q, i in fused.charges.items()}
        legs.append(Leg(group, dict(sorted(sizes.items())), flow))
    return structure(group, tuple(legs), blocks.charge)


def singular_values(matrix: Tensor) -> dict[Charge, np.ndarray]:
    """By the charge of the first leg, each in falling order."""
    return {q: np.linalg.svdvals(block) for q, block in to_matrices(matrix, 1).items()}


def each_matrix(
    function: Callable[[np.ndarray], R], matrices: Mapping[Charge, np.ndarray]
) -> dict[Charge, R]:
    """Apply a factorisation to every matrix, on several threads if they are large."""
    if len(matrices) == 1 or sharers(math.inf) == 1 or Symbol in map(type, matrices.values()):
        return {charge: function(matrix) for charge, matrix in matrices.items()}
    work = [FACTORISATION_WORK * m.size * min(m.shape) for m in matrices.values()]
    return dict(zip(matrices, shared_map(function, list(matrices.values()), work)))

"""Where the blocks lie in a flat buffer, and moving them from one layout to another."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..buffers import empty
from ..parallel import share
from ..symmetry.groups import Charge
from .structure import Fusion, Structure, fusion

try:
    _compiled = importlib.import_module("symtn._blocks").copy_blocks
except ImportError:
    _compiled = None

# Moving one entry takes about as long as this many operations in a matrix product.
MOVE_WORK = 30

Axes = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """One row-major matrix for each total charge of the `rows` legs, end to end.

    A tensor is stored with all its legs as rows, which makes each block contiguous.
    """

    structure: Structure
    rows: Axes
    columns: Axes

    def _fusion(self, axes: Axes) -> Fusion:
        return fusion(self.structure.group, tuple(self.structure.legs[axis] for axis in axes))

    @cached_property
    def matrices(self) -> dict[Charge, tuple[int, int, int]]:
        """The start, height and width of each matrix, by the charge of its rows."""
        rows, columns = self._fusion(self.rows), self._fusion(self.columns)
        matrices, start = {}, 0
        for charge in sorted(rows.charges):
            rest = self.structure.group.add(self.structure.charge, charge, -1)
            if rest in columns.charges:
                height = int(rows.totals[rows.charges[charge]])
                width = int(columns.totals[columns.charges[rest]])
                matrices[charge] = start, height, width
                start += height * width
        return matrices

    @cached_property
    def places(self) -> np.ndarray:
        """For each block, its start and then its stride along each leg."""
        sectors, shapes = self.structure.sectors, self.structure.shapes
        places = np.zeros((len(sectors), 1 + sectors.shape[1]), dtype=np.int64)
        if not len(sectors):
            return places
        rows, columns = self._fusion(self.rows), self._fusion(self.columns)
        row, column = self._choices(self.rows), self._choices(self.columns)
        table = np.array([self.matrices.get(charge, (0, 0, 0)) for charge in rows.charges])
        start, _, width = table[rows.labels[row]].T
        places[:, 0] = start + rows.offsets[row] * width + columns.offsets[column]
        for axes, stride in (self.rows, width), (self.columns, 1):
            for axis in reversed(axes):
                places[:, 1 + axis] = stride
                stride = stride * shapes[:, axis]
        places[:, 1:][shapes == 1] = 0  # so that equal layouts have equal tables
        return places

    def _choices(self, axes: Axes) -> np.ndarray:
        """Each block's position in the `Fusion` of some legs."""
        choices = np.zeros(len(self.structure.sectors), dtype=np.int64)
        for axis in axes:
            choices *= len(self.structure.legs[axis].sectors)
            choices += self.structure.sectors[:, axis]
        return choices

    def views(self, data: np.ndarray) -> dict[Charge, np.ndarray]:
        return {
            charge: data[start : start + height * width].reshape(height, width)
            for charge, (start, height, width) in self.matrices.items()
        }


def stored(structure: Structure) -> Layout:
    """The layout of a tensor's own buffer."""
    return Layout(structure, tuple(range(len(structure.legs))), ())


@dataclass(frozen=True)
class Move:
    """A change of layout. It only permutes entries, so its adjoint is its inverse."""

    source: Layout
    target: Layout

    @cached_property
    def needed(self) -> bool:
        return not np.array_equal(self.source.places, self.target.places)

    def apply(self, data: np.ndarray) -> np.ndarray:
        return _copy(data, self.source, self.target) if self.needed else data

    def undo(self, data: np.ndarray) -> np.ndarray:
        return _copy(data, self.target, self.source) if self.needed else data


@lru_cache(maxsize=256)
def move_from_stored(structure: Structure, rows: Axes, columns: Axes) -> Move:
    return Move(stored(structure), Layout(structure, rows, columns))


def _copy(data: np.ndarray, source: Layout, target: Layout) -> np.ndarray:
    shapes = source.structure.shapes
    if data.size != source.structure.size:
        raise ValueError(f"{data.size} entries do not fit a layout of {source.structure.size}")
    moved = empty(data.size, data.dtype)
    if _compiled is None:
        for shape, old, new in zip(shapes, source.places, target.places):
            block = as_strided(data[old[0] :], shape, old[1:] * data.itemsize)
            as_strided(moved[new[0] :], shape, new[1:] * data.itemsize)[...] = block
    else:
        tables = shapes, source.places, target.places, shapes.shape[1], data.itemsize // 8
        share(lambda *part: _compiled(data, moved, *tables, *part), MOVE_WORK * data.size)
    return moved

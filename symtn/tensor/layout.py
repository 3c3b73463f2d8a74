"""Where the blocks lie in a flat buffer, and moving them from one layout to another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .. import extensions
from ..parallel import MIN_SHARED_WORK, share
from ..replay.symbols import Bind, Task, contiguous, launch
from ..symmetry.groups import Charge
from .plans import counted, planned
from .signs import NO_SIGNS, Signs, exchanges, flipped_blocks
from .structure import Fusion, Structure, fusion, structure

# Moving one entry takes about as long as this many operations in a matrix product.
MOVE_WORK = 30
# Starting on a block takes as long as looking up some dozens of entries in a table. So blocks of up
# to this mean size are gathered entry by entry, while the table is small enough for the cache.
GATHERED_BLOCK, GATHERED_SIZE = 32, 1 << 17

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
        # A matrix keeps the order in which it is stored, whatever its flows.
        is_matrix = (self.rows, self.columns) == ((0,), (1,))
        for charge in rows.charges if is_matrix else sorted(rows.charges):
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
        row, column, width = self._choices(self.rows), self._choices(self.columns), 1
        if self.rows and self.columns:
            rows, columns = self._fusion(self.rows), self._fusion(self.columns)
            table = np.array([self.matrices.get(charge, (0, 0, 0)) for charge in rows.charges])
            start, _, width = table[rows.labels[row]].T
            places[:, 0] = start + rows.offsets[row] * width + columns.offsets[column]
        else:  # the blocks lie end to end, and the far more numerous choices need not be listed
            sizes = shapes.prod(axis=1)[order := np.argsort(row + column, kind="stable")]
            places[order, 0] = np.cumsum(sizes) - sizes
        for axes, stride in (self.rows, width), (self.columns, 1):
            for axis in reversed(axes):
                places[:, 1 + axis] = stride
                stride = stride * shapes[:, axis]
        places[:, 1:][shapes == 1] = 0  # so that equal layouts have equal tables
        return counted(places)

    def _choices(self, axes: Axes) -> np.ndarray:
        """Each block's position in the `Fusion` of some legs."""
        choices = np.zeros(len(self.structure.sectors), dtype=np.int64)
        for axis in axes:
            choices *= len(self.structure.legs[axis].sectors)
            choices += self.structure.sectors[:, axis]
        return choices

    def check(self, data: np.ndarray) -> None:
        """Compiled code trusts its tables, so a wrong buffer must never reach it."""
        if data.size != self.structure.size:
            raise ValueError(f"{data.size} entries do not fit a layout of {self.structure.size}")

    def views(self, data: np.ndarray) -> dict[Charge, np.ndarray]:
        return {
            charge: data[start : start + height * width].reshape(height, width)
            for charge, (start, height, width) in self.matrices.items()
        }


@planned(8192)
def layout(structure: Structure, rows: Axes, columns: Axes) -> Layout:
    """The shared `Layout`, so that its tables are worked out once."""
    return Layout(structure, rows, columns)


def stored(structure: Structure) -> Layout:
    """The layout of a tensor's own buffer."""
    return layout(structure, tuple(range(len(structure.legs))), ())


@dataclass(frozen=True)
class Move:
    """A change of layout and of the signs of blocks. Its adjoint is its inverse."""

    source: Layout
    target: Layout
    signs: Signs = NO_SIGNS

    @cached_property
    def _flips(self) -> bytes:
        """One for each block, or none if no block changes its sign."""
        flipped = flipped_blocks(self.source.structure, self.signs) if self.signs else np.zeros(0)
        return flipped.tobytes() if flipped.any() else b""

    @cached_property
    def needed(self) -> bool:
        return bool(self._flips) or (
            self.source != self.target
            and not np.array_equal(self.source.places, self.target.places)
        )

    def apply(self, data: np.ndarray) -> np.ndarray:
        return self._moved(data, self._forth) if self.needed else data

    def undo(self, data: np.ndarray) -> np.ndarray:
        return self._moved(data, self._back) if self.needed else data

    @cached_property
    def _forth(self) -> Bind:
        return _mover(self.source, self.target, self._flips)

    @cached_property
    def _back(self) -> Bind:
        return _mover(self.target, self.source, self._flips)

    def _moved(self, data: np.ndarray, bind: Bind) -> np.ndarray:
        self.source.check(data)
        return launch(bind, [contiguous(data)], [data.size], data.dtype)[0]


@planned(2048)
def move_from_stored(
    structure: Structure, rows: Axes, columns: Axes, signs: Signs = NO_SIGNS
) -> Move:
    return Move(stored(structure), layout(structure, rows, columns), signs)


@planned(2048)
def plan_transpose(blocks: Structure, order: Axes) -> tuple[Move, Structure]:
    legs = tuple(blocks.legs[axis] for axis in order)
    signs = exchanges(order) if blocks.group.fermionic else NO_SIGNS
    return move_from_stored(blocks, order, (), signs), structure(blocks.group, legs, blocks.charge)


def _mover(source: Layout, target: Layout, flips: bytes) -> Bind:
    by_blocks, blocks = partial(_move, source, target, flips), source.structure
    if blocks.size > min(GATHERED_BLOCK * len(blocks.sectors), GATHERED_SIZE):
        return by_blocks
    (numbers,) = launch(
        by_blocks, [np.arange(1.0, blocks.size + 1)], [blocks.size], np.dtype(float)
    )
    places = counted(np.abs(numbers).astype(np.intp) - 1)
    return partial(_gather, places, counted(np.sign(numbers)) if flips else None)


def _gather(
    places: np.ndarray, signs: np.ndarray | None, data: np.ndarray, moved: np.ndarray
) -> list[Task]:
    take = partial(data.take, places, None, moved, "clip")  # the default mode would copy twice
    return [take] if signs is None else [take, partial(np.multiply, moved, signs, moved)]


def _move(
    source: Layout, target: Layout, flips: bytes, data: np.ndarray, moved: np.ndarray
) -> list[Task]:
    shapes, itemsize, work = source.structure.shapes, data.itemsize, MOVE_WORK * data.size
    if extensions.blocks is None:

        def block(buffer: np.ndarray, shape: np.ndarray, place: np.ndarray) -> np.ndarray:
            return as_strided(buffer[place[0] :], shape, place[1:] * itemsize)

        blocks = zip(flips or bytes(len(shapes)), shapes, source.places, target.places)
        return [
            partial(np.negative if flip else np.positive, block(data, n, a), block(moved, n, b))
            for flip, n, a, b in blocks
        ]
    tables = shapes, source.places, target.places, flips, shapes.shape[1], itemsize // 8
    copy = partial(extensions.blocks.copy_blocks, data, moved, *tables)
    return [partial(copy, 0, 1) if work < MIN_SHARED_WORK else partial(share, copy, work)]

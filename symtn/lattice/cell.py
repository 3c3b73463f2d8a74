"""Unit cells of the square lattice. Sites are (x, y), with y growing downwards."""

from __future__ import annotations

import math
import re
import string
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..errors import InputError

T = TypeVar("T")
Place = tuple[int, int]

# The sides of a site, in the order of a tensor's legs. They count on modulo 4.
UP, LEFT, DOWN, RIGHT = range(4)
SIDES = ("up", "left", "down", "right")
STEPS = ((0, -1), (-1, 0), (0, 1), (1, 0))
MAX_AREA = 1024

_FORMS = '"1x1", "checkerboard", "NxM", or rows of labels such as ["ABC", "BCA", "CAB"] or "AB/BA"'


@dataclass(frozen=True, repr=False)
class Cell:
    """A unit cell: a pattern of tensors that repeats over the square lattice.

    Make one with `Cell.of`. Positions are (x, y), with x growing to the right and y downwards.
    Positions with the same label hold the same tensor, and count as one site of the cell. The sites
    are numbered as they first appear, row by row.

    Attributes:
        rows: The number of the site at each position of the pattern, as `rows[y][x]`.
        labels: The name of each site, in the order of their numbers.

    Examples:
        >>> cell = st.Cell.of(["ABC", "BCA", "CAB"])
        >>> cell.labels[cell.site(1, 1)]
        'C'
    """

    rows: tuple[tuple[int, ...], ...]
    labels: tuple[str, ...] = field(compare=False)

    @classmethod
    def of(cls, given: CellSpec) -> Cell:
        """Make a unit cell from its name or from rows of labels.

        Args:
            given: "checkerboard"; or "NxM" for a rectangle of different sites, N along x and M
                along y; or rows of labels from top to bottom, as `["ABC", "BCA", "CAB"]` or
                "AB/BA". Sites with one label must have the same neighbours. A `Cell` is returned as
                it is.

        Returns:
            The cell, reduced to the smallest rectangle that repeats.

        Examples:
            >>> st.Cell.of("2x1").labels
            ('A', 'B')
            >>> st.Cell.of(["AB", "BA"])
            checkerboard
        """
        if isinstance(given, Cell):
            return given
        if isinstance(given, str):
            text = given.strip()
            if size := re.fullmatch(r"(\d{1,9})\s*[xX×]\s*(\d{1,9})", text):
                return cls.sampled(lambda x, y: (x, y), *map(int, size.groups()))
            if text.lower() == "checkerboard":
                return cls.of("AB/BA")
            if "/" not in text:
                raise InputError(f"a cell is {_FORMS}; not {given!r}")
            given = text.removesuffix("/").split("/")
        try:
            rows = [_labels(row) for row in given]
        except TypeError:
            raise InputError(f"a cell is {_FORMS}; not {given!r}") from None
        if len({len(row) for row in rows}) != 1:
            raise InputError(f"the rows of a cell need one length, unlike {given!r}")
        numbered = cls.sampled(lambda x, y: rows[y][x], len(rows[0]), len(rows))
        cell = cls(numbered.rows, tuple(rows[y][x] for x, y in numbered.places))
        for (y, x), site in np.ndenumerate(cell.rows):
            for side, (dx, dy) in enumerate(STEPS):
                if cell.site(x + dx, y + dy) != cell.neighbour(int(site), side):
                    raise InputError(
                        f"in the cell {given!r}, the sites {cell.labels[site]} differ in their "
                        f"{SIDES[side]} neighbours; give them different labels"
                    )
        return cell

    @classmethod
    def sampled(cls, kind: Callable[[int, int], Hashable], width: int, height: int) -> Cell:
        """The cell in which the places of one `kind` are one site."""
        if not 0 < width * height <= MAX_AREA:
            raise InputError(f"a cell covers 1 to {MAX_AREA} sites, not {width} × {height}")
        numbers: dict[Hashable, int] = {}
        grid = np.array(
            [
                [numbers.setdefault(kind(x, y), len(numbers)) for x in range(width)]
                for y in range(height)
            ]
        )
        for _ in range(2):  # down to the smallest rectangle that repeats
            periods = range(1, len(grid) + 1)
            grid = grid[: next(n for n in periods if (np.roll(grid, n, 0) == grid).all())].T
        letters = string.ascii_uppercase
        names = letters if len(numbers) <= len(letters) else map(str, range(len(numbers)))
        return cls(tuple(map(tuple, grid.tolist())), tuple(names)[: len(numbers)])

    @classmethod
    def sheared(cls, width: int, height: int = 1, shift: int = 0) -> Cell:
        """Bricks of this size, each layer of them moved to the right by `shift`."""
        layers = width // math.gcd(width, shift)
        return cls.sampled(
            lambda x, y: ((x - shift * (y // height)) % width, y % height), width, height * layers
        )

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def places(self) -> tuple[Place, ...]:
        """The position (x, y) at which each site first appears, in the order of `labels`."""
        first: dict[int, Place] = {}
        for (y, x), site in np.ndenumerate(self.rows):
            first.setdefault(int(site), (x, y))
        return tuple(first.values())

    def site(self, x: int, y: int) -> int:
        """Find which site of the cell lies at a position of the infinite lattice.

        Args:
            x: The column, counted to the right. It may be any integer.
            y: The row, counted downwards. It may be any integer.

        Returns:
            The number of the site, which is its index in `labels` and in the `tensors` of a PEPS.

        Examples:
            >>> cell = st.Cell.of("checkerboard")
            >>> [cell.site(x, 1) for x in range(4)]
            [1, 0, 1, 0]
        """
        row = self.rows[y % len(self.rows)]
        return row[x % len(row)]

    def moved(self, site: int, offset: Place) -> int:
        x, y = self.places[site]
        return self.site(x + offset[0], y + offset[1])

    def neighbour(self, site: int, *sides: int) -> int:
        """The site reached by one step towards each of these sides."""
        for side in sides:
            site = self._neighbours[site][side % 4]
        return site

    @cached_property
    def _neighbours(self) -> list[list[int]]:
        return [[self.moved(site, step) for step in STEPS] for site in range(len(self))]

    def line(self, site: int, side: int) -> list[int]:
        """The sites from this one towards a side, until they repeat."""
        sites = [site]
        while (following := self.neighbour(sites[-1], side)) != site:
            sites.append(following)
        return sites

    def refined(self, other: Cell) -> Cell:
        """The smallest cell that holds the patterns of both."""
        width = math.lcm(len(self.rows[0]), len(other.rows[0]))
        height = math.lcm(len(self.rows), len(other.rows))
        both = Cell.sampled(lambda x, y: (self.site(x, y), other.site(x, y)), width, height)
        return next((cell for cell in (self, other) if cell == both), both)

    def holds(self, other: Cell) -> bool:
        """Whether every pattern on the other cell is one on this."""
        height, width = np.shape(self.rows)
        return (width % len(other.rows[0]), height % len(other.rows)) == (0, 0) and all(
            other.site(x, y) == other.site(*self.places[site])
            for (y, x), site in np.ndenumerate(self.rows)
        )

    def spread(self, values: Sequence[T], cell: Cell) -> list[T]:
        """Values on the sites of this cell, on those of a cell that `holds` it."""
        return [values[self.site(*place)] for place in cell.places]

    def listed(self, name: str, values: Sequence[T] | Mapping[str, T]) -> list[T]:
        """One value for each site, from a list or by label."""
        if isinstance(values, Mapping):
            by_label = {str(label): value for label, value in values.items()}
            if set(by_label) != set(self.labels):
                raise InputError(f"{name} needs the labels {self.labels}, not {tuple(values)}")
            return [by_label[label] for label in self.labels]
        if not hasattr(values, "__len__") or len(values) != len(self):
            raise InputError(f"the cell {self} needs a list of {len(self)} {name}")
        return list(values)

    @property
    def pattern(self) -> list[list[str]]:
        return [[self.labels[site] for site in row] for row in self.rows]

    def __repr__(self) -> str:
        """A name that `of` reads back."""
        if len(self) == len(self.rows) * len(self.rows[0]):
            return f"{len(self.rows[0])}x{len(self.rows)}"
        if self == CHECKERBOARD:
            return "checkerboard"
        gap = " " if any(len(label) > 1 for label in self.labels) else ""
        return "/".join(gap.join(row) for row in self.pattern)


CellSpec = Cell | str | Sequence[str] | Sequence[Sequence[Hashable]]


def _labels(row: str | Sequence[Hashable]) -> list[str]:
    """Text has one label for each letter, or for each word if it has blanks."""
    if isinstance(row, str):
        return row.split() if " " in row.strip() else list(row.strip())
    return [str(label) for label in row]


ONE_SITE, CHECKERBOARD = Cell.of("1x1"), Cell.of("AB/BA")

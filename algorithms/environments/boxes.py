"""The rectangle round some sites: its rows, and the memory that its contraction needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from symtn.errors import MAX_DISTANCE, InputError
from symtn.lattice.cell import Place

# A row has two legs for each site, and a tensor cannot have many more than 50.
MAX_WIDTH = 24
# The tensors of the size of its result that the contraction of a row leaves.
BUFFERS = 4


@dataclass(frozen=True)
class Box:
    xs: range
    ys: range

    @classmethod
    def round(cls, places: Sequence[Place]) -> Box:
        xs, ys = (range(min(own), max(own) + 1) for own in zip(*places))
        if (span := max(xs.stop - xs.start, ys.stop - ys.start) - 1) > MAX_DISTANCE:
            raise InputError(f"the sites lie {span} apart, past the limit of {MAX_DISTANCE}")
        if min(len(xs), len(ys)) > MAX_WIDTH:
            raise InputError(
                f"a {len(xs)}×{len(ys)} patch needs more memory than any machine has; "
                "take closer sites, or ones along an axis"
            )
        return cls(xs, ys)

    @property
    def is_tall(self) -> bool:
        return len(self.xs) <= len(self.ys)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows, and their length."""
        return max(len(self.xs), len(self.ys)), min(len(self.xs), len(self.ys))

    def row(self, i: int) -> list[Place]:
        if self.is_tall:
            return [(x, self.ys[i]) for x in self.xs]
        return [(self.xs[i], y) for y in reversed(self.ys)]

    def end(self, place: Place) -> int:
        """1 for a place in the later half of the rows, and else 0."""
        rows, at = (self.ys, place[1]) if self.is_tall else (self.xs, place[0])
        return int(2 * (at - rows.start) >= len(rows))

    def corners_needed(self, D: int, d: int, links: int, recorded: bool = False) -> float:
        """The peak memory in enlarged corners, for links of so many states.

        Half of a square is the product of two corners. Other rows pass through one more bond.
        """
        (rows, width), bond = self.shape, float(min(D, 10**6)) ** 2
        result = bond ** max(width - 2, 0)
        passing = 0 if rows == width == 2 else d * bond ** (width - 1)
        return links * (BUFFERS * result * (rows if recorded else 1) + passing)

    def __str__(self) -> str:
        return f"{len(self.xs)}×{len(self.ys)}"

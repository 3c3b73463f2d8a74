"""The corners and edges round each site of a cell, and what they measure."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from symtn.errors import ConvergenceError, check_distance
from symtn.lattice.cell import DOWN, LEFT, RIGHT, UP, Cell, Place
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import Stack
from symtn.lattice.spectrum import TransferMap
from symtn.lattice.tiling import Site, Tiling
from symtn.network.network import Network
from symtn.symmetry.groups import Charge
from symtn.tensor import tape
from symtn.tensor.matrices import singular_values
from symtn.tensor.tensor import Tensor

from ...solvers.convergence import Convergence
from ..fixed_point import FixedPoint, Variables
from ..window import tail_of
from .selection import FLOOR
from .sweep import Key, Sweep, Tensors, turned

#    first --a-- edge --e-- second       The half plane above a site.
#      |b         |U          |c
HALF_PLANE = Diagram(first="b a", edge="a U e", second="e c", out="b U c")

#    +--------- above ---------+         It moves down by one row.
#    |b          |U            |a
#   left --L--  site  --R--  right
#    |c          |D            |e
ROW = Diagram(above="b U a", left="c L b", right="a R e", site="U L D R", out="c D e")
EMPTY_ROW = Diagram(left="c L b", right="a L e", above="b a", out="c e")
RING = Diagram(above="b U a", left="c L b", right="a R e", below="e D c", out="U L D R")
SEAM = Diagram(above="c D e", below="e D c")
CORNERS = Network(first="a b", second="b c", third="c d", fourth="d a")


@dataclass(frozen=True, eq=False, repr=False)
class CellBoundary(FixedPoint):
    """The boundary of a network with a unit `cell`. Sites are (x, y), with y growing downwards.

    An impurity is a site tensor, or a stack, that takes the place of one site.

    Attributes:
        convergence: Whether it has `converged`, and its `error`.

    Examples:
        >>> site = np.ones((2, 2, 2, 2))
        >>> boundary = find_boundary([site, 4 * site], chi=2, cell="checkerboard")
        >>> print(f"{np.exp(boundary.log_z):.3f}")
        8.000
    """

    mpo: Tiling
    C: Tensors
    E: Tensors
    V: Tensors
    convergence: Convergence
    _capacity: int
    cut: str

    @property
    def cell(self) -> Cell:
        """The unit cell."""
        return self.mpo.cell

    @property
    def variables(self) -> Variables:
        return in_order(self.C, self.E, self.V)

    @property
    def chi(self) -> int:
        """The most states with a weight that a bond has."""
        return int(max(np.linalg.matrix_rank(C.to_dense()) for C in self.C.values()))

    @cached_property
    def truncation(self) -> float:
        sweep, smallest = Sweep(self.mpo, self.C, self.E), FLOOR
        for key, V in self.V.items():
            L, R = sweep.sides(key)
            blocks = singular_values(L @ (R @ V)).values()
            values = np.sort(np.concatenate([*blocks]))[-self._capacity :]
            if 2 * len(values) > self._capacity:  # else the cut has no more states: it is exact
                smallest = max(smallest, values[0] / np.linalg.norm(values))
        return float(smallest)

    @property
    def tail(self) -> float:
        """The `tail_of` the Schmidt values, as the mean over the cuts."""
        total = 0.0
        for half in map(self._half, self.C):
            total = total + tail_of(half, self._capacity)
        return total / len(self.C)

    def _half(self, key: Key) -> Tensor:
        """The two corners above the cut on the left of a site."""
        return self.C[key] @ self.C[turned(self._sweep.beside(key, LEFT), RIGHT)]

    def schmidt_values(self) -> dict[Charge, np.ndarray]:
        half = self._half((UP, 0))
        values = {q: s / half.norm() for q, s in singular_values(half).items()}
        return {q: s[s > FLOOR / 100] for q, s in values.items() if s[0] > FLOOR / 100}

    def on(self, cell: Cell) -> CellBoundary:
        """The same boundary on a larger cell."""
        if cell == self.cell:
            return self
        sites = self.cell.spread(range(len(self.cell)), cell)
        C, E, V = (
            {(k, s): tensors[k, old] for k in range(4) for s, old in enumerate(sites)}
            for tensors in (self.C, self.E, self.V)
        )
        return replace(self, mpo=self.mpo.on(cell), C=C, E=E, V=V)

    @cached_property
    def half_planes(self) -> Tensors:
        return {
            key: HALF_PLANE(first=self.C[key], edge=edge, second=self.C[turned(key, RIGHT)])
            for key, edge in self.E.items()
        }

    def flanks(self, key: Key) -> dict[str, Tensor]:
        """The edges on the left and on the right of a site, with the key's side up."""
        return {"left": self.E[turned(key, LEFT)], "right": self.E[turned(key, RIGHT)]}

    def _closed(self, key: Key, above: Tensor, site: Stack) -> Any:
        """From a half plane, through a last site that is already turned, to the one below."""
        row = ROW(above=above, site=site, **self.flanks(key))
        return SEAM(above=row, below=self.half_planes[turned(key, DOWN)]).item()

    def _weight(self, s: int, stack: Stack) -> Any:
        return self._closed((UP, s), self.half_planes[UP, s], stack)

    @cached_property
    def log_z(self) -> float:
        """The log of the partition function for one site, as the mean over the cell."""
        total, go, halves = 0.0, self.cell.neighbour, self.half_planes
        for s, stack in enumerate(self.mpo.stacks):
            around = (0, go(s, DOWN, RIGHT)), (3, go(s, DOWN)), (2, s), (1, go(s, RIGHT))
            parts = [self._weight(s, stack), CORNERS(*(self.C[key] for key in around)).item()]
            for k in UP, LEFT:
                parts.append(SEAM(above=halves[k, go(s, k + DOWN)], below=halves[k + 2, s]).item())
            if not all(map(tape.plain, parts)):
                raise ConvergenceError("the partition function vanishes in the boundary found")
            site, corners, first, second = (np.log(abs(part)) for part in parts)
            total = total + (site + corners - first - second) / len(self.cell)
        return total if tape.is_traced(total) else float(total)

    def site_environment(self, s: int) -> Tensor:
        """The whole network with site number `s` removed, up to a factor."""
        above, below = (self.half_planes[side, s] for side in (UP, DOWN))
        return RING(above=above, below=below, **self.flanks((UP, s)))

    def _stack(self, impurity: Site) -> Stack:
        stack = impurity if isinstance(impurity, Stack) else Stack(impurity)
        return stack if stack.group == self.mpo.group else stack.without_charges()

    def expectation(self, impurity: Site, site: Place = (0, 0)) -> Any:
        """The network with an impurity on this site, over that without."""
        s = self.cell.site(*site)
        return self._weight(s, self._stack(impurity)) / self._weight(s, self.mpo.stacks[s])

    def correlator(
        self, first: Site, second: Site | Mapping[str, Site], distance: int, site: Place = (0, 0)
    ) -> np.ndarray:
        """⟨first(site) second(r)⟩ for r = 1 to `distance` sites further right, in constant memory.

        `second` is one impurity, or one for each label of the cell.
        """
        each = second if isinstance(second, Mapping) else dict.fromkeys(self.cell.labels, second)
        seconds = self.cell.listed("second", each)
        return self.correlators([first], [[stack] for stack in seconds], distance, site)

    def correlators(
        self,
        firsts: Sequence[Site],
        seconds: Sequence[Sequence[Site]],
        distance: int,
        site: Place = (0, 0),
        towards: int = RIGHT,
    ) -> np.ndarray:
        """The same for two sums of impurities. `seconds` has one sum for each site of the cell."""
        check_distance(distance)
        s, k, values = self.cell.site(*site), (towards + DOWN) % 4, []

        def facing(impurity: Site) -> Stack:
            return self._stack(impurity).turned(k)

        row = partial(ROW, above=self.half_planes[k, s], **self.flanks((k, s)))
        lefts = [row(site=facing(first)) for first in (self.mpo.stacks[s], *firsts)]
        for _ in range(distance):
            key, scale = (k, s := self.cell.neighbour(s, towards)), lefts[0].norm()
            plain, *marked = (left / scale for left in lefts)
            own, ends = facing(self.mpo.stacks[s]), [*map(facing, seconds[s])]
            total = sum(self._closed(key, left, end) for left in marked for end in ends)
            values.append(total / self._closed(key, plain, own))
            lefts = [ROW(above=left, site=own, **self.flanks(key)) for left in (plain, *marked)]
        return np.array(values)

    def transfer_maps(self) -> dict[Key, TransferMap]:
        """Of each boundary MPS along x and y, for the first site of each line."""

        def right(key: Key) -> Tensor:
            return self.E[turned(self._sweep.beside(key, LEFT), RIGHT)]

        def row(key: Key, above: Tensor) -> Tensor:
            return EMPTY_ROW(above=above, left=self.E[turned(key, LEFT)], right=right(key))

        def legs(key: Key) -> list:
            return [self.E[turned(key, LEFT)].legs[-1].dual, right(key).legs[0].dual]

        return self._along_lines(row, legs)

    def row_correlation_length(self) -> float:
        """The longest ξ of a channel boundary · site · boundary, along x or y."""

        def row(key: Key, above: Tensor) -> Tensor:
            return ROW(above=above, site=self.mpo.turned[key], **self.flanks(key))

        maps = self._along_lines(row, lambda key: self.half_planes[key].legs)
        return max(transfer.correlation_length() for transfer in maps.values())

    @property
    def _sweep(self) -> Sweep:
        return Sweep(self.mpo, self.C, self.E)

    def _along_lines(
        self, row: Callable[[Key, Tensor], Tensor], legs: Callable[[Key], Sequence]
    ) -> dict[Key, TransferMap]:
        def period(keys: list[Key], vector: Tensor) -> Tensor:
            for key in keys:
                vector = row(key, vector)
            return vector

        maps = {}
        for k in UP, LEFT:
            for s in range(len(self.cell)):
                if s == min(line := self.cell.line(s, k + DOWN)):
                    vector = Tensor.zeros(legs((k, s)), None, self.C[k, s].dtype)
                    step = partial(period, [(k, t) for t in line])
                    maps[k, s] = TransferMap(step, vector, period=len(line))
        return maps

    def __repr__(self) -> str:
        return f"<CellBoundary of the cell {self.cell} with χ = {self.chi}>"


def in_order(*groups: Tensors) -> list[Tensor]:
    return [tensors[key] for tensors in groups for key in sorted(tensors)]


def by_key(variables: Variables) -> tuple[Tensors, Tensors, Tensors]:
    """The corners, the edges and the bases, from their list `in_order`."""
    keys = [(k, s) for k in range(4) for s in range(len(variables) // 12)]
    C, E, V = (dict(zip(keys, variables[i * len(keys) :])) for i in range(3))
    return C, E, V

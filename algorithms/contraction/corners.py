"""The corners and edges round each site of a cell, and what they measure.

Each site s has a corner C[k, s] and an edge E[k, s] for each side k. They are written once, with
side k up: E lies above the site, C at its upper left, and both list their legs clockwise. So the
left edge is E[k + 1, s], and the corner at the upper right is C[k − 1, s].
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from symtn.errors import ConvergenceError, InputError
from symtn.lattice.cell import DOWN, LEFT, RIGHT, UP, Cell, Place
from symtn.lattice.correlations import along_a_line
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import Stack
from symtn.lattice.spectrum import TransferMap
from symtn.lattice.tiling import Site, Tiling
from symtn.network.network import Network
from symtn.tensor import tape
from symtn.tensor.tensor import Tensor

#   corner --a-- top --e--
#     |b          |U
#   left  --L-- site --R--
#     |c          |D
ENLARGED_CORNER = Diagram(
    corner="b a", top="a U e", left="c L b", site="U L D R", out="c D e R", string="c"
)

#    first --a-- edge --e-- second       The half plane above a site.
#      |b         |U          |c
HALF_PLANE = Diagram(first="b a", edge="a U e", second="e c", out="b U c")

#    +--------- above ---------+         It moves down by one row.
#    |b          |U            |a
#   left --L--  site  --R--  right
#    |c          |D            |e
ROW = Diagram(above="b U a", left="c L b", right="a R e", site="U L D R", out="c D e", string="c")
EMPTY_ROW = Diagram(left="c L b", right="a L e", above="b a", out="c e")
RING = Diagram(above="b U a", left="c L b", right="a R e", below="e D c", out="U L D R")
SEAM = Diagram(above="c D e", below="e D c")
CORNERS = Network(first="a b", second="b c", third="c d", fourth="d a")

Key = tuple[int, int]  # (side, site)
Tensors = Mapping[Key, Tensor]


def turned(key: Key, side: int) -> Key:
    return (key[0] + side) % 4, key[1]


@dataclass(frozen=True, eq=False, repr=False)
class Corners:
    """An impurity is a site tensor, or a stack, that takes the place of one site."""

    mpo: Tiling
    C: Tensors
    E: Tensors

    @property
    def cell(self) -> Cell:
        """The unit cell."""
        return self.mpo.cell

    @property
    def swept(self) -> Corners:
        """The corners and edges as their contraction holds them, perhaps round a paired layer."""
        return self

    def on(self, cell: Cell) -> Corners:
        """The same corners and edges on a cell that holds their own."""
        if cell == self.cell:
            return self
        sites = [*enumerate(self.cell.spread(range(len(self.cell)), cell))]
        C, E = ({(k, s): T[k, old] for k in range(4) for s, old in sites} for T in (self.C, self.E))
        return Corners(self.mpo.on(cell), C, E)

    def beside(self, key: Key, *sides: int) -> Key:
        """The key of the site that these steps lead to, as seen with the key's side up."""
        k, s = key
        return k, self.cell.neighbour(s, *[k + side for side in sides])

    def quadrant(self, key: Key) -> dict[str, Any]:
        """The parts of the enlarged corner that holds a site."""
        edges = {"top": self.E[key], "left": self.E[turned(key, LEFT)]}
        return {"corner": self.C[key], **edges, "site": self.mpo.turned[key]}

    def corner_pair(self, key: Key) -> Tensor:
        """The two corners above the cut on the left of a site."""
        return self.C[key] @ self.C[turned(self.beside(key, LEFT), RIGHT)]

    @cached_property
    def half_planes(self) -> Tensors:
        found = {
            key: HALF_PLANE(first=self.C[key], edge=edge, second=self.C[turned(key, RIGHT)])
            for key, edge in self.E.items()
        }
        return self.mpo.table(found)

    def flanks(self, key: Key) -> dict[str, Tensor]:
        """The edges on the left and on the right of a site, with the key's side up."""
        return {"left": self.E[turned(key, LEFT)], "right": self.E[turned(key, RIGHT)]}

    def _closed(self, key: Key, above: Tensor, site: Stack) -> Any:
        """Contract a half plane, a last site that is already turned, and the half plane below."""
        row = ROW(above=above, site=site, **self.flanks(key))
        return SEAM(above=row, below=self.half_planes[turned(key, DOWN)]).item()

    def weight(self, s: int, stack: Stack) -> Any:
        """The value of the network with this stack on site number `s`, up to a factor."""
        return self._closed((UP, s), self.half_planes[UP, s], stack)

    @cached_property
    def log_z(self) -> float:
        """The log of the partition function per site, averaged over the unit cell."""
        total, go, halves = 0.0, self.cell.neighbour, self.half_planes
        for s, stack in enumerate(self.mpo.stacks):
            around = (0, go(s, DOWN, RIGHT)), (3, go(s, DOWN)), (2, s), (1, go(s, RIGHT))
            parts = [self.weight(s, stack), CORNERS(*(self.C[key] for key in around)).item()]
            for k in UP, LEFT:
                parts.append(SEAM(above=halves[k, go(s, k + DOWN)], below=halves[k + 2, s]).item())
            if not all(map(tape.plain, parts)):
                raise ConvergenceError("the partition function vanishes in the boundary found")
            site, corners, first, second = (np.log(abs(part)) for part in parts)
            total = total + (site + corners - first - second) / len(self.cell)
        return total if tape.is_traced(total) else float(total)

    def site_environment(self, s: int = 0) -> Tensor:
        """The whole network with site number `s` removed, up to a factor."""
        above, below = (self.half_planes[side, s] for side in (UP, DOWN))
        return self.mpo.stacks[s].opened(RING(above=above, below=below, **self.flanks((UP, s))))

    def _stack(self, impurity: Site) -> Stack:
        stack = impurity if isinstance(impurity, Stack) else Stack(impurity)
        if stack.crossings != self.mpo.stacks[0].crossings:
            raise InputError("an impurity lacks the signs of fermions; use `environment`")
        return stack if stack.group == self.mpo.group else stack.without_charges()

    def expectation(self, impurity: Site, site: Place = (0, 0)) -> Any:
        """Compute the expectation value of an impurity tensor on one site.

        Args:
            impurity: A tensor `[up, left, down, right]` with the legs of the one that it replaces.
                For a network of several layers, give an `MPO` of such layers.
            site: The position (x, y) of the impurity.

        Returns:
            The value of the network with the impurity, divided by its value without.

        Examples:
            Free spins in a staggered field βh = ±0.5 have ⟨s⟩ = ±tanh 0.5.

            >>> one = np.ones((1, 1, 1, 1))
            >>> boundary = find_boundary([np.cosh(0.5) * one] * 2, 1, cell="2x1", restarts=0)
            >>> print(f"{boundary.expectation(np.sinh(-0.5) * one, site=(1, 0)):.4f}")
            -0.4621
        """
        s = self.cell.site(*site)
        return self.weight(s, self._stack(impurity)) / self.weight(s, self.mpo.stacks[s])

    def correlator(
        self, first: Site, second: Site | Mapping[str, Site], distance: int, site: Place = (0, 0)
    ) -> np.ndarray:
        """Compute the two-point function of two impurity tensors along a row.

        The means are not subtracted. The memory needed does not grow with the distance.

        Args:
            first: The tensor `[up, left, down, right]` that replaces the one at `site`. For a
                network of several layers, give an `MPO` of such layers.
            second: The impurity r sites further right, or a dict with one for each label of the
                cell.
            distance: The largest r.
            site: The position (x, y) of the first impurity.

        Returns:
            An array of the network's values with both impurities, divided by its value without, for
                r = 1 to `distance`.

        Examples:
            Decoupled Ising chains at β = 0.5 have ⟨s(0) s(r)⟩ = tanh(β)^r.

            >>> T = np.exp(0.5 * np.array([[1, -1], [-1, 1]]))
            >>> boundary = find_boundary(T.reshape(1, 2, 1, 2), chi=1, cell="1x1", restarts=0)
            >>> spin = (np.diag([1, -1]) @ T).reshape(1, 2, 1, 2)
            >>> boundary.correlator(spin, spin, 3).round(4).tolist()
            [0.4621, 0.2136, 0.0987]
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
        """The correlator of two sums of impurities.

        `seconds` has one sum for each site of the cell.
        """
        k, line = (towards + DOWN) % 4, self.cell.line(self.cell.site(*site), towards)
        ends = [[self._stack(part).turned(k) for part in seconds[s]] for s in line]

        def key(r: int) -> Key:
            return k, line[r % len(line)]

        def passed(r: int, above: Tensor) -> Tensor:
            return ROW(
                above=above, site=self.mpo.stacks[key(r)[1]].turned(k), **self.flanks(key(r))
            )

        def plain(r: int, above: Tensor) -> Any:
            return self._closed(key(r), above, self.mpo.stacks[key(r)[1]].turned(k))

        def marked(r: int, above: Tensor) -> Any:
            return sum(self._closed(key(r), above, end) for end in ends[r % len(line)])

        row = partial(ROW, above=self.half_planes[key(0)], **self.flanks(key(0)))
        stacks = [self._stack(s).turned(k) for s in (self.mpo.stacks[line[0]], *firsts)]
        # The first string would act first, and so stand last.
        lefts = [-row(site=stack) if stack.is_odd else row(site=stack) for stack in stacks]
        return along_a_line(lefts, passed, plain, marked, distance)

    def transfer_maps(self) -> dict[Key, TransferMap]:
        """The transfer matrix of each boundary MPS along x and y, by its line's first site."""

        def right(key: Key) -> Tensor:
            return self.E[turned(self.beside(key, LEFT), RIGHT)]

        def row(key: Key, above: Tensor) -> Tensor:
            return EMPTY_ROW(above=above, left=self.E[turned(key, LEFT)], right=right(key))

        def legs(key: Key) -> list:
            return [self.E[turned(key, LEFT)].legs[-1].dual, right(key).legs[0].dual]

        return self._along_lines(row, legs)

    def row_correlation_length(self) -> float:
        """Compute the correlation length of a row of sites between two boundaries.

        This transfer matrix contains the site tensors, unlike that of `correlation_length`. It
        therefore also sees correlations along decoupled chains.

        Returns:
            The largest ξ = −1 / ln |λ₁/λ₀| of all rows and columns of the cell, in sites.

        Examples:
            Decoupled Ising chains at β = 0.5 have ξ = −1 / ln tanh β.

            >>> T = np.exp(0.5 * np.array([[1, -1], [-1, 1]]))
            >>> boundary = find_boundary(T.reshape(1, 2, 1, 2), chi=1, cell="1x1", restarts=0)
            >>> print(f"{boundary.row_correlation_length():.4f}")
            1.2954
        """
        return max(transfer.correlation_length() for transfer in self.row_maps().values())

    def row_maps(self) -> dict[Key, TransferMap]:
        """The transfer matrix of each row and column of sites between two boundaries."""

        def row(key: Key, above: Tensor) -> Tensor:
            return ROW(above=above, site=self.mpo.turned[key], **self.flanks(key))

        return self._along_lines(row, lambda key: self.half_planes[key].legs)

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

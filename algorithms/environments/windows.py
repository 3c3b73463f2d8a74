"""Rectangles of sites with operators on some of them.

A window is turned so that its rows are the shorter side, and contracted row by row from both ends.
The operators of a site stand side by side on one more leg of its ket, a *link*. Links of one name
are joined and the others stay open, so no tensor ever has open physical legs.

With fermions a link is also their string. It runs below its row to the left, as the row is turned,
and out of the network. So the operators act in the order in which the two ends reach them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, TypeVar

from symtn.lattice.cell import DOWN, LEFT, RIGHT, UP, Place
from symtn.lattice.pairs import Paired, paired_site
from symtn.lattice.tiling import Tiling
from symtn.network.network import Network, contract
from symtn.symmetry.legs import Leg
from symtn.tensor.derivatives import constant
from symtn.tensor.signs import NO_SIGNS, Signs, signs_of
from symtn.tensor.tensor import Tensor

from ..contraction.corners import ENLARGED_CORNER, Corners, Key, turned
from .boxes import Box

# O·A for each operator.
ACTED = Network(operators="t s k", ket="s u l d r", out="t u l d r k")

#   corner --a-- top --e--
#     |b          |uU
#   left --lL-- ket, bra --rR--
#     |c          |dD
acted_corner = partial(
    Network, corner="b a", top="a u U e", left="c l L b", ket="s u l d r k", bra="s U L D R"
)
ACTED_CORNER = acted_corner(out="k c d D e r R")
PAIRED_CORNER = Network(corner="b a", top="a u e", left="c l b", site="u l d r k", out="k c d e r")

T = TypeVar("T")
# A tensor with a name for each leg. Those of links are numbers.
Node = tuple[Tensor, Sequence[str | int]]


class Mark(NamedTuple):
    """The operators O[s, s', link] of one site, and perhaps a tensor that joins links."""

    operators: Tensor
    link: int
    joint: Node | None = None
    name: Hashable = None  # the same for marks with the same operators
    parities: Leg | None = None  # the link, in a layer that has the parity of pairs as its charge


@dataclass(frozen=True, eq=False)
class Window:
    """The places of its `box` are counted from the `origin`.

    Its corners may be those of a paired layer, which lacks the edges with capital letters.
    """

    corners: Corners
    box: Box
    origin: Place = (0, 0)
    # The marked sites that the windows of one energy share. Without it no marked part is kept.
    shared: dict[Hashable, Tensor] | None = None

    def site(self, place: Place) -> int:
        return self.corners.cell.site(self.origin[0] + place[0], self.origin[1] + place[1])

    def physical_leg(self, place: Place) -> Leg:
        return self._given.turned[UP, self.site(place)].sheets[0].legs[0]

    @property
    def has_parities(self) -> bool:
        """Whether its operators must be symmetric or antisymmetric, and links must say which."""
        return self.corners.mpo.group != self._given.group

    @property
    def _is_paired(self) -> bool:
        return isinstance(self.corners.mpo, Paired)

    @property
    def _given(self) -> Tiling:
        """The layer with a ket and a bra."""
        return layer.given if isinstance(layer := self.corners.mpo, Paired) else layer

    def value(self, marks: Mapping[Place, Mark]) -> tuple[Tensor, list[int]]:
        """The window with these marks over that without, and the links that are left open."""
        halves, joints = [], list[Node | None]()
        for end, (half, scales) in enumerate(self._plain):
            own = {place: mark for place, mark in marks.items() if self.box.end(place) == end}
            if len(own) > 1:
                half = self._half(end, own, [*scales])
            elif own:
                ((place, mark),) = own.items()
                bare = partial(self._half, end, {place: mark._replace(joint=None)}, [*scales])
                tensor, labels = self._kept(self._parts, (place, mark.name), bare)
                half, joints = (tensor, [mark.link, *labels[1:]]), [*joints, mark.joint]
            halves.append(half)
        tensor, links = self._seam(*halves, *filter(None, joints))
        return tensor / self._norm, links

    def _kept(self, known: dict | None, key: Hashable, compute: Callable[[], T]) -> T:
        """A part with a mark, which is computed only once if the window shares such parts."""
        if known is None or self.shared is None:
            return compute()
        return known[key] if key in known else known.setdefault(key, compute())

    @cached_property
    def _plain(self) -> list[tuple[Node, list[Any]]]:
        """The two halves without marks, each with the factors that were taken out of its rows."""
        both: list[list[Any]] = [[], []]
        return [(self._half(end, {}, scales), scales) for end, scales in enumerate(both)]

    @cached_property
    def _norm(self) -> Any:
        return self._seam(*(half for half, _ in self._plain))[0].item()

    @cached_property
    def _parts(self) -> dict[Hashable, Any]:
        """Enlarged corners and halves that may be needed again."""
        return {}

    def _rows(self, end: int) -> Iterator[list[Place]]:
        count = self.box.shape[0]
        if not end:
            return map(self.box.row, range((count + 1) // 2))
        return (self.box.row(count - 1 - i)[::-1] for i in range(count // 2))

    def _half(self, end: int, marks: Mapping[Place, Mark], scales: list[Any]) -> Node:
        """Contract the window from one end to the middle, and add any missing `scales`."""
        side, width = (UP if self.box.is_tall else LEFT) + DOWN * end, self.box.shape[1]
        rim = _rim("b", "u", "a", width)
        above: Node | None = None
        if width == 1:
            above = self.corners.half_planes[side, self.site(self.box.row(-end)[0])], rim
        for number, places in enumerate(self._rows(end)):
            keys, own = [(side, self.site(p)) for p in places], [*map(marks.get, places)]
            nodes = self._first_row(keys, own) if above is None else self._row(above, keys, own)
            nodes += [mark.joint for mark in own if mark and mark.joint]
            below = _rim("c", "d", "e", width)
            tensor, links = self._joined(
                nodes, below, self._strings(keys, own, below, above is None)
            )
            if number:
                scales += [constant(tensor).norm()] if number > len(scales) else []
                tensor = tensor / scales[number - 1]
            above = tensor, [*links, *rim]
        assert above is not None
        return above

    def _strings(
        self, keys: list[Key], marks: list[Mark | None], below: list[str], has_corners: bool
    ) -> Signs:
        """The crossings in one row, but for those within its enlarged corners."""
        found: list[Iterable[str | int]] = []
        for x, (key, mark) in enumerate(zip(keys, marks)):
            if (stack := self._given.turned[key]).crossings:
                found += [(mark.link, label) for label in below[: 1 + 2 * x]] if mark else []
                if not self._is_paired and (0 < x < len(keys) - 1 or not has_corners):
                    found += stack.crossed_edges(_sides(x), mark and mark.link, key[0])
        return signs_of(found)

    def _row(self, above: Node, keys: list[Key], marks: list[Mark | None]) -> list[Node]:
        """
        +------------- above -------------+
        |b          |u0        |u1        |a
        left --h0-- site --h1-- site --- right
        |c          |d0        |d1        |e
        """
        n = len(keys)
        sites = [node for x, pair in enumerate(zip(keys, marks)) for node in self._sheets(x, *pair)]
        left, right = self.corners.flanks(keys[0])["left"], self.corners.flanks(keys[-1])["right"]
        return [
            (left, ["c", "h0", "H0", "b"]),
            above,
            *sites,
            (right, ["a", f"h{n}", f"H{n}", "e"]),
        ]

    def _first_row(self, keys: list[Key], marks: list[Mark | None]) -> list[Node]:
        """
        enlarged --t1-- edge --t2-- enlarged
         corner          |u1         corner
           +-----h1---- site ---h2-----+
         |c |d0          |d1       |d2 |e
        """
        n = len(keys) - 1
        nodes = [self._corner(keys[0], UP, marks[0], "c d0 D0 t1 h1 H1")]
        for x in range(1, n):
            nodes.append((self.corners.E[keys[x]], [f"t{x}", f"u{x}", f"U{x}", f"t{x + 1}"]))
            nodes += self._sheets(x, keys[x], marks[x])
        last = self._corner(keys[n], RIGHT, marks[n], f"t{n} h{n} H{n} e d{n} D{n}")
        return [*nodes, last]

    def _corner(self, of_row: Key, turn: int, mark: Mark | None, edges: str) -> Node:
        key = turned(of_row, turn)
        if mark is not None:
            marked = partial(self._marked_corner, key, mark, of_row[0])
            tensor = self._kept(self._parts, (key, turn, mark.name), marked)
            return tensor, [mark.link, *edges.split()]
        if key not in self._parts:
            self._parts[key] = ENLARGED_CORNER(**self.corners.quadrant(key))
        return self._parts[key], edges.split()

    def _marked_corner(self, key: Key, mark: Mark, up: int) -> Tensor:
        parts = self.corners.quadrant(key)
        if self._is_paired:
            return PAIRED_CORNER(**parts | {"site": self._marked_pair(key, mark, up)})
        ket, bra = (stack := parts.pop("site")).sheets
        parts |= {"ket": ACTED(mark.operators, ket), "bra": bra}
        signs = stack.crossed_edges("uldrs", "k", up)
        return contract(ACTED_CORNER, [parts[name] for name in ACTED_CORNER.edges], None, signs)

    def _sheets(self, x: int, key: Key, mark: Mark | None) -> list[Node]:
        own = [f"s{x}", *_sides(x)[:-1]]
        if self._is_paired and mark:
            return [(self._marked_pair(key, mark, key[0]), [*own[1:], mark.link])]
        if self._is_paired:
            return [(self.corners.mpo.turned[key].sheets[0], own[1:])]
        ket, bra = self._given.turned[key].sheets
        acted: Node = (ACTED(mark.operators, ket), [*own, mark.link]) if mark else (ket, own)
        return [acted, (bra, [own[0], *map(str.upper, own[1:])])]

    def _marked_pair(self, key: Key, mark: Mark, up: int) -> Tensor:
        """The paired site with its operators, in a row that has this side up."""
        (side, site), link = key, mark.parities or mark.operators.legs[2]
        ket, bra = (stack := self._given.turned[UP, site]).sheets
        crossings = stack.crossed_edges("uldrs", "k", up)

        def upright() -> Tensor:
            return paired_site(ACTED(mark.operators, ket), bra, crossings, link)

        tensor = self._kept(self.shared, (site, mark.name, crossings), upright)
        return tensor.transpose(*((side + leg) % 4 for leg in range(4)), 4)

    def _seam(self, upper: Node, lower: Node, *joints: Node) -> tuple[Tensor, list[int]]:
        links, width = [n for n in lower[1] if isinstance(n, int)], self.box.shape[1]
        bonds = [f"{sheet}{x}" for x in reversed(range(width)) for sheet in "uU"]
        return self._joined([upper, (lower[0], [*links, "a", *bonds, "b"]), *joints], [])

    def _joined(
        self, nodes: Sequence[Node], rim: Sequence[str], crossings: Signs = NO_SIGNS
    ) -> tuple[Tensor, list[int]]:
        """The result has the open links, and then the `rim`."""
        links = [label for _, labels in nodes for label in labels if isinstance(label, int)]
        names: dict[Any, str] = {link: f"k{i}" for i, link in enumerate(dict.fromkeys(links))}
        left = [link for link in links if links.count(link) == 1]

        def named(labels: Iterable[str | int]) -> tuple[str, ...]:
            each = (names.get(label, str(label)) for label in labels)
            return tuple(filter(str.islower, each) if self._is_paired else each)

        network = _network(tuple(named(labels) for _, labels in nodes), named([*left, *rim]))
        signs = signs_of(own for pair in crossings if len(own := named(pair)) == len(pair))
        return contract(network, [tensor for tensor, _ in nodes], None, signs), left


def _sides(x: int) -> list[str]:
    """The edges of a ket, with the physical one last."""
    return [f"u{x}", f"h{x}", f"d{x}", f"h{x + 1}", f"s{x}"]


def _rim(first: str, bond: str, last: str, width: int) -> list[str]:
    return [first, *(f"{sheet}{x}" for x in range(width) for sheet in (bond, bond.upper())), last]


@cache
def _network(edges: tuple[tuple[str, ...], ...], out: tuple[str, ...]) -> Network:
    return Network(out, **{f"node{i}": own for i, own in enumerate(edges)})

"""Where the signs of crossing edges go, for a given order of contraction.

Two edges can be signed only on a tensor that has both. But a tensor has a definite parity, so an
edge may be pulled across it: it then crosses all legs of that tensor once more. For any network
that is drawn in the plane, such moves free each edge of all foreign crossings before it is summed.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ..tensor.signs import Signs, signs_of
from ..tensor.structure import Structure
from .order import Labels
from .runs import Tree

# The node on which the open edges end.
OUTSIDE = -1


def graded_signs(inputs: Sequence[Structure], edges: Sequence[Labels], out: Labels) -> Signs:
    """The signs of a product of graded tensors in this order.

    Each edge is an arc over their legs.
    """
    ends: dict[int, list[int]] = defaultdict(list)
    for place, label in enumerate(itertools.chain(*edges, out[::-1])):
        ends[label].append(place)
    flows = [leg.flow for blocks in inputs for leg in blocks.legs]
    twisted = [[e] for e, (first, _) in ends.items() if flows[first] > 0 and e not in out]
    pairs = itertools.combinations(ends, 2)
    crossed = [(e, f) for e, f in pairs if ends[f][0] < ends[e][1] < ends[f][1]]
    return signs_of([*twisted, *crossed])


def placed(tree: Tree, signs: Signs) -> dict[int, Signs]:
    """The same signs by slot, each on the smallest tensor that has its edges."""
    drawing = _Drawing(tree, signs)
    for slot, pair in tree.pairs.items() if signs else ():
        drawing.merge(slot, *pair)
    by_size = sorted(range(len(tree.labels)), key=lambda slot: tree.structures[slot].size)
    found = defaultdict(list)
    for edges in drawing.signs:
        found[next(slot for slot in by_size if edges <= {*tree.labels[slot]})].append(edges)
    return {slot: signs_of(own) for slot, own in found.items()}


class _Drawing:
    """The nodes that are left, and signs that always give the same value."""

    def __init__(self, tree: Tree, signs: Signs) -> None:
        self.tree, self.signs = tree, set(signs)
        self.nodes = {slot for slot in range(len(tree.labels)) if slot not in tree.pairs}

    def merge(self, slot: int, i: int, j: int) -> None:
        self.nodes -= {i, j}
        if shared := [e for e in self.tree.labels[i] if e in self.tree.labels[j]]:
            foreign = self._foreign_edges({*self.tree.labels[i], *self.tree.labels[j]})
            for f in foreign:
                if self._cross(shared[0], f):
                    self._pull(f, i)
            for e in shared[1:]:
                for node in self._one_side(e, foreign):
                    self._pull(e, node)
        self.nodes.add(slot)

    def _foreign_edges(self, own: set[int]) -> dict[int, list[int]]:
        """The edges that touch neither of two tensors, each with its two nodes."""
        ends = defaultdict(list)
        for node in OUTSIDE, *sorted(self.nodes):
            for e in set(self.tree.labels[node]) - own:
                ends[e].append(node)
        return ends

    def _one_side(self, e: int, foreign: dict[int, list[int]]) -> Iterable[int]:
        """The nodes that the edge e parts from the others."""
        if not any(self._cross(e, f) for f in foreign):
            return []
        import networkx as nx  # it takes a fifth of a second, and only fermions come here

        graph, side = nx.MultiGraph(), dict[int, bool]()
        graph.add_edges_from((*ends, f) for f, ends in foreign.items())
        for near, far, f in nx.edge_bfs(graph, [*graph]):
            wanted = side.setdefault(near, False) ^ self._cross(e, f)
            if side.setdefault(far, wanted) != wanted:
                raise ValueError("no drawing of the network has these crossings")
        return [node for node, is_parted in side.items() if is_parted]

    def _cross(self, e: int, f: int) -> bool:
        return frozenset((e, f)) in self.signs

    def _pull(self, e: int, node: int) -> None:
        blocks = self.tree.structures[node]
        own = [[e]] if blocks.group.parity(blocks.charge) else []
        self.signs ^= signs_of([*own, *((e, f) for f in self.tree.labels[node])])

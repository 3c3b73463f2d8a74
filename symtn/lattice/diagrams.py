"""Diagrams that hold for a stack of any number of sheets."""

from __future__ import annotations

from functools import cache

from ..network.network import Network, contract
from ..tensor.signs import NO_SIGNS, Signs, signs_of
from ..tensor.tensor import Tensor
from .mpo import Stack


class Diagram:
    """A `Network` in which a capital label is one edge for each sheet.

    The node called `site` takes a `Stack`, and stands for the nodes sheet0, sheet1, ... If that has
    a fermion's `string`, this names the edge that it crosses from the site's lower left outwards.
    """

    def __init__(self, out: str = "", string: str = "", **nodes: str) -> None:
        self._nodes, self._out, self._string = nodes, out, string
        self._networks: dict[int, Network] = {}
        self._signs = cache(self._crossings)

    def __call__(self, **tensors: Tensor | Stack) -> Tensor:
        return self.matrix(None, **tensors)

    def matrix(self, rows: int | None, **given: Tensor | Stack) -> Tensor:
        """`as_matrix` of the result, with its first `rows` legs as rows, without moving it."""
        inputs = {name: node for name, node in given.items() if isinstance(node, Tensor)}
        if isinstance(site := given.get("site"), Stack):
            inputs |= {f"sheet{i}": sheet for i, sheet in enumerate(site.sheets)}
            count, signs = len(site.sheets), self._signs(site.crossings, site.is_odd)
        else:
            name = next(name for name, edges in self._nodes.items() if not edges.islower())
            labels, signs = self._nodes[name].split(), NO_SIGNS
            count = 1 + (inputs[name].ndim - len(labels)) // sum(map(str.isupper, labels))
        if count not in self._networks:
            self._networks[count] = self._network(count)
        network = self._networks[count]
        return contract(network, [inputs[name] for name in network.edges], rows, signs)

    def _crossings(self, legs: Signs, is_odd: bool) -> Signs:
        sides = self._nodes["site"].split()
        pairs = ([f"{sides[side]}{sheet}" for sheet, side in pair] for pair in legs)
        return signs_of([*pairs, [self._string]] if is_odd else pairs)

    def _network(self, count: int) -> Network:
        def thick(edges: str) -> list[str]:
            return [
                f"{label}{sheet}"
                for label in edges.split()
                for sheet in (range(count) if label.isupper() else [""])
            ]

        nodes = {}
        for name, edges in self._nodes.items():
            if name != "site":
                nodes[name] = thick(edges)
                continue
            for i in range(count):
                joints = [f"joint{j}" for j in (i, i - 1) if 0 <= j < count - 1]
                nodes[f"sheet{i}"] = joints + [f"{label}{i}" for label in edges.split()]
        return Network(thick(self._out), **nodes)

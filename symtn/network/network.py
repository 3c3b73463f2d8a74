"""Networks with named nodes and edges."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import tensornetwork as tn

from ..errors import InputError, unknown
from ..tensor import tape
from ..tensor.grading import is_odd
from ..tensor.plans import planned
from ..tensor.signs import NO_SIGNS, Signs
from ..tensor.structure import Structure
from ..tensor.tensor import Tensor
from .plan import Outcome, Plan, compile_nodes

if TYPE_CHECKING:
    import networkx as nx

Labels = tuple[str, ...]
# Each node with its edges, and the open edges. Plans are cached by it.
Wiring = tuple[tuple[tuple[str, Labels], ...], Labels]


class Network:
    """A tensor network with named nodes and edges. Call it with its tensors to contract it.

    Each edge joins two legs, or is open and listed in `out`. The first call with a given set of
    legs finds a contraction order and compiles a plan, and later calls reuse it.

    The call and the methods take tensors in the order of the nodes or by name; tensors given to
    `bind` are the defaults. Fermionic tensors are multiplied in the order of the nodes, which
    matters only between tensors of odd parity.

    Args:
        out: The names of the open edges, in the order of the result's legs.
        **nodes: For each node, the names of its edges in the order of its legs. Names are given as
            a list, or as one string with blanks between them.

    Examples:
        >>> product = st.Network(a="i k", b="k j", out="i j")
        >>> x, y = st.Tensor.from_dense(np.ones((2, 3))), st.Tensor.from_dense(np.ones((3, 4)))
        >>> product(a=x, b=y).shape
        (2, 4)
    """

    def __init__(self, /, out: str | Sequence[str] = "", **nodes: str | Sequence[str]) -> None:
        self.edges = {name: _labels(labels) for name, labels in nodes.items()}
        self.out = _labels(out)
        self.tensors: dict[str, Tensor] = {}
        if not nodes:
            raise InputError("a network needs at least one node")
        ends = Counter(label for labels in self.edges.values() for label in labels)
        for label, count in (ends + Counter(self.out)).items():
            if count != 2 or label not in ends:
                raise InputError(
                    f"edge {label!r} must join two legs, or one leg and `out`, but it stands on "
                    f"{ends[label]} legs and {self.out.count(label)} times in `out`"
                )
        self._wiring = tuple(self.edges.items()), self.out

    @classmethod
    def from_nodes(cls, nodes: Iterable[tn.Node], out: Sequence[tn.Edge] | None = None) -> Network:
        """Make a network from connected nodes of the TensorNetwork library.

        The nodes are not changed. Nodes and edges without a unique name are called node0, node1,
        ... and edge0, edge1, ...

        Args:
            nodes: All `tensornetwork.Node` objects of the network. They must hold symtn tensors, as
                they do with `backend="symtn"`.
            out: The dangling edges, in the order of the result's legs. By default they are taken
                node by node.

        Returns:
            The network, with the tensors of the nodes bound to it.

        Examples:
            >>> import tensornetwork as tn
            >>> vector = st.Tensor.from_dense([3, 4])
            >>> a, b = tn.Node(vector, backend="symtn"), tn.Node(vector, backend="symtn")
            >>> edge = a[0] ^ b[0]
            >>> st.Network.from_nodes([a, b])().item()
            25.0
        """
        nodes = list(nodes)
        edges = list(dict.fromkeys(edge for node in nodes for edge in node.edges))
        names, labels = _unique_names(nodes, "node"), _unique_names(edges, "edge")
        for edge in edges:
            if any(end is not None and end not in names for end in edge.get_nodes()):
                raise InputError(f"edge {labels[edge]!r} leads to a node that was not listed")
        out = [edge for edge in edges if edge.is_dangling()] if out is None else out
        if any(edge not in labels for edge in out):
            raise InputError("`out` lists an edge that none of the nodes has")
        diagram = {names[node]: [labels[edge] for edge in node.edges] for node in nodes}
        return cls([labels[edge] for edge in out], **diagram).bind(*(n.tensor for n in nodes))

    @classmethod
    def from_graph(cls, graph: nx.Graph) -> Network:
        """Make a network from a networkx graph.

        Args:
            graph: An undirected graph or multigraph whose nodes each have a symtn tensor as their
                attribute `tensor`. The legs of a tensor follow the order of `graph.edges(node)`,
                with two legs for a loop. Any further legs stay open.

        Returns:
            The network, with the tensors bound to it. Its open legs are listed node by node.

        Examples:
            A ring of three identities counts the states of a bond.

            >>> import networkx as nx
            >>> ring = nx.cycle_graph(3)
            >>> nx.set_node_attributes(ring, st.Tensor.identity(st.Leg.dense(2)), "tensor")
            >>> st.Network.from_graph(ring)().item()
            2.0
        """
        if graph.is_directed():
            raise InputError("the graph must be undirected; the tensors' legs carry the flows")
        labels: dict[Hashable, str] = {}
        diagram, tensors, out = {}, [], []
        for node, tensor in graph.nodes(data="tensor"):
            if not isinstance(tensor, Tensor):
                raise InputError(f"node {node!r} needs a symtn Tensor as its `tensor` attribute")
            own = []
            edges = graph.edges(node, keys=True) if graph.is_multigraph() else graph.edges(node)
            for _, other, *key in edges:
                name = "-".join(map(str, (node, other, *key)))
                label = labels.setdefault((frozenset((node, other)), *key), name)
                own += [label] * (2 if other == node else 1)
            open_legs = [f"{node}:{axis}" for axis in range(len(own), tensor.ndim)]
            diagram[str(node)] = own + open_legs
            tensors.append(tensor)
            out += open_legs
        if len(diagram) != len(tensors) or "out" in diagram:
            raise InputError("the nodes' names must differ as text, and none may be 'out'")
        return cls(out, **diagram).bind(*tensors)

    def bind(self, /, *tensors: Tensor, **named: Tensor) -> Network:
        """Make a copy of the network that remembers some or all of its tensors.

        Args:
            *tensors: Tensors for the first nodes, in the order of the nodes.
            **named: Tensors by the names of their nodes.

        Returns:
            A network that uses these tensors, and any that were bound before, unless a call gives
                others.

        Examples:
            >>> pauli_x = st.Tensor.from_dense([[0, 1], [1, 0]])
            >>> flip = st.Network(a="i j", v="j", out="i").bind(pauli_x)
            >>> flip(v=st.Tensor.from_dense([1, 0])).to_dense().tolist()
            [0.0, 1.0]
        """
        network = Network(self.out, **self.edges)
        network.tensors = self._by_name(tensors, named)
        return network

    def __call__(self, /, *tensors: Tensor, **named: Tensor) -> Tensor:
        return contract(self, self._inputs(tensors, named))

    def plan(self, /, *tensors: Tensor, **named: Tensor) -> Plan:
        """Check every edge and compile the contraction, without carrying it out.

        Args:
            *tensors: Tensors in the order of the nodes. Only their legs and charges matter.
            **named: Tensors by the names of their nodes.

        Returns:
            The plan. Its `operations` is the number of floating-point operations of one contraction
                of real tensors, and `largest` the number of entries of the largest intermediate
                tensor.

        Examples:
            A product of two n × n matrices takes 2n³ operations.

            >>> matrix = st.Tensor.from_dense(np.ones((10, 10)))
            >>> st.Network(a="i k", b="k j", out="i j").plan(matrix, matrix).operations
            2000
        """
        return self._plan(self._inputs(tensors, named))

    def check(self, /, *tensors: Tensor, **named: Tensor) -> None:
        """Check that the two legs on each edge can be contracted.

        Args:
            *tensors: Tensors in the order of the nodes.
            **named: Tensors by the names of their nodes.

        Raises:
            InputError: If sizes, charges or flows do not match. It names the first such edge.

        Examples:
            >>> ket = st.Tensor.from_dense([1, 0], [st.Leg(st.U1, [1, -1])], charge=1)
            >>> overlap = st.Network(bra="s", ket="s")
            >>> overlap.check(ket.conj(), ket)
            >>> overlap.check(ket, ket)  # doctest: +ELLIPSIS
            Traceback (most recent call last):
            symtn.errors.InputError: edge 's' joins ... their flows must be opposite ...
        """
        self.plan(*tensors, **named)

    def record(self, varied: Sequence[str], /, *tensors: Tensor, **named: Tensor) -> Recording:
        """Contract the network, and keep the intermediate tensors that its gradients need.

        Args:
            varied: The names of the nodes with respect to which gradients will be taken.
            *tensors: Tensors in the order of the nodes.
            **named: Tensors by the names of their nodes.

        Returns:
            A recording, whose `value` is the contracted tensor. Its `gradients(cotangent)` lists,
                for each varied node X, the tensor G with d⟨cotangent|value⟩ = ⟨G|dX⟩. A network
                without open legs needs no cotangent.

        Examples:
            >>> x, y = st.Tensor.from_dense([1, 2]), st.Tensor.from_dense([3, 4])
            >>> recording = st.Network(x="i", y="i").record(["x"], x, y)
            >>> recording.value.item(), recording.gradients()[0].to_dense().tolist()
            (11.0, [3.0, 4.0])
        """
        inputs = self._inputs(tensors, named)
        slots = {name: self._slot(name) for name in varied}
        outcome = self._plan(inputs).run(inputs, slots.values())
        return Recording(outcome, slots, {name: inputs[slot].legs for name, slot in slots.items()})

    def derivative(self, node: str, /, *tensors: Tensor, **named: Tensor) -> Tensor:
        """Contract the network with one node removed, which gives the environment of that node.

        Args:
            node: The name of the node to remove.
            *tensors: Tensors in the order of the nodes, including one for the removed node.
            **named: Tensors by the names of their nodes.

        Returns:
            A tensor with the open legs of the network, followed by one leg for each leg of the
                removed node, in that node's order.

        Examples:
            The derivative of tr(AB) with respect to A is the transpose of B.

            >>> matrix = st.Tensor.from_dense([[1, 2], [3, 4]])
            >>> st.Network(A="i j", B="j i").derivative("A", matrix, matrix).to_dense().tolist()
            [[1.0, 3.0], [2.0, 4.0]]
        """
        inputs = dict(zip(self.edges, self._inputs(tensors, named)))
        later = [*inputs.values()][self._slot(node) + 1 :]
        diagram, removed = dict(self.edges), inputs.pop(node)
        own = list(diagram.pop(node))
        for axis, label in enumerate(self.edges[node]):
            # An open or traced edge has no other node to end on, so it gets an identity.
            if label in self.out or label in own[:axis]:
                own[axis] = name = f"{node} {label}'"
                diagram[name], inputs[name] = (label, name), Tensor.identity(removed.legs[axis])
        if not diagram:
            return Tensor((), [1.0], group=removed.group)
        rest = Network([*self.out, *own], **diagram)(**inputs)
        return -rest if is_odd(removed) and sum(map(is_odd, later)) % 2 else rest

    def nodes(self, /, *tensors: Tensor, **named: Tensor) -> tuple[list[tn.Node], list[tn.Edge]]:
        """Convert the network to connected nodes of the TensorNetwork library.

        Args:
            *tensors: Tensors in the order of the nodes.
            **named: Tensors by the names of their nodes.

        Returns:
            A list of new `tensornetwork.Node` objects with the backend "symtn", and a list of their
                dangling edges in the order of `out`.

        Examples:
            >>> one = st.Tensor.identity(st.Leg.dense(2))
            >>> nodes, edges = st.Network(a="i k", b="k j", out="j i").nodes(one, one)
            >>> [node.name for node in nodes], [edge.name for edge in edges]
            (['a', 'b'], ['j', 'i'])
        """
        return _connect(self._wiring, self._inputs(tensors, named))

    def graph(self, /, *tensors: Tensor, **named: Tensor) -> nx.MultiDiGraph:
        """A networkx graph. Edges point from flow +1 to flow -1, and hold their `leg`.

        Open edges end on nodes named `("out", label)`.
        """
        import networkx as nx

        graph = nx.MultiDiGraph()
        first: dict[str, Hashable] = {label: ("out", label) for label in self.out}
        for (name, labels), tensor in zip(self.edges.items(), self._inputs(tensors, named)):
            graph.add_node(name, tensor=tensor)
            for label, leg in zip(labels, tensor.legs):
                if label in first:
                    ends = (name, first[label]) if leg.flow > 0 else (first[label], name)
                    graph.add_edge(*ends, key=label, leg=leg)
                first[label] = name
        return graph

    def __repr__(self) -> str:
        edges = {name: " ".join(own) for name, own in [*self.edges.items(), ("out", self.out)]}
        return f"Network({', '.join(f'{name}={labels!r}' for name, labels in edges.items())})"

    def _plan(self, inputs: Sequence[Tensor]) -> Plan:
        return _compile(self._wiring, tuple([t.structure for t in inputs]), None, NO_SIGNS)

    def _slot(self, name: str) -> int:
        if name not in self.edges:
            raise unknown("node", name, self.edges)
        return list(self.edges).index(name)

    def _by_name(self, tensors: Sequence[Tensor], named: Mapping[str, Tensor]) -> dict[str, Tensor]:
        if len(tensors) > len(self.edges):
            raise InputError(f"{len(tensors)} tensors were given for {len(self.edges)} nodes")
        given = {**self.tensors, **dict(zip(self.edges, tensors)), **named}
        for name, tensor in given.items():
            if name not in self.edges:
                raise unknown("node", name, self.edges)
            if not isinstance(tensor, Tensor):
                raise InputError(f"node {name!r} needs a symtn Tensor, not {type(tensor).__name__}")
        return given

    def _inputs(self, tensors: Sequence[Tensor], named: Mapping[str, Tensor]) -> list[Tensor]:
        given = self._by_name(tensors, named)
        if len(given) < len(self.edges):
            raise InputError(f"no tensor was given for {[n for n in self.edges if n not in given]}")
        return [given[name] for name in self.edges]


@dataclass(frozen=True)
class Recording:
    """A contraction that can be walked backwards, any number of times."""

    _outcome: Outcome
    _slots: dict[str, int]
    _legs: dict[str, tuple]

    @property
    def value(self) -> Tensor:
        return self._outcome.value

    def gradients(self, cotangent: Tensor | None = None, *names: str) -> list[Tensor]:
        """For each named node X (default: all varied), the G with d⟨cotangent|value⟩ = ⟨G|dX⟩.

        G has the legs of X. A network without open legs needs no cotangent.
        """
        plan = self._outcome.plan
        if cotangent is None and not self.value.legs:
            cotangent = self.value.like(np.ones(plan.output.size))
        if cotangent is None or cotangent.structure != plan.output:
            raise InputError(f"the cotangent needs the legs and charge of {self.value!r}")
        names = names or tuple(self._slots)
        for name in names:
            if name not in self._slots:
                raise unknown("varied node", name, self._slots)
        slots = [self._slots[name] for name in names]
        buffers = plan.pull_back(self._outcome.saved, cotangent.data, slots)
        return [
            Tensor.wrap(plan.inputs[slot], self._legs[name], data)
            for name, slot, data in zip(names, slots, buffers)
        ]


def contract(
    network: Network, inputs: Sequence[Tensor], rows: int | None = None, crossings: Signs = NO_SIGNS
) -> Tensor:
    """Contract one tensor for each node.

    Given `rows`, return `as_matrix` of the result, without moving its entries.
    """
    plan = _compile(network._wiring, tuple([t.structure for t in inputs]), rows, crossings)
    buffers = [tensor.data for tensor in inputs]
    outcome = plan.run(inputs, [slot for slot, b in enumerate(buffers) if tape.is_traced(b)])
    value, adjoint = outcome.value, partial(plan.pull_back, outcome.saved)
    return Tensor.wrap(value.structure, value.legs, tape.attach(value.data, buffers, adjoint))


@planned(512)
def _compile(
    wiring: Wiring, structures: tuple[Structure, ...], rows: int | None, crossings: Signs
) -> Plan:
    # Nodes and edges form reference cycles, which would keep real data alive.
    blanks = [Tensor.wrap(s, s.legs, np.empty(0)) for s in structures]
    return compile_nodes(*_connect(wiring, blanks), rows, crossings)


def _connect(wiring: Wiring, tensors: Sequence[Tensor]) -> tuple[list[tn.Node], list[tn.Edge]]:
    nodes, dangling = [], {}
    for (name, labels), tensor in zip(wiring[0], tensors):
        if len(labels) != tensor.ndim:
            raise InputError(f"node {name!r} has {len(labels)} edges but {tensor.ndim} legs")
        nodes.append(node := tn.Node(tensor, name=name, backend="symtn"))
        for axis, label in enumerate(labels):
            if label not in dangling:
                dangling[label] = node[axis]
                node[axis].name = label
                continue
            other = dangling.pop(label)
            if other.dimension != tensor.shape[axis]:
                raise InputError(
                    f"edge {label!r} joins {other.node1.tensor.legs[other.axis1]} of "
                    f"{other.node1.name!r} to {tensor.legs[axis]} of {name!r}: their sizes differ"
                )
            tn.connect(other, node[axis], name=label)
    return nodes, [dangling[label] for label in wiring[1]]


def _labels(labels: str | Sequence[str]) -> Labels:
    return tuple(labels.split() if isinstance(labels, str) else labels)


def _unique_names(items: Sequence[tn.Node | tn.Edge], kind: str) -> dict[tn.Node | tn.Edge, str]:
    counts = Counter([item.name for item in items] + [f"{kind}{i}" for i in range(len(items))])
    counts.update([f"__unnamed_{kind}__", "out"])
    return {
        item: item.name if counts[item.name] == 1 else f"{kind}{i}" for i, item in enumerate(items)
    }

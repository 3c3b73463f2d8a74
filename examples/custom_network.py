"""A U(1) network on an irregular graph: its value, its cost, a derivative and a drawing."""

import networkx as nx
import numpy as np

import symtn as st

graph = nx.Graph([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d"), ("d", "e"), ("e", "b")])
bond = st.Leg(st.U1, {-1: 2, 0: 3, 1: 2})
random = np.random.default_rng(1)
for node in graph:
    # The two ends of an edge need opposite flows.
    legs = [bond if node < other else bond.dual for other in graph[node]]
    graph.nodes[node]["tensor"] = st.Tensor.random(legs, seed=random)

network = st.Network.from_graph(graph)
print(network.plan())
value = network().item()
print("value:", value)

# The derivative by a node is the network without it; putting the node back gives the value.
hole = network.derivative("c")
print("again:", st.tensordot(hole, graph.nodes["c"]["tensor"], hole.ndim).item())

st.draw(network, "network.png")

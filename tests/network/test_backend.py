"""TensorNetwork's own functions on symtn tensors, and what we assume of its internals."""

import subprocess
import sys

import numpy as np
import pytest
import tensornetwork as tn
from hypothesis import given
from hypothesis import strategies as some
from support import assert_close, dense_value

import symtn as st
from symtn import testing


def finish(nodes, out):
    """The outer product of what is left, in the order `out`."""
    return tn.outer_product_final_nodes(list(nodes), out).tensor


def contract_all(nodes, out, contract):
    nodes = list(nodes)
    while edges := [edge for node in nodes for edge in node.edges if not edge.is_dangling()]:
        ends = edges[-1].get_nodes()
        nodes = [node for node in nodes if node not in ends] + [contract(edges[-1])]
    return finish(nodes, out)


ROUTES = {
    "contract": tn.contract,
    "matmul": lambda edge: edge.node1 @ edge.node2,
    "contract_between": lambda edge: tn.contract_between(edge.node2, edge.node1),
    "flatten": lambda edge: tn.contract(tn.flatten_edges_between(edge.node1, edge.node2)),
}


@pytest.mark.parametrize("route", ROUTES)
@given(network=testing.networks())
def test_edge_by_edge(route, network):
    assert_close(contract_all(*network.nodes(), ROUTES[route]), dense_value(network))


@given(testing.networks())
def test_ncon(network):
    numbers = {label: -1 - i for i, label in enumerate(network.out)}
    structure = [
        [numbers.setdefault(e, 1 + len(numbers)) for e in edges] for edges in network.edges.values()
    ]
    if all(structure):
        value = tn.ncon(list(network.tensors.values()), structure, backend="symtn")
        assert_close(value, dense_value(network))


@pytest.mark.parametrize("contractor", ["greedy", "optimal", "branch", "auto"])
@given(network=testing.networks())
def test_contractors(contractor, network):
    nodes, out = network.nodes()
    if len(tn.reachable(nodes[0])) == len(nodes):
        result = getattr(tn.contractors, contractor)(nodes, output_edge_order=out)
        assert_close(result.tensor, dense_value(network))


@given(testing.networks())
def test_copy_and_conjugate(network):
    nodes, out = network.nodes()
    node_map, edge_map = tn.copy(nodes, conjugate=True)
    value = contract_all(node_map.values(), [edge_map[edge] for edge in out], tn.contract)
    assert_close(value, dense_value(network).conj())


@given(some.data(), testing.tensors(min_rank=2, max_rank=5))
def test_flatten_and_split_edge(data, a):
    count = data.draw(some.integers(2, a.ndim))
    x, y = tn.Node(a, backend="symtn"), tn.Node(a.conj(), backend="symtn")
    flat = tn.flatten_edges([x[i] ^ y[i] for i in range(a.ndim - count, a.ndim)])
    assert_close(x.tensor, a.to_dense().reshape(*a.shape[:-count], -1))
    tn.split_edge(flat, a.shape[-count:])
    assert x.tensor.legs == a.legs
    assert_close(x.tensor, a)
    assert_close(y.tensor, a.conj())


@pytest.mark.parametrize(
    "name", ["split_node", "split_node_qr", "split_node_rq", "split_node_full_svd"]
)
@given(data=some.data(), a=testing.tensors(min_rank=2, max_rank=5))
def test_split_node(name, data, a):
    node = tn.Node(a, backend="symtn")
    out, order = list(node.edges), data.draw(some.permutations(node.edges))
    cut = data.draw(some.integers(1, a.ndim - 1))
    parts = [p for p in getattr(tn, name)(node, order[:cut], order[cut:]) if isinstance(p, tn.Node)]
    assert_close(contract_all(parts, out, tn.contract), a)


def test_truncated_split_agrees_with_the_numpy_backend():
    leg = st.Leg(st.U1, {0: 3, 1: 2, -1: 2})
    a = st.Tensor.random([leg, leg, leg.dual], seed=0)
    for options in {"max_singular_values": 4}, {"max_truncation_err": 0.9, "relative": True}:
        results = []
        for node in tn.Node(a, backend="symtn"), tn.Node(a.to_dense(), backend="numpy"):
            left, right, rest = tn.split_node(node, node[:2], node[2:], **options)
            results.append(((left @ right).tensor, rest))
        assert len(results[0][1])
        for ours, theirs in zip(*results):
            assert_close(ours, theirs)


@given(testing.tensors())
def test_node_arithmetic(a):
    node, dense = tn.Node(a, backend="symtn"), a.to_dense()
    assert_close(((node + node * 2j - node / 4) * node).tensor, (0.75 + 2j) * dense**2)
    assert_close(node.backend.norm(a), np.linalg.norm(dense.ravel()))
    assert_close(tn.norm(tn.Tensor(a, backend="symtn")), a.norm())
    assert_close(tn.conj(tn.Tensor(a, backend="symtn")).array, dense.conj())


def test_what_a_symmetric_tensor_cannot_do_says_why():
    leg = st.Leg(st.U1, [0, 1, 1, 0])
    a = st.Tensor.identity(leg)
    node = tn.Node(a, backend="symtn")
    for action, reason in [
        (lambda: node + 1, "same legs and charge"),
        (lambda: node / node, "charges forbid"),
        (lambda: tn.split_edge(node[1], (2, 2)), "would have no charges"),
        (lambda: tn.ncon([a], [[1, -1]], backend="symtn"), "different charge"),
        (lambda: tn.ncon([a, a], [[-1, 1], [1, -1]], backend="symtn"), "would have no charges"),
        (lambda: tn.ncon([a, a], [[-1, 1], [-2, 1]], backend="symtn"), "flows must be opposite"),
    ]:
        with pytest.raises(st.InputError, match=reason):
            action()


def test_dense_tensors_can_do_all_of_it():
    array = np.arange(16.0).reshape(4, 4)
    node = tn.Node(array, backend="symtn")
    assert_close((node + 1).tensor, array + 1)
    assert_close(
        tn.ncon([array, array], [[-1, 1], [1, -1]], backend="symtn"), np.diag(array @ array)
    )


def test_tensornetwork_checks_only_sizes():
    a, b = (tn.Node(st.Tensor.random([st.Leg(st.U1, [q])], q), backend="symtn") for q in (0, 1))
    assert not (a[0] ^ b[0]).is_dangling()


@pytest.mark.parametrize(
    "imports",
    ["symtn, tensornetwork", "tensornetwork, symtn", "symtn.network.block_sparse, tensornetwork"],
)
def test_the_backend_registers_in_any_order_of_import(imports):
    script = f"import {imports}; print(tensornetwork.Node([1.0], backend='symtn').backend.name)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "symtn\n"

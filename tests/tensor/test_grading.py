"""Graded tensors, against the signs of permutations and against Jordan-Wigner matrices."""

from functools import reduce

import numpy as np
import pytest
import scipy.linalg
import tensornetwork as tn
from fock import annihilators, by_permutations
from hypothesis import given, settings
from hypothesis import strategies as some
from support import DATA, assert_close

import symtn as st
from symtn import extensions, testing
from symtn.tensor.derivatives import flat, unflat

GRADED = testing.groups(fermionic=True)
NETWORKS = GRADED.flatmap(testing.networks)
MODE = st.Leg(st.Fermionic(st.U1), [0, 1])


def with_odd_nodes(network):
    """Without the legs that made its nodes even."""
    edges, tensors = {}, []
    for name, labels in network.edges.items():
        tensor = network.tensors[name]
        edges[name] = [label for label in labels if not label.startswith("odd")]
        legs = [leg for label, leg in zip(labels, tensor.legs) if label in edges[name]]
        charge = [leg.charges[0] for label, leg in zip(labels, tensor.legs) if "odd" in label]
        tensors.append(st.Tensor(legs, tensor.data, [*charge, tensor.charge][0], tensor.group))
    return st.Network([e for e in network.out if "odd" not in e], **edges).bind(*tensors)


@given(NETWORKS, some.booleans())
def test_a_network_has_the_sign_of_its_permutation(network, is_odd):
    network = with_odd_nodes(network) if is_odd else network
    assert_close(network(), by_permutations(network))


@given(NETWORKS, some.randoms(use_true_random=False), some.sampled_from(["edge", "all", "flat"]))
def test_the_order_of_contraction_does_not_matter(network, random, way):
    nodes, out = network.nodes()
    while inner := [e for node in nodes for e in node.edges if not e.is_dangling()]:
        edge = random.choice(inner)
        pair = random.sample(edge.get_nodes(), 2)
        if way == "flat":
            edge = tn.flatten_edges_between(*pair)
        merged = tn.contract_between(*pair) if way == "all" else tn.contract(edge)
        nodes = [merged, *(node for node in nodes if node not in pair)]
    whole = reduce(tn.outer_product, random.sample(nodes, len(nodes)))
    assert_close(whole.reorder_edges(out).tensor, network())


@given(NETWORKS)
def test_the_conjugate_of_a_network_is_that_of_its_nodes(network):
    assert_close(network(*(t.conj() for t in network.tensors.values())), network().conj())


@given(NETWORKS.map(with_odd_nodes), some.data())
def test_a_node_and_the_rest_make_the_network(network, data):
    tensor = network.tensors[name := data.draw(some.sampled_from([*network.edges]))]
    assert_close(st.tensordot(network.derivative(name), tensor, tensor.ndim), network())


@settings(max_examples=20)
@given(NETWORKS)
def test_gradients_match_differences(network):
    tensors, random = [*network.tensors.values()], np.random.default_rng(0)
    probe = network().like(random.normal(size=network().data.size))

    def cost(*own):
        whole = network(*own)
        if whole.ndim > 1:
            whole = st.split(st.fuse(whole.T, (1, 0)), 0).transpose(1, 0, *range(2, whole.ndim)).T
        return probe.inner(whole.conj().conj()).real

    gradients = st.value_and_grad(cost)(*tensors)[1]
    x = flat(tensors)
    step = 1e-5 * random.normal(size=len(x))
    rise = (cost(*unflat(x + step, tensors)) - cost(*unflat(x - step, tensors))) / 2
    slope = flat(gradients if len(tensors) > 1 else [gradients]) @ step
    assert slope == pytest.approx(rise, rel=1e-6, abs=1e-12)


@given(NETWORKS)
def test_numpy_alone_has_the_same_signs(network):
    compiled = network()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(extensions, "blocks", None)
        assert_close(network().T.T, compiled)


def test_operators_act_as_jordan_wigner_matrices():
    c = [matrix.toarray() for matrix in annihilators(3)]
    down = st.Tensor.from_dense([[0, 1], [0, 0]], [MODE, MODE.dual], -1)
    hop = st.outer(down.conj().T, down).transpose(0, 2, 1, 3)
    state = st.Tensor.random([MODE] * 3, 2, seed=0)
    apply = st.Network(operator="S T s t", state="t m s", out="T m S")
    assert_close(apply(hop, state).to_dense().ravel(), c[2].T @ c[0] @ state.to_dense().ravel())
    gate = st.expm(hop + hop.conj().transpose(2, 3, 0, 1))
    exact = scipy.linalg.expm(c[2].T @ c[0] + c[0].T @ c[2]) @ state.to_dense().ravel()
    assert_close(apply(gate, state).to_dense().ravel(), exact)


@given(GRADED.flatmap(lambda g: testing.tensors(g, min_rank=2, max_rank=4)), some.data())
def test_factors_multiply_to_the_tensor(tensor, data):
    rows = data.draw(some.integers(1, tensor.ndim - 1))
    for factors in st.svd(tensor, rows), st.qr(tensor, rows):
        assert_close(reduce(st.Tensor.__matmul__, factors), tensor)
    for split in tn.split_node, tn.split_node_rq, tn.split_node_qr:
        node = tn.Node(tensor, backend="symtn")
        edges = [*node.edges]
        order = data.draw(some.permutations(edges))
        left, right, *_ = split(node, order[:rows], order[rows:])
        assert_close(tn.contract_between(left, right, output_edge_order=edges).tensor, tensor)


@given(GRADED.flatmap(lambda g: some.lists(testing.legs(g, 3), min_size=1, max_size=2)))
def test_functions_of_an_operator_agree_with_its_action(legs):
    n, both = len(legs), [*legs, *(leg.dual for leg in legs)]
    a, b = (st.Tensor.random(both, seed=seed) for seed in (0, 1))
    assert_close(st.tensordot(st.matrix_function(a, lambda m: m @ m), b, n), times(a, a, b))
    np.testing.assert_allclose(times(st.inv(a), a, b).data, b.data, atol=1e-6)
    assert_close(st.Tensor.identity(legs[0]) @ b, b)
    W, V = st.eig(a)
    assert_close(st.tensordot(a, V, n), V @ W)
    adjoint = a.conj().transpose(*range(n, 2 * n), *range(n))
    W, U = st.eigh(a + adjoint)
    assert_close(U @ W @ U.conj().transpose(n, *range(n)), a + adjoint)


def times(a, b, c):
    return st.tensordot(a, st.tensordot(b, c, b.ndim // 2), a.ndim // 2)


def test_node_files_keep_the_grading(tmp_path):
    leg = st.Leg(MODE.group, [0, 1, 1])
    tensor = st.Tensor.random([leg, leg, leg.dual], 1, seed=0)
    node = tn.Node(tensor, backend="symtn")
    tn.save_nodes([node], tmp_path / "nodes.h5")
    texts = tn.nodes_to_json([node]), (DATA / "nodes_v2.json").read_text()
    files = map(tn.load_nodes, (tmp_path / "nodes.h5", DATA / "nodes_v2.h5"))
    for (found,) in *files, *(tn.nodes_from_json(text)[0] for text in texts):
        assert found.tensor.legs == tensor.legs
        assert_close(found.tensor, tensor)


def test_what_cannot_keep_the_signs_is_refused():
    graded, odd = st.Tensor.identity(MODE), st.Tensor.random([MODE], 1, seed=0)
    plain = st.Tensor.identity(st.Leg(st.U1, [0, 1]))
    for call, cause in [
        (lambda: graded @ plain, "one is graded"),
        (lambda: st.Network(a="i j", b="j i")(graded, plain), "one is graded"),
        (lambda: st.to_block_sparse(graded), "signs"),
        (lambda: tn.ncon([odd, odd.conj()], [[1], [1]], backend="symtn"), "two odd tensors"),
        (lambda: st.MPS.random(MODE, MODE), "graded"),
        (lambda: st.c4v_project(st.Tensor.random([MODE] * 4)), "graded"),
        (lambda: st.Fermionic(st.Z(3)), "no parity"),
        (lambda: st.U1 * st.Fermionic(st.Z2), "must come first"),
    ]:
        with pytest.raises(st.InputError, match=cause):
            call()

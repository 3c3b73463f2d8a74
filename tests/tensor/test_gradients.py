"""`value_and_grad` against central differences, also where values are degenerate."""

import math

import numpy as np
import pytest
import scipy.linalg
import tensornetwork as tn
from hypothesis import given
from support import assert_close

import symtn as st
from symtn import testing
from symtn.algorithms import minimize

LEG, WIDE = st.Leg(st.U1, [0, 1, 0, 1, 0]), st.Leg(st.U1, [1, 0, 0, 1, 1, 0, 0, 2])
BACKEND = tn.backends.backend_factory.get_backend("symtn")


def random_like(tensor, seed):
    return st.Tensor.random(tensor.legs, tensor.charge, tensor.dtype, tensor.group, seed=seed)


def assert_exact(function, *tensors, h=1e-5):
    value, gradients = st.value_and_grad(function)(*tensors)
    gradients = [gradients] if len(tensors) == 1 else gradients
    assert value == pytest.approx(complex(function(*tensors)).real, rel=1e-12)
    steps = [random_like(tensor, 10 + i) for i, tensor in enumerate(tensors)]
    up, down = (function(*(x + t * dx for x, dx in zip(tensors, steps))) for t in (h, -h))
    slope = sum(gradient.inner(step).real for gradient, step in zip(gradients, steps))
    assert slope == pytest.approx(complex(up - down).real / (2 * h), rel=2e-6, abs=1e-7)


def probe(tensor):
    """A real number that depends on every entry."""
    fixed = st.Tensor.random(tensor.legs, tensor.charge, complex, tensor.group, seed=5)
    return fixed.inner(tensor).real + tensor.norm() ** 2 / 7


def dagger(matrix):
    return matrix.conj().T


def low_rank(a):
    U, S, Vh = st.svd(a, max_size=3)
    return probe(U @ S @ Vh)


def roots(a):
    U, S, Vh = st.svd(a)
    return probe(U @ st.sqrtm(S) @ Vh) + st.trace(S @ S @ S).real


def spectral(a):
    W, U = st.eigh(a @ dagger(a) + st.Tensor.identity(a.legs[0]), max_size=3)
    return probe(U @ st.inv(W) @ dagger(U))


def split_and_join(a):
    node = tn.Node(a, backend="symtn")
    left, right, _ = tn.split_node(node, node[:1], node[1:], max_singular_values=3)
    return probe(left.tensor @ dagger(left.tensor)) + probe((left @ right).tensor)


def entropy(a):
    s = BACKEND.svd(a, 1)[1]
    weights = (s / BACKEND.norm(s)) ** 2
    return -np.sum(weights * np.log(weights))


FACTORISED = [
    low_rank,
    roots,
    spectral,
    split_and_join,
    entropy,
    lambda a: sum(map(probe, st.qr(a))),
    lambda a: probe(st.polar(a)),
]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "legs", [(LEG, LEG), (LEG, WIDE), (WIDE, LEG)], ids=["square", "wide", "tall"]
)
@pytest.mark.parametrize("function", FACTORISED)
@pytest.mark.parametrize("degenerate", [False, True])
def test_factorisations(function, legs, dtype, degenerate):
    a = st.Tensor.random([legs[0], legs[1].dual], None, dtype, seed=0)
    if degenerate:  # a triplet, and a doublet below it
        a = st.polar(a)
        a.blocks[1, 1][...] /= 2
    assert_exact(function, a)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("degenerate", [False, True])
def test_functions_of_an_operator(dtype, degenerate):
    def function(a):
        W, V = st.eig(a)
        logarithm = st.matrix_function(a, scipy.linalg.logm)
        return sum(map(probe, (V @ W @ W @ st.inv(V), st.expm(a), st.sqrtm(a), logarithm)))

    noise = st.Tensor.random([LEG, LEG.dual], None, dtype, seed=0) * (0 if degenerate else 0.3)
    assert_exact(function, 2 * st.Tensor.identity(LEG) + noise)


def test_singular_values_of_zero_are_harmless():
    column = st.Tensor.random([WIDE, st.Leg(st.U1, [0], -1)], seed=0)
    row = st.Tensor.random([st.Leg(st.U1, [0]), LEG.dual], seed=1)

    def function(a):
        U, S, Vh = st.svd(a)
        return probe(U @ S @ Vh)

    assert_exact(function, column @ row)


@given(testing.networks())
def test_ncon_and_networks(network):
    numbers = {label: -1 - i for i, label in enumerate(network.out)}
    edges = [
        [numbers.setdefault(e, 1 + len(numbers)) for e in own] for own in network.edges.values()
    ]
    assert_exact(lambda *tensors: probe(network(*tensors)), *network.tensors.values())
    if all(edges):
        assert_exact(
            lambda *t: probe(tn.ncon(t, edges, backend="symtn")), *network.tensors.values()
        )


@pytest.mark.parametrize("dtype", [float, complex])
def test_numbers_arrays_and_legs(dtype):
    def function(a):
        norm = tn.ncon([a, a.conj()], [[1, 2, 3, 4]] * 2, backend="symtn")
        scaled = (1 / np.sqrt(norm.real)) * st.c4v_project(a, "A1+iA2") * abs(norm - 3)
        fused = st.split(st.fuse(scaled, [2, 0]), 0).astype(complex)
        array = np.tanh(fused.to_dense())
        again = st.Tensor.from_dense(array, fused.legs, fused.charge)
        return probe(again) + (norm.item().conjugate() * norm).real / 1e4 + a.imag.norm() ** 2

    assert_exact(function, st.Tensor.random([LEG] * 4, 2, dtype, seed=0))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a: a, "must give a number"),
        (lambda a: 1j * a.norm(), "must be real"),
        (lambda a: math.log(st.trace(a @ a.T.dual)), "lose the derivative"),
        (lambda a: np.linalg.norm(np.asarray(a)), "lose the derivative"),
        (lambda a: st.matrix_function(a, lambda m: np.linalg.eigh(m)[1]).norm(), "any square"),
    ],
)
def test_what_would_give_a_wrong_gradient_is_refused(function, cause):
    with pytest.raises(st.InputError, match=cause):
        st.value_and_grad(function)(st.Tensor.random([LEG, LEG.dual], seed=0))


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_minimize_finds_the_best_product_of_two_factors(scale):
    target = st.Tensor.random([WIDE, WIDE.dual], None, complex, seed=0) * scale**2
    bond = st.Leg(st.U1, [0, 1])
    start = [
        st.Tensor.random(legs, None, complex, seed=1) * scale
        for legs in [(WIDE, bond.dual), (bond, WIDE.dual)]
    ]
    found = minimize(lambda a, b: (a @ b - target).norm() ** 2 / scale**4, *start, tol=1e-6 / scale)
    leading = [np.linalg.svdvals(target.blocks[q, q])[0] for q in (0, 1)]
    assert found.converged
    assert_close(found.value, (target.norm() ** 2 - np.sum(np.square(leading))) / scale**4, 1e-9)


def test_minimize_says_when_it_has_not_converged(caplog):
    found = minimize(lambda a: st.trace(a), st.Tensor.identity(LEG), max_iter=2)
    assert not found.converged and "did not converge" in caplog.text


def test_minimize_steps_back_from_where_there_is_no_gradient():
    def barrier(tensor):
        x = tensor.to_dense()[0]
        with np.errstate(invalid="ignore"):
            return np.where(x > 0.95, x - 0.2 * np.sqrt(x - 0.95), 10.0)

    with np.errstate(invalid="ignore"):
        found = minimize(barrier, st.Tensor.from_dense(np.ones(1)))
    assert found.converged and found.value == pytest.approx(0.94)

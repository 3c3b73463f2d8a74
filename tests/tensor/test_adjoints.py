"""Gradients through factorisations of matrices with low rank and equal values."""

import numpy as np
import pytest
import scipy.linalg
import tensornetwork as tn
from hypothesis import assume, given, settings
from hypothesis import strategies as some

import symtn as st


def dagger(matrix):
    return matrix.conj().T


def gaussian(random, shape, dtype):
    return random.standard_normal((*shape, 2)) @ (1, 1j if dtype is complex else 0)


@some.composite
def matrices(draw, square=False, hermitian=False):
    """With two charges, and values from a few: so some are equal, some zero, and some nearly so."""
    random = np.random.default_rng(draw(some.integers(0, 1000)))
    dtype, sizes = (
        draw(some.sampled_from([float, complex])),
        some.tuples(*[some.integers(1, 4)] * 2),
    )
    rows = draw(sizes)
    columns = rows if square or hermitian else draw(sizes)
    legs = [st.Leg(st.U1, dict(enumerate(own)), flow) for own, flow in [(rows, 1), (columns, -1)]]
    blocks = []
    for m, n in zip(rows, columns):
        values = [
            draw(some.sampled_from([0, 0, 1e-11, 0.5, 0.5 + 1e-7, 1.3])) for _ in range(min(m, n))
        ]
        u, v = (np.linalg.qr(gaussian(random, (k, len(values)), dtype))[0] for k in (m, n))
        blocks.append(u * values @ dagger(u if hermitian else v))
    array = scipy.linalg.block_diag(*blocks)
    return st.Tensor.from_dense(array if dtype is complex else array.real, legs)


def assert_slope(function, dense, a, hermitian=False, h=1e-5):
    """The gradient of |function − T|² along one direction, against differences in NumPy."""
    target = st.Tensor.random(function(a).legs, None, complex, seed=20)
    step = st.Tensor.random(a.legs, None, a.dtype, seed=21)
    step = step + dagger(step) if hermitian else step
    _, gradient = st.value_and_grad(lambda x: (function(x) - target).norm() ** 2)(a)
    ends = (dense((a + t * step).to_dense()) - target.to_dense() for t in (h, -h))
    above, below = (np.linalg.norm(end) ** 2 for end in ends)
    assert gradient.inner(step).real == pytest.approx((above - below) / (2 * h), rel=1e-5, abs=1e-6)


@settings(max_examples=40)
@given(matrices(hermitian=True))
def test_eigh(a):
    def exponential(x):
        W, U = st.eigh(x)
        return U @ st.expm(W) @ dagger(U)

    assert_slope(exponential, scipy.linalg.expm, a, hermitian=True)


@settings(max_examples=40)
@given(matrices(hermitian=True))
def test_eig(a):
    def exponential(x):
        W, V = st.eig(x)
        return V @ st.expm(W) @ st.inv(V)

    skew = st.expm(0.2 * st.Tensor.random(a.legs, None, a.dtype, seed=1))
    assert_slope(exponential, scipy.linalg.expm, skew @ a @ st.inv(skew))


@settings(max_examples=40)
@given(matrices())
def test_an_odd_function_of_the_singular_values(a):
    def cubic(x):
        U, S, Vh = st.svd(x)
        return U @ (S + S @ S @ S) @ Vh

    assert_slope(cubic, lambda x: x + x @ dagger(x) @ x, a)


@settings(max_examples=40)
@given(matrices(square=True))
def test_an_even_function_of_the_singular_values(a):
    def exponential(x):
        U, S, _ = st.svd(x)
        return U @ st.expm(S @ S) @ dagger(U)

    assert_slope(exponential, lambda x: scipy.linalg.expm(x @ dagger(x)), a)


@settings(max_examples=40)
@given(matrices())
def test_splitting_and_joining(a):
    assume(a.norm())

    def by_roots(x):
        U, S, Vh = st.svd(x)
        return (U @ st.sqrtm(S)) @ (st.sqrtm(S) @ Vh)

    def by_nodes(x):
        node = tn.Node(x, backend="symtn")
        left, right, _ = tn.split_node(node, node[:1], node[1:])
        return (left @ right).tensor

    for function in by_roots, by_nodes:
        assert_slope(function, lambda x: x, a)


@settings(max_examples=40)
@given(matrices())
def test_qr(a):
    assert_slope(lambda x: st.Tensor.__matmul__(*st.qr(x)), lambda x: x, a)
    assert_slope(lambda x: dagger(R := st.qr(x)[1]) @ R, lambda x: dagger(x) @ x, a)


@settings(max_examples=40)
@given(matrices(hermitian=True))
def test_the_square_of_a_root(a):
    assume(a.norm())
    assert_slope(lambda x: (root := st.sqrtm(x)) @ root, lambda x: x, a, hermitian=True)


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_root_of_a_product_that_keeps_its_rank(dtype):
    def dense(x):
        u, s, _ = np.linalg.svd(x, full_matrices=False)
        return u * s @ dagger(u)

    legs = st.Leg(st.U1, {0: 4, 1: 3}), st.Leg(st.U1, {0: 2, 1: 1}, -1)
    x = st.Tensor.random(legs, None, dtype, seed=0)
    assert_slope(lambda x: st.sqrtm(x @ dagger(x)), dense, x)


def test_the_root_of_a_real_matrix_of_low_rank_is_real_and_exact():
    x = np.random.default_rng(0).standard_normal((6, 2))
    root = st.sqrtm(st.Tensor.from_dense(x @ x.T @ x @ x.T))
    assert root.dtype == float and np.abs(root.to_dense() - x @ x.T).max() < 1e-12


TALL = np.outer([1.0, 2, 3, 4], [1, 2])
REPEATED = np.array([[1.0, 1, 0], [2, 2, 1], [3, 3, 5], [1, 1, 1]])


def root_of_values(x):
    backend = tn.backends.backend_factory.get_backend("symtn")
    U, values, Vh, _ = backend.svd(x, 1)
    return U @ np.sqrt(values) @ Vh


@pytest.mark.parametrize(
    ("function", "array", "cause"),
    [
        (st.sqrtm, TALL @ TALL.T, "not of full rank"),
        (st.polar, TALL, "less than full rank"),
        (root_of_values, TALL.T @ TALL, "not of full rank"),
        (lambda x: (U := st.svd(x)[0]) @ dagger(U), TALL, "not of full rank"),
        (lambda x: (Q := st.qr(x)[0]) @ dagger(Q), TALL, "not of full rank"),
        (lambda x: st.Tensor.__matmul__(*st.qr(x)), REPEATED, "use svd"),
        (lambda x: st.qr(x)[0], np.outer([1.0, 2, 3], [1, 2, 3]), "arbitrary"),
        (lambda x: st.eigh(x)[1], np.diag([2.0, 2, 1]), "arbitrary"),
        (lambda x: st.eigh(x)[1], np.array([[1, 1j], [-1j, 3]]), "phase"),
        (lambda x: (U := st.svd(x, max_size=1)[0]) @ dagger(U), np.eye(2), "arbitrary"),
        (lambda x: st.eig(x)[0], np.array([[1.0, 1], [0, 1]]), "not diagonalisable"),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(function, array, cause):
    def cost(x):
        value = function(x)
        return (value - st.Tensor.random(value.legs, None, complex, seed=0)).norm()

    with pytest.raises(st.InputError, match=cause):
        st.value_and_grad(cost)(st.Tensor.from_dense(array))


def test_a_stationary_point_is_not_mistaken_for_a_dependence_on_the_phase():
    a = st.Tensor.from_dense(gaussian(np.random.default_rng(0), (5, 5), complex))
    H = a + dagger(a)

    def rayleigh(x):
        u = st.eigh(x, max_size=1)[1]
        return st.trace(dagger(u) @ H @ u).real / u.norm() ** 2

    assert st.value_and_grad(rayleigh)(H)[1].norm() < 1e-10


@pytest.mark.parametrize(
    "inner", [lambda x, y: (x @ y).norm(), lambda x, y: (x + y).norm(), lambda x, y: x.norm()]
)
def test_a_gradient_that_needs_an_enclosing_one_is_refused(inner):
    a = st.Tensor.from_dense(np.eye(2))
    with pytest.raises(st.InputError, match="enclosing"):
        st.value_and_grad(lambda x: st.value_and_grad(lambda y: inner(x, y))(a)[0] + x.norm())(a)


def test_an_independent_gradient_may_stand_inside_another():
    a = st.Tensor.from_dense(np.eye(2))
    _, gradient = st.value_and_grad(lambda x: st.value_and_grad(st.trace)(a)[1].inner(x))(a)
    assert (gradient - a).norm() == 0

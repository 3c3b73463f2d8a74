"""The tape against central differences."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as some
from support import assert_exact_pullback

import symtn as st
from symtn import testing
from symtn.tensor import tape
from symtn.tensor.derivatives import constant, record, twice
from symtn.tensor.spectral import Modulus

LEG = st.Leg(st.U1, {-1: 2, 0: 3, 1: 2})
DTYPES = pytest.mark.parametrize("dtype", [float, complex])


@settings(max_examples=40)
@given(testing.networks())
def test_any_network(network):
    assume(network().data.size)
    assert_exact_pullback(lambda *tensors: [network(*tensors)], *network.tensors.values())


@DTYPES
def test_sums_products_norms_and_numbers(dtype):
    def function(a, b):
        c = (a @ b.conj().T).transpose(1, 0, 2) / b.norm()
        overlap = tape.real(c.inner(a.transpose(1, 0, 2) - c * 2j) * (1 + 1j))
        return np.log(abs(st.trace(b).item())) + overlap / (-c).normalized().real.norm()

    a = st.Tensor.random([LEG, LEG, LEG.dual], None, dtype, seed=1)
    assert_exact_pullback(function, a, st.Tensor.random([LEG, LEG.dual], seed=2))


@DTYPES
@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("degenerate", [False, True])
def test_the_polar_factor(dtype, rows, degenerate):
    a = st.Tensor.random([LEG, LEG, LEG.dual], None, dtype, seed=1)
    assert_exact_pullback(lambda a: [st.polar(a, rows)], st.polar(a, rows) if degenerate else a)


@DTYPES
@pytest.mark.parametrize("other", [LEG, LEG.dual])
@given(seed=some.integers(0, 99), degenerate=some.booleans())
@settings(max_examples=6)
def test_a_function_of_the_modulus(dtype, other, seed, degenerate):
    def function(C):
        modulus = Modulus(C)
        units = (modulus.values**2).sum() / 9 * np.ones(LEG.dim)
        return [modulus.on_bond(modulus.apply(np.sin, np.cos, units))]

    C = st.Tensor.random([LEG, other], None, dtype, seed=seed)
    assert_exact_pullback(function, st.polar(C) if degenerate else C)
    modulus = Modulus(C)
    square = modulus.on_bond(modulus.apply(np.square, lambda s: 2 * s, np.ones(LEG.dim)))
    assert (square - C.conj().T @ C).norm() < 1e-12


def test_a_mirror_image_may_stand_in_for_its_partner():
    a = st.Tensor.random([LEG, LEG.dual], None, complex, seed=1)
    plain, halved = (
        record(f, a)[1](1.0)
        for f in (
            lambda a: (a @ a.conj().T).norm(),
            lambda a: (twice(a) @ constant(a).conj().T).norm(),
        )
    )
    assert halved == pytest.approx(plain)

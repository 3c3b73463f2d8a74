"""Many matrices as one, against each of them in dense NumPy."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as some
from support import assert_close, assert_exact_pullback

import symtn as st
from symtn.tensor.direct_sums import DirectSum
from symtn.tensor.spectral import Modulus, gram_schmidt

DTYPES = pytest.mark.parametrize("dtype", [float, complex])
SECTORS = some.dictionaries(some.integers(-2, 2), some.integers(1, 3), min_size=1)


def tall(sectors, dtype, seed):
    rows = st.Leg(st.U1, {q: size + 2 for q, size in sectors.items()} | {7: 1})
    return st.Tensor.random([rows, st.Leg(st.U1, sectors, -1)], None, dtype, seed=seed)


@DTYPES
@given(each=some.lists(SECTORS, min_size=1, max_size=3))
@settings(max_examples=10)
def test_each_matrix_gets_its_own_polar_decomposition(dtype, each):
    matrices = [tall(sectors, dtype, seed) for seed, sectors in enumerate(each)]
    K = Modulus(*matrices)
    isometries = K.isometry(1e-14 * K.largest).matrices(matrices)
    for C, U, values in zip(matrices, isometries, K.segments.split(K.values)):
        assert_close(U.to_dense(), scipy.linalg.polar(C.to_dense())[0])
        assert_close(np.sort(values)[::-1], np.linalg.svdvals(C.to_dense()))
    Q = gram_schmidt(K.whole)
    assert_close(scipy.linalg.block_diag(*(Q.H @ Q).blocks), np.eye(len(K.values)))


@DTYPES
def test_the_derivative_passes_through_joining_and_parting(dtype):
    first = tall({0: 2, 1: 3}, dtype, 0)
    shift = st.Tensor.random(first.legs, None, dtype, seed=1)

    def function(C):
        K = Modulus(C, 3 * C + shift, shift)
        root = K.apply(np.sqrt, lambda s: 0.5 / np.sqrt(s), np.repeat([1.0, 2.0, 3.0], 5))
        return (K.isometry(1e-14 * K.largest) @ root).matrices([C] * 3)[:2]

    assert_exact_pullback(function, first)


def test_a_sector_without_a_partner_is_an_empty_block():
    C = st.Tensor.random([st.Leg(st.U1, {0: 3}), st.Leg(st.U1, {-1: 2, 0: 2}, -1)], seed=0)
    whole = DirectSum.of([C])
    assert_close(scipy.linalg.block_diag(*(whole.H @ whole).blocks), (C.conj().T @ C).to_dense())

"""A ket and a bra zipped into one tensor, against `einsum`."""

import numpy as np
import pytest
from support import assert_close, assert_exact_pullback

import symtn as st
from symtn.tensor.bilinear import zipped
from symtn.tensor.signs import signs_of


@pytest.mark.parametrize("dtype", [float, complex])
def test_zipping_fuses_each_leg_with_its_partner(dtype):
    s, i, j = (st.Leg(st.U1, charges) for charges in ([0, 1, 1], [1, 0, -1, 0], [2, 1, 0]))
    a = st.Tensor.random([s, i, j.dual, s.dual], 1, dtype, seed=0)
    b = st.Tensor.random([s.dual, i.dual, j], -1, dtype, seed=1)
    found = zipped(a, b, signs_of([]))
    expected = np.einsum("sijk,sIJ->iIjJk", a.to_dense(), b.to_dense())
    assert_close(found.to_dense(), expected.reshape(found.shape))
    assert_exact_pullback(lambda a: [zipped(a, b, signs_of([]))], a)
    assert_exact_pullback(lambda b: [zipped(a, b, signs_of([]))], b)

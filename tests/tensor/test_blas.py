"""Sizes past the 32 bits that SciPy counts in."""

import numpy as np
import psutil
import pytest
import tensornetwork as tn

import symtn as st
from symtn.tensor import blas
from symtn.tensor.krylov import leading_eigenpairs

BACKEND = tn.backends.backend_factory.get_backend("symtn")


@pytest.fixture
def six_bits(monkeypatch):
    """A BLAS that counts only to 31."""
    monkeypatch.setattr(blas, "MAX_COUNT", 31)
    for name in "dnrm2", "dznrm2":
        nrm2 = getattr(blas, name)
        monkeypatch.setattr(blas, name, lambda x, nrm2=nrm2: nrm2(x) if x.size < 32 else 0.0)


@pytest.mark.parametrize("scale", [1e-200, 1j, 1e200])
def test_a_norm_counts_every_entry(six_bits, scale):
    entries = np.arange(100.0).reshape(10, 10)
    tensor = st.Tensor.from_dense(scale * entries)
    assert tensor.norm() / abs(scale) == pytest.approx(np.linalg.norm(entries), rel=1e-14)
    with pytest.raises(st.InputError, match="not Hermitian"):
        st.eigh(tensor)


@pytest.mark.parametrize(
    "action",
    [
        lambda a: st.qr(a, 2),
        st.expm,
        lambda a: leading_eigenpairs(lambda x: x, a),
        lambda a: BACKEND.eigs(lambda x: x, initial_state=a, num_krylov_vecs=4),
    ],
)
def test_what_scipy_cannot_index_is_refused(six_bits, action):
    with pytest.raises(st.InputError, match="can index only 31"):
        action(st.Tensor.from_dense(np.eye(6)))


@pytest.mark.slow
@pytest.mark.skipif(psutil.virtual_memory().total < 2e10, reason="it reserves 17 GB of addresses")
def test_the_norm_of_more_than_two_billion_entries():
    """The zeros are never written, and so take no memory."""
    data = np.zeros((2**16 + 1) * 2**15)
    data[0], data[-1] = 3, 4
    assert st.Tensor([st.Leg.dense(2**16 + 1), st.Leg.dense(2**15)], data).norm() == 5

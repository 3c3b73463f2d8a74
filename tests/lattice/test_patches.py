import itertools

import numpy as np
import pytest
from support import assert_close, ising_site, noisy_neel

import symtn as st


def test_an_ising_torus_against_the_sum_over_spins():
    spins = np.array(list(itertools.product([1, -1], repeat=12))).reshape(-1, 3, 4)
    bonds = sum((spins * np.roll(spins, 1, axis)).sum(axis=(1, 2)) for axis in (1, 2))
    patch = st.finite_patch(st.MPO(ising_site(0.3)), 3, 4, periodic=True)
    assert_close(patch().item(), np.exp(0.3 * bonds).sum())


def test_a_charged_peps_on_a_torus():
    state = noisy_neel(3, 0.5, seed=0)
    A = state.tensor.to_dense()
    psi = np.einsum("wabcd,xedfb,ycgah,zfheg->wxyz", A, A, A, A, optimize=True)
    assert_close(st.finite_patch(state, 2, 2, periodic=True)(), psi)
    norm = st.finite_patch(state.layer(), 2, 2, periodic=True)().item()
    assert_close(norm * state.tensor.norm() ** 8, np.sum(psi**2))
    with pytest.raises(st.InputError, match="even side"):
        st.finite_patch(state, 3, 2, periodic=True)


def test_an_open_pepo_patch_keeps_its_rim():
    T = np.random.default_rng(0).standard_normal((2,) * 6)
    expected = np.einsum("abuldm,ceUmDr->abceuldUDr", T, T)
    assert_close(st.finite_patch(st.PEPO(T), 1, 2)(), expected)

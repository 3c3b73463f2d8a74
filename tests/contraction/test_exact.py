"""Both solvers against exact solutions, and against their own fixed-point equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from support import assert_close, ising_site, noisy_neel, onsager, yang

import symtn as st
from symtn.algorithms import find_boundary
from symtn.algorithms.solvers.subspace import IteratedSpectrum, KrylovSpectrum, resolve

METHODS = ["vumps", "ctmrg"]
OCCUPIED = np.indices((2,) * 4).sum(axis=0)
CATALAN = 0.915965594177219


@pytest.mark.parametrize("method", METHODS)
def test_onsager_and_yang_below_tc(method):
    boundary = find_boundary(ising_site(0.5), 16, method=method)
    assert boundary.convergence.converged
    assert boundary.log_z == pytest.approx(onsager(0.5), abs=1e-10)
    spin = ising_site(0.5, (1, -1))
    assert abs(boundary.expectation(spin)) == pytest.approx(yang(0.5), abs=1e-8)
    correlations = boundary.correlator(spin, spin, 80)
    assert correlations[0] == pytest.approx((onsager(0.50001) - onsager(0.49999)) / 4e-5, abs=1e-7)
    assert correlations[-1] == pytest.approx(yang(0.5) ** 2, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("legs", [None, [st.Leg(st.Z2, [0, 1])] * 4], ids=["dense", "z2"])
def test_onsager_above_tc(method, legs):
    boundary = find_boundary(st.Tensor.from_dense(ising_site(0.35), legs), 12, method=method)
    assert boundary.log_z == pytest.approx(onsager(0.35), abs=1e-10)
    # The exact ξ is approached from below as χ grows.
    assert 0.9 < boundary.correlation_length() * (-np.log(np.tanh(0.35)) - 0.7) < 1


def test_a_complex_gauge_and_a_warm_start():
    def site(beta):
        phase = np.diag([1, np.exp(0.7j)])
        return np.einsum("uldr,Uu,dD->UlDr", ising_site(beta), phase, phase.conj())

    cold = find_boundary(site(0.3), 8)
    warm = find_boundary(site(0.301), 8, start=cold, restarts=0)
    assert cold.log_z == pytest.approx(onsager(0.3), abs=1e-10)
    assert warm.log_z == pytest.approx(onsager(0.301), abs=1e-10)


@pytest.mark.parametrize(
    ("site", "chi", "exact"),
    [
        (
            st.Tensor.from_dense(OCCUPIED == 2, [st.Leg(st.U1, [-1, 1])] * 4),
            32,
            1.5 * np.log(4 / 3),
        ),
        (st.Tensor.from_dense(OCCUPIED == 1, [st.Leg(st.U1, [0, 1])] * 4, 1), 48, CATALAN / np.pi),
    ],
    ids=["ice", "dimers"],
)
@pytest.mark.slow
def test_u1_models(site, chi, exact):
    boundary = find_boundary(site, chi, tol=1e-6, restarts=0)
    assert boundary.convergence.converged
    assert boundary.log_z == pytest.approx(exact, abs=1e-5)
    assert boundary.expectation(site) == pytest.approx(1)


@pytest.mark.slow
def test_uniform_flows_agree_with_the_dense_tensor():
    leg = st.Leg(st.U1, [0, 1, -1])
    site = st.Tensor.zeros([leg, leg, leg.dual, leg.dual])
    for key, block in site.blocks.items():  # loops of current
        block[...] = 0.55 ** np.count_nonzero(key)
    symmetric, dense = (find_boundary(a, 9, method="vumps") for a in (site, site.to_dense()))
    assert len(symmetric.mps.schmidt_values()) > 1
    assert symmetric.log_z == pytest.approx(dense.log_z, abs=1e-9)


def test_a_restart_finds_the_better_phase():
    site = np.zeros((2,) * 4)
    site[0, 0, 0, 0], site[1, 1, 1, 1] = 1, 1.05
    for method in METHODS:
        assert find_boundary(site, 1, method=method, restarts=0).log_z == pytest.approx(0)
        assert find_boundary(site, 1, method=method, restarts=10).log_z == pytest.approx(
            np.log(1.05)
        )


@pytest.mark.slow
def test_what_cannot_be_solved_is_refused_or_reported():
    with pytest.raises(st.InputError, match="Hermitian rows"):
        find_boundary(np.random.default_rng(0).random((2,) * 4), 4, method="vumps")
    with pytest.raises(st.InputError, match="needs C4v"):
        find_boundary(ising_site(0.3) * np.array([1, 2]), 4, method="ctmrg")
    assert (
        "error is still"
        in find_boundary(ising_site(0.3), 4, tol=1e-30, restarts=0).convergence.problem
    )


@settings(max_examples=12)
@given(
    some.sampled_from(METHODS),
    some.sampled_from(["A1", "A1+iA2"]),
    some.booleans(),
    some.integers(0, 999),
)
def test_fixed_point_equations(method, irrep, dense, seed):
    state = noisy_neel(3, 0.6, seed, irrep)
    layer = (state.without_charges() if dense else state).layer()
    boundary = find_boundary(layer, 7, method=method, tol=1e-12, restarts=0)
    mps, A, chi = boundary.mps, layer.sheets[0].to_dense(), boundary.chi
    a = np.einsum("suldr,sULDR->uUlLdDrR", A, A.conj()).reshape((9,) * 4)
    tensors = mps.AL, mps.AR, mps.AC, boundary.GL, boundary.GR
    AL, AR, AC, GL, GR = (t.to_dense().reshape(chi, 9, chi) for t in tensors)
    C, value = mps.C.to_dense(), np.exp(boundary.log_z)

    def contract(pattern, *arrays):
        return np.einsum(pattern, *arrays, optimize=True)

    def assert_equal_in_weight(x, y):  # states without weight are not pinned down
        assert_close(*(contract("ab,bpc,cd->apd", np.abs(C), t, np.abs(C)) for t in (x, y)), 1e-9)

    assert_close(contract("apb,apc->bc", AL.conj(), AL), np.eye(chi))
    assert_close(AL @ C, AC, 1e-9)
    assert_close(np.tensordot(C, AR, 1), AC, 1e-9)
    assert_equal_in_weight(contract("alb,auc,uldr,bde->cre", GL, AL, a, AL.conj()), value * GL)
    assert_equal_in_weight(contract("cre,auc,uldr,bde->alb", GR, AR, a, AR.conj()), value * GR)
    scale = contract("alb,ac,cld,bd->", GL, C, GR, C.conj())
    assert_close(contract("alb,ac,cld->bd", GL, C, GR) / scale, C, 1e-9)
    assert_close(contract("alb,auc,uldr,cre->bde", GL, AC, a, GR) / scale, value * AC, 1e-9)


@pytest.mark.parametrize("rank", [300, 12])
@pytest.mark.parametrize("method", [KrylovSpectrum, IteratedSpectrum])
def test_the_partial_svd_resolves_doublets_over_many_decades(method, rank):
    random = np.random.default_rng(0)
    U, V = (np.linalg.qr(random.standard_normal((300, 300, 2)) @ (1, 1j))[0] for _ in range(2))
    values = np.repeat(0.25 ** np.arange(150), 2) * (np.arange(300) < rank)
    spectrum = method(U * values @ V.conj().T)
    resolve({0: spectrum}, 30, 1e-10)
    assert len(spectrum.values) < 300
    assert_close(spectrum.values[:30], values[:30], 1e-14)
    left, right = spectrum.vectors(30)
    assert_close(U * values @ V.conj().T @ right, left * values[:30], 1e-13)

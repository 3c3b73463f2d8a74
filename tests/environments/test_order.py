"""Bragg peaks, uniform moments, maps of the zone, oblique correlators and overlaps."""

import numpy as np
import pytest
from pytest import approx
from support import cell_state

import symtn as st
from symtn.algorithms import environment, fidelity, measure, optimize
from symtn.algorithms.environments.named import correlator_rows, named_pairs
from symtn.algorithms.environments.structure_factor import Summation
from symtn.models import (
    XXZ,
    BoseHubbard,
    Boson,
    Fermion,
    Hamiltonian,
    Heisenberg,
    Lattice,
    Spin,
    Spinless,
)

PI, S, SQUARE = np.pi, Spin(1 / 2), Lattice.square()
SPIN = [S.x, S.y, S.z]


def product(*vectors, cell="1x1"):
    return st.PEPS([np.reshape(vector, (-1, 1, 1, 1, 1)) for vector in vectors], cell)


def test_the_plateau_has_a_third_of_the_full_moment_and_peaks_at_k():
    up, down = np.eye(2)
    result = measure(product(up, up, down, cell="ABC/CAB/BCA"), 1, XXZ(lattice="triangular", h=1.5))
    assert (result.magnetization, result.uniform_magnetization) == approx((1 / 2, 1 / 6))
    assert (np.hypot(result.order_qx, result.order_qy), result.order_weight) == approx(
        (4 * PI / 3, 1 / 9)
    )
    assert [weight for _, weight in result.environment.bragg_peaks()] == approx(
        [1 / 9, 1 / 9, 1 / 36]
    )


def test_a_spiral_has_peaks_at_its_own_wave_vector():
    H = S.dot((0, 0), (1, 0)) + 0.8 * S.dot((0, 0), (2, 0)) - S.dot((0, 0), (0, 1))
    result = optimize(Hamiltonian.on(SQUARE, H), 1, 1)
    Q, weights = zip(*result.environment.bragg_peaks())
    assert np.ravel(Q) == approx(np.arccos(-1 / 3.2) * np.array([1, 0, -1, 0]), abs=1e-5)
    assert weights == approx([1 / 8, 1 / 8]) and result.uniform_magnetization == approx(0, abs=1e-6)


def test_neel_order_on_the_honeycomb_lattice_shows_in_the_second_zone():
    state = product(np.kron([1, 0], [0, 1]))
    result = measure(state, 1, Heisenberg(lattice="honeycomb"))
    assert np.hypot(result.order_qx, result.order_qy) == approx(4 * PI / 3)
    assert result.order_weight == approx(3 / 16) and result.uniform_magnetization == approx(0)


def test_a_state_with_charges_and_a_rotation_has_its_peak_at_m(heisenberg_d4):
    assert np.abs([heisenberg_d4.order_qx, heisenberg_d4.order_qy]) == approx([PI, PI])
    assert heisenberg_d4.order_weight == approx(heisenberg_d4.magnetization**2)


def test_the_peak_of_a_crystal_is_that_of_its_density_without_the_mean():
    full, empty = np.eye(3)[[1, 0]]
    result = measure(product(full, empty, cell="2x1"), 1, BoseHubbard(t=0.1, mu=0.3))
    assert (abs(result.order_qx), result.order_qy, result.order_weight) == approx((PI, 0, 1 / 4))


@pytest.mark.slow
def test_fermions_that_pair_report_it():
    result, F = optimize(Spinless(pairing=0.8, mu=-3), 2, 4, max_iter=3, cell="1x1"), Fermion()
    pairs = [result.environment.expectation(F.c((0, 0)) * F.c(j)) for j in [(1, 0), (0, 1)]]
    assert result.pair_amplitude == approx(np.abs(pairs).mean()) and result.pair_amplitude > 0.03
    # The same state has odd correlations along any vector.
    along = result.environment.correlator(F.cdag, F.c, (-1, 1), 1)
    assert along == approx(
        [result.environment.expectation(F.cdag((0, 0)) * F.c((-1, 1)))], rel=0.02
    )


def test_observables_may_be_functions_and_need_not_be_hermitian():
    B, vector = Boson(1), np.array([0.6, 0.8 * np.exp(0.5j)])
    observables = {"n": B.n, "a": B.a, "hop": B.adag((0, 0)) * B.a((1, 0)), "both": [B.n, B.n]}
    result = measure(
        product(vector), 1, Hamiltonian.on(SQUARE, B.n((0, 0)), observables=observables)
    )
    assert (result["a"] + 1j * result["a_imag"], result["a_abs"]) == approx(
        (0.48 * np.exp(0.5j), 0.48)
    )
    assert (result["n"], result["both"], result["hop_abs"]) == approx(
        (0.64, 0.64 * 2**0.5, 0.48**2)
    )
    with pytest.raises(st.InputError, match="differs from tensor to tensor"):
        Hamiltonian.on(SQUARE, B.n((0, 0)), observables={"wave": lambda s: (-1) ** s[0] * B.n(s)})


@pytest.mark.parametrize("direction", [(1, 1), (-1, 1), (2, -1), (-1, -2), (0, -2)])
def test_a_correlator_along_any_vector_is_that_of_the_window(direction):
    around = environment(cell_state("2x1", dtype=complex, noise=0.5), 12)
    distance = 2 if sum(np.abs(direction)) == 2 else 1
    along = around.correlator(S.plus, S.z, direction, distance, site=(1, 0))
    ends = [tuple((1, 0) + r * np.array(direction)) for r in range(1, distance + 1)]
    wanted = [around.expectation(S.plus((1, 0)) * S.z(end)) for end in ends]
    connected = around.correlator(S.plus, S.z, direction, distance, site=(1, 0), connected=True)
    assert along == approx(wanted, abs=0.01 * np.abs(connected).min())


def test_singlets_on_the_diagonals_are_seen_although_the_norm_has_one_state():
    """Each tensor holds two spins, and passes a singlet on from its left to below."""
    one, singlet = np.eye(2), np.array([[0, 1], [-1, 0]])
    A = np.einsum("sr,tu,ld->stuldr", singlet, one, one).reshape(4, 2, 2, 2, 2)
    first, second = np.kron(np.diag([1, -1]), one), np.kron(one, np.diag([1, -1]))
    along = environment(st.PEPS(A, "1x1"), 4).correlator(first, second, (1, 1), 2)
    assert along == approx([-1, 0], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["c4v", "basis"])
def test_many_wave_vectors_come_from_a_grid(kind, monkeypatch):
    if kind == "c4v":
        around, spin = optimize(Heisenberg(), 2, 8).environment, [S.z, S.z]
    else:
        around, spin = optimize(XXZ(lattice="honeycomb", h=2), 2, 8, max_iter=5).environment, [S.z]
    q = np.random.default_rng(0).uniform(-6, 6, (400 if kind == "c4v" else 3000, 2))
    wanted = sum(around.structure_factor(O, O, q[:3]) for O in spin)
    calls, at = [], Summation._at
    monkeypatch.setattr(Summation, "_at", lambda *given: calls.append(0) or at(*given))
    assert around.structure_factor(spin, spin, q)[:3] == approx(wanted, abs=2e-4)
    assert len(calls) < len(q) / 2


def test_the_fidelity_of_entangled_states_is_that_of_an_ising_model():
    """With amplitudes exp(K Σ s·s' / 2), an overlap is Onsager's partition function."""
    from support import onsager

    def state(K):
        root = np.sqrt([np.cosh(K / 2), np.sinh(K / 2)]) * np.array([[1, 1], [1, -1]])
        return st.PEPS(np.einsum("su,sl,sd,sr->suldr", root, root, root, root))

    wanted = np.exp(onsager(0.2) - (onsager(0.1) + onsager(0.3)) / 2)
    assert fidelity(state(0.1), state(0.3), 8) == approx(wanted, abs=1e-8)


@pytest.mark.slow
def test_the_fidelity_knows_rotations_charges_and_orthogonal_states(heisenberg_d2, heisenberg_d4):
    up, down = np.eye(2)
    assert fidelity(heisenberg_d2, heisenberg_d2.state.on("2x2"), 8) == approx(1)
    neel = product(up, down, cell="checkerboard")
    assert 0.93 < fidelity(neel, heisenberg_d4, 8) < 0.98
    assert fidelity(product(up), product(down), 1) == 0
    with pytest.raises(st.InputError, match="different sites"):
        fidelity(product(up), product([1, 0, 0]), 1)


def test_bosons_have_their_operators_by_name():
    model = st.models.BoseHubbard(t=0.3, mu=0.5)
    result = optimize(model, D=1, chi=1)
    pairs = named_pairs(["adag,a", "n"], result.state, model)
    (row,) = correlator_rows(result.environment, pairs, 1, connected=False)
    B = st.models.Boson(model.dimension - 1)
    assert row["<n n> x"] == approx(result.density**2)
    assert row["<adag a> x"] == approx(abs(result.environment.expectation(B.a((0, 0)))) ** 2)
    assert row["<adag a> x"] > 0.1

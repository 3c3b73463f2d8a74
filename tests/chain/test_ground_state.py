"""Chains against exact solutions."""

import numpy as np
import pytest
import scipy.integrate
from support import SPINS, SS, XX, YY, ZZ, assert_close, random_unitary

import symtn as st
from symtn.algorithms import ground_state
from symtn.algorithms.chain import channels
from symtn.algorithms.chain.channels import channels_of, variance
from symtn.algorithms.chain.operators import Terms, with_charges
from symtn.lattice.cell_mps import CellMPS
from symtn.models import (
    XXZ,
    Charges,
    Hamiltonian,
    Heisenberg,
    TransverseFieldIsing,
    TriangularHeisenberg,
    spin_operators,
)

SX, SY, SZ = SPINS
ONE = spin_operators(1)
SS_ONE = sum(np.kron(s, s) for s in ONE)
X, ONSITE = ((0, 0), (1, 0)), ((0, 0),)


def sound(result):
    assert result.converged and not result.flags
    return result


def mean(function):
    return scipy.integrate.quad(function, 0, np.pi, epsabs=1e-13)[0] / np.pi


@pytest.mark.parametrize("symmetry", ["none", "u1"])
def test_the_aklt_chain(symmetry):
    result = sound(ground_state(Hamiltonian(SS_ONE + SS_ONE @ SS_ONE / 3), 16, symmetry=symmetry))
    found = [result[key] for key in ("energy", "variance", "xi", "entropy", "chi_used", "cell")]
    assert_close(found, [-2 / 3, 0, 1 / np.log(3), np.log(2), 2, 1], 1e-7)
    raising = ONE[0] + 1j * ONE[1]
    assert_close(
        result.correlator(raising, raising.T, 5), 8 / 3 * (-1 / 3) ** np.arange(1, 6), 1e-7
    )


def test_the_haldane_chain():
    result = sound(ground_state(XXZ(spin=1), 64))
    assert result.symmetry == "u1" and result.energy == pytest.approx(-1.401484039, abs=1e-8)
    assert result.state.expectation(SS_ONE) == pytest.approx(result.energy, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chi", "error"), [(24, 3e-5), pytest.param(128, 1e-6, marks=pytest.mark.slow)]
)
def test_spin_one_half_with_charges(chi, error):
    result = sound(ground_state(Hamiltonian(SS, charges=Charges([1, -1])), chi))
    assert (result.symmetry, result.cell) == ("u1", 2)
    assert 0 < result.energy - (0.25 - np.log(2)) < error


def test_an_ordered_phase_in_a_complex_basis():
    turn, h = random_unitary(4), 0.6
    x, z = (turn @ (2 * s) @ turn.conj().T for s in (SX, SZ))
    model = Hamiltonian(-1e3 * np.kron(z, z), onsite=-1e3 * h * x, observables={"magnetization": z})
    result = sound(ground_state(model, 16))
    assert_close(
        result.energy / 1e3, -mean(lambda k: np.sqrt(1 + h * h + 2 * h * np.cos(k))), 1e-10
    )
    assert_close(result.magnetization, (1 - h * h) ** 0.125, 1e-7)


@pytest.mark.parametrize("filling", [None, [[1, -1]]])
def test_a_dimerised_chain(filling):
    terms = {X: {"A": XX + YY, "B": 0.4 * (XX + YY)}}
    model = Hamiltonian.from_terms(terms, cell="2x1", charges=Charges([1, -1], filling=filling))
    result = sound(ground_state(model, 16))
    assert_close(result.energy, -mean(lambda k: abs(1 + 0.4 * np.exp(1j * k))) / 4, 1e-9)
    assert result.state.entropy(0) > 2 * result.state.entropy(1)


@pytest.mark.slow
def test_next_neighbours_and_an_order_of_period_four():
    dimers = sound(ground_state(Heisenberg(j2=0.5), 8))
    assert_close([dimers.energy, dimers.xi, dimers.chi_used], [-0.375, 0, 2], 1e-9)
    result = sound(ground_state(Hamiltonian(0 * ZZ, next_nearest=4 * ZZ, onsite=-0.6 * SX), 16))
    assert_close(result.energy, -mean(lambda k: np.sqrt(1.09 + 0.6 * np.cos(k))), 1e-8)
    assert result.cell == 4 and result.xi < 3


@pytest.mark.slow
def test_charges_are_not_used_where_they_would_fix_the_wrong_density():
    model, edge = XXZ(delta=0, h=0.37), np.arccos(0.37)
    exact = -(np.sin(edge) - 0.37 * edge) / np.pi - 0.37 / 2
    result = ground_state(model, 16, tol=1e-4)
    assert result.symmetry == "none" and result.energy == pytest.approx(exact, abs=2e-4)
    assert ground_state(model, 16, cell=2, symmetry="u1", tol=1e-4).flags == ["ansatz"]


@pytest.mark.parametrize("flipped", [False, True])
def test_an_mpo_whose_terms_decay(flipped):
    """Ferromagnetic SᶻSᶻ that halve with each site, in a weak field: to second order in that."""
    W = np.zeros((3, 3, 2, 2))
    W[0], W[1, 1:], W[2, 2] = (np.eye(2), -2 * SZ, -0.02 * SX), (np.eye(2) / 2, 2 * SZ), np.eye(2)
    W = W[::-1, ::-1] if flipped else W
    result = sound(ground_state(st.MPO(W.transpose(3, 0, 2, 1)), 4))
    assert_close(result.energy, -2 - 0.01**2 / 8, 1e-10)


def test_the_variance_is_that_of_a_long_stretch():
    """For a random state, from its density matrix of the sites that two terms can have."""
    chain = st.MPS.random(st.Leg.dense(2), st.Leg.dense(2), complex, seed=1)
    state = CellMPS([chain.AL], [chain.C], [chain.AR], [chain.AC])
    model = Hamiltonian(SS + 0.3 * np.kron(SX, SY), next_nearest=0.7 * ZZ, onsite=SX)
    W = with_charges(Terms.of(model.couplings).arrays(leg := st.Leg.dense(2)), leg, [0])
    channels = channels_of(W, state, None, 1e-13)
    one = np.eye(2)
    h = np.kron(SS + 0.3 * np.kron(SX, SY) + np.kron(SX, one), one) + 0.7 * np.kron(
        np.kron(SZ, one), SZ
    )
    assert_close(channels.energy, state.expectation(h))
    h -= channels.energy * np.eye(8)
    near = [np.kron(h, np.eye(2**r)) @ np.kron(np.eye(2**r), h) for r in range(3)]
    total = sum(min(r + 1, 2) * np.real(state.expectation(pair)) for r, pair in enumerate(near))
    AR, AC = chain.AR.to_dense(), chain.AC.to_dense()
    first, last = (np.einsum("asb,btc,cud->astud", A, AR, AR).reshape(2, 8, 2) for A in (AC, AR))
    left = np.einsum("asb,ts,atc->bc", first, h, first.conj())
    for _ in range(400):
        total += 2 * np.einsum("ac,asb,ts,ctb->", left, last, h, last.conj()).real
        left = np.einsum("ac,asb,csd->bd", left, AR, AR.conj())
    assert_close(variance(W, state, channels), total, 1e-9)


def test_a_cell_that_is_too_small_never_passes_for_sound():
    result = ground_state(Hamiltonian(ZZ, onsite=0.1 * SX), 2, cell=1, max_iter=40)
    assert not result.converged or result.flags or result.energy < -0.25


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (TriangularHeisenberg(), {}, "no meaning on a chain"),
        (Hamiltonian.from_terms({X: SS, ((0, 0), (0, 1)): ZZ}), {}, "no meaning on a chain"),
        (TransverseFieldIsing(1), {"symmetry": "u1"}, "does not conserve"),
        (Hamiltonian.from_terms({X: {"A": SS}}, cell="2x1"), {"cell": 3}, "multiple of 2"),
        (st.MPO(np.ones((2, 3, 2, 3))), {}, "triangular"),
        (st.models.Dimer3D(), {}, "needs a Hamiltonian"),
        (Heisenberg(), {"chi": 10**6}, "GB of memory"),
    ],
)
def test_bad_input(model, options, cause):
    with pytest.raises(st.InputError, match=cause):
        ground_state(model, **{"chi": 4, **options})


HOP = np.kron(UP := np.array([[0.0, 1], [0, 0]]), UP.T) + np.kron(UP.T, UP)


@pytest.mark.slow
def test_bonds_grow_for_a_term_that_skips_a_site():
    """Two free chains at half filling."""
    model = Hamiltonian(0 * HOP, next_nearest=-HOP, charges=Charges([1, 0], filling=[[1, 1, 0, 0]]))
    assert ground_state(model, 24, max_iter=30).energy == pytest.approx(-2 / np.pi, abs=0.01)


def exponential_ising(decay, field=0.0):
    W, one, z = np.zeros((3, 3, 2, 2)), np.eye(2), np.diag([1.0, -1])
    W[0, 0], W[1, 1], W[2, 2], W[0, 1], W[1, 2] = one, decay * one, one, z, -abs(1 - decay) * z
    W[0, 2] = -field * (1 - one)
    return st.MPO(W.transpose(3, 0, 2, 1))


def test_a_slow_decay_is_nearly_a_mean_field():
    result = ground_state(exponential_ising(0.9995, field=1), 1)
    assert result.energy == pytest.approx(-1.25, abs=1e-7)
    # Only pairs of flips are left: sin⁴θ · Σ J(r)², with sin θ = 1/2.
    assert result.variance == pytest.approx(0.0005**2 / (1 - 0.9995**2) / 16, rel=1e-4)


@pytest.mark.parametrize("decay", [1.01, -1.5])
def test_terms_that_grow_are_refused(decay):
    with pytest.raises(st.ConvergenceError, match="do not decay"):
        ground_state(exponential_ising(decay), 2, max_iter=20)


def test_a_coupling_of_zero_conserves_charges():
    def site(J):
        W, z = np.zeros((5, 5, 2, 2)), np.diag([0.5, -0.5])
        W[0, 0] = W[4, 4] = np.eye(2)
        W[0, 1:4], W[1:4, 4] = J * np.array([UP, UP.T, z]), [UP.T / 2, UP / 2, z]
        spin, bond = st.Leg(st.U1, [1, -1]), st.Leg(st.U1, [0, 2, -2, 0, 0])
        legs = [spin.dual, bond, spin, bond.dual]
        return st.MPO(st.Tensor.from_dense(W.transpose(3, 0, 2, 1), legs))

    result = ground_state([site(0), site(2)], 4)
    assert result.symmetry == "u1" and result.energy == pytest.approx(-3 / 4)


def test_channels_that_do_not_converge_are_reported(monkeypatch):
    solved = channels._solved
    monkeypatch.setattr(channels, "_solved", lambda *given: (solved(*given)[0], 1e-3))
    assert not ground_state(st.models.TransverseFieldIsing(h=2), 2, max_iter=50).converged


def test_a_ladder_of_rung_singlets_reports_for_one_site():
    """The series in the coupling x along the legs is −3/8 − 3x²/16 − 3x³/32 + 3x⁴/256."""
    lattice, S = st.models.Lattice([(2, 0)], [(0, 0), (0, 1)]), st.models.Spin(1 / 2)
    rung, legs = S.dot(*lattice.bonds(1)[0]), sum(S.dot(i, j) for i, j in lattice.bonds(2))
    model = Hamiltonian.on(lattice, rung + 0.1 * legs, "Sz", observables={"rung": rung})
    result = sound(ground_state(model, 16))
    assert_close(result.energy, -3 / 8 - 3e-2 / 16 - 3e-3 / 32 + 3e-4 / 256, 2e-6)
    assert_close(result.rung + 0.1 * result.expectation(legs), 2 * result.energy, 1e-9)
    assert result.symmetry == "u1" and result.xi == pytest.approx(
        2 * result.state.correlation_length()
    )


def test_terms_of_three_sites_and_a_filling():
    """Hopping over one site with a string is that of free fermions, which a field gives a gap."""
    lattice, B = st.models.Lattice.chain(cell=2), st.models.Boson(1)
    hop = sum(B.adag(x) * (B.a(x + 1) + 0.2 * (1 - 2 * B.n(x + 1)) * B.a(x + 2)) for x in (0, 1))
    model = Hamiltonian.on(lattice, B.n(0) - B.n(1) - hop - hop.dagger(), filling={"N": 1 / 2})
    k = np.linspace(0, np.pi, 200, endpoint=False)
    result = sound(ground_state(model, 24))
    assert_close(
        [result.energy, result.density], [-np.hypot(1, 2 * np.cos(k)).mean() / 2, 0.5], 1e-7
    )


def test_a_lattice_of_two_dimensions_is_no_chain():
    with pytest.raises(st.InputError, match="one vector"):
        ground_state(st.models.Heisenberg(lattice="honeycomb"), 4)

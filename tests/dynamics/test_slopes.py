"""Specific heats and susceptibilities of thermal states, against exact solutions."""

import numpy as np
import pytest
import scipy.special
from support import SPINS

from symtn.algorithms import thermal
from symtn.algorithms.dynamics import cooling, response
from symtn.errors import ConvergenceError
from symtn.models import Fermion, Hamiltonian, Lattice, Spin, Spinless

S, SQUARE, slow = Spin(), Lattice.square(), pytest.mark.slow
ISING = Hamiltonian.on(SQUARE, sum(-4 * S.z(i) * S.z(j) for i, j in SQUARE.bonds(1)))
CRITICAL = np.arcsinh(1) / 2


def onsagers_heat(beta):
    def energy(b):
        elliptic = scipy.special.ellipk((2 * np.sinh(2 * b) / np.cosh(2 * b) ** 2) ** 2)
        return -(1 + 2 / np.pi * (2 * np.tanh(2 * b) ** 2 - 1) * elliptic) / np.tanh(2 * b)

    return beta**2 * (energy(beta - 1e-6) - energy(beta + 1e-6)) / 2e-6


def critical_susceptibility(beta):
    """The two leading terms of Wu, McCoy, Tracy and Barouch, for spins of ±½."""
    t = 1 - beta / CRITICAL
    return beta / 4 * (0.962582 if t > 0 else 0.025537) * abs(t) ** -1.75 * (1 + 0.0779 * t)


@pytest.mark.parametrize(
    ("beta", "chi"), [(0.425, 8), *(pytest.param(b, 16, marks=slow) for b in (0.438, 0.443))]
)
@pytest.mark.slow
def test_the_slopes_of_onsagers_model_near_its_transition(beta, chi):
    (result,) = thermal(ISING, beta, 2, chi, step=0.25, cell="checkerboard")
    assert result.converged and not result.flags
    assert result.specific_heat == pytest.approx(onsagers_heat(beta), rel=1e-3)
    assert result["susceptibility[Sz]"] == pytest.approx(critical_susceptibility(beta), rel=5e-3)


@slow
@pytest.mark.parametrize("beta", [0.4395, 0.4402, 0.443])
def test_a_susceptibility_that_chi_cannot_hold_is_flagged(beta, caplog):
    (result,) = thermal(ISING, beta, 2, 8, step=0.25)
    assert result["susceptibility[Sz]"] != pytest.approx(critical_susceptibility(beta), rel=0.05)
    assert result.flags == ["chi"] and "susceptibility of Sz" in caplog.text


@slow
def test_a_lattice_gas_finds_its_filling_near_the_critical_point():
    """It is Ising's model in a field, which has to be tiny: about m over the susceptibility."""
    f, beta, excess = Fermion(), 0.43, 0.005
    H = sum(-4 * f.n(i) * f.n(j) for i, j in SQUARE.bonds(1))
    model = Hamiltonian.on(SQUARE, H, conserve="N", filling={"N": 0.5 + excess})
    (result,) = thermal(model, beta, 2, 12, step=0.05, cell="checkerboard")
    assert result.converged
    assert result["mu[N]"] + 8 == pytest.approx(excess / critical_susceptibility(beta), rel=0.01)
    assert result["susceptibility[N]"] == pytest.approx(critical_susceptibility(beta), rel=0.01)


@slow
@pytest.mark.parametrize("phase", [1, 1j])
def test_fermions_that_hop_along_a_diagonal_have_their_specific_heat(phase):
    f, beta, k = Fermion(), 0.1, 2 * np.pi * np.arange(40) / 40
    hop = -phase * f.cdag((0, 0)) * f.c((1, 1))
    (result,) = thermal(Hamiltonian.on(SQUARE, hop + hop.dagger() + f.n((0, 0))), beta, 8, 8)
    band = 1 - 2 * np.cos(k)
    spread = 1 / (4 * np.cosh(beta * band / 2) ** 2)
    assert result.specific_heat == pytest.approx(beta**2 * np.mean(band**2 * spread), rel=3e-3)
    assert result["susceptibility[N]"] == pytest.approx(beta * np.mean(spread), rel=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-22])
def test_a_constant_is_in_the_energy_and_the_partition_function(unit):
    model = Hamiltonian.on(SQUARE, unit * Spin(1).dot((0, 0), (0, 0)))
    (result,) = thermal(model, 0.7 / unit, 2, 2, cell="checkerboard")
    found = result.energy / unit, result.log_z, result.entropy, result.specific_heat
    assert found == pytest.approx((2, np.log(3) - 1.4, np.log(3), 0), abs=1e-9)
    assert result.converged and not result.flags


def test_a_constant_beside_a_field_changes_no_slope():
    model = Hamiltonian(500 * np.eye(4), onsite=2 * SPINS[2])
    (result,) = thermal(model, 0.3, 2, 2, cell="checkerboard")
    assert result.log_z == pytest.approx(np.log(2 * np.cosh(0.3)) - 300, abs=1e-9)
    assert result.specific_heat == pytest.approx((0.3 / np.cosh(0.3)) ** 2, rel=1e-4)
    assert not result.flags


def test_a_derivative_that_is_not_found_is_no_number_and_has_a_reason(monkeypatch, caplog):
    def fail(*_):
        raise ConvergenceError("its equation is singular")

    monkeypatch.setattr(response, "differentiate", fail)
    (result,) = thermal(ISING, 0.05, 2, 2, cell="checkerboard")
    assert np.isnan([result.specific_heat, result["susceptibility[Sz]"]]).all()
    assert not result.converged and "singular" in caplog.text


def test_a_missed_filling_has_a_reason(monkeypatch, caplog):
    monkeypatch.setattr(cooling, "NEWTON_STEPS", 0)
    (result,) = thermal(Spinless(filling=0.25), 0, 1, 1, cell="checkerboard")
    assert not result.converged and "filling" in caplog.text

"""Quenches with exact solutions."""

import numpy as np
import pytest
from support import DATA, SPINS, ZZ

import symtn as st
from symtn.algorithms import evolve, optimize
from symtn.models import Fermion, Hamiltonian, Spinless

ALONG_X = st.PEPS(np.ones((2, 1, 1, 1, 1)))


def ising(strength=1):
    return Hamiltonian(-4 * strength * ZZ, observables={"x": 2 * SPINS[0]})


def test_a_quench_goes_on_from_its_file(tmp_path):
    late, early = evolve(ALONG_X, ising(), [0.2, 0.1], 2, 4, step=0.1)
    early.save(tmp_path / "early.h5")
    (again,) = evolve(tmp_path / "early.h5", ising(), 0.2, 2, 4, step=0.1)
    assert [early.x, late.x, again.x] == pytest.approx(np.cos([0.2, 0.4, 0.4]) ** 4, abs=1e-9)
    assert abs(again.drift) < 1e-9 and again.time == 0.2


def test_a_hamiltonian_that_depends_on_time():
    (result,) = evolve(ALONG_X, lambda t: ising(1 + 5 * t), 0.2, 2, 4, step=0.1)
    assert result.x == pytest.approx(np.cos(2 * 0.3) ** 4, abs=1e-9)


def test_time_runs_forwards_and_charges_that_break_are_dropped():
    leg, bond = st.Leg(st.U1, [1, -1]), st.Leg(st.U1, [0])
    up = st.PEPS(st.Tensor([leg, bond, bond, bond.dual, bond.dual], [1.0], 1))
    field = Hamiltonian(0 * ZZ, onsite=SPINS[0], observables={"y": SPINS[1]})
    assert evolve(up, field, 0.3, 1, 1)[0].y == pytest.approx(-np.sin(0.3) / 2, abs=1e-10)


@pytest.mark.slow
def test_a_density_wave_of_free_fermions_melts():
    start, f, t = optimize(Spinless(V=4, filling=0.5), 1, 1), Fermion(), 0.15
    (result,) = evolve(start, Spinless(filling=0.5), t, 4, 16)
    band = -2 * np.cos(2 * np.pi * np.indices((20, 20)) / 20).sum(axis=0)
    sign = start["density[A]"] - start["density[B]"]
    imbalance = result["density[A]"] - result["density[B]"]
    assert imbalance == pytest.approx(sign * np.cos(2 * band * t).mean(), abs=1e-3)
    current = result.environment.expectation(f.cdag((0, 0)) * f.c((0, 1)))
    assert current == pytest.approx(1j * sign * (band * np.sin(2 * band * t)).mean() / 8, abs=1e-3)
    assert abs(result.drift) < 1e-3 and not result.flags


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: evolve(ALONG_X, ising(), -1, 2, 4), "cannot go back"),
        (lambda: evolve(ALONG_X, st.models.XXZ(spin=1), 1, 2, 4), "physical leg"),
        (lambda: evolve(ALONG_X, Spinless(), 1, 2, 4), "no fermions"),
        (lambda: evolve(ALONG_X, lambda t: t, 1, 2, 4), "a model is needed"),
        (lambda: evolve(DATA / "thermal_v5.h5", ising(), 1, 2, 4), "thermal state"),
        (lambda: evolve(st.PEPS(np.ones((2, 3, 3, 3, 3))), ising(), 1, 2, 4), "more than"),
    ],
)
def test_bad_input_is_refused_at_once(call, cause):
    with pytest.raises(st.InputError, match=cause):
        call()

"""Quenches with exact solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import DATA, SPINS, ZZ

import symtn as st
from symtn.algorithms import evolve, optimize
from symtn.models import XXZ, Fermion, Hamiltonian, Lattice, Spin, Spinless

ALONG_X, S = st.PEPS(np.ones((2, 1, 1, 1, 1))), Spin(1 / 2)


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


def spin_in(field):
    """A free spin in a field that depends on time, with the components of its mean."""
    means = dict(zip("xyz", SPINS))
    return lambda t: Hamiltonian(0 * ZZ, onsite=np.tensordot(field(t), SPINS, 1), observables=means)


def precessed(field, time):
    """Bloch's equation for a spin that starts along x."""
    solved = solve_ivp(
        lambda t, s: np.cross(field(t), s), (0, time), [0.5, 0, 0], max_step=time / 2000, rtol=1e-9
    )
    return solved.y[:, -1]


FIELDS = {
    "late pulse": lambda t: (0, 8 * np.exp(-(((t - 0.7) / 0.03) ** 2)), 0),
    "ramp from zero": lambda t: (0.5 * t, 0, 3 * t**2),
    "kick": lambda t: (0, 20 * (0.413 < t < 0.45), 1),
    "drive with the period of a bisection": lambda t: (0, 0, 2 * np.cos(16 * np.pi * t)),
    "circular drive": lambda t: (0, 6 * np.cos(40 * t), 6 * np.sin(40 * t)),
}
QUICK = ("late pulse",)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in FIELDS]
)
@pytest.mark.parametrize("step", [None, pytest.param(0.5, marks=pytest.mark.slow)])
def test_the_steps_follow_the_field(name, step):
    (result,) = evolve(ALONG_X, spin_in(FIELDS[name]), 1, 1, 1, step=step)
    assert [result.x, result.y, result.z] == pytest.approx(precessed(FIELDS[name], 1), abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("listed", [3.3, 3.301])
def test_a_short_pulse_is_seen_from_either_of_its_ends(listed):
    model = spin_in(lambda t: (0, 0, 1000 * np.pi * (3.3 < t < 3.301)))
    result = evolve(ALONG_X, model, [listed, 10], 1, 2)[1]
    assert result.x == pytest.approx(-1 / 2, abs=1e-6) and not result.flags


@pytest.mark.slow
def test_a_pulse_is_seen_in_any_unit():
    unit, field = 1e-22, FIELDS["late pulse"]
    model = spin_in(lambda t: unit * np.array(field(t * unit)))
    (result,) = evolve(ALONG_X, model, 1 / unit, 1, 1)
    assert result.z == pytest.approx(precessed(field, 1)[2], abs=1e-5)


def test_the_cell_suits_terms_that_come_later():
    def model(t):
        late = Lattice.square("3x1") if t > 0.1 else Lattice.square()
        H = S.z((0, 0)) * S.z((2, 0)) * (t > 0.1)
        return Hamiltonian.on(late, 4 * H, observables={"x": 2 * SPINS[0]})

    (result,) = evolve(ALONG_X, model, 0.2, 2, 4)
    assert [result[f"x[{label}]"] for label in "ABC"] == pytest.approx(
        [np.cos(0.2), 1, np.cos(0.2)], abs=1e-5
    )


def test_going_on_takes_the_original_times():
    times = [0.1, 0.2, 0.3]
    _, middle = evolve(ALONG_X, ising(), times[:2], 2, 4, step=0.1)
    results = evolve(middle, ising(), times, 2, 4, step=0.1)
    assert [result.x for result in results] == pytest.approx(np.cos(2 * np.array(times)) ** 4)
    with pytest.raises(st.InputError, match="has no state"):
        results[0].save("never.h5")
    with pytest.raises(st.InputError, match="cannot go back"):
        evolve(middle, ising(2), times, 2, 4)
    with pytest.raises(st.InputError, match="with D = 2 and χ = 4"):
        evolve(middle, ising(), times, 3, 4)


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
        (lambda: evolve(ALONG_X, XXZ(spin=1), 1, 2, 4), "physical leg"),
        (lambda: evolve(ALONG_X, Spinless(), 1, 2, 4), "no fermions"),
        (lambda: evolve(ALONG_X, lambda t: XXZ(spin=0.5 + (t > 0.5) / 2), 1, 2, 4), "other sites"),
        (lambda: evolve(ALONG_X, lambda t: ising(1e9), 1, 2, 4), "limit of 100000 steps"),
        (lambda: evolve(ALONG_X, XXZ, 1, 2, 4), "a model is needed"),
        (lambda: evolve(ALONG_X, lambda t: t, 1, 2, 4), "a model is needed"),
        (lambda: evolve(DATA / "thermal_v5.h5", ising(), 1, 2, 4), "thermal state"),
        (lambda: evolve(st.PEPS(np.ones((2, 3, 3, 3, 3))), ising(), 1, 2, 4), "more than"),
    ],
)
def test_bad_input_is_refused_at_once(call, cause):
    with pytest.raises(st.InputError, match=cause):
        call()

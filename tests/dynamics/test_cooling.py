"""Thermal states, against exact solutions and Monte Carlo."""

import signal
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from support import DATA, SPINS, SS, ZZ, array_memory, dense_sum, onsager, yang

import symtn as st
from symtn.algorithms import Interrupted, collapse, measure, optimize, run_scan, thermal
from symtn.algorithms.contraction.corners import Corners
from symtn.algorithms.dynamics.common import TOLERANCE
from symtn.algorithms.evolution.trotter import Evolving
from symtn.models import Fermion, Hamiltonian, Heisenberg, Hubbard, Lattice, Spin, Spinless

S, slow = Spin(), pytest.mark.slow
ISING = Hamiltonian(-4 * ZZ, observables={"magnetization": [2 * SPINS[2]]})


@pytest.mark.parametrize("beta", [0.3, pytest.param(0.55, marks=slow)])
def test_onsagers_model_on_both_sides_of_the_transition(beta):
    (result,) = thermal(ISING, beta, 2, 8, step=0.2)
    below, at, above = (onsager(beta + change) for change in (-1e-3, 0, 1e-3))
    assert (result.log_z, result.energy) == pytest.approx((at, (below - above) / 2e-3), abs=1e-5)
    assert result.specific_heat == pytest.approx(
        beta**2 * (below - 2 * at + above) / 1e-6, rel=0.01
    )
    assert result.magnetization == pytest.approx(yang(beta) if beta > 0.45 else 0, abs=1e-5)
    assert result.converged and not result.flags and result.truncation < 1e-10


@pytest.mark.slow
def test_just_below_the_transition_the_phases_do_not_mix():
    """The symmetric boundary is a fixed point there, with no order and a ξ of only 110."""
    (result,) = thermal(ISING, 0.442, 2, 8, step=0.25)
    assert result.magnetization == pytest.approx(yang(0.442), abs=0.02)
    assert measure(result.state, 8, ISING).magnetization == pytest.approx(result.magnetization)


def test_a_phase_that_is_only_metastable_gives_way():
    """Blume and Capel's model. Order has ln Z = β(2 − Δ) + e^(−β(4 − Δ)), but for rarer holes."""
    z, beta, delta = np.diag([1.0, 0, -1]), 2.2, 1.98
    (result,) = thermal(Hamiltonian(-np.kron(z, z), onsite=delta * z @ z), beta, 3, 6, step=0.2)
    ordered = beta * (2 - delta) + np.exp(-beta * (4 - delta))
    assert result.log_z == pytest.approx(ordered, abs=5e-3)


def test_no_measurement_forms_the_environment_of_a_site(monkeypatch):
    """It has D⁸ entries."""
    monkeypatch.delattr(Corners, "site_environment")
    hot, warm = thermal(Heisenberg(), [0, 0.02], 4, 4, cell="checkerboard")
    assert hot.xi == 0 and warm["susceptibility[Sz]"] == pytest.approx(0.02 / 4 * 0.98, rel=1e-3)


@slow
def test_memory_does_not_grow_with_the_steps(monkeypatch):
    def peak(steps):
        cool = partial(thermal, Heisenberg(), 0.4, 4, 4, step=0.4 / steps, symmetry="none")
        return array_memory(cool, (Evolving, "after"), monkeypatch)[0]

    peak(4)  # fills the caches
    assert peak(40) < 1.1 * peak(4)


@slow
def test_the_triangular_ising_model():
    lattice, K, (a, b) = Lattice.triangular(), 0.15, 2 * np.pi * np.indices((30, 30)) / 30
    model = Hamiltonian.on(lattice, sum(-4 * S.z(i) * S.z(j) for i, j in lattice.bonds(1)))
    c, s = np.cosh(2 * K), np.sinh(2 * K)
    exact = np.log(2) + np.log(c**3 + s**3 - s * (np.cos(a) + np.cos(b) + np.cos(a + b))).mean() / 2
    assert thermal(model, K, 4, 8)[0].log_z == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("model", [Heisenberg(lattice="honeycomb"), st.models.XXZ(spin=1)])
def test_the_entropy_at_infinite_temperature(model):
    (result,) = thermal(model, 0, 1, 1, cell="checkerboard")
    assert result.entropy == pytest.approx(np.log(2 if "heis" in model.name else 3), abs=1e-12)


def chain_of_three():
    """Separate molecules, of two sites in one tensor and one in the next."""
    a, b, c, idle = (0, 0, 0), (0, 0, 1), (1, 0, 0), (1, 0, 1)
    H = S.dot(a, b) + 0.7 * S.dot(b, c) - 0.3 * S.z(a) + 0 * S.z(idle)
    terms = [(1, [(SS, [a, b])]), (0.7, [(SS, [b, c])]), (-0.3, [(SPINS[2], [a])])]
    return Hamiltonian.on(Lattice.honeycomb("2x1"), H), dense_sum(terms, [a, b, c, idle], 2)


@slow
def test_the_step_is_of_second_order_and_all_is_for_one_site():
    (model, H), beta = chain_of_three(), 0.5
    total = dense_sum([(1, [(SPINS[2], [i])]) for i in range(4)], [*range(4)], 2)
    rho = (weights := scipy.linalg.expm(-beta * H)) / np.trace(weights)
    rough, fine = (thermal(model, beta, 16, 16, step=step)[0] for step in (0.25, 0.125))
    errors = [result.log_z - np.log(np.trace(weights)) / 4 for result in (rough, fine)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
    heat, spread = (np.trace(rho @ O @ O) - np.trace(rho @ O) ** 2 for O in (beta * H, total))
    assert fine.energy == pytest.approx(np.trace(rho @ H) / 4, abs=1e-4)
    assert fine.specific_heat == pytest.approx(heat / 4, rel=5e-3)
    assert fine["susceptibility[Sz]"] == pytest.approx(beta * spread / 4, rel=1e-3)
    assert fine.environment.expectation(S.z((0, 0, 0))) == pytest.approx(
        np.trace(rho @ np.kron(SPINS[2], np.eye(8))), abs=1e-4
    )


@slow
def test_the_quantum_ising_model_obeys_thermodynamics():
    model = Hamiltonian(-ZZ, onsite=-0.8 * SPINS[0], observables={"sx": SPINS[0]})
    at, below, above = thermal(model, [1, 0.95, 1.05], 4, 12, step=0.05)
    assert (at.energy, at.sx) == pytest.approx((-0.26560, 0.17521), abs=3e-4)  # Monte Carlo
    assert at.energy == pytest.approx((below.log_z - above.log_z) / 0.1, abs=1e-4)
    assert at.specific_heat == pytest.approx((below.energy - above.energy) / 0.1, abs=1e-3)


@slow
def test_free_fermions_find_their_chemical_potential():
    k, beta = 2 * np.pi * np.indices((20, 20)) / 20, 0.2
    band = -2 * np.cos(k).sum(axis=0)

    def filled(beta):
        alpha = scipy.optimize.brentq(
            lambda a: np.mean(1 / (1 + np.exp(beta * band - a))) - 0.25, -9, 9
        )
        return alpha / beta, 1 / (1 + np.exp(beta * band - alpha))

    (result,) = thermal(Spinless(filling=0.25), beta, 4, 12, cell="checkerboard")
    (mu, n), (_, colder), f = filled(beta), filled(beta + 1e-5), Fermion()
    assert result.density == pytest.approx(0.25, abs=1e-6) and not result.flags
    assert (result["mu[N]"], result.energy) == pytest.approx((mu, np.mean(band * n)), rel=2e-3)
    assert result.entropy == pytest.approx(
        -np.mean(n * np.log(n) + (1 - n) * np.log(1 - n)), abs=1e-4
    )
    assert result.specific_heat == pytest.approx(
        beta**2 * np.mean(band * (n - colder)) / 1e-5, rel=0.01
    )
    green = result.environment.expectation(f.cdag((0, 0)) * f.c((1, -1)))
    assert green == pytest.approx(np.mean(np.cos(k[0] - k[1]) * n), rel=0.05)


def test_the_boundary_is_refined_after_the_filling_is_met():
    (result,) = thermal(Spinless(V=1, filling=0.25), 0.5, 3, 6, cell="checkerboard")
    assert result.environment.norm.convergence.error < TOLERANCE / 10


def test_a_small_bond_and_a_long_step_are_flagged():
    (result,) = thermal(Hamiltonian(SS), 1, 3, 4, step=1, cell="checkerboard")
    assert result.flags == ["truncation", "step"] and result.state.D == 1  # not a split triplet


def test_a_stored_state_is_measured_and_continued():
    record, path = st.load_record(DATA / "thermal_v5.h5"), DATA / "thermal_v5.h5"
    assert measure(path, record["chi"]).energy == pytest.approx(record["energy"], abs=1e-7)
    (later,) = thermal(st.models.TransverseFieldIsing(h=0), 0.3, 2, 8, init=path)
    assert later.log_z == pytest.approx(onsager(0.3), abs=1e-7)
    with pytest.raises(st.InputError, match="thermal one"):
        optimize(ISING, 2, 4, init=path)


def test_an_interrupted_run_keeps_its_results():
    with pytest.raises(Interrupted) as stop:
        thermal(ISING, [0.1, 0], 2, 2, progress=lambda _: signal.raise_signal(signal.SIGTERM))
    assert [result.beta for result in stop.value.results] == [0]


@slow
def test_a_scan_is_cooled_once_and_collapsed(tmp_path):
    temperatures = {"temperature": {"start": 2.2, "stop": 2.28, "num": 9}}
    scan = {"model": "tfim", "params": {"h": 0}, "D": 2, "chi": [3, 4, 6], "thermal": temperatures}
    planned = run_scan(scan, tmp_path, dry_run=True)["points"]
    assert sum(not row["starts_from"] for row in planned) == 1
    assert run_scan(scan | {"chi": [3]}, tmp_path, workers=1)["computed"] == 9
    summary = run_scan(scan, tmp_path, workers=1)
    assert summary["computed"] == 18 and not summary["failed"]
    fit = collapse(tmp_path, exponents=(1 / 8, 1), allow=["chi"])
    assert fit.tc == pytest.approx(2 / np.arcsinh(1), abs=0.01)
    with pytest.raises(st.InputError, match="other settings"):
        run_scan({key: scan[key] for key in scan.keys() - {"thermal"}}, tmp_path)


def test_cooling_goes_on_only_from_the_same_terms():
    def ising(strength, name="custom"):
        return st.models.Hamiltonian(strength * np.diag([-1, 1, 1, -1]), name=name)

    _, hot = thermal(ising(1), [0.1, 0.2], 2, 4)
    results = thermal(ising(1, "renamed"), [0.3, 0.1, 0.2], 2, 4, init=hot)
    assert [r.log_z for r in results] == pytest.approx([*map(onsager, (0.3, 0.1, 0.2))], abs=1e-5)
    for other in 1.001, -1:
        with pytest.raises(st.InputError, match="no thermal state of"):
            thermal(ising(other), 0.3, 2, 4, init=hot)
    (filled,) = thermal(st.models.Spinless(t=0, filling=0.25), 0.1, 1, 1)
    with pytest.raises(st.InputError, match="only one has a filling of N"):
        thermal(st.models.Spinless(t=0), 0.2, 1, 1, init=filled)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: thermal(ISING, [], 2, 4), "at least one"),
        (lambda: thermal(ISING, [1, -1], 2, 4), "cannot go back"),
        (lambda: thermal(ISING, np.inf, 2, 4), "finite"),
        (lambda: thermal(ISING, 1e9, 2, 4), "steps"),
        (lambda: thermal(ISING, 1, 200, 4), "memory"),
        (lambda: thermal(ISING, 1, 2, 4, cell="1x1"), "twice"),
        (lambda: thermal(ISING, 1, 2, 4, init=DATA / "state_v5.h5"), "result of `thermal`"),
        (lambda: thermal(ISING, 1, 2, 4, init=DATA / "thermal_v5.h5"), "no thermal state of"),
        (lambda: thermal(st.models.Dimer3D(), 1, 2, 4), "Hamiltonian"),
        (lambda: thermal(Hubbard(filling=2), 1, 2, 4), "neither empty nor full"),
        (lambda: run_scan({"model": "xxz", "D": 2, "chi": 4, "tol": 1, "thermal": {}}), "tol"),
    ],
)
def test_bad_input_is_refused_at_once(call, cause):
    with pytest.raises(st.InputError, match=cause):
        call()


@pytest.mark.slow
def test_going_on_does_not_depend_on_the_charges_that_a_model_names():
    models = st.models.XXZ(), Hamiltonian(SS)
    for first, second in models, models[::-1]:
        hot, whole = thermal(first, [0.02, 0.04], 4, 4)
        assert thermal(second, 0.04, 4, 4, init=hot)[0].log_z == pytest.approx(whole.log_z, 1e-8)


def test_the_smallest_beta_has_no_specific_heat():
    assert thermal(Hamiltonian(ZZ), 5e-324, 2, 2)[0].specific_heat == 0

"""The check at a larger χ: the guard that it sets, the value to quote, and the ladder of χ."""

import math
import signal

import pytest
from pytest import approx

import symtn as st
from symtn.algorithms import Interrupted, measure, optimize
from symtn.algorithms.environments import setting
from symtn.algorithms.stopping import TimeIsUp
from symtn.models import Fermion, Hamiltonian, Heisenberg, Hubbard, Ising3D, Lattice

EXACT_HEISENBERG = -0.6694421
ON_A_CELL = {"model": Heisenberg(), "D": 2, "chi": 6, "cell": "checkerboard", "starts": 1}


def band_insulator():
    lattice, f = Lattice.square("checkerboard"), Fermion()
    hops = sum(f.cdag(i) * f.c(j) for i, j in lattice.bonds(1))
    levels = sum(level * f.n(i) for i, level in zip(lattice.sites, (1, -1)))
    return Hamiltonian.on(lattice, levels - hops - hops.dagger(), conserve="N")


def stopping_at(step, stop=lambda: signal.raise_signal(signal.SIGTERM)):
    return lambda progress: progress.iteration == step and stop()


@pytest.fixture(scope="module")
def guarded():
    return optimize(**ON_A_CELL)


def test_the_value_to_quote_is_that_of_the_same_tensors_at_twice_the_chi(heisenberg_d4):
    fresh = measure(heisenberg_d4.state, 24, Heisenberg(), cut="sharp")
    assert heisenberg_d4.chi_checked == 24 and heisenberg_d4.guard == 0
    assert heisenberg_d4.variational_energy == approx(fresh.energy, abs=1e-8)
    assert abs(heisenberg_d4.energy - fresh.energy) > 1e-5
    html = heisenberg_d4._repr_html_()
    assert html.index("variational_energy =") == html.index("<b>") + 3


def test_a_pepo_has_its_value_to_quote():
    result = optimize(Ising3D(beta=0.23), 2, 4)
    fresh = measure(result.state, 8, Ising3D(beta=0.23), cut="sharp")
    assert result.variational_log_z == approx(fresh.log_z, abs=1e-9)


def test_an_error_that_favours_the_optimiser_is_guarded_against(guarded):
    assert guarded.converged and not guarded.flags and guarded.guard > 0
    # The optimum at D = 2 is −0.6625143.
    assert -0.6625144 < measure(guarded, 16).energy < -0.6624


@pytest.mark.slow
def test_a_run_that_is_stopped_keeps_its_guard(guarded, tmp_path):
    call = ON_A_CELL | {"output": tmp_path / "state.h5"}
    with pytest.raises(Interrupted):
        optimize(**call, progress=stopping_at(guarded.iterations - 2))
    steps = []
    result = optimize(**call, progress=steps.append)
    # The weight is a power of two, once the leverage of each end point is divided out.
    ours, theirs = (r.guard * math.exp(2 * r.environment.norm.log_z) for r in (result, guarded))
    assert result.converged and ours == approx(theirs, rel=1e-4)
    assert steps[0].iteration >= guarded.iterations - 2
    assert result.variational_energy == approx(guarded.variational_energy, abs=1e-6)


def test_an_explicit_tolerance_bounds_the_gradient(heisenberg_d4):
    tight = optimize(Heisenberg(), 4, 12, tol=1e-10, init=heisenberg_d4)
    assert tight.converged and tight.gradient_norm < 1e-10 < heisenberg_d4.gradient_norm
    assert tight.energy == approx(heisenberg_d4.energy, abs=1e-7)
    assert tight.xi == approx(heisenberg_d4.xi, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "D", "chi", "exact", "reached"),
    [
        (Heisenberg(lattice="triangular"), 3, 9, -0.5525, -0.5454),
        (Hubbard(U=8), 4, 16, -0.5245, -0.5191),
        (band_insulator(), 4, 16, -1.012788, -1.0123),
    ],
    ids=["triangular", "hubbard", "insulator"],
)
def test_a_point_at_a_small_chi_does_not_run_away(model, D, chi, exact, reached):
    result = optimize(model, D, chi)
    assert result.converged and not result.flags
    assert exact < result.variational_energy < reached
    error = abs(result.energy - result.variational_energy)
    assert measure(result, 3 * chi).energy == approx(result.variational_energy, abs=error + 2e-5)


def test_far_below_d_squared_the_value_to_quote_is_still_no_lower_than_the_true_one():
    """The check at χ = 8 has an error of 1.5e-4 itself."""
    result = optimize(Heisenberg(), 4, 4)
    assert result.converged and not result.flags
    assert EXACT_HEISENBERG < measure(result, 24).energy < result.variational_energy < -0.667


@pytest.mark.slow
def test_one_false_value_does_not_set_a_guard_that_spoils_the_result():
    """With a first guard of 1/8, this point ends at −3.23418."""
    result = optimize(st.models.TransverseFieldIsing(3.04438), 3, 12, seed=1)
    assert result.converged and not result.flags and result.variational_energy < -3.23424


@pytest.mark.slow
def test_a_cell_does_not_drift_to_a_small_norm_where_the_error_is_larger():
    """The published PEPS of this D has −0.54867."""
    result = optimize(Heisenberg(lattice="triangular"), 4, 16)
    assert result.converged and not result.flags
    assert measure(result, 48).energy < -0.54895


@pytest.mark.slow
def test_the_guard_is_no_stronger_than_it_must_be():
    """With four times the error's coefficient, this point ends at −0.54557."""
    result = optimize(Heisenberg(lattice="triangular"), 3, 9)
    assert result.converged and not result.flags and result.variational_energy < -0.5456


def test_vumps_has_no_guard():
    result = optimize(Ising3D(beta=0.23), 2, 2, boundary="vumps")
    assert (result.cut, result.guard, result.chi_checked) == ("sharp", 0, 4)


@pytest.mark.slow
def test_a_pepo_on_a_cell_does_not_run_away_on_the_way_to_a_small_gradient():
    result = optimize(Ising3D(beta=0.23), 2, 6, cell="checkerboard", tol=1e-6)
    assert result.converged and not result.flags
    assert 0.7879628 < result.variational_log_z < 0.7879649  # the optima of C4v at D = 2 and 3


@pytest.fixture(scope="module")
def whole():
    return optimize(Heisenberg(), 4)


class TestLadder:
    def test_it_ends_where_a_larger_chi_no_longer_pays(self, whole):
        assert whole.converged and not whole.flags and whole.chi == 24
        assert whole.variational_energy == approx(-0.6689673, abs=1e-6)

    def test_it_stays_low_for_a_state_that_needs_little(self):
        assert optimize(Heisenberg(), 2).chi == 4

    def test_it_ends_where_the_memory_does(self, monkeypatch, caplog):
        def check_memory(needed, what, advice):
            if "χ = 24" in what:
                raise st.InputError(what)

        monkeypatch.setattr(setting, "check_memory", check_memory)
        result = optimize(Heisenberg(), 4)
        assert (result.chi, result.converged) == (16, True) and "no memory" in caplog.text

    def test_when_the_time_is_up_the_last_rung_is_the_result(self, whole, tmp_path):
        def time_is_up():
            raise TimeIsUp

        path, steps = tmp_path / "state.h5", []
        stop = stopping_at(whole.iterations - 1, time_is_up)
        result = optimize(Heisenberg(), 4, output=path, progress=stop)
        assert (result.chi, result.converged, result.flags) == (16, True, [])
        assert st.load_record(path)["chi"] == 16
        resumed = optimize(Heisenberg(), 4, output=path, progress=steps.append)
        assert steps[0].iteration >= whole.iterations - 1 and resumed.chi == 24
        assert list(tmp_path.iterdir()) == [path]

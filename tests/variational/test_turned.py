"""One C4v tensor holds the XY model in a turned basis, and its result is in the user's."""

from functools import partial

import numpy as np
import pytest
from support import SPINS, XX, YY, ZZ

from symtn.algorithms import measure, optimize
from symtn.algorithms.options import Options
from symtn.algorithms.variational.choice import pose
from symtn.algorithms.variational.run import Run
from symtn.algorithms.variational.turned import turned
from symtn.models import XXZ, Hamiltonian, Heisenberg, TriangularHeisenberg

XY = XXZ(delta=0)


def turned_at(model, D=2, chi=8, **options):
    return turned(pose(model, D, chi, Options("none", **options)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cell", "sign"),
    [(XY, "checkerboard", -1), (Hamiltonian(-XX - YY), "1x1", 1)],
    ids=["antiferromagnet", "ferromagnet"],
)
def test_the_optimum_is_that_of_one_general_tensor(model, cell, sign, tmp_path):
    result = Run(turned_at(model)).advance()
    assert (result.ansatz, result.cell, result.converged, result.flags) == ("c4v", cell, True, [])
    assert result.energy == pytest.approx(-0.5476586, abs=1e-6)
    bond = result.environment.expectation(XX + YY, [(1, 0), (1, 1)])
    assert -2 * sign * bond == pytest.approx(result.energy, abs=1e-5)
    result.save(path := tmp_path / "state.h5")
    assert measure(path, 8, model).energy == pytest.approx(result.energy, abs=1e-9)
    general = measure(result.state, 8, model)
    assert general.ansatz == "general" and general.energy == pytest.approx(result.energy, abs=1e-5)


@pytest.mark.parametrize("axis", range(3))
def test_the_half_turn_is_about_the_conserved_axis(axis):
    """With another one, real tensors cannot leave the saddle at -0.54842 for D = 3."""
    model = Hamiltonian(XX + YY + ZZ - [XX, YY, ZZ][axis])
    _, turn = pose(model, 2, 8, Options("none")).starts.frames.unitaries
    assert np.allclose(turn @ SPINS[axis], SPINS[axis] @ turn)


def test_a_larger_spin():
    model = XXZ(delta=0.3, spin=1)
    result = Run(turned_at(model, max_iter=5)).advance()
    general = measure(result.state, 8, model)
    assert result.energy < -2.1 and general.energy == pytest.approx(result.energy, abs=1e-4)
    assert general["magnetization[B]"] == pytest.approx(result["magnetization[B]"], abs=1e-4)


@pytest.mark.parametrize("model", [XXZ(h=2), TriangularHeisenberg(), Heisenberg(j2=1)], ids=str)
def test_no_basis_serves_for_other_orders(model):
    assert turned_at(model) is None


@pytest.mark.slow
def test_auto_takes_it_from_d_3_on_and_goes_on_from_a_checkpoint(tmp_path):
    def stop(step):
        if step.iteration == 2:
            raise KeyboardInterrupt

    call = partial(optimize, XY, 3, 9, max_iter=4, output=tmp_path / "state.h5")
    with pytest.raises(KeyboardInterrupt):
        call(progress=stop)
    result = call()
    assert (result.ansatz, result.cell, result.iterations) == ("c4v", "checkerboard", 4)
    spins = [[result.environment.expectation(s, [(x, 0)]).real for s in SPINS] for x in (0, 1)]
    assert np.allclose(np.sum(spins, axis=0)[:2], 0) and np.linalg.norm(spins[0][:2]) > 0.4
    assert turned_at(XY, ansatz="general") is None


@pytest.mark.slow
def test_it_is_not_taken_where_independent_tensors_are_clearly_lower():
    assert turned_at(XXZ(delta=1)) is not None
    assert optimize(XXZ(delta=1), 3, 9, max_iter=0).ansatz == "general"


@pytest.mark.slow
def test_a_saddle_is_left_although_a_step_failed_before():
    result = optimize(XY, 3, 18)
    assert result.converged and not result.flags and result.energy < -0.5487

"""The exact gradients against central differences, at a χ where truncation matters."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support import DATA, noisy_neel, plain_value, pose, started, twisted_ising, z2_ising

import symtn as st
from symtn.algorithms import measure, optimize
from symtn.algorithms.contraction.c4v.ctmrg import CTMRG
from symtn.algorithms.options import Options
from symtn.algorithms.solvers.convergence import Convergence
from symtn.algorithms.solvers.lbfgs import Reason, StepFailed
from symtn.algorithms.variational.regulariser import Regulariser
from symtn.algorithms.variational.trend import Trend

TOL = 1e-12


def evaluate(model, D, chi, state=None, noise=0.0, smooth=False, **options):
    """A smooth cut comes with a penalty large enough to matter."""
    problem = pose(model, D, chi, Options(noise=noise, **options), state)
    objective, x = started(problem, state, random := np.random.default_rng(0))
    contractions, regulariser = problem.setting.contractions(smooth), Regulariser(0.01 * smooth)
    objective = replace(objective, contractions=contractions, regulariser=regulariser)
    return objective, objective.at(x, objective.fresh(x, TOL, random, 0), TOL)


def gradient_error(objective, point):
    """The worst relative error along the gradient and along two random directions."""

    def at(x):
        tensor = objective.ansatz.tensors(x / np.linalg.norm(x))
        return plain_value(objective, point.environment.followed(tensor, TOL))

    errors, h = [], 2e-4
    for direction in point.gradient, *np.random.default_rng(1).standard_normal((2, len(point.x))):
        direction = direction / np.linalg.norm(direction)
        near, far = (at(point.x + t * direction) - at(point.x - t * direction) for t in (h, 2 * h))
        errors.append(abs((8 * near - far) / (12 * h) / (point.gradient @ direction) - 1))
    return max(errors)


def fading_states(boundary, chi):
    """Whether some states have part of a weight, and are large enough to matter."""
    return boundary.chi > chi and boundary.truncation > 1e-5


@pytest.mark.parametrize("symmetric", [True, False], ids=["u1", "dense"])
@pytest.mark.parametrize(("patch", "j2"), [("2x2", 0), ("2x2", 0.5), ("2x1", 0)])
def test_smooth_energy_gradient(heisenberg_d4, symmetric, patch, j2, record_property):
    state = heisenberg_d4.state if symmetric else heisenberg_d4.state.without_charges()
    model = st.models.Heisenberg(j2)
    objective, point = evaluate(model, 4, 9, state, 0.05 * symmetric, True, patch=patch)
    assert fading_states(point.environment.norm, 9)
    record_property("error", error := float(gradient_error(objective, point)))
    assert error < 1e-6


@pytest.mark.parametrize("symmetric", [True, False], ids=["u1", "dense"])
def test_the_gradient_of_the_guard(heisenberg_d4, symmetric):
    state = heisenberg_d4.state if symmetric else heisenberg_d4.state.without_charges()
    objective, plain = evaluate(st.models.Heisenberg(), 4, 9, state, 0.05 * symmetric, True)
    guarded = replace(objective, regulariser=Regulariser(0.01, 0.5))
    point = guarded.at(plain.x, plain.environment, TOL)
    assert np.linalg.norm(point.gradient - plain.gradient) > 1e-3 * plain.gradient_norm
    assert point.cost == pytest.approx(plain.cost, abs=1e-11)
    assert gradient_error(guarded, point) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "D", "chi"),
    [(st.models.Dimer3D(), 2, 5), (st.models.Ising3D(beta=0.22), 3, 7), (z2_ising(0.21), 2, 5)],
    ids=["dimers", "ising", "z2"],
)
def test_smooth_free_energy_gradient(model, D, chi, record_property):
    objective, point = evaluate(
        model, D, chi, optimize(model, D, chi, max_iter=20).state, 0.05, True
    )
    assert any(fading_states(boundary, chi) for boundary in point.environment.boundaries)
    record_property("error", error := float(gradient_error(objective, point)))
    assert error < 1e-6
    # The boundary's response is a real part of it.
    assert max(map(np.linalg.norm, point.solutions)) > 1e-5


@pytest.mark.slow
def test_the_smooth_cost_has_no_jump_where_the_sharp_one_has():
    """Along a line, each step's change is compared with the integral of the slope."""
    state, misses = st.load(DATA / "state_v1.h5"), []
    for smooth in False, True:
        objective, start = evaluate(st.models.Heisenberg(), 4, 9, state, smooth=smooth)
        direction, points = np.random.default_rng(0).normal(size=start.x.size), [start]
        for t in np.linspace(0, 0.1, 21)[1:]:
            x = start.x + t * direction / np.linalg.norm(direction)
            settled = objective.settled(near := objective.near(x, points[-1], 1e-10))
            points.append(objective.at(near.x, settled, 1e-10))
        misses.append(
            max(
                abs(b.value - a.value - (a.gradient + b.gradient) @ (b.x - a.x) / 2)
                for a, b in pairwise(points)
            )
        )
    sharp, smooth = misses
    assert sharp > 1e-5
    assert smooth < sharp / 300


@pytest.mark.parametrize("symmetric", [True, False], ids=["u1", "dense"])
@pytest.mark.parametrize(("patch", "j2"), [("2x2", 0), ("2x2", 0.5), ("2x1", 0)])
def test_energy_gradient_with_doublets(heisenberg_d4, symmetric, patch, j2):
    state = heisenberg_d4.state if symmetric else heisenberg_d4.state.without_charges()
    objective, point = evaluate(
        st.models.Heisenberg(j2), 4, 8, state, 0.05 * symmetric, patch=patch
    )
    values = np.sort(np.concatenate(list(point.environment.norm.mps.schmidt_values().values())))
    assert np.min(np.diff(values) / values[1:]) < 1e-8
    assert values[0] > 1e-4
    assert gradient_error(objective, point) < 1e-5


def test_a_large_correction_is_no_value():
    objective, point = evaluate(st.models.TransverseFieldIsing(3), 3, 4, noise=0.8)
    moved = objective.ansatz.tensors(point.x + 1e-3 * point.gradient)
    unconverged = point.environment.rebuilt(moved, [point.environment.norm.variables])
    with pytest.raises(StepFailed, match="end of its branch") as caught:
        objective.at(point.x, unconverged, 1e-8)
    assert caught.value.reason is Reason.JUMP


def test_energy_gradient_of_a_generic_dense_state_with_a_field():
    objective, point = evaluate(st.models.TransverseFieldIsing(3), 3, 4, noise=0.8)
    assert point.environment.norm.truncation > 1e-5
    assert gradient_error(objective, point) < 1e-5


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("D", [1, 2, 4])
def test_a_product_state_has_a_finite_gradient(D, smooth):
    _, point = evaluate(st.models.Heisenberg(), D, 16, smooth=smooth)
    assert point.environment.norm.chi == 1
    assert point.value == pytest.approx(-0.5)
    assert point.gradient_norm < 1e-12


@pytest.mark.parametrize("smooth", [False, True])
def test_chi_above_the_rank_of_the_environment(smooth):
    objective, point = evaluate(
        st.models.Heisenberg(), 2, 60, noisy_neel(2, 0.05, 0).without_charges(), 0.02, smooth
    )
    assert point.environment.norm.chi < 60
    assert gradient_error(objective, point) < 1e-5


MODELS = {
    "dimers": st.models.Dimer3D(),
    "ising": st.models.Ising3D(beta=0.22),
    "unequal": st.models.Ising3D(beta=0.25, jy=0.6),
    "complex": twisted_ising(0.22),
}


@pytest.mark.parametrize("chi", [4, pytest.param(16, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "boundary"),
    [("dimers", "ctmrg"), ("dimers", "vumps"), ("unequal", "vumps"), ("complex", "vumps")],
)
def test_free_energy_gradient(name, boundary, chi):
    objective, point = evaluate(MODELS[name], 2, chi, noise=0.1, boundary=boundary)
    assert gradient_error(objective, point) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("chi", [4, 16])
@pytest.mark.parametrize("name", ["dimers", "ising"])
def test_the_solvers_agree_on_log_z(name, chi):
    state = optimize(MODELS[name], 2, 8, max_iter=8).state
    ctmrg, vumps = (measure(state, chi, MODELS[name], boundary=b) for b in ("ctmrg", "vumps"))
    assert ctmrg.log_z == pytest.approx(vumps.log_z, abs=1e-9)


def test_a_step_past_the_end_of_a_branch_may_change_the_sectors():
    class Ending(CTMRG):
        def follow(self, mpo, previous, tol):
            return replace(previous, mpo=mpo, convergence=Convergence(1.0, 1, "it has ended"))

    (_, known), (large, expected) = (
        evaluate(st.models.Heisenberg(), 3, chi, noisy_neel(3, 0.6, 0)) for chi in (5, 9)
    )
    ending = replace(known, environment=replace(known.environment, contractions=(Ending(9),)))
    downhill = known.x - 0.01 * known.gradient
    point = large.near(downhill, ending, 1e-9)
    assert point.value == pytest.approx(large.near(downhill, expected, 1e-9).value, abs=1e-9)
    with pytest.raises(StepFailed, match="the next one is higher"):
        large.near(2 * known.x - downhill, ending, 1e-9)


@pytest.mark.parametrize("length", [1e-15, 1e-11])
def test_a_step_within_the_boundarys_error_does_not_spoil_the_next_start(length):
    """Normalising again moves a tensor by a rounding error, while its boundary is refined."""
    objective, exact = evaluate(st.models.Heisenberg(), 3, 9, noisy_neel(3, 0.6, 0))
    direction = exact.gradient / exact.gradient_norm
    rough = replace(objective.near(exact.x - 0.01 * direction, exact, 1e-4), trend=Trend())
    refined = objective.near(rough.x - length * direction, rough, 1e-9)
    after, plain = (
        objective.near(refined.x - 0.01 * direction, known, 1e-9)
        for known in (refined, replace(refined, trend=Trend()))
    )
    assert after.value == pytest.approx(plain.value, abs=1e-9)
    assert after.environment.norm.convergence == plain.environment.norm.convergence

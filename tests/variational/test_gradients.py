"""The exact gradients against central differences, at a χ where truncation matters."""

from dataclasses import replace

import numpy as np
import pytest
from support import noisy_neel, twisted_ising

import symtn as st
from symtn.algorithms import measure, optimize
from symtn.algorithms.boundary.convergence import Convergence
from symtn.algorithms.boundary.ctmrg import CTMRG
from symtn.algorithms.variational.branches import fresh_boundaries
from symtn.algorithms.variational.problem import Options, Problem
from symtn.algorithms.variational.start import start_vector

TOL = 1e-12


def evaluate(model, D, chi, state=None, noise=0.0, **options):
    cost = Problem(model, D, chi, Options(**options)).cost(state)
    random = np.random.default_rng(0)
    x = start_vector(model, cost.ansatz, state, noise, random)
    return cost, cost.at(x, fresh_boundaries(cost, x, TOL, random, 0), TOL)


def gradient_error(cost, point):
    """The worst relative error along the gradient and along two random directions."""

    def value(x):
        x = x / np.linalg.norm(x)
        jobs = zip(cost.solvers, cost.layers(x), point.boundaries)
        return cost.value([solver.follow(layer, old, TOL) for solver, layer, old in jobs])

    errors, h = [], 2e-4
    for direction in point.gradient, *np.random.default_rng(1).standard_normal((2, len(point.x))):
        direction = direction / np.linalg.norm(direction)
        near, far = (
            value(point.x + t * direction) - value(point.x - t * direction) for t in (h, 2 * h)
        )
        errors.append(abs((8 * near - far) / (12 * h) / (point.gradient @ direction) - 1))
    return max(errors)


@pytest.mark.parametrize("symmetric", [True, False], ids=["u1", "dense"])
@pytest.mark.parametrize(("patch", "j2"), [("2x2", 0), ("2x2", 0.5), ("2x1", 0)])
def test_energy_gradient_with_doublets(heisenberg_d4, symmetric, patch, j2):
    state = heisenberg_d4.state if symmetric else heisenberg_d4.state.without_charges()
    cost, point = evaluate(st.models.Heisenberg(j2), 4, 8, state, 0.05 * symmetric, patch=patch)
    values = np.sort(np.concatenate(list(point.boundaries[0].mps.schmidt_values().values())))
    assert np.min(np.diff(values) / values[1:]) < 1e-8
    assert values[0] > 1e-4
    assert gradient_error(cost, point) < 1e-5


def test_a_large_correction_is_neither_a_value_nor_a_gain():
    cost, point = evaluate(st.models.TransverseFieldIsing(3), 3, 4, noise=0.8)
    unconverged = replace(point.boundaries[0], mpo=cost.layers(point.x + 1e-3 * point.gradient)[0])
    with pytest.raises(st.ConvergenceError, match="end of its branch"):
        cost.at(point.x, [unconverged], 1e-8)
    rough = cost.at(point.x, [unconverged], 1e-3)
    assert rough.ceiling > max(rough.value, cost.value([unconverged]))


def test_energy_gradient_of_a_generic_dense_state_with_a_field():
    cost, point = evaluate(st.models.TransverseFieldIsing(3), 3, 4, noise=0.8)
    assert point.boundaries[0].truncation > 1e-5
    assert gradient_error(cost, point) < 1e-5


@pytest.mark.parametrize("D", [1, 2, 4])
def test_a_product_state_has_a_finite_gradient(D):
    _, point = evaluate(st.models.Heisenberg(), D, 16)
    assert point.boundaries[0].chi == 1
    assert point.value == pytest.approx(-0.5)
    assert point.gradient_norm < 1e-12


def test_chi_above_the_rank_of_the_environment():
    cost, point = evaluate(
        st.models.Heisenberg(), 2, 60, noisy_neel(2, 0.05, 0).without_charges(), 0.02
    )
    assert point.boundaries[0].chi < 60
    assert gradient_error(cost, point) < 1e-5


MODELS = {
    "dimers": st.models.Dimer3D(),
    "ising": st.models.Ising3D(beta=0.22),
    "unequal": st.models.Ising3D(beta=0.25, jy=0.6),
    "complex": twisted_ising(0.22),
}


@pytest.mark.parametrize("chi", [4, 16])
@pytest.mark.parametrize(
    ("name", "boundary"),
    [("dimers", "ctmrg"), ("dimers", "vumps"), ("unequal", "vumps"), ("complex", "vumps")],
)
def test_free_energy_gradient(name, boundary, chi):
    cost, point = evaluate(MODELS[name], 2, chi, noise=0.1, boundary=boundary)
    assert gradient_error(cost, point) < 1e-6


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
    x = known.x
    cost, downhill = replace(large, solvers=(Ending(9),)), x - 0.01 * known.gradient
    point = cost.near(downhill, known, 1e-9, cross=True)
    assert point.value == pytest.approx(large.near(downhill, expected, 1e-9).value, abs=1e-9)
    with pytest.raises(st.ConvergenceError, match="it has ended"):
        cost.near(downhill, known, 1e-9)
    with pytest.raises(st.ConvergenceError, match="the next one is higher"):
        cost.near(2 * x - downhill, known, 1e-9, cross=True)

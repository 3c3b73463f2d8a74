"""Each safeguard of a run, on a case that goes wrong without it; and the flags of a failed run."""

from dataclasses import replace

import numpy as np
import pytest
from support import audited, pose, started

import symtn as st
from symtn.algorithms import Environment, measure, optimize
from symtn.algorithms.contraction.c4v.ctmrg import CTMRG
from symtn.algorithms.options import Options
from symtn.algorithms.solvers.convergence import Convergence
from symtn.algorithms.solvers.lbfgs import Reason, StepFailed
from symtn.algorithms.variational.descent import VERIFY_INTERVAL, Descent, Rules
from symtn.algorithms.variational.trend import Trend
from symtn.models import BoseHubbard, Hamiltonian, Heisenberg, Ising3D, Lattice, Spin


def descent_from(state, chi, rules, noise=0.0, model=Heisenberg()):  # noqa: B008
    problem = pose(model, state.D, chi, Options(noise=noise), state)
    objective, x = started(problem, state, random := np.random.default_rng(0))
    return problem, Descent.start(objective, x, None, rules, random)


@pytest.mark.slow
def test_the_guard_has_no_cusp_for_a_state_that_chi_holds_well():
    result = optimize(BoseHubbard(t=0.02, mu=0.4, filling=1), 3, 9)
    assert result.converged and not result.flags and result.evaluations <= 60


@pytest.mark.slow
def test_steps_below_the_tolerance_settle_xi():
    lengths = [optimize(Ising3D(beta=0.23), 3, 15, seed=seed).xi for seed in (0, 1)]
    assert np.ptp(lengths) < 0.003 * lengths[0]


def test_a_small_gradient_is_believed_only_from_accurate_boundaries(heisenberg_d2):
    _, run = descent_from(heisenberg_d2.state, 16, Rules(1e-6, roughest=1e-3))
    while not run.finished:
        run.step()
    assert run.converged and run.point.tol < 1e-7


def test_a_step_that_leads_uphill_in_the_right_boundary_is_taken_back(heisenberg_d2, monkeypatch):
    _, run = descent_from(heisenberg_d2.state, 3, Rules(1e-6), noise=0.1)
    tried, run.steps = [], VERIFY_INTERVAL - 1

    def verified(_, point):
        if point is run.point:
            return point
        tried.append(np.linalg.norm(point.x - run.point.x))
        return replace(point, value=point.value + 1)

    monkeypatch.setattr(Descent, "_verified", verified)
    while len(run.failures) < 2:
        run.step()
    assert run.failures == [Reason.JUMP] * 2 and not run.minimiser.pairs
    assert tried[1] < tried[0] / 2


def test_the_trend_of_the_boundaries_saves_steps(heisenberg_d4):
    _, run = descent_from(heisenberg_d4.state, 12, Rules(1e-6), noise=0.05)
    objective, point, step = (
        run.objective,
        run.point,
        -1e-3 * run.point.gradient / run.point.gradient_norm,
    )
    for _ in range(3):
        point = objective.near(point.x + step, replace(point, tol=1e-10), 1e-10)
    guessed, plain = (
        objective.near(point.x + step, known, 1e-7).environment.norm.convergence.steps
        for known in (point, replace(point, trend=Trend()))
    )
    assert guessed < plain


@pytest.mark.parametrize(("noise", "flags"), [(1e-4, ["stalled"]), (0.3, ["stalled", "steep"])])
def test_a_run_whose_boundary_follows_no_step_is_flagged(heisenberg_d2, monkeypatch, noise, flags):
    problem, run = descent_from(heisenberg_d2.state, 8, Rules(1e-6), noise)
    with monkeypatch.context() as patch:
        lost = Convergence(1.0, 1, "it is lost")
        patch.setattr(CTMRG, "follow", lambda _, mpo, old, tol: replace(old, convergence=lost))
        patch.setattr(CTMRG, "reselect", lambda *_: None)
        while not run.finished:
            run.step()
    assert audited(problem, run) == flags


def test_after_a_failed_step_the_slope_is_taken_again_and_better(heisenberg_d2):
    _, run = descent_from(heisenberg_d2.state, 8, Rules(1e-6), noise=0.1)
    before = run.point.tol
    run._note(StepFailed(Reason.NO_DESCENT))
    assert run.point.tol < before / 10


def test_a_boundary_that_keeps_too_few_states_is_flagged(heisenberg_d4):
    problem, run = descent_from(heisenberg_d4.state, 16, Rules(1e-6))
    poor = Environment(
        (CTMRG(16),), measure(st.PEPS(heisenberg_d4.state.tensor), 3).environment.boundaries
    )
    assert "subspace" in audited(problem, run, poor)


def test_a_descent_that_strays_into_a_mixture_of_phases_goes_back():
    """With the seed 0 it meets false energies down to −0.79 there, and a minimum at −0.301."""
    lattice, S = Lattice.square(), Spin(1)
    H = sum(S.dot(i, j) for i, j in lattice.bonds(1)) + 6 * S.z((0, 0)) ** 2
    strayed, direct = (optimize(Hamiltonian.on(lattice, H), 2, 8, seed=seed) for seed in (0, 1))
    assert strayed.converged and not strayed.flags
    assert strayed.energy == pytest.approx(direct.energy, abs=1e-6)


def test_a_state_that_stays_a_mixture_is_flagged():
    A = np.zeros((2,) * 5)
    A[0, 0, 0, 0, 0] = A[1, 1, 1, 1, 1] = 1  # the sum of both Néel states
    assert "mixture" in optimize(Heisenberg(), 2, 8, init=st.PEPS(A), noise=0, max_iter=0).flags

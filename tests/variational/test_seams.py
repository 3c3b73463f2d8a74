"""Each piece works without the others."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

import symtn as st
from symtn.algorithms import measure, optimize
from symtn.algorithms.contraction.c4v.smooth import SmoothCTMRG
from symtn.algorithms.environments.uniform_energy import energy
from symtn.algorithms.solvers.lbfgs import Minimiser, Reason, StepFailed
from symtn.algorithms.variational.ansatz.uniform import Ansatz
from symtn.algorithms.variational.costs import Cost
from symtn.algorithms.variational.descent import Descent, Rules
from symtn.algorithms.variational.objective import Objective


def test_a_new_cost_needs_no_derivative_code():
    model, sz = st.models.TransverseFieldIsing(3.5), np.diag([1, -1])

    def pinned(environment):
        return energy(environment, model.terms, "2x2") - 0.3 * environment.expectation(sz)

    start, random = optimize(model, 2, 6).state.tensor, np.random.default_rng(0)
    ansatz = Ansatz.of(start.legs, start.charge, None)
    objective = Objective(ansatz, (SmoothCTMRG(8),), Cost(pinned))
    descent = Descent.start(objective, ansatz.coordinates([start]), None, Rules(1e-6), random)
    while not descent.finished:
        descent.step()

    field = -3.5 * np.eye(2)[::-1] - 0.3 * sz  # the same term, as part of a Hamiltonian
    expected = optimize(st.models.Hamiltonian(-np.kron(sz, sz), onsite=field), 2, 8)
    assert descent.converged and descent.point.cost == pytest.approx(expected.energy, abs=1e-8)


def rosenbrock(x, origin=None, reach=0.1):
    """It cannot be evaluated far from the `origin`, just as a boundary cannot follow that far."""
    if origin is not None and np.linalg.norm(x - origin) > reach:
        raise StepFailed(Reason.UNDEFINED, "too far")
    return SimpleNamespace(x=x, value=scipy.optimize.rosen(x), gradient=scipy.optimize.rosen_der(x))


def test_the_optimiser_needs_only_vectors_and_survives_failed_trials():
    minimiser, sample = Minimiser(), rosenbrock(np.array([-1.2, 1.0]))
    for _ in range(200):
        if np.linalg.norm(sample.gradient) > 1e-8:
            sample = minimiser.step(sample, partial(rosenbrock, origin=sample.x), np.eye(2))
    assert sample.x == pytest.approx([1, 1], abs=1e-7)


@pytest.mark.parametrize(("sign", "reason"), [(1, Reason.UNDEFINED), (-1, Reason.NO_DESCENT)])
def test_a_failed_step_says_why(sign, reason):
    start = rosenbrock(np.zeros(2))
    with pytest.raises(StepFailed) as caught:
        Minimiser().step(start, partial(rosenbrock, origin=start.x, reach=0), sign * np.eye(2))
    assert caught.value.reason is reason


def test_the_optimiser_does_not_creep_along_a_wall():
    trials = []

    def slope(x):
        trials.append(x)
        if x[0] > 1:
            raise StepFailed(Reason.JUMP)
        return SimpleNamespace(x=x, value=-x[0], gradient=-np.ones(1))

    minimiser, sample = Minimiser(), slope(np.zeros(1))
    with pytest.raises(StepFailed):
        while len(trials) < 40:
            sample = minimiser.step(sample, slope, np.eye(1))
    assert sample.x == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("options", [{"cut": "sharp"}, {"cut": "smooth"}, {"boundary": "vumps"}])
def test_every_contraction_gives_the_same_kind_of_environment(heisenberg_d4, options):
    environment = measure(heisenberg_d4, 24, **options).environment
    sz = st.models.spin_operators()[2]
    assert environment.expectation(sz) == pytest.approx(heisenberg_d4.magnetization, abs=2e-4)
    assert environment.correlation_length() == pytest.approx(1.8, abs=0.05)
    layer = environment.norm.mpo
    assert environment.norm.correlator(layer, layer, 20) == pytest.approx(1, abs=1e-5)

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

from symtn.algorithms.solvers.lbfgs import Minimiser, Reason, StepFailed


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


def descended(polynomial, start):
    def sample(x):
        return SimpleNamespace(x=x, value=polynomial(x[0]), gradient=polynomial.deriv()(x))

    minimiser, point = Minimiser(), sample(np.array([start]))
    for _ in range(40):
        if abs(point.gradient[0]) > 1e-9 * abs(polynomial.coef).max():
            point = minimiser.step(point, sample, np.eye(1))
    return point.x[0]


def test_a_step_does_not_leap_over_a_barrier_onto_a_cliff():
    x = np.polynomial.Polynomial([0, 1])
    well, cliff = 50 * (x - 0.01) ** 2, -((10 * x) ** 10) / 100  # the barrier is at 0.13
    assert descended(well + cliff, 0.0) == pytest.approx(0.01)


@pytest.mark.parametrize("scale", [1, 1e4, 1e8])
def test_a_maximum_is_left_however_sharp_it_is(scale):
    double_well = scale * np.polynomial.Polynomial([0, 0, -2, 0, 1])
    assert descended(double_well, 1e-8) == pytest.approx(1)

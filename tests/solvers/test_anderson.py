import numpy as np
import pytest

from symtn.algorithms.solvers.anderson import iterate


@pytest.mark.parametrize("size", [100, 100_000])
def test_the_reported_error_is_the_true_one(size):
    """From 256 kB on, NumPy may overwrite an operand that nothing else refers to."""

    def step(x):
        return 1 + np.linspace(0, 0.8, size) * (x - 1)

    found, outcome = iterate(step, np.full(size, 0.999), np.asarray, 1e-8)
    assert outcome.converged and np.linalg.norm(step(found) - found) < 1e-8


def test_far_from_the_fixed_point_steps_are_plain():
    """A secant through the flat part of this step would overshoot to its other fixed point."""

    def step(x):
        return np.where(x > -5, x - 0.5 * np.tanh(x), -10.0)

    found, outcome = iterate(step, np.array([3.0]), np.asarray, 1e-10)
    assert outcome.converged and abs(found.item()) < 1e-9

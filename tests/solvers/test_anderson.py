import numpy as np
import pytest

import symtn as st
from symtn.algorithms.solvers.anderson import entrywise, iterate


@pytest.mark.parametrize("size", [100, 100_000])
def test_the_reported_error_is_the_true_one(size):
    """From 256 kB on, NumPy may overwrite an operand that nothing else refers to."""
    rates, start = np.linspace(0, 0.8, size), [st.Tensor.from_dense(np.full(size, 0.999))]

    def step(variables):
        return [variables[0].like(1 + rates * (variables[0].data - 1))]

    found, outcome = iterate(step, start, entrywise([np.ones(size)], start), 1e-8)
    assert outcome.converged and np.linalg.norm(step(found)[0].data - found[0].data) < 1e-8


def test_far_from_the_fixed_point_steps_are_plain():
    """A secant through the flat part of this step would overshoot to its other fixed point."""
    start = [st.Tensor.from_dense([3.0])]

    def step(variables):
        x = variables[0].data
        return [variables[0].like(np.where(x > -5, x - 0.5 * np.tanh(x), -10.0))]

    found, outcome = iterate(step, start, entrywise([np.ones(1)], start), 1e-10)
    assert outcome.converged and abs(found[0].item()) < 1e-9

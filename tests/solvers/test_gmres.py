import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

from symtn.algorithms.solvers.gmres import gmres


@given(some.integers(1, 150), some.floats(0, 0.98), some.booleans(), some.booleans())
def test_the_residual_is_the_true_one(size, radius, is_complex, has_guess):
    random = np.random.default_rng(size)
    M = random.standard_normal((size + 2, size, 2)) @ ((1, 1j) if is_complex else (1, 0))
    M, source, guess = M[2:] * radius / np.abs(np.linalg.eigvals(M[2:])).max(), *M[:2]
    x, outcome = gmres(M.__matmul__, source, 1e-8, guess if has_guess else None)
    assert outcome.converged
    assert np.linalg.norm(source + M @ x - x) == pytest.approx(outcome.error, abs=1e-11)


@pytest.mark.parametrize(
    "step",
    [
        lambda x: x,
        lambda x: x * [1, 0.5, 0.2, *[0] * 197],
        lambda x: x * np.nan,
        lambda x: x - np.roll(x, 1),
    ],
    ids=["zero", "singular", "nan", "stagnant"],
)
def test_failure_is_reported(step):
    assert not gmres(step, np.eye(200)[0] + np.eye(200)[1] / 2, 1e-8)[1].converged

"""A real ket and its bra as one sheet with a parity, against the two dense sheets."""

import numpy as np
import pytest
from support import SPINS, cell_state, evaluated, gradient_error

import symtn as st
from symtn.algorithms import correlator, measure, optimize
from symtn.models import Heisenberg

MODEL = Heisenberg(j2=0.3)


def is_paired(result):
    return result.environment.norm.variables[0].group == st.Z2


def with_a_phase(state):
    """The same state, in complex tensors."""
    return st.PEPS([np.exp(0.3j) * tensor.to_dense() for tensor in state.tensors], state.cell)


def uneven(across, down):
    random = np.random.default_rng(1)
    shapes = [(2, down, left, down, right) for left, right in (across, across[::-1])]
    return st.PEPS([0.6 + random.standard_normal(shape) for shape in shapes], "2x1")


@pytest.mark.parametrize(
    ("across", "down"),
    [((4, 2), 3), *(pytest.param(*D, marks=pytest.mark.slow) for D in [((3, 3), 3), ((3, 1), 2)])],
)
@pytest.mark.slow
def test_pairing_changes_no_result(across, down):
    states = uneven(across, down), with_a_phase(uneven(across, down))
    paired, dense = (measure(state, 7, MODEL) for state in states)
    assert is_paired(paired) and not is_paired(dense)
    for key in "energy", "magnetization", "xi", "xi_row":
        assert paired[key] == pytest.approx(dense[key], abs=1e-8)
    near, far = (correlator(state, 7, SPINS[0], SPINS[2], 3) for state in states)
    assert near == pytest.approx(far, abs=1e-8)


@pytest.mark.parametrize("smooth", [False, True])
def test_gradient(smooth):
    objective, point = evaluated(MODEL, cell_state("checkerboard", 3, noise=1.2), 6, smooth)
    assert is_paired(point) and gradient_error(objective, point) < 1e-6


def test_a_file_keeps_the_paired_boundary(tmp_path):
    path = tmp_path / "state.h5"
    first = optimize(MODEL, 3, 6, init=cell_state("checkerboard", 3), max_iter=2, output=path)
    again = measure(path, 6)
    assert is_paired(first) and again.energy == pytest.approx(first.energy, abs=1e-10)
    assert again.environment.norm.convergence.steps <= 2


def test_a_boundary_is_unpaired_when_its_state_turns_complex():
    state = cell_state("checkerboard", 3)
    real = measure(state, 6, MODEL).environment
    kicked = [t + 0.01j * st.Tensor.random(t.legs, seed=s) for s, t in enumerate(real.tensors)]
    followed = real.followed(kicked, 1e-11).settled(1e-11).norm
    fresh = measure(st.PEPS(kicked, state.cell), 6, MODEL).environment.norm
    assert followed.correlation_length() == pytest.approx(fresh.correlation_length(), abs=1e-3)
    assert followed.variables[0].group == st.Trivial

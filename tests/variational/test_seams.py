"""Each piece works without the others."""

from dataclasses import replace

import numpy as np
import pytest
from support import pose

import symtn as st
from symtn.algorithms import measure, optimize
from symtn.algorithms.contraction.c4v.smooth import SmoothCTMRG
from symtn.algorithms.options import Options
from symtn.algorithms.variational.costs import Cost
from symtn.algorithms.variational.descent import Descent, Rules


def test_a_new_cost_needs_no_derivative_code():
    model, sz = st.models.TransverseFieldIsing(3.5), np.diag([1, -1])

    def pinned(environment):
        return problem.setting.energy(environment) - 0.3 * environment.expectation(sz)

    problem, random = pose(model, 2, 8, Options()), np.random.default_rng(0)
    objective, x = problem.start(optimize(model, 2, 6).state.tensors, 0, random)
    objective = replace(objective, cost=Cost(pinned), contractions=(SmoothCTMRG(8),))
    descent = Descent.start(objective, x, None, Rules(1e-6), random)
    while not descent.finished:
        descent.step()

    field = -3.5 * np.eye(2)[::-1] - 0.3 * sz  # the same term, as part of a Hamiltonian
    expected = optimize(st.models.Hamiltonian(-np.kron(sz, sz), onsite=field), 2, 8)
    assert descent.converged and descent.point.cost == pytest.approx(expected.energy, abs=1e-8)


@pytest.mark.parametrize("options", [{"cut": "sharp"}, {"cut": "smooth"}, {"boundary": "vumps"}])
def test_every_contraction_gives_the_same_kind_of_environment(heisenberg_d4, options):
    environment = measure(heisenberg_d4, 24, **options).environment
    sz = st.models.spin_operators()[2]
    assert environment.expectation(sz) == pytest.approx(heisenberg_d4.magnetization, abs=2e-4)
    assert environment.correlation_length() == pytest.approx(1.8, abs=0.05)
    layer = environment.norm.mpo
    assert environment.norm.correlator(layer, layer, 20) == pytest.approx(1, abs=1e-5)

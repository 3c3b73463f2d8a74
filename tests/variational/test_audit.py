"""A boundary that does not converge at the larger χ of a check."""

import numpy as np
import pytest
from support import DATA, audited, pose, started

import symtn as st
from symtn.algorithms.environments.environment import Environment
from symtn.algorithms.options import Options
from symtn.algorithms.variational.descent import Descent, Rules


def flags(state, model, chi):
    problem = pose(model, state.D, chi, Options(cut="sharp"), state)
    objective = started(problem, state, random := np.random.default_rng(0))[0]
    point = objective.first(
        objective.ansatz.retracted(objective.ansatz.coordinates(state.tensors)), None, 1e-8, random
    )
    descent = Descent(objective, point, Rules(1e-6), random)
    return audited(problem, descent)


@pytest.mark.slow
def test_an_optimum_whose_boundary_converges_at_chi_30_and_32_but_not_31_is_sound():
    state = st.load(DATA / "no_fixed_point_at_chi31.npy")
    assert flags(state, st.models.Ising3D(4.527), 25) == []


@pytest.mark.parametrize("failing, expected", [({32}, []), ({31, 32}, ["unchecked"])])
def test_a_point_is_unchecked_if_neither_larger_chi_converges(
    heisenberg_d2, monkeypatch, failing, expected
):
    def problem(environment):
        return "it never settles" * (environment.contractions[0].chi in failing)

    monkeypatch.setattr(Environment, "problem", property(problem))
    assert flags(heisenberg_d2.state, st.models.Heisenberg(), 16) == expected

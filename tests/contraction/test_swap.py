"""With the symmetry between ket and bra, half of the work gives the same numbers."""

import numpy as np
import pytest
from support import assert_close, pose, started, z2_ising

import symtn as st
from symtn.algorithms import optimize
from symtn.algorithms.contraction.c4v import swap
from symtn.algorithms.contraction.c4v.ctmrg import CTMRG
from symtn.algorithms.options import Options
from symtn.algorithms.variational.ladder import LAST, Rung
from symtn.models import Charges, Dimer3D, Hamiltonian, Heisenberg, spin_operators

SPINS = spin_operators(1)
SPIN_ONE = Hamiltonian(
    sum(np.kron(s, s) for s in SPINS),
    onsite=0.2 * SPINS[2] @ SPINS[2],
    rotation=[[0, 0, 1], [0, -1, 0], [1, 0, 0]],
    charges=Charges([1, 0, -1], [0, 1, 0, -1], 1),
)
CASES = {
    "u1": (Heisenberg(), 4, 9),
    "diagonals": (Heisenberg(0.4), 4, 9),
    "dense": (Heisenberg(delta=0.7), 3, 8),
    "spin-1": (SPIN_ONE, 4, 9),
    "dimers": (Dimer3D(), 3, 7),
    "z2": (z2_ising(0.21), 2, 5),
}


@pytest.mark.parametrize("cut", ["sharp", "smooth"])
@pytest.mark.parametrize("name", CASES)
def test_cost_and_gradient(name, cut, monkeypatch):
    model, D, chi = CASES[name]
    state = optimize(model, D, chi, max_iter=6, cut="sharp").state
    problem, points = pose(model, D, chi, Options(cut=cut, noise=0.02), state), []
    objective, x = started(problem, state)
    objective = Rung.of(problem, LAST).objective(problem, objective)
    for limit, kind in (np.inf, swap.NoSwap), (0, swap.Swap):
        monkeypatch.setattr(swap, "MIN_ENTRIES", limit)
        environment = objective.fresh(x, 1e-12, np.random.default_rng(0), 0)
        points.append(objective.at(x, environment, 1e-12))
        for boundary in environment.boundaries:
            assert type(swap.find_swap(boundary.mpo, *boundary.variables[:2])) is kind
    assert_close(points[0].value, points[1].value, 1e-11)
    assert_close(points[0].gradient, points[1].gradient, 1e-9)


def test_it_is_not_used_where_it_does_not_hold(heisenberg_d2, monkeypatch):
    monkeypatch.setattr(swap, "MIN_ENTRIES", 0)
    ket = heisenberg_d2.state.tensor
    C, E = CTMRG(8).start(layer := st.MPO(ket, ket.conj()), 1e-10).variables
    noise = st.Tensor.random(E.legs, seed=0) * 1e-5
    other = st.c4v_project(st.Tensor.random(ket.legs, seed=0))
    assert type(swap.find_swap(layer, C, E)) is swap.Swap
    for arguments in (layer, C, E + noise), (st.MPO(ket, ket + other * 1e-9), C, E):
        assert type(swap.find_swap(*arguments)) is swap.NoSwap

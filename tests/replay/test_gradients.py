"""Every contraction and cost can be recorded, and its replay is the plain run."""

from dataclasses import replace

import numpy as np
import pytest
from support import SPINS, SS, XX, ZZ, assert_close, pose, started, twisted_ising

from symtn import extensions
from symtn.algorithms.contraction.c4v import swap
from symtn.algorithms.options import Options
from symtn.algorithms.variational.regulariser import Regulariser
from symtn.buffers import shelf
from symtn.models import XXZ, Dimer3D, Hamiltonian, Heisenberg, Ising3D
from symtn.network import network
from symtn.replay import routines

CASES = {
    "c4v": (Heisenberg(j2=0.3), 2, {"symmetry": "none"}),
    "c4v with charges": (Heisenberg(), 3, {"symmetry": "u1", "patch": "2x1"}),
    "pepo": (Dimer3D(), 2, {}),
    "complex pepo": (twisted_ising(0.25), 2, {}),
    "cell": (Hamiltonian(-SS - ZZ, onsite=SPINS[0], next_nearest=0.2 * XX), 2, {"cell": "1x1"}),
    "cell with charges": (XXZ(delta=1.5), 2, {"cell": "checkerboard", "symmetry": "u1"}),
    "cell pepo": (Ising3D(beta=0.25), 2, {"cell": "1x1"}),
}


def points(case, smooth, dtype=float):
    """Evaluations along a line. The first is plain, the second recorded, the third replayed."""
    model, D, options = CASES[case]
    problem, random = pose(model, D, 5, Options(starts=1, **options)), np.random.default_rng(0)
    objective, x = started(problem, None, random)
    if dtype is complex:
        tensors = [tensor.astype(complex) for tensor in objective.ansatz.tensors(x)]
        objective, x = problem.start(tensors, 0.05, random)
    contractions = problem.setting.contractions(smooth)
    weights = Regulariser(1e-3, 0.1 * (problem.setting.method == "ctmrg"))
    objective = replace(objective, contractions=contractions, regulariser=weights)
    shelf().clear()
    found, step = [objective.first(x, None, 1e-6, random, 0)], random.normal(0, 1e-4, x.shape)
    for _ in range(2):
        found.append(objective.near(found[-1].x + step, found[-1], 1e-6))
    assert any(shelf().values()) == bool(routines.MAX_KEYS)
    return np.array([[point.value, *point.gradient] for point in found])


def plainly(monkeypatch, *given):
    monkeypatch.setattr(routines, "MAX_KEYS", 0)
    return points(*given)


@pytest.mark.parametrize("smooth", [False, True], ids=["sharp", "smooth"])
@pytest.mark.parametrize("case", CASES)
def test_replays_are_the_plain_runs(monkeypatch, case, smooth):
    monkeypatch.setattr(swap, "MIN_ENTRIES", 0)
    assert_close(points(case, smooth), plainly(monkeypatch, case, smooth))


@pytest.mark.parametrize(
    "case", ["cell", pytest.param("cell with charges", marks=pytest.mark.slow)]
)
def test_complex_replays_agree_with_numpy_alone(monkeypatch, request, case):
    compiled = points(case, True, complex)
    request.addfinalizer(network._compile.cache_clear)
    network._compile.cache_clear()
    monkeypatch.setattr(extensions, "blocks", None)
    monkeypatch.setattr(extensions, "stream", None)
    assert_close(points(case, True, complex), compiled, 1e-8)

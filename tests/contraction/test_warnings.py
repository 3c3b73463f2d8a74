"""A boundary that has not converged says so once, and one that has says nothing."""

import numpy as np
import pytest
import scipy.linalg
from support import ising_site

from symtn.algorithms import find_boundary
from symtn.algorithms.solvers import anderson, convergence


def warnings(caplog):
    return [r.getMessage() for r in caplog.records if (r.name, r.levelname) == ("symtn", "WARNING")]


def test_a_converged_boundary_is_silent(caplog):
    assert find_boundary(ising_site(0.3), 4, restarts=1).convergence.converged
    assert not warnings(caplog)


@pytest.mark.parametrize(
    "options", [{"method": "ctmrg"}, pytest.param({"cell": "1x1"}, marks=pytest.mark.slow)]
)
def test_a_boundary_that_runs_out_of_steps_warns_once(options, caplog, monkeypatch):
    monkeypatch.setattr(anderson, "Watch", lambda tol: convergence.Watch(tol, max_steps=1))
    problem = find_boundary(ising_site(0.43), 4, restarts=1, **options).convergence.problem
    (warning,) = warnings(caplog)
    assert problem and problem in warning


@pytest.mark.slow
def test_a_forced_method_warns_of_a_better_boundary(caplog):
    """Stripes have the period 2, which VUMPS on one site cannot hold."""
    ferro, antiferro = (np.exp(k * np.array([[1, -1], [-1, 1]])) for k in (0.6, -0.6))
    root = scipy.linalg.sqrtm(ferro)
    site = np.einsum("su,sl,sd,sr->uldr", root, np.eye(2), root, antiferro)
    problem = find_boundary(site, 8, method="vumps").convergence.problem
    (warning,) = warnings(caplog)
    assert problem and problem in warning

"""A contraction, or a measurement for all of them, takes one file. This is such a file."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import SPINS, assert_close

from symtn.algorithms import measure, optimize
from symtn.algorithms.contraction.c4v.ctmrg import CTMRG
from symtn.algorithms.contraction.corners import ROW, SEAM
from symtn.lattice.cell import DOWN, UP
from symtn.models import Heisenberg


@dataclass(frozen=True)
class PlainSteps(CTMRG):
    """Without acceleration."""

    method = "plain"
    steps: int = 60

    def follow(self, mpo, previous, tol):
        variables = previous.C, previous.E
        for _ in range(self.steps):
            before, variables = variables, self.step(mpo, variables)
        error = (before[0] - variables[0]).norm()
        return self.boundary(mpo, variables, type(previous.convergence)(error, self.steps))


def test_a_new_contraction_is_optimised_with_stored_and_measured_in(heisenberg_d2, tmp_path):
    result = optimize(Heisenberg(), 2, 6, boundary="plain", output=tmp_path / "state.h5")
    assert result.boundary == "plain" and result.converged and not result.flags
    assert result.energy == pytest.approx(heisenberg_d2.energy, abs=1e-7)
    again = measure(tmp_path / "state.h5", 6, boundary="plain")
    assert again.environment.contractions == (PlainSteps(6),)
    assert again.energy == pytest.approx(result.energy, abs=1e-9)


def string(environment, operator, length):
    """The product of an operator down a column."""
    around, weights = environment.surroundings, []
    corners = around.corners
    sites = [corners.cell.site(0, y) for y in range(length)]
    for matrix in operator, np.eye(len(operator)):
        above = corners.half_planes[UP, sites[0]]
        for s in sites:
            (stack,) = around.acted(corners.mpo.stacks[s], s, matrix)
            above = ROW(above=above, site=stack, **corners.flanks((UP, s)))
        weights.append(SEAM(above=above, below=corners.half_planes[DOWN, sites[-1]]).item())
    return weights[0] / weights[1]


@pytest.mark.parametrize(
    "options", [{}, {"cut": "smooth"}, {"boundary": "vumps"}, {"cell": "checkerboard"}], ids=str
)
def test_a_new_measurement_serves_every_contraction(heisenberg_d2, options):
    environment, sz = measure(heisenberg_d2, 16, **options).environment, SPINS[2].real
    expected = heisenberg_d2.environment.expectation(
        np.kron(sz, np.kron(sz, sz)), [(0, 0), (0, 1), (0, 2)]
    )
    assert_close(string(environment, sz, 3), expected, 1e-7)

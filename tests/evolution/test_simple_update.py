"""The simple update, on terms that join only separate groups of sites."""

import numpy as np
import pytest

import symtn as st
from symtn.algorithms import measure
from symtn.algorithms.evolution.simple_update import evolved, product_tensors
from symtn.models import Hamiltonian

UP = np.array([[0.0, 1], [0, 0]])


@pytest.mark.parametrize("charged", [False, True])
@pytest.mark.parametrize(
    ("sites", "states"),
    [
        (((0, 0), (1, 1)), [0, 0, 0, 1]),
        (((1, 0), (0, 1)), [0, 1, 0, 0]),
        (((0, 0), (1, 0), (1, 1)), [0, 0, 0, 1]),
        (((0, 0), (1, 0), (0, 1), (1, 1)), [1, 1, 0, 0]),
    ],
)
def test_a_term_opens_the_bonds_that_it_passes_over(sites, states, charged):
    """A particle hops between the first and the last site, which gains 1 for each cell."""
    hop = np.kron(np.kron(UP, np.eye(2 ** (len(sites) - 2))), UP.T)
    model = Hamiltonian.from_terms({sites: {"A": -hop - hop.T}}, cell="2x2")
    cell, physical = model.couplings.cell, st.Leg(st.U1, [1, 0]) if charged else st.Leg.dense(2)
    start = product_tensors(np.eye(2)[states], physical)
    state = st.PEPS(evolved(model.couplings, cell, start, 4), cell)
    assert measure(state, 16, model).energy == pytest.approx(-1 / 4, abs=1e-6)

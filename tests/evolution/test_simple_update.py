"""The simple update, on terms that join only separate groups of sites."""

import numpy as np
import pytest
import scipy.linalg
from fock import annihilators, islands

import symtn as st
from symtn.algorithms import measure
from symtn.algorithms.evolution.gates import Gate
from symtn.algorithms.evolution.simple_update import _State, bonds_of, evolved, product_tensors
from symtn.lattice.peps import embedding_in
from symtn.models import Fermion, Hamiltonian
from symtn.models.sums import Sum
from symtn.models.terms import total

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


@pytest.mark.parametrize("sites", [[(0, 0), (0, 1)], [(1, 0), (0, 1)], [(0, 0), (1, 1), (1, 0)]])
def test_a_gate_of_fermions_is_the_exponential_of_its_term(sites):
    state, vector = islands(2, 2, st.Fermionic(st.Z2), (1, 0, 1))
    f, c = Fermion(), dict(zip(state.cell.places, annihilators(4)))
    i, j, k = (*sites, sites[0])[:3]
    half = f.cdag(i) * (0.7j * f.c(j) + f.cdag(j) * f.n(k) + f.n(j) * f.c(k))
    matrix = (c[i].T @ (0.7j * c[j] + c[j].T @ c[k].T @ c[k] + c[j].T @ c[j] @ c[k])).toarray()
    term = total(Sum.of(half + half.dagger(), embedding_in(state), 2).terms)
    weights = {
        (s, side): np.ones(state.tensors[s].shape[1 + side]) for s, side in bonds_of(state.cell)
    }
    moving = _State(state.cell, [*state.tensors], weights, 32, {})
    moving.apply(0, Gate.of(term, 0.4, state.tensors[0].legs[0]))
    found = st.finite_patch(st.PEPS(moving.tensors, state.cell), 2, 2)().normalized()
    exact = scipy.linalg.expm(-0.4 * (matrix + matrix.conj().T)) @ vector
    assert abs(np.vdot(found.to_dense(), exact)) == pytest.approx(np.linalg.norm(exact), abs=1e-9)
    assert [t.charge for t in moving.tensors] == [t.charge for t in state.tensors]

"""Phases that no product state shows, and product states that are no ground states."""

import numpy as np
import pytest
from support import assert_close

import symtn as st
from symtn.algorithms import optimize
from symtn.algorithms.starts.eigenstates import excitation
from symtn.algorithms.starts.order import Order
from symtn.models import XXZ, Hamiltonian, Heisenberg, Lattice, ShastrySutherland, Spin

S, A = Spin(1 / 2), (0, 0)
slow = pytest.mark.slow


def one_spin_in_each_tensor(coupling):
    """The Shastry-Sutherland model."""
    lattice = Lattice.square(cell="2x2")
    H = coupling * sum(S.dot(i, j) for i, j in lattice.bonds(1))
    return Hamiltonian.on(lattice, H + S.dot(A, (1, 1)) + S.dot((2, 1), (1, 2)))


@pytest.mark.parametrize(
    ("model", "cell", "energy"),
    [
        (one_spin_in_each_tensor(0.5), "2x2", -3 / 8),
        (ShastrySutherland(0.8), "checkerboard", -0.8 / 2),
        (Heisenberg(j2=0.6), "2x2", -1 / 2 + 0.6 / 8),
        (Heisenberg(lattice="kagome"), "2x1", -3 / 8),
    ],
    ids=["diagonal dimers", "plaquettes across tensors", "plaquettes", "kagome"],
)
def test_the_best_clusters(model, cell, energy):
    best = Order.of(model).clusters[0]
    assert str(best.cell) == cell and best.energy == pytest.approx(energy)


def test_an_ordered_state_that_is_lower_has_no_such_rivals():
    assert not Order.of(Heisenberg()).clusters + Order.of(Heisenberg(lattice="honeycomb")).clusters


@pytest.mark.slow
def test_a_cell_that_holds_the_dimers_is_not_doubted():
    assert (
        optimize(one_spin_in_each_tensor(0.5), 2, 4, cell="2x2", starts=1, max_iter=8).flags == []
    )


@slow
def test_shastry_sutherland_stays_on_its_own_cell():
    result = optimize(one_spin_in_each_tensor(0.5), 2, 8)
    assert (result.cell, result.flags, "qx" in result) == ("2x2", [], False)
    assert result.energy == pytest.approx(-3 / 8, abs=1e-8)


@slow
@pytest.mark.parametrize("conserve", [None, "Sz"])
def test_majumdar_ghosh_chains_dimerise_by_themselves(conserve):
    H, order = S.dot(A, (1, 0)) + S.dot(A, (2, 0)) / 2, S.dot(A, (1, 0)) - S.dot((1, 0), (2, 0))
    model = Hamiltonian.on(Lattice.square(), H, conserve, observables={"dimer": order})
    result = optimize(model, 2, 8)
    assert_close([result.energy, abs(result.dimer)], [-3 / 8, 3 / 4], 1e-5)


@pytest.mark.slow
def test_a_product_state_that_is_an_eigenstate_is_left():
    singlet = np.array([0, 1, -1, 0.0]).reshape(4, 1, 1, 1, 1)
    dimers = st.PEPS([singlet] * 2, "checkerboard")
    assert optimize(ShastrySutherland(0.74), 2, 4, init=dimers, max_iter=30).energy < -0.39


def test_a_product_state_that_is_the_ground_state_stays():
    result = optimize(st.models.XXZ(h=5), 2, 4)
    assert result.converged and not result.flags and result.xi == 0
    assert result.energy == pytest.approx(1 / 2 - 5 / 2, abs=1e-10)


@slow
@pytest.mark.parametrize(
    ("coupling", "D", "dimers"), [(0.7, 2, True), (0.67, 3, True), (0.705, 3, False)]
)
def test_where_shastry_sutherland_leaves_its_dimers(coupling, D, dimers):
    result = optimize(ShastrySutherland(coupling), D, 2 * D**2)
    assert result.converged and not result.flags
    assert result.energy == pytest.approx(-3 / 8, abs=1e-8) if dimers else result.energy < -0.3751


def cluster_model():
    """Its ground state has D = 2 and the energy −1. A product state satisfies half of its terms."""
    arms = [2 * S.z(site) for site in [(1, 0), (-1, 0), (0, 1), (0, -1)]]
    return Hamiltonian.on(Lattice.square(), -2 * S.x(A) * np.prod(arms))


@slow
def test_the_cluster_state_is_found():
    result = optimize(cluster_model(), 2, 4)
    assert not result.flags and result.energy == pytest.approx(-1, abs=1e-7)


def test_a_product_state_that_is_no_eigenstate_is_flagged():
    tensors = np.zeros((2,) * 6)
    tensors[..., 0, 0, 0, 0] = (1, 1), (1, 0)
    stuck = st.PEPS(tensors, "checkerboard")
    result = optimize(cluster_model(), 2, 2, init=stuck, noise=0, max_iter=0)
    assert result.flags == ["ansatz"] and result.energy == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("H", "variance"),
    [
        (S.dot(A, (1, 0)), 1 / 4),
        (S.x(A) * S.x((1, 0)), 1 / 16),
        (S.x(A) * S.x((1, 0)) * (1 - 4 * S.z((2, 0)) * S.z((0, 2))), 0),
    ],
)
def test_the_variance_of_a_neel_state(H, variance):
    couplings = Hamiltonian.on(Lattice.square(), H).couplings
    found = excitation(couplings, st.Cell.of("checkerboard"), np.eye(2)) * couplings.unit
    assert_close(found**2, variance)


@slow
def test_a_cell_that_holds_only_poorer_plaquettes_is_doubted():
    options = {"cell": "2x2", "starts": 1, "max_iter": 0}
    assert "ansatz" in optimize(st.models.TriangularHeisenberg(), 2, 4, **options).flags


@slow
def test_the_first_start_on_a_frustrated_lattice_is_no_mixture_of_domains():
    model = XXZ(lattice="triangular", h=3.5)
    start = optimize(model, D=2, chi=8, starts=1, max_iter=0)
    assert start.xi < 2 and start.magnetization > 0.4

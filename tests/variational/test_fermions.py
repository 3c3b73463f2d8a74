"""Ground states of fermions, against free particles and exact solutions."""

from functools import partial

import numpy as np
import pytest
import scipy.integrate
import scipy.special
from fock import free_fermions, hopping_sum
from support import DATA

import symtn as st
from symtn.algorithms import ground_state, measure, optimize, run_scan
from symtn.algorithms.starts.forms import order_of
from symtn.algorithms.starts.shared_bonds import ORBITALS, with_shared_bonds
from symtn.models import TJ, Electron, Fermion, Hamiltonian, Hubbard, Lattice, Spinless

F, A, B = Fermion(), (0, 0), (1, 0)
BOARD = Lattice.square("checkerboard")
slow = pytest.mark.slow


def insulator(lattice, gap, t=-1):
    return [
        *((i, j, t) for i, j in lattice.bonds(1)),
        *((site, site, sign * gap / 2) for site, sign in zip(lattice.sites, (1, -1))),
    ]


@slow
@pytest.mark.parametrize(("conserve", "t"), [(None, -1), ("N", -1), ("N", 1)])
def test_a_band_insulator_needs_half_filled_bonds(conserve, t):
    """With the charges of the simple update alone, it is 0.016 too high."""
    hoppings = insulator(BOARD, 1, t)
    exact, green = free_fermions(hoppings, repeats=lambda x, y: (x + y) % 2 == 0)
    result = optimize(Hamiltonian.on(BOARD, hopping_sum(hoppings), conserve), 2, 12)
    assert exact < result.energy < exact + 2e-3 and result.converged and not result.flags
    assert (result.symmetry == "parity") == (conserve is None)
    found = result.environment.correlator(F.cdag, F.c, (0, -1), 3)
    assert found == pytest.approx([green(A, (0, -r)) for r in (1, 2, 3)], abs=0.015)


@slow
def test_complex_hopping_on_the_honeycomb_lattice():
    lattice = Lattice.honeycomb()
    hoppings = [*insulator(lattice, 2), ((0, 0, 0), (1, -1, 0), 0.2j), ((0, 0, 1), (2, 0, 0), 0.1)]
    exact, green = free_fermions(hoppings, 2, L=16)
    result = optimize(Hamiltonian.on(lattice, hopping_sum(hoppings)), 2, 8)
    assert exact < result.energy < exact + 3e-3
    for site in (0, 0, 1), (-1, 0, 1), (1, -1, 0):
        found = result.environment.expectation(F.cdag(A) * F.c(site))
        assert found == pytest.approx(green((0, 0, 0), site), abs=0.015)


@slow
def test_pairs_on_one_site_need_complex_tensors():
    """Real ones are 3.4e-4 too high."""
    kx, ky = 2 * np.pi * np.indices((40, 40)) / 40
    band, gap = -2 * (np.cos(kx) + np.cos(ky)) - 5, 2 * (np.sin(kx) + np.sin(ky))
    exact = np.mean(band - np.hypot(band, gap)) / 2
    assert exact < optimize(Spinless(mu=5, pairing=1), 2, 12).energy < exact + 1e-4


@slow
@pytest.mark.parametrize("symmetry", ["auto", "u1"])
def test_a_metal_does_not_keep_the_density_of_a_product_state(symmetry):
    """The full band is an eigenstate with the energy −3, and the exact one is −3.041."""
    H = hopping_sum([(A, B, -1), (A, (0, 1), -1), (A, A, -1.5)])
    model = Hamiltonian.on(Lattice.square(), H, "N")
    result = optimize(model, 2, 8, symmetry=symmetry, max_iter=40, init=optimize(model, 1, 1))
    if symmetry == "u1":
        assert "ansatz" in result.flags
    else:
        assert result.symmetry == "parity" and -3.042 < result.energy < -3.005


@pytest.mark.parametrize(
    ("model", "size", "cell"),
    [
        (Hubbard, {"filling": 1}, "checkerboard"),
        (Spinless, {"V": 1, "filling": "1/2"}, "checkerboard"),
        (Spinless, {"mu": 6}, "1x1"),
    ],
)
def test_hopping_there_and_back_shows_the_order(model, size, cell):
    assert order_of(model(**size)).best.cell == st.Cell.of(cell)


@pytest.mark.parametrize(("model", "states"), [(Spinless(t=-1), [0, 1]), (Hubbard(U=0), [1, 2])])
def test_half_filled_bonds_start_with_hops_between_neighbours(model, states):
    """Each mode is exp(Σ α c†c′) on a checkerboard, with the sign that lowers its energy."""
    physical, t = st.Leg(model.charges.group, model.charges.physical), model.parameters["t"]
    state = st.PEPS(with_shared_bonds(physical, states, -t), "checkerboard").without_charges()
    band, alpha = 2 * np.cos(2 * np.pi * np.indices((20, 20)) / 20).sum(axis=0), ORBITALS[0, 0] ** 2
    exact = -np.mean(alpha * band**2 / (1 + (alpha * band) ** 2)) * max(states)
    assert measure(state, 8 * max(states), model).energy == pytest.approx(exact, rel=0.02)


def test_stripes_have_the_filling_and_reverse_their_spins_at_each_wall():
    stripes = order_of(TJ(filling="7/8")).stripes(st.Cell.of("8x2"))
    assert ["".join("0↑↓"[s] for s in states) for states in stripes] == ["↑↓↑0↓↑↓0↓↑↓↑↑↓↑↓"]


def test_a_chain_of_free_fermions_with_a_flux():
    hoppings = [(A, B, -1), (B, (2, 0), -0.5), (A, (3, 0), 0.2j), (A, A, 0.4), (B, B, -0.4)]
    result = ground_state(Hamiltonian.on(Lattice.chain("2x1"), hopping_sum(hoppings)), 12)
    exact, green = free_fermions(hoppings, repeats=lambda x, y: x % 2 == 0, L=30)
    assert result.energy == pytest.approx(exact, abs=1e-6)
    row = [green(A, (r, 0)) for r in (1, 2, 3, 4)]
    assert result.correlator(F.cdag, F.c, 4) == pytest.approx(row, abs=2e-4)
    assert result.expectation(F.c((3, 0)) * F.cdag(A)) == pytest.approx(-row[2], abs=2e-4)


@slow
def test_the_hubbard_chain_has_lieb_and_wus_energy():
    def integrand(w):
        return -4 * scipy.special.j0(w) * scipy.special.j1(w) / (w * (1 + np.exp(4 * w)))

    result, e = ground_state(Hubbard(lattice="chain"), 64), Electron()
    assert result.energy == pytest.approx(scipy.integrate.quad(integrand, 0, 30)[0], abs=2e-4)
    pairs = ((partial(e.cdag, spin=s), partial(e.c, spin=s)) for s in ("up", "down"))
    hops = sum(result.correlator(*pair, 1, site)[0] for pair in pairs for site in (0, 1))
    assert result.energy == pytest.approx(8 * result.double_occupancy - hops, abs=1e-7)


def test_format_version_5_opens_with_its_signs():
    record = st.load_record(path := DATA / "state_v5.h5")
    result = measure(path, record["chi"])
    assert result.state.tensors[0].group == st.Fermionic(st.U1)
    for key in "energy", "density[A]", "xi[1]":
        assert result[key] == pytest.approx(record[key], abs=1e-7)


@slow
def test_a_scan_grows_its_states_and_resumes(tmp_path):
    scan = {
        "model": "spinless",
        "params": {"V": 10, "filling": 0.5},
        "D": [1, 2],
        "chi": [6, 8],
    }
    first, again = (run_scan(scan, tmp_path, workers=1)["results"] for _ in range(2))
    energies = [row["energy"] for row in first]
    assert energies == [row["energy"] for row in again] and not any(row["flags"] for row in first)
    # Second order in the hopping gives −2 / 3V.
    assert energies == pytest.approx([0, 0, -2 / 30, -2 / 30], abs=1e-3)

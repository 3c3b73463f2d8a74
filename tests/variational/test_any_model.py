"""Models as their users write them: the right ground state, or else a flag."""

import logging

import numpy as np
import pytest
from support import SPINS, SS, XX, YY, ZZ, assert_close, ising_weights, pose, random_unitary

import symtn as st
from symtn.algorithms import optimize
from symtn.algorithms.options import Options
from symtn.models import (
    XXZ,
    BoseHubbard,
    Charges,
    ClassicalModel,
    Dimer3D,
    Hamiltonian,
    Heisenberg,
    Ising3D,
    Lattice,
    Spin,
    TransverseFieldIsing,
    TriangularHeisenberg,
)

SX, SY, SZ = SPINS
X, Y, ONSITE = ((0, 0), (1, 0)), ((0, 0), (0, 1)), ((0, 0),)
slow = pytest.mark.slow


def sound(result):
    assert result.converged and not result.flags
    return result


def in_another_basis(nearest, seed):
    both = np.kron(turn := random_unitary(seed), turn)
    return Hamiltonian(both @ nearest @ both.conj().T)


def spiral(angle):
    """Each spin wants to be turned by this angle against its left neighbour."""
    twist = np.kron(SX, SY) - np.kron(SY, SX)
    along = -np.cos(angle) * (XX + YY) - np.sin(angle) * twist
    return Hamiltonian.from_terms({X: along, Y: -XX - YY})


@pytest.mark.parametrize(
    ("model", "ansatz", "cell"),
    [
        (Heisenberg(), "c4v", "1x1"),
        (Heisenberg(j2=0.5), "c4v", "1x1"),
        (Heisenberg(delta=-0.5), "c4v", "1x1"),
        (TransverseFieldIsing(3.04438), "c4v", "1x1"),
        (TransverseFieldIsing(4), "c4v", "1x1"),
        (Ising3D(4.5), "c4v", "1x1"),
        (Dimer3D(), "c4v", "1x1"),
        (XXZ(), "c4v", "1x1"),
        (Hamiltonian(SS), "c4v", "1x1"),
        (Hamiltonian(-XX - YY), "c4v", "1x1"),
        (in_another_basis(-ZZ, 1), "c4v", "1x1"),
        (in_another_basis(SS + ZZ, 2), "general", "checkerboard"),
        (XXZ(spin=1.5, h=2), "general", "checkerboard"),
        (Heisenberg(j2=1), "general", "2x1"),
        (Hamiltonian.from_terms({X: -ZZ, Y: ZZ}), "c4v", "1x2"),
        (Hamiltonian.from_terms({X: -ZZ, Y: 2 * ZZ}), "general", "1x2"),
        (TriangularHeisenberg(1), "general", "ABC/BCA/CAB"),
        (spiral(2 * np.pi / 5), "c4v", "5x1"),
        (BoseHubbard(0.02, mu=1.4, n_max=3), "general", "1x1"),
        (ising_weights(0.3, (-1, -1, -1), field=2), "general", "checkerboard"),
        (ising_weights(0.3, (1, -1, 1)), "general", "1x2"),
    ],
    ids=str,
)
def test_what_the_product_states_call_for(model, ansatz, cell):
    problem = pose(model, 2, 8, Options())
    assert (problem.setting.ansatz, str(problem.setting.shown_cell)) == (ansatz, cell)


@pytest.mark.slow
def test_a_run_says_why_it_leaves_the_c4v_ansatz(caplog):
    model = BoseHubbard(0.1, mu=0.4)
    with caplog.at_level(logging.WARNING, "symtn"):
        result = sound(optimize(model, 2, 8))
    assert result.ansatz == "general" and "not c4v" in caplog.text
    forced = optimize(model, 2, 8, ansatz="c4v")
    assert forced.flags == ["ansatz"] and forced.energy > result.energy + 1e-3


def heisenberg_as_written():
    S, cell = Spin(1 / 2), Lattice.square("2x2")
    sums = (
        Hamiltonian.on(lattice, sum(S.dot(i, j) for i, j in lattice.bonds(1)), conserve)
        for lattice, conserve in [(Lattice.square(), "Sz"), (Lattice.square(), None), (cell, "Sz")]
    )
    return [XXZ(), Hamiltonian(SS), Hamiltonian(SS, charges=Charges([1, 0])), *sums]


@pytest.mark.parametrize("model", heisenberg_as_written(), ids=range(6))
def test_one_hamiltonian_is_one_problem_however_it_is_written(model, heisenberg_d4):
    result = optimize(model, 4, 12, init=heisenberg_d4, noise=0, max_iter=0)
    assert result.energy == pytest.approx(heisenberg_d4.energy, abs=1e-7)
    fresh = optimize(model, 4, 4, max_iter=0)
    assert (result.ansatz, fresh.ansatz, fresh.symmetry) == ("c4v", "c4v", "u1")
    assert sorted(fresh.state.tensor.legs[1].sectors.values()) == [1, 1, 2]


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Hamiltonian(SS), {"cell": "1x1"}),
        (spiral(np.pi / 2), {"cell": "2x1"}),
        (BoseHubbard(0.2, mu=0.4), {"symmetry": "u1"}),
        (ising_weights(0.4, (-1, 1, 1)), {"cell": "1x1"}),
    ],
    ids=["neel", "spiral", "superfluid", "classical"],
)
def test_a_choice_that_cannot_hold_the_order_is_flagged(model, options):
    assert "ansatz" in optimize(model, 1, 2, **options).flags


@pytest.mark.slow
def test_observables_come_site_by_site_in_the_users_basis():
    """Product states: stripes of spins along y, in a field that differs between them."""
    terms = {X: YY, Y: -YY, ONSITE: {"A": -0.1 * SY}}
    observables = {"sy": SY, "magnetization": SY}
    result = sound(
        optimize(Hamiltonian.from_terms(terms, cell="2x1", observables=observables), 1, 1)
    )
    values = [result[key] for key in ("energy", "magnetization", "sy", "sy[A]", "sy[B]")]
    assert_close(values, [-0.525, 0.5, 0, 0.5, -0.5], 1e-9)
    assert_close(result.environment.expectation(SY, [(3, 8)]), -0.5, 1e-9)


@pytest.mark.slow
def test_a_filling_with_two_species_of_charge():
    """Isolated pairs of sites share one hard-core boson, which D = 2 holds exactly."""
    charges = Charges([(1, 1), (0, 0)], group=st.U1 * st.Z2, filling=[[(1, 1), (0, 0)]])
    terms = {X: {"A": -2 * (XX + YY)}, ONSITE: 5 * SZ}
    result = sound(optimize(Hamiltonian.from_terms(terms, cell="2x1", charges=charges), 2, 4))
    assert result.energy == pytest.approx(-0.5, abs=1e-9) and result.symmetry == "U1 * Z(2)"


@pytest.mark.parametrize("delta", [2.96, 3.04])
def test_a_first_order_transition_gives_the_stable_phase(delta):
    """Blume-Capel at β = 2, against the first term of each phase's low-temperature series."""
    s = np.array([0, 1.0, -1])
    weights, site = np.exp(2 * np.outer(s, s)), np.exp(-2 * delta * s**2)
    result = sound(
        optimize(ClassicalModel.from_weights(weights, site_weights=site), 2, 6, tol=1e-5)
    )
    empty, ordered = 2 * np.exp(-2 * delta), 2 * (3 - delta) + np.exp(2 * delta - 12)
    assert result.log_z == pytest.approx(max(empty, ordered), abs=3e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ansatz": "genral"}, "did you mean 'general'"),
        ({"ansatz": "c4v", "cell": "2x2"}, "has one tensor and no cell"),
        ({"cell": "2x2", "boundary": "vumps"}, "needs CTMRG"),
        ({"cell": "32x32", "D": 8, "chi": 200}, "on 1024 sites needs about"),
        ({"model": BoseHubbard(0.1, filling=1), "symmetry": "none"}, "a filling needs charges"),
        ({"model": Hamiltonian.from_terms({X: SS}, cell="3x1"), "cell": "2x2"}, "cannot hold"),
        ({"cell": "AB/BA", "charges": [2, 4]}, "lack those of the start"),
    ],
)
def test_bad_choices(options, cause):
    with pytest.raises(st.InputError, match=cause):
        optimize(**{"model": Heisenberg(), "D": 2, "chi": 8, **options})


# Upper bounds from an independent dense code, and lower ones that no true energy can pass.
REFERENCES = {
    "heisenberg-3": (Heisenberg(), "checkerboard", 3, 18, -0.668189, -0.66945),
    "field": (Hamiltonian(SS, onsite=-2 * SZ), None, 2, 16, -0.8464128, -0.865),
    "antiferromagnetic-tfim": (
        Hamiltonian(4 * ZZ, onsite=-7 * SX),
        "checkerboard",
        2,
        12,
        -3.657081,
        -3.66,
    ),
    "j2=0.55": (Heisenberg(0.55), "2x1", 2, 16, -0.443954, -0.5),
    "j2=1": (Heisenberg(1), None, 2, 16, -0.6749, -0.72),
    "mott": (BoseHubbard(0.02, mu=0.4), None, 3, 16, -0.4032, -0.4034),
    "filling": (BoseHubbard(1, 30, filling=1), None, 4, 24, -0.27325, -0.2733),
    "complex-xy": (in_another_basis(XX + YY, 3), None, 2, 16, -0.5476586, -0.5489),
}


@slow
@pytest.mark.parametrize("name", REFERENCES)
def test_reference_energies(name, record_property):
    model, cell, D, chi, above, below = REFERENCES[name]
    result = optimize(model, D, chi, cell=cell)
    record_property("result", repr(result))
    rounding = 0.5 * 10.0 ** -max(len(str(above).partition(".")[2]), 6)  # of the figure as quoted
    assert below < sound(result).energy < above + rounding


@slow
@pytest.mark.parametrize("seed", range(5))
def test_the_heisenberg_checkerboard(seed):
    result = sound(optimize(Heisenberg(), 2, 16, cell="checkerboard", seed=seed))
    assert result.energy == pytest.approx(-0.6625143, abs=5e-8)


@slow
def test_neel_order_wins_the_race_where_the_product_state_has_stripes():
    assert sound(optimize(Heisenberg(0.55), 2, 16)).ansatz == "c4v"


@slow
def test_the_triangular_lattice_has_three_sublattices_at_120_degrees(record_property):
    result = sound(optimize(TriangularHeisenberg(), 3, 18))
    record_property("result", repr(result))
    spins = np.real(
        [[result.environment.expectation(s, [(x, 0)]) for s in SPINS] for x in range(3)]
    )
    spins /= np.linalg.norm(spins, axis=1, keepdims=True)
    angles = np.degrees(np.arccos((spins * np.roll(spins, 1, 0)).sum(1)))
    record_property("angles", angles.tolist())
    assert -0.552 < result.energy < -0.53 and angles == pytest.approx(120, abs=3)


@slow
@pytest.mark.parametrize("couplings", [(1, -1, -1), (-1, -1, -1)], ids=str)
def test_an_antiferromagnet_has_the_free_energy_of_the_ferromagnet(couplings, record_property):
    result = optimize(ising_weights(0.25, couplings), 2, 12)
    record_property("result", repr(result))
    assert sound(result).log_z == pytest.approx(0.8214065, abs=2e-6)
    assert result.magnetization == pytest.approx(0.750929, abs=2e-4)
    assert result["magnetization[A]"] == pytest.approx(-result["magnetization[B]"], abs=2e-4)


@pytest.mark.slow
def test_a_pepo_with_a_cell():
    """Free spins in a field that differs between the two sites."""
    fields = {"A": 0.3, "B": -0.9}
    sites = {k: np.diag(np.exp([h, -h])).reshape(2, 2, 1, 1, 1, 1) for k, h in fields.items()}
    root = np.array([[2, 1], [1, 2]])  # of the bond along the transfer direction
    tensors = {k: np.einsum("as,st...,tb->ab...", root, T, root) for k, T in sites.items()}
    model = ClassicalModel(st.PEPO(tensors, cell="checkerboard"), observables={"one": tensors})
    result = sound(optimize(model, 1, 1))
    exact = np.mean([np.log(np.linalg.eigvalsh(T.squeeze())[-1]) for T in tensors.values()])
    assert_close([result.log_z, result["one[B]"]], [exact, 1], 1e-10)

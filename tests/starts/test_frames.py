"""One tensor stands for a cell where a symmetry takes the order from site to site."""

import copy
from functools import partial

import numpy as np
import pytest
from support import SPINS, SS, XX, YY, ZZ, assert_close, cell_state, pose

import symtn as st
from symtn.algorithms import measure, optimize
from symtn.algorithms.options import Options
from symtn.algorithms.variational.candidates import Request
from symtn.lattice.peps import in_frame, unfolded
from symtn.models import XXZ, Hamiltonian, Heisenberg, TriangularHeisenberg

TWIST = (np.kron(SPINS[0], SPINS[1]) - np.kron(SPINS[1], SPINS[0])) * np.sqrt(3)
MODELS = {
    "triangular": TriangularHeisenberg(),
    "canted": XXZ(h=2),
    "stripes": Heisenberg(j2=1),
    "complex spiral": Hamiltonian.from_terms(
        {((0, 0), (1, 0)): TWIST - XX - YY, ((0, 0), (0, 1)): -XX - YY - ZZ / 9}
    ),
}
# An Ising antiferromagnet in a transverse field, whose two directions differ.
ISING = Hamiltonian.from_terms(
    {((0, 0), (1, 0)): ZZ, ((0, 0), (0, 1)): 1.2 * ZZ, ((0, 0),): 0.5 * SPINS[0]},
    observables={"sz": SPINS[2]},
)
XY = XXZ(delta=0)


def frame_of(model, **options):
    return pose(model, 2, 4, Options("none", **options)).form.frame


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_all_that_is_measured_in_a_frame_is_that_of_its_copies_on_the_cell(name):
    model, frame = MODELS[name], frame_of(MODELS[name])
    one = cell_state("1x1", 2, frame.turns[1].dtype, noise=0.25)
    copies = [np.tensordot(turn, one.tensor.to_dense(), 1) for turn in frame.turns]
    S = st.models.Spin(1 / 2)

    def measured(state):
        env = (result := measure(state, 8, model)).environment
        return [
            *(result[key] for key in result if key.startswith(("energy", "magnetization", "sz"))),
            *env.rdm([(4, 1), (2, 0)]).ravel(),
            env.expectation(S.x((5, 0)) * S.plus((4, 1))),
            env.expectation(SPINS[0], [(-1, 0)]),
            *env.correlator(S.x, S.plus, (-1, 0), 4, site=(1, 1), connected=True),
            env.structure_factor(SPINS[0] + SPINS[2], SPINS[0], (0.7, 0.2)) / 100,
        ], len(env.tensors)

    (in_one, count), (on_cell, _) = map(
        measured, (unfolded(in_frame(one, frame)), st.PEPS(copies, frame.cell))
    )
    assert count == 1 < len(copies)
    assert_close(in_one, on_cell, 1e-7)


def test_there_is_none_without_a_symmetry_or_on_a_cell_that_was_asked_for():
    assert not frame_of(
        Hamiltonian.from_terms({((0, 0), (1, 0)): ZZ, ((0, 0),): SPINS[2] / 3})
    ).turns
    assert not frame_of(Hamiltonian(SS), cell="checkerboard").turns


@pytest.fixture(scope="module")
def copies():
    return optimize(ISING, 2, 4, tol=1e-5, starts=1)


@pytest.mark.parametrize("ending", [".h5", ".npz", ".json"])
def test_a_result_of_copies_is_an_ordinary_one_on_its_cell(copies, ending, tmp_path):
    assert copies.converged and not copies.flags and copies.cell == "checkerboard"
    assert len(copies.environment.tensors) == 1 and len(copies.state.tensors) == 2
    assert copies["sz[A]"] == pytest.approx(-copies["sz[B]"]) and abs(copies["sz[A]"]) > 0.4
    copies.save(path := tmp_path / f"state{ending}")
    for given in path, st.PEPS(copies.state.tensors, "checkerboard"):
        again = measure(given, 4, ISING, cut=copies.cut)
        for key in "energy", "sz[A]", "sz[B]":
            assert again[key] == pytest.approx(copies[key], abs=1e-8)


def test_a_file_keeps_the_frame(copies, tmp_path):
    copies.save(path := tmp_path / "state.h5")
    resumed = optimize(ISING, 2, 4, tol=1e-5, init=path, noise=0)
    assert resumed.iterations < 5 and resumed.energy == pytest.approx(copies.energy, abs=1e-9)
    assert len(resumed.environment.tensors) == 1


def test_tensors_that_replace_the_copies_are_the_state(copies):
    state = copy.copy(copies.state)
    state.tensors = st.PEPS([np.eye(2)[0].reshape(2, 1, 1, 1, 1)] * 2, "checkerboard").tensors
    assert measure(state, 1, ISING).sz == pytest.approx(1 / 2)


def test_copies_become_independent_under_a_model_that_lacks_their_symmetry(copies):
    field = Hamiltonian(0 * ZZ, onsite=SPINS[2], next_nearest=ZZ)
    on_cell = st.PEPS(copies.state.tensors, "checkerboard")
    assert measure(copies, 4, field).energy == pytest.approx(measure(on_cell, 4, field).energy)
    assert len(optimize(field, 2, 4, init=copies, max_iter=0).environment.tensors) == 2


@pytest.mark.slow
def test_independent_tensors_win_where_the_lattice_symmetry_breaks():
    """At D = 2 one tensor gives −0.846286, and two have a strong bond."""
    assert optimize(XXZ(h=2), 2, 8).energy == pytest.approx(-0.8464128, abs=1e-7)


@pytest.mark.parametrize(
    ("model", "cell", "sign"),
    [(XY, "checkerboard", -1), (Hamiltonian(-XX - YY), "1x1", 1)],
    ids=["antiferromagnet", "ferromagnet"],
)
def test_one_c4v_tensor_holds_the_xy_model_in_a_complex_frame(model, cell, sign, tmp_path):
    result = optimize(model, 2, 8)
    assert (result.ansatz, result.cell, result.converged, result.flags) == ("c4v", cell, True, [])
    assert result.energy == pytest.approx(-0.5476586, abs=1e-6)
    bond = result.environment.expectation(XX + YY, [(1, 0), (1, 1)])
    assert -2 * sign * bond == pytest.approx(result.energy, abs=1e-5)
    result.save(path := tmp_path / "state.h5")
    assert measure(path, 8, model).energy == pytest.approx(result.energy, abs=1e-9)
    general = measure(result.state, 8, model, cell=cell)
    assert general.ansatz == "general" and general.energy == pytest.approx(result.energy, abs=1e-5)


@pytest.mark.parametrize("axis", range(3))
def test_the_half_turn_is_about_the_conserved_axis(axis):
    """With another one, real tensors cannot leave the saddle at −0.54842 for D = 3."""
    first, second = frame_of(Hamiltonian(XX + YY + ZZ - [XX, YY, ZZ][axis])).turns
    turn = second @ first.conj().T
    assert np.allclose(turn @ SPINS[axis], SPINS[axis] @ turn)


def test_a_larger_spin():
    result = optimize(model := XXZ(delta=0.3, spin=1), 2, 8, max_iter=5)
    general = measure(result.state, 8, model, cell="checkerboard")
    assert result.ansatz == "c4v" and result.energy < -2.1
    assert general.energy == pytest.approx(result.energy, abs=1e-4)
    assert general["magnetization[B]"] == pytest.approx(result["magnetization[B]"], abs=1e-4)


def test_a_checkpoint_keeps_the_frame(tmp_path):
    def stop(step):
        if step.iteration == 2:
            raise KeyboardInterrupt

    call = partial(optimize, XY, 3, 9, max_iter=4, output=tmp_path / "state.h5")
    with pytest.raises(KeyboardInterrupt):
        call(progress=stop)
    result = call()
    assert (result.ansatz, result.cell, result.iterations) == ("c4v", "checkerboard", 4)
    spins = [[result.environment.expectation(s, [(x, 0)]).real for s in SPINS] for x in (0, 1)]
    assert np.allclose(np.sum(spins, axis=0)[:2], 0) and np.linalg.norm(spins[0][:2]) > 0.4


@pytest.mark.slow
def test_the_xy_model_leaves_its_saddle():
    result = optimize(XY, 3, 18)
    assert result.converged and not result.flags and result.energy < -0.5487


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("model", [Heisenberg(), st.models.Ising3D(beta=0.3)], ids=str)
@pytest.mark.parametrize("cell", [None, "checkerboard"])
def test_the_number_of_starts(model, cell, count):
    candidates = Request(model, 2, 4, Options("none", cell=cell, starts=count)).candidates()
    assert len(np.unique([own.x for own in candidates], axis=0)) == count
    with pytest.raises(st.InputError, match="starts"):
        optimize(model, 2, 4, starts=0)

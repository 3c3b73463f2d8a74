"""One tensor stands for a cell where a symmetry takes the order from site to site."""

import logging

import numpy as np
import pytest
from support import SPINS, SS, XX, YY, ZZ, assert_close

import symtn as st
from symtn.algorithms import measure, optimize
from symtn.algorithms.options import Options
from symtn.algorithms.variational.choice import pose
from symtn.models import XXZ, Hamiltonian, Heisenberg, TriangularHeisenberg

TWIST = (np.kron(SPINS[0], SPINS[1]) - np.kron(SPINS[1], SPINS[0])) * np.sqrt(3)
MODELS = {
    "triangular": TriangularHeisenberg(),
    "canted spin 3/2": XXZ(h=2, spin=1.5),
    "ising": Hamiltonian(ZZ, onsite=0.3 * SPINS[0]),
    "complex spiral": Hamiltonian.from_terms(
        {((0, 0), (1, 0)): TWIST - XX - YY, ((0, 0), (0, 1)): -XX - YY}
    ),
}
ISING = Hamiltonian(ZZ, onsite=0.5 * SPINS[0], observables={"sz": SPINS[2]})


def frames_of(model, **options):
    return pose(model, 2, 4, Options("none", **options)).starts.frames


@pytest.mark.parametrize("name", MODELS)
def test_copies_have_the_energy_that_one_tensor_has_in_its_frame(name):
    model, frames = MODELS[name], frames_of(MODELS[name])
    legs = [st.Leg.dense(n) for n in (model.dimension, 2, 2, 2, 2)]
    array = 0.05 * st.Tensor.random(legs, dtype=frames.unitaries[0].dtype, seed=0).to_dense()
    array[0, 0, 0, 0, 0] = 1
    A = st.Tensor.from_dense(array)
    turned = Hamiltonian.from_terms(
        {sites: h.dense() for sites, (h,) in frames.couplings.terms.items()}
    )
    whole = measure(st.PEPS(frames.copies(A), frames.cell), 4, model)
    assert whole.energy == pytest.approx(measure(st.PEPS([A], "1x1"), 4, turned).energy, abs=1e-9)
    assert frames.hold(frames.copies(A)) and not frames.hold([A] * len(frames.cell))


def test_there_are_none_without_a_symmetry_or_on_a_cell_that_was_asked_for():
    assert frames_of(Hamiltonian(ZZ, onsite=0.3 * SPINS[2])) is None
    assert frames_of(Hamiltonian(SS), cell="checkerboard") is None


@pytest.fixture(scope="module")
def copies():
    return optimize(ISING, 2, 4, tol=1e-5)


def test_a_result_of_copies_is_an_ordinary_one_on_its_cell(copies, tmp_path):
    assert copies.converged and not copies.flags and copies.cell == "checkerboard"
    assert frames_of(ISING).hold(copies.state.tensors)
    assert copies["sz[A]"] == pytest.approx(-copies["sz[B]"]) and abs(copies["sz[A]"]) > 0.4
    copies.save(path := tmp_path / "state.h5")
    again = measure(copies.state, 4, ISING, cut=copies.cut)
    for key in "energy", "sz[A]", "sz[B]":
        assert again[key] == pytest.approx(copies[key], abs=1e-8)
    assert_close(
        copies.environment.rdm([(0, 0), (1, 0)]), again.environment.rdm([(0, 0), (1, 0)]), 1e-7
    )
    resumed = optimize(ISING, 2, 4, tol=1e-5, init=path, noise=0)
    assert resumed.iterations < 5 and resumed.energy == pytest.approx(copies.energy, abs=1e-9)


@pytest.mark.slow
def test_copies_are_released_where_the_lattice_symmetry_breaks(caplog):
    """At D = 2 the optimum of one tensor is a saddle, and that of two has a strong bond."""
    start = optimize(Heisenberg(), 2, 6, symmetry="none").state.on("checkerboard")
    with caplog.at_level(logging.INFO, "symtn"):
        result = optimize(Heisenberg(), 2, 6, init=start, max_iter=25)
    assert "the release stage begins" in caplog.text and result.energy < -0.661


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("model", [Heisenberg(), st.models.Ising3D(beta=0.3)], ids=str)
@pytest.mark.parametrize("cell", [None, "1x1"])
def test_the_number_of_starts(model, cell, count):
    problem = pose(model, 2, 4, Options("none", cell=cell, starts=count))
    xs = [x for _, x in problem.objectives(None, np.random.default_rng(0))]
    assert len(np.unique(xs, axis=0)) == count
    with pytest.raises(st.InputError, match="starts"):
        optimize(model, 2, 4, starts=0)

"""A ket and its bra as one sheet, against the two sheets."""

from functools import partial

import numpy as np
import pytest
from support import SPINS, cell_state, evaluated, gradient_error

import symtn as st
from symtn.algorithms import correlator, environment, measure, optimize
from symtn.algorithms.contraction.cell import initial
from symtn.algorithms.environments.cell_energy import cell_energy
from symtn.lattice.frame import Frame
from symtn.lattice.pairs import Paired
from symtn.lattice.peps import in_frame
from symtn.models import XXZ, Hamiltonian, Heisenberg, Hubbard, Lattice, Spin
from symtn.models.model import couplings_of
from symtn.models.sums import Sum

MODEL = Heisenberg(j2=0.3)


def is_paired(result):
    return isinstance(result.environment.norm.swept.mpo, Paired)


def with_a_phase(state):
    """The same state, in complex tensors."""
    return st.PEPS([np.exp(0.3j) * tensor.to_dense() for tensor in state.tensors], state.cell)


def uneven(across, down):
    random = np.random.default_rng(1)
    shapes = [(2, down, left, down, right) for left, right in (across, across[::-1])]
    return st.PEPS([0.6 + random.standard_normal(shape) for shape in shapes], "2x1")


@pytest.mark.parametrize(
    ("across", "down"),
    [((4, 2), 3), *(pytest.param(*D, marks=pytest.mark.slow) for D in [((3, 3), 3), ((3, 1), 2)])],
)
@pytest.mark.slow
def test_pairing_changes_no_result(across, down):
    states = uneven(across, down), with_a_phase(uneven(across, down))
    paired, dense = (measure(state, 7, MODEL) for state in states)
    assert is_paired(paired) and not is_paired(dense)
    for key in "energy", "magnetization", "xi", "xi_row":
        assert paired[key] == pytest.approx(dense[key], abs=1e-8)
    near, far = (correlator(state, 7, SPINS[0], SPINS[2], 3) for state in states)
    assert near == pytest.approx(far, abs=1e-8)


@pytest.mark.parametrize("smooth", [False, True])
def test_gradient(smooth):
    objective, point = evaluated(MODEL, cell_state("checkerboard", 3, noise=1.2), 6, smooth)
    assert is_paired(point) and gradient_error(objective, point) < 1e-6


def test_a_file_keeps_the_paired_boundary(tmp_path):
    path = tmp_path / "state.h5"
    first = optimize(MODEL, 3, 6, init=cell_state("checkerboard", 3), max_iter=2, output=path)
    again = measure(path, 6)
    assert is_paired(first) and again.energy == pytest.approx(first.energy, abs=1e-10)
    assert again.environment.norm.convergence.steps <= 2


def test_a_boundary_is_unpaired_when_its_state_turns_complex():
    state = cell_state("checkerboard", 3)
    real = measure(state, 6, MODEL).environment
    kicked = [t + 0.01j * st.Tensor.random(t.legs, seed=s) for s, t in enumerate(real.tensors)]
    followed = real.followed(kicked, 1e-11).settled(1e-11).norm
    fresh = measure(st.PEPS(kicked, state.cell), 6, MODEL).environment.norm
    assert followed.correlation_length() == pytest.approx(fresh.correlation_length(), abs=1e-3)
    assert followed.variables[0].group == st.Trivial


def charged_state(model, D):
    """A state far from any optimum, in which every term has a mean."""
    return optimize(model, D, 4, max_iter=1, noise=0.5, starts=1, cell="checkerboard").state


S = Spin(1 / 2)
TWISTED = S.x((0, 0)) * S.y((1, 0)) - S.y((0, 0)) * S.x((1, 0))
THREE_SITES = S.z((0, 0)) * (S.x((1, 0)) * S.x((2, 1)) + S.y((1, 0)) * S.y((2, 1)))


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (Heisenberg(j2=0.3), partial(cell_state, "checkerboard", 3, noise=1.2)),
        pytest.param(
            Hamiltonian.on(Lattice.square(), S.x((0, 0)) + 0.3 * TWISTED + THREE_SITES),
            partial(cell_state, "checkerboard", 3, noise=1.2),
            marks=pytest.mark.slow,
        ),
        *(
            pytest.param(model, partial(charged_state, model, D), marks=pytest.mark.slow)
            for model, D in [(Heisenberg(j2=0.3), 4), (Hubbard(U=4, t2=0.3), 4), (Hubbard(U=8), 4)]
        ),
    ],
)
def test_the_energy_is_that_of_the_terms_on_ket_and_bra(model, state):
    """`expectation` takes each term whole, on the two sheets, and shares nothing between terms."""
    found, couplings = measure(state(), 6, model, patch="2x1"), couplings_of(model)
    around, cell = found.environment.surroundings, found.environment.norm.cell
    terms = (term.moved(cell.places[site]) for site, term in couplings.each(cell))
    total = around.value(Sum(tuple(terms), 0.0)).real / len(cell)
    assert is_paired(found) and found.energy == pytest.approx(total, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", [Heisenberg(j2=0.3), Hubbard(U=8), Hubbard(U=4, t2=0.3)])
def test_pairing_charges_changes_no_value_or_gradient(model, monkeypatch):
    state = charged_state(model, 4)
    _, paired = evaluated(model, state, 8, True)
    monkeypatch.setattr(initial, "CHARGED_PAIRED_D", ())
    _, apart = evaluated(model, state, 8, True)
    assert is_paired(paired) and not is_paired(apart)
    assert paired.value == pytest.approx(apart.value, abs=1e-9)
    assert paired.gradient == pytest.approx(apart.gradient, abs=1e-7)


@pytest.mark.parametrize("patch", ["2x2", "2x3"])
def test_a_complex_spiral_on_real_tensors_keeps_its_imaginary_terms(patch):
    spiral = Frame.spiral(np.diag([0.5, -0.5]), np.array([0.7, 0.2]))
    real = st.PEPS(cell_state("checkerboard", 3, noise=0.8).tensors, "checkerboard")
    model = XXZ(delta=0.5)
    paired, dense = (
        measure(in_frame(own, spiral), 5, model, patch=patch) for own in (real, with_a_phase(real))
    )
    assert is_paired(paired) and paired.energy == pytest.approx(dense.energy, abs=1e-8)


@pytest.mark.parametrize("unit", [1e-23, 1e40])
def test_the_energy_scales_with_the_unit(unit):
    H = S.x((0, 0)) + S.dot((0, 0), (1, 1)) + 1e-3 * S.z((0, 0)) * S.z((1, 0))
    found = environment(cell_state("checkerboard", 3, noise=1.2), 4)
    plain, scaled = (
        cell_energy(found, couplings_of(Hamiltonian.on(Lattice.square(), size * H)), "2x2")
        for size in (1, unit)
    )
    assert scaled / unit == pytest.approx(plain, rel=1e-12)

"""Spectra of entangled states, against published numbers, series and exact limits."""

import numpy as np
import pytest
from pytest import approx

import symtn as st
from symtn.algorithms import excitations, optimize
from symtn.models import (
    Electron,
    Fermion,
    Hamiltonian,
    Heisenberg,
    Hubbard,
    Lattice,
    Spin,
    TransverseFieldIsing,
)

PI, S, SQUARE = np.pi, Spin(1 / 2), Lattice.square()
VELOCITY = 1.6588  # by Monte Carlo


def velocity(result, step=0.03 * PI):
    return excitations(result, [(PI - step, PI - step)], count=1).energies[0][0] / (step * 2**0.5)


@pytest.mark.slow
def test_the_projected_magnon_is_the_published_one(heisenberg_d2):
    spectrum = excitations(heisenberg_d2, [(PI, 0), (PI, PI)], chi=12, count=1, method="projected")
    assert np.ravel(spectrum.energies) == approx([2.2930, 0.6487], abs=1e-3)
    assert spectrum.operator_weights["sy"][0] == approx([0.1904], abs=1e-3)


@pytest.mark.slow
def test_a_goldstone_mode_is_gapless_whichever_operator_sees_it(heisenberg_d2):
    spectrum = excitations(heisenberg_d2, [(PI, PI)], chi=8, operators=[S.y], count=1)
    assert spectrum.energies[0] == approx([0], abs=5e-3) and not spectrum.flags


@pytest.mark.slow
def test_the_levels_and_their_continuum_make_up_the_structure_factor(heisenberg_d2):
    spectrum = excitations(heisenberg_d2, [q := (2.0, 0.7)], chi=8, method="projected")
    static = sum(heisenberg_d2.environment.structure_factor(O, O, q) for O in (S.x, S.y, S.z))
    assert spectrum.weights[0].sum() / spectrum.shares[0] == approx(static, rel=2e-3)


@pytest.mark.slow
def test_another_cell_origin_or_phase_of_the_basis_changes_nothing(heisenberg_d2):
    model, q, state = Heisenberg(), [(0.9, -2.3)], heisenberg_d2.state
    wanted = excitations(heisenberg_d2, q, chi=6, count=1)
    A, B = (tensor.to_dense() for tensor in state.on("checkerboard").tensors)
    turn = np.diag(np.exp([0.4j, -0.4j])) @ [[0.8, 0.6], [-0.6, 0.8]]
    turned = [np.tensordot(turn, tensor, 1) for tensor in (A, B)]
    for other in (
        st.PEPS([B, A], "checkerboard"),
        st.PEPS([A, B, B, A], "2x2"),
        st.PEPS(turned, "checkerboard"),
    ):
        spectrum = excitations(other, q, model, chi=6, count=1)
        assert spectrum.energies[0] == approx(wanted.energies[0], abs=1e-3)
        assert spectrum.weights[0] == approx(wanted.weights[0], rel=3e-3)


@pytest.mark.slow
def test_a_paramagnet_has_the_dispersion_of_its_series():
    x = np.array([1, -1]) / 6
    series = 6 * np.polyval([-57.699, -20.508, -11, -4.5, -3, -2, -4, 2], x)
    result = optimize(TransverseFieldIsing(h=6), 2, 8)
    spectrum = excitations(result, [(0, 0), (PI, PI)], operators=S.z, count=1)
    assert np.ravel(spectrum.energies) == approx(series, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("partner", [(1, 0), (0, 1)])
def test_fermions_on_separate_bonds_hop_between_two_levels(partner):
    """One fermion on each bond is lifted from its bonding to its antibonding state."""
    F, t, cell = Fermion(), 0.7, "2x1" if partner[0] else "1x2"
    H = -t * (F.cdag((0, 0)) * F.c(partner) + F.cdag(partner) * F.c((0, 0)))
    result = optimize(Hamiltonian.on(Lattice.square(cell), H, filling={"N": 1 / 2}), 2, 4)
    spectrum = excitations(result, [q := np.array([1.2, 2.0])], count=1)
    assert spectrum.energies[0] == approx([2 * t], abs=1e-3)
    assert spectrum.weights[0] == approx([(1 - np.cos(q @ partner)) / 4], abs=1e-3)


def test_an_odd_operator_is_refused_by_name():
    result, E = optimize(Hubbard(U=8), 1, 1), Electron()
    with pytest.raises(st.InputError, match="the operator hole is odd"):
        excitations(result, [(0, 0)], operators={"hole": lambda site: E.c(site, "up")})


@pytest.mark.slow
@pytest.mark.parametrize(("D", "chi", "boundary"), [(3, 18, 2.244), (4, 24, 2.189)])
def test_the_square_antiferromagnet_with_charges(D, chi, boundary):
    result = optimize(Heisenberg(), D, chi, symmetry="u1")
    spectrum = excitations(result, [(PI / 2, PI / 2), (PI, 0)], count=1)
    assert spectrum.energies[0] == approx([2.39], rel=0.01)
    assert spectrum.energies[1] == approx([boundary], abs=5e-3)
    assert velocity(result) == approx(VELOCITY, rel=0.015)


@pytest.mark.slow
def test_the_triangular_antiferromagnet_is_gapless_at_k():
    result = optimize(Heisenberg(lattice="triangular"), 3, 18)
    spectrum = excitations(result, [(4 * PI / 3, 0)], count=1)
    assert spectrum.energies[0] == approx([0], abs=0.02) and "unstable" not in spectrum.flags


@pytest.mark.slow
def test_the_hubbard_model_has_a_gapless_magnon():
    spectrum = excitations(optimize(Hubbard(U=8), 4, 16), [(PI, PI)], count=1)
    assert spectrum.energies[0] == approx([0], abs=0.02)

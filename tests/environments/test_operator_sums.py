"""Operator sums on any lattice, against exact wave functions and other ways to write a state."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from support import (
    SPINS,
    assert_close,
    cell_state,
    dense_sum,
    evaluated,
    finite_state,
    gradient_error,
    operator_sums,
)

import symtn as st
from symtn.algorithms import environment, measure
from symtn.models import Hamiltonian, Heisenberg, Lattice, Spin

S, HONEYCOMB = Spin(1 / 2), Lattice.honeycomb()


def islands(lattice, width, height, group):
    """An environment of rectangles with no bond between them, and the wave function of one."""
    count, random, tensors = len(lattice.basis), np.random.default_rng(0), []
    physical = st.Leg(group, [*map(sum, itertools.product((1, 0), repeat=count))])
    for y, x in itertools.product(range(height), range(width)):
        inner = y > 0, x > 0, y < height - 1, x < width - 1
        bonds = [st.Leg(group, [0, 1][: 1 + n], flow) for n, flow in zip(inner, (1, 1, -1, -1))]
        tensors.append(st.Tensor.random([physical, *bonds], (x + y + 1) % 2, complex, seed=random))
    state = st.PEPS(tensors, f"{width}x{height}")
    psi, places = finite_state(state, width, height)
    sites = [(*place, b) for place in places for b in range(count)]
    env = environment(state, 16, Hamiltonian.on(lattice, S.z((0, 0))))
    return env, psi.ravel() / np.linalg.norm(psi), sites


@pytest.fixture(
    scope="module",
    params=[(Lattice.square(), 3, 3, st.Trivial), (HONEYCOMB, 2, 2, st.U1)],
    ids=["square", "honeycomb"],
)
def island(request):
    return islands(*request.param)


@settings(max_examples=20)
@given(some.data())
def test_a_random_sum_has_its_exact_value(island, data):
    env, psi, sites = island
    operator, listed = data.draw(operator_sums(S, sites))
    assert_close(env.expectation(operator), psi.conj() @ dense_sum(listed, sites, 2) @ psi, 1e-8)


def test_density_matrices_and_correlators_name_the_sites_of_a_basis():
    env, psi, sites = islands(HONEYCOMB, 2, 2, st.U1)
    chosen = [(1, 1, 0), (0, 0, 1), (0, 0, 0)]
    rows = np.moveaxis(psi.reshape([2] * 8), [*map(sites.index, chosen)], range(3)).reshape(8, -1)
    assert_close(env.rdm(chosen), rows @ rows.conj().T, 1e-9)
    found = env.correlator(S.plus, SPINS[0], (0, -1), 1, site=(1, 1, 1))
    assert_close(found, [env.expectation(S.plus((1, 1, 1)) * S.x((1, 0, 1)))], 1e-9)
    assert_close(env.expectation(SPINS[2], [(1, 0, 1)]), env.expectation(S.z((1, 0, 1))), 1e-9)


def test_a_structure_factor_has_the_lattices_own_distances():
    (env, psi, sites), q = islands(HONEYCOMB, 2, 2, st.U1), np.array([0.4, -1.3])
    spins = (dense_sum([(1, [(SPINS[2], [site])])], sites, 2) @ psi for site in sites)
    wave = sum(np.exp(1j * q @ HONEYCOMB.position(i)) * own for i, own in zip(sites, spins))
    exact = (np.vdot(wave, wave) - abs(np.vdot(psi, wave)) ** 2) / 8
    assert_close(env.structure_factor(S.z, S.z, q), exact, 1e-8)


def test_operator_sums_undo_the_rotation_of_a_c4v_state(heisenberg_d4):
    env = heisenberg_d4.environment
    assert_close(2 * env.expectation(S.dot((3, 0), (3, -1))), heisenberg_d4.energy, 1e-4)
    pair = env.expectation(S.plus((0, 0)) * S.minus((-3, 0)))
    assert_close(pair, env.correlator(S.plus, S.minus, (-1, 0), 3)[-1], 1e-9)


def test_a_string_of_a_thousand_sites():
    neel = st.PEPS(1e3 * np.eye(2).reshape(2, 2, 1, 1, 1, 1), "checkerboard")
    string = np.prod([2 * S.z((x, 0)) for x in range(1002)])
    assert environment(neel, 1).expectation(string) == pytest.approx(-1)


@settings(max_examples=6)
@given(some.integers(0, 100), some.permutations([0, 1]), some.booleans(), some.booleans())
@pytest.mark.slow
def test_the_energy_does_not_depend_on_how_the_lattice_is_written(seed, order, swapped, flipped):
    """Other vectors turn or mirror the tensor, and another order of the basis permutes its leg."""
    random = np.random.default_rng(seed)
    A = 0.1 * random.standard_normal((2,) * 6)
    A[0, 1, 0, 0, 0, 0] = 1

    def measured(tensor, lattice, **options):
        H = sum(S.dot(i, j) / n for n in (1, 2, 3) for i, j in lattice.bonds(n))
        state = st.PEPS(tensor.reshape(4, 2, 2, 2, 2), "1x1")
        result = measure(state, 10, Hamiltonian.on(lattice, H), **options)
        return result.energy, result.magnetization, result.xi / 1e3

    other, vectors = A.transpose(*order, 2, 3, 4, 5), HONEYCOMB.vectors
    if swapped:
        other, vectors = other.transpose(0, 1, 3, 2, 5, 4), vectors[::-1]
    if flipped:
        other, vectors = other.swapaxes(3, 5), vectors * [[-1], [1]]
    lattice = Lattice(vectors, HONEYCOMB.basis[order] + random.normal(size=2))
    assert_close(measured(other, lattice), expected := measured(A, HONEYCOMB), 1e-7)
    if flipped:
        assert_close(measured(A, Lattice.honeycomb("2x1"), cell="2x1"), expected, 1e-7)


def test_lengths_are_in_the_lattices_own_unit():
    state = cell_state("1x1", noise=0.5)
    plain = environment(state, 8)
    wide = environment(state, 8, Hamiltonian.on(Lattice([(30, 0), (0, 1)]), S.z((0, 0))))
    along_x, along_y = (plain.spectrum(2, step)[0].lengths[1] for step in [(1, 0), (0, 1)])
    assert_close(
        [wide.correlation_length(), wide.spectrum(2, (0, 1))[0].lengths[1]],
        [30 * along_x, along_y],
        1e-7,
    )
    assert wide.row_correlation_length() > 10 * plain.row_correlation_length()


def test_observables_are_operator_sums():
    chirality = sum(
        sign * a((0, 0)) * b((1, 0)) * c((0, 1))
        for sign, (a, b, c) in zip([1, -1, -1, 1, 1, -1], itertools.permutations([S.x, S.y, S.z]))
    )
    named = {"chirality": chirality, "spin": [S.x((1, 0)), S.z((1, 0)) + 1], "sy": SPINS[1]}
    vectors = np.array([(1, 1), (1, 1j), (2**0.5, 0), (2**0.5, 0)])
    state = st.PEPS(vectors.reshape(4, 2, 1, 1, 1, 1), "2x2")
    result = measure(state, 1, Hamiltonian.on(Lattice.square(), S.z((0, 0)), observables=named))
    assert_close([result[key] for key in (*named, "sy[B]")], [1 / 8, 1, 1 / 8, 1 / 2])


@pytest.mark.parametrize(("dtype", "group", "D"), [(complex, st.Trivial, 2), (float, st.U1, 2)])
def test_the_gradient_of_long_terms(dtype, group, D):
    A = 0, 0
    H = S.dot(A, (3, 0)) - S.dot(A, (2, -1)) + S.dot(A, (1, 2)) * S.z((1, 0)) + S.dot(A, (2, 2))
    state = cell_state("checkerboard", D, dtype, group, noise=1.2)
    assert gradient_error(*evaluated(Hamiltonian.on(Lattice.square(), H), state, 5)) < 1e-6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda env: env.expectation(Spin(1).z((0, 0))), "has 3 states, but the site 2"),
        (lambda env: env.expectation(S.z((0, 0, 2))), "outside the basis"),
        (lambda env: env.expectation(S.z((0, 0)), [(1, 0)]), "has its own sites"),
        (lambda env: env.expectation(S.dot((0, 0), (20, 20))), "GB of memory"),
        (lambda env: env.correlator(S.z((0, 0)), S.z), "a function of the site such as S.z"),
        (lambda env: env.correlator(lambda i: S.dot(i, (1, 0)), S.z), "must stay on its site"),
    ],
)
def test_mistakes_are_refused(call, cause):
    state = st.PEPS(1 + np.random.default_rng(0).random((4, 2, 2, 2, 2)), "1x1")
    with pytest.raises(st.InputError, match=cause):
        call(environment(state, 2, Heisenberg(lattice="honeycomb")))

"""Sums over the lattice, against the same sums term by term."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from support import SPINS, cell_state, random_unitary

import symtn as st
from symtn.algorithms import environment, optimize
from symtn.algorithms.solvers import anderson, convergence
from symtn.models import Fermion, Hamiltonian, Lattice


def circuit(random, size):
    """Commuting two-site gates on a product state: nothing is correlated beyond two steps."""
    ends = []
    for angle in random.uniform(0.2, 1.2, 2):
        root = np.array([[1, 1], [1, -1]]) * np.sqrt([np.cos(angle), 1j * np.sin(angle)])
        ends.append(root)
    tensors = []
    for _ in range(size):
        start = random.standard_normal((2, 2)) @ (1, 1j)
        turn = random_unitary(int(random.integers(100)))
        tensors.append(np.einsum("ts,s,su,sl,sd,sr->tuldr", turn, start, *ends, *ends))
    return tensors


@pytest.mark.slow
@settings(max_examples=6)
@given(some.integers(0, 10**6), some.sampled_from(["1x1", "2x1", "checkerboard"]))
def test_strictly_short_correlations_sum_to_their_terms(seed, cell):
    random = np.random.default_rng(seed)
    env = environment(st.PEPS(circuit(random, 1 if cell == "1x1" else 2), cell), 24)
    first, second = random.standard_normal((2, 2, 2, 2)) @ (1, 1j)
    q, total = random.uniform(-np.pi, np.pi, 2), 0
    for here in (0, 0), (1, 0):
        for step in itertools.product(range(-2, 3), repeat=2):
            there = here[0] + step[0], step[1]
            if there == here:
                both = env.expectation(first @ second, [here])
            else:
                both = env.expectation(np.kron(first, second), [here, there])
            means = env.expectation(first, [here]) * env.expectation(second, [there])
            total += np.exp(1j * q @ step) * (both - means) / 2
    assert env.structure_factor(first, second, q) == pytest.approx(total, abs=1e-7)


@pytest.mark.slow
def test_a_state_without_a_mirror_sums_to_its_terms():
    """Its ξ is short enough for the terms beyond three steps to add less than 1e-6."""
    A = 0.04 * np.random.default_rng(0).standard_normal((2, 2, 2, 2, 2))
    A[0, 0, 0, 0, 0] = 1
    env, X = environment(st.PEPS(A, "1x1"), 16), np.array([[0, 1], [1, 0]])
    q, mean = np.array([0.3, -1.1]), env.expectation(X)
    total = 1 - mean**2
    for step in itertools.product(range(-3, 4), repeat=2):
        if step > (0, 0):
            total += (
                2 * np.cos(q @ step) * (env.expectation(np.kron(X, X), [(0, 0), step]) - mean**2)
            )
    assert env.structure_factor(X, X, q) == pytest.approx(total, abs=2e-6)


@pytest.mark.parametrize("size", [0, 1e-9, 1e9])
def test_the_size_of_the_operators_is_only_a_factor(size):
    env = environment(st.PEPS(circuit(np.random.default_rng(0), 1), "1x1"), 16)
    X, q = np.array([[0, 1], [1, 0]]), (0.5, 0)
    expected = size**2 * env.structure_factor(X, X, q)
    assert env.structure_factor(size * X, size * X, q) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("mass", [1.5, 2.5])
def test_an_insulator_is_summed_where_chi_cuts_through_a_multiplet(mass):
    """The sixth to ninth values of its cuts are nearly equal, so some of these boundaries stall."""
    lattice, f = Lattice.honeycomb(), Fermion()
    hops = sum(f.cdag(i) * f.c(j) for i, j in lattice.bonds(1))
    H = mass * (f.n((0, 0, 0)) - f.n((0, 0, 1))) - hops - hops.dagger()
    state = optimize(Hamiltonian.on(lattice, H), D=2, chi=6, tol=1e-4, seed=1).state
    momenta = np.array([(0, 0), (1, 2), (-2, 0.5)])
    bonds = [
        np.subtract(*map(lattice.position, sorted(b, key=lambda s: s[2]))) for b in lattice.bonds(1)
    ]
    band = np.exp(1j * momenta @ np.transpose(bonds)).sum(axis=1)
    exact = (1 + band.real / np.hypot(mass, abs(band))) / 2
    precise = environment(state, 16).structure_factor(f.cdag, f.c, momenta)
    assert precise == pytest.approx(exact, abs=0.03)  # what D = 2 allows
    for chi in range(5, 10):
        env = environment(state, chi)
        # An operator can reach a discarded state with its amplitude, the root of its weight.
        expected = pytest.approx(precise, abs=env.truncation**0.5)
        assert env.structure_factor(f.cdag, f.c, momenta) == expected


def ising_state(beta):
    """Its squared amplitudes are the weights of the classical Ising model."""
    root = np.sqrt([np.cosh(beta / 2), np.sinh(beta / 2)]) * np.array([[1, 1], [1, -1]])
    return st.PEPS(np.einsum("su,sl,sd,sr->suldr", *[root] * 4), "1x1")


def stall(monkeypatch, error):
    """From now on every boundary reports this error at least."""

    class Stalling(convergence.Watch):
        def outcome(self, own):
            return super().outcome(max(own, error))

    monkeypatch.setattr(anderson, "Watch", Stalling)


def test_a_boundary_that_stalls_below_its_truncation_gives_the_sum(monkeypatch):
    """The reference is the susceptibility's series in tanh β."""
    stall(monkeypatch, 2e-9)
    env, Z = environment(ising_state(0.15), 4), np.diag([1, -1])
    series = np.polyval([5172, 1972, 740, 276, 100, 36, 12, 4, 1], np.tanh(0.15))
    assert env.structure_factor(Z, Z, (0, 0)) == pytest.approx(series, abs=1e-3)


@pytest.mark.parametrize(
    ("beta", "chi", "error"),
    [(0.2, 8, 1e-7), (0.3, 2, 1e-4), pytest.param(0.43, 4, 3e-6, marks=pytest.mark.slow)],
    ids=["above the truncation", "large beside any truncation", "added up over a long xi"],
)
def test_a_boundary_that_may_still_move_gives_no_sum(beta, chi, error, monkeypatch):
    env, Z = environment(ising_state(beta), chi), np.diag([1, -1])
    stall(monkeypatch, error)
    with pytest.raises(st.ConvergenceError, match="boundary did not converge"):
        env.structure_factor(Z, Z, (0, 0))


def test_a_sum_that_diverges_is_refused():
    """Each row is a superposition of all spins up and all spins down."""
    A, Z = np.zeros((2, 1, 2, 1, 2)), np.diag([1, -1])
    A[0, 0, 0, 0, 0] = A[1, 0, 1, 0, 1] = 1
    with pytest.raises(st.ConvergenceError, match="sum over the lattice"):
        environment(st.PEPS(A, "1x1"), 4).structure_factor(Z, Z, (0, 0))


@pytest.mark.slow
@pytest.mark.parametrize("chi", [2, 12])
def test_a_map_of_the_zone_has_the_values_of_single_wave_vectors(chi):
    """At the small χ the projectors of the norm drop a visible part of the sum."""
    around, x = environment(cell_state("checkerboard", 2, noise=0.8), chi), SPINS[0]
    mesh = around.plot_zone(operators={"x": x}).axes[0].collections[0]
    corners = mesh.get_coordinates()
    q = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[::30, ::30].reshape(-1, 2)
    single = [around.structure_factor(x, x, own).real for own in np.asarray(q)]
    assert mesh.get_array()[::30, ::30].ravel().tolist() == pytest.approx(single, rel=1e-2)

"""At D = 1 a spectrum is that of linear spin-wave theory, which is written out here."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from pytest import approx

import symtn as st
from symtn.algorithms import excitations, optimize
from symtn.models import Hamiltonian, Heisenberg, Lattice, Spin

PI = np.pi


def bogoliubov(lattice, spin, bonds, fields, directions, q):
    """The levels and weights of H = Σ Sᵢ·J·Sⱼ − Σ h·Sᵢ, for spins along these directions."""
    n, number = len(directions), lambda site: lattice.cell.site(*site[:2])
    first = np.cross(directions, [0.3, 0.5, 0.8])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    # S = √(s/2) (ū·a + u·a†) + direction · (s − a†·a)
    u = np.sqrt(spin / 2) * (first + 1j * np.cross(directions, first))
    rows = [
        np.outer(own.conj(), np.eye(2 * n)[i]) + np.outer(own, np.eye(2 * n)[n + i])
        for i, own in enumerate(u)
    ]
    M, local = np.zeros((2 * n, 2 * n), complex), np.sum(fields * directions, axis=1)
    for (a, b), J in bonds.items():
        i, j = number(a), number(b)
        part = (
            rows[i].conj().T
            @ J
            @ rows[j]
            * np.exp(1j * q @ (lattice.position(b) - lattice.position(a)))
        )
        M += part + part.conj().T
        np.subtract.at(local, [i, j], spin * directions[i] @ J @ directions[j])
    K = np.linalg.cholesky(M + np.diag(np.tile(local, 2))).conj().T
    energies, vectors = np.linalg.eigh(K @ np.diag(np.repeat([1, -1], n)) @ K.conj().T)
    modes = np.linalg.solve(K, vectors[:, n:]) * np.sqrt(energies[n:])
    return energies[n:], np.sum(np.abs(sum(rows) @ modes) ** 2, axis=0) / n


@settings(max_examples=4)
@given(
    some.integers(0, 2**32),
    some.sampled_from([("square", "2x1"), ("triangular", "ABC/BCA/CAB"), ("square", "1x1")]),
    some.sampled_from([0.5, 1]),
)
@pytest.mark.slow
def test_random_exchange_matrices_in_random_fields(seed, kind, spin):
    random, lattice, S = np.random.default_rng(seed), getattr(Lattice, kind[0])(kind[1]), Spin(spin)
    parts = S.x, S.y, S.z
    bonds = {bond: 0.25 * random.standard_normal((3, 3)) for bond in lattice.bonds(1)}
    fields = random.standard_normal((len(lattice.sites), 3))
    fields *= 8 * spin / np.linalg.norm(fields, axis=1, keepdims=True)
    H = sum(
        J[m, n] * parts[m](a) * parts[n](b)
        for (a, b), J in bonds.items()
        for m, n in np.ndindex(3, 3)
    )
    H -= sum(h[m] * parts[m](site) for site, h in zip(lattice.sites, fields) for m in range(3))
    result = optimize(Hamiltonian.on(lattice, H), 1, 1, cell=kind[1], tol=1e-9, starts=1)
    directions = np.array(
        [[result.environment.expectation(O(s)) for O in parts] for s in lattice.sites]
    )
    q = random.uniform(-5, 5, 2)
    spectrum = excitations(result, [q], count=len(fields))
    energies, weights = bogoliubov(lattice, spin, bonds, fields, directions / spin, q)
    # Levels that all but coincide are merged, so the two are compared as S(q, ω).
    omega = np.linspace(0, 15 * spin, 60)
    wanted = weights @ np.exp(-((omega - energies[:, None]) ** 2) / 2) / np.sqrt(2 * PI)
    assert spectrum.structure_factor(omega, width=1)[0] == approx(wanted, abs=2e-4)
    if np.diff(energies).min(initial=1) > 0.05 and weights.min() > 1e-3:
        assert spectrum.energies[0] == approx(energies, abs=1e-5)
        assert spectrum.weights[0] == approx(weights, abs=1e-5)
    assert not spectrum.flags


def test_a_spiral_has_three_branches():
    """A chain with competing exchange, stacked ferromagnetically, has cos Q = −j1 / 4 j2."""
    S, j2, q = Spin(1 / 2), 0.8, np.array([0.7, 0.4])
    H = S.dot((0, 0), (1, 0)) + j2 * S.dot((0, 0), (2, 0)) - S.dot((0, 0), (0, 1))
    Q = np.array([np.arccos(-1 / (4 * j2)), 0])

    def J(k):
        return 2 * (np.cos(k[0]) + j2 * np.cos(2 * k[0]) - np.cos(k[1]))

    def omega(k):
        return np.sqrt((J(k) - J(Q)) * ((J(k + Q) + J(k - Q)) / 2 - J(Q))) / 2

    result = optimize(Hamiltonian.on(Lattice.square(), H), 1, 1, tol=1e-8)
    spectrum = excitations(result, [q, Q], count=3)
    assert spectrum.energies[0] == approx(sorted(omega(q + n * Q) for n in (-1, 0, 1)), abs=1e-4)
    assert spectrum.energies[1][0] == approx(0, abs=2e-3)


def test_decoupled_dimers_have_the_form_factor_of_their_triplet():
    S, lattice = Spin(1 / 2), Lattice([(3, 0), (0, 2)], [(0, 0), (0.8, 0.3)])
    result = optimize(Hamiltonian.on(lattice, 1.3 * S.dot((0, 0, 0), (0, 0, 1))), 1, 1)
    spectrum = excitations(result, [q := np.array([1.1, -0.4])])
    assert spectrum.energies[0] == approx([1.3])
    assert spectrum.weights[0] == approx([3 / 4 * (1 - np.cos(q @ (0.8, 0.3)))])
    assert spectrum.shares == approx([1])


def test_the_wrong_order_is_told_which_one_it_wants():
    neel = st.PEPS(np.eye(2).reshape(2, 2, 1, 1, 1, 1), cell="checkerboard")
    spectrum = excitations(neel, [(PI / 2, PI / 2), (PI, 0)], Heisenberg(j2=0.8))
    assert spectrum.flags == ["unstable"] and "q = (3.142, 0)" in spectrum.doubts[0]
    assert spectrum.energies[1][0] == approx(2 - 4 * 0.8, abs=1e-5)


def test_a_state_that_is_not_stationary_is_flagged():
    tilted = st.PEPS(np.reshape([np.cos(0.3), np.sin(0.3)], (2, 1, 1, 1, 1)))
    model = Hamiltonian.on(Lattice.square(), -Spin(1 / 2).z((0, 0)))
    spectrum = excitations(tilted, [(1, 0)], model)
    assert "stationary" in spectrum.flags and "stationary" in spectrum.rows()[0]["flags"]


@pytest.mark.parametrize("operator", ["plus", "minus"])
def test_only_one_of_two_ladder_operators_makes_a_magnon(operator):
    S = Spin(3 / 2)
    H = -S.dot((0, 0), (1, 0)) - S.dot((0, 0), (0, 1)) - 0.2 * S.z((0, 0))
    result = optimize(Hamiltonian.on(Lattice.square(), H), 1, 1)
    spectrum = excitations(result, [(1, 2)], operators=getattr(S, operator))
    magnon = 0.2 + 3 * (2 - np.cos(1) - np.cos(2))
    assert spectrum.energies[0] == approx([magnon] * (operator == "minus"))
    assert spectrum.weights[0] == approx([3] * (operator == "minus"))

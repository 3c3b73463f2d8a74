"""Chains whose terms reach far, against dense matrices and free fermions."""

import numpy as np
import pytest
from support import assert_close

import symtn as st
from symtn.algorithms import ground_state
from symtn.algorithms.chain.operators import MAX_RANGE, Terms
from symtn.models import Fermion, Hamiltonian, Lattice, Spin

S, F, CHAIN, PAIRS = Spin(1 / 2), Fermion(), Lattice.chain(), Lattice.chain(cell=2)
FAR = np.arange(1, MAX_RANGE + 1)


def arrays_of(model, leg=None):
    return Terms.of(model.couplings).arrays(leg or st.Leg.dense(2))


@pytest.mark.parametrize("leg", [None, st.Leg(st.U1, [1, -1])])
def test_a_bond_has_one_state_for_each_distance_and_operator(leg):
    model = Hamiltonian.on(CHAIN, sum(S.dot(0, r) * 0.3**r for r in range(1, 31)))
    assert [W.shape for W in arrays_of(model, leg)] == [(2, 92, 2, 92)]


def test_shared_states_keep_every_term():
    """On an open chain, with complex terms of up to four sites on a cell of three."""
    random, terms = np.random.default_rng(0), []
    for sites in (0, 4), (1, 4), (2, 4), (0, 1, 4), (1, 3, 4), (2, 3, 5, 6), (1, 6), (2,), (0, 1):
        terms += [[(x, random.choice(list("xyz"))) for x in sites] for _ in range(3)]
    weights, H, dense = random.normal(size=len(terms)), 0, 0
    matrices = dict(zip("xyz", st.models.spin_operators()))
    for weight, term in zip(weights, terms):
        H = H + weight * np.prod([getattr(S, axis)(x) for x, axis in term])
        for shift in range(0, 7 - term[-1][0], 3):
            own, whole = {x + shift: matrices[axis] for x, axis in term}, np.ones((1, 1))
            for x in range(7):
                whole = np.kron(whole, own.get(x, np.eye(2)))
            dense = dense + weight * whole
    arrays = arrays_of(Hamiltonian.on(Lattice.chain(cell=3), H))
    found = np.eye(arrays[0].shape[1])[0][None, None]
    for x in range(7):
        found = np.einsum("abl,sltr->atbsr", found, arrays[x % 3], optimize=True)
        found = found.reshape(2 ** (x + 1), 2 ** (x + 1), -1)
    assert_close(found[..., -1], dense)


def test_a_product_state_has_the_mean_field_energy_and_its_variance():
    """With spins at sin θ = h / ΣJ only pairs of flips are left, of amplitude J sin²θ / 4."""
    J = 1 / np.arange(1, 61) ** 3
    H = -sum(j * S.z(0) * S.z(r) for r, j in enumerate(J, 1)) - J.sum() / 2 * S.x(0)
    result = ground_state(Hamiltonian.on(CHAIN, H), 1, cell=1)
    assert_close([result.energy, result.variance], [-5 / 16 * J.sum(), J @ J / 256], 1e-7)


def as_mpo(couplings, field):
    """−Σ J(r) SᶻSᶻ − h Sˣ, in a basis of the bond that hides its levels."""
    (x, _, z), n = st.models.spin_operators(), len(couplings)
    W = np.zeros((n + 2, n + 2, 2, 2))
    W[0, 0] = W[-1, -1] = np.eye(2)
    W[0, 1], W[0, -1], W[1:-1, -1] = -z, -field * x, np.multiply.outer(couplings, z)
    W[range(1, n), range(2, n + 1)] = np.eye(2)
    basis = np.eye(n + 2)
    basis[1:-1, 1:-1] = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    return st.MPO(np.einsum("al,lrst,br->tasb", basis, W, basis))


def test_levels_give_what_a_linear_solver_gives():
    J = [1, 0, 0.4, -0.2]
    H = -sum(j * S.z(0) * S.z(r) for r, j in enumerate(J, 1) if j) - S.x(0)
    results = [ground_state(given, 2, cell=2) for given in (Hamiltonian.on(CHAIN, H), as_mpo(J, 1))]
    assert_close(*([result.energy, result.variance] for result in results), 1e-8)
    assert results[0].variance > 1e-5


def hopping(ranges, **options):
    """Free fermions that hop as 1/r³, with a gap at half filling; and their energy."""
    hops = sum(F.cdag(x) * F.c(x + int(r)) / float(r) ** 3 for r in ranges for x in (0, 1))
    model = Hamiltonian.on(PAIRS, 3 * (F.n(0) - F.n(1)) - hops - hops.dagger(), **options)
    k, odd = np.linspace(0, np.pi, 2000, endpoint=False), ranges[ranges % 2 == 1]
    return model, -np.hypot(3, 2 * np.cos(np.outer(k, odd)) @ (1 / odd**3)).mean() / 2


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"filling": {"N": 1 / 2}}])
def test_fermions_that_hop_over_the_longest_range(options):
    model, exact = hopping(FAR, **options)
    result = ground_state(model, 16, symmetry="auto" if options else "none", tol=1e-6)
    assert result.converged and 0 < result.energy - exact < 1e-7 and result.variance < 1e-5


@pytest.mark.slow
def test_dipolar_spins_over_the_longest_range():
    H = sum((S.dot(0, r) + 2 * S.z(0) * S.z(r)) / r**3 for r in map(int, FAR))
    result = ground_state(Hamiltonian.on(CHAIN, H, "Sz"), 8, tol=1e-6)
    pairs, cell = [*zip((1, 1, 3), st.models.spin_operators())], range(result.cell)
    bonds = sum(
        w * result.correlator(s, s, MAX_RANGE, x) / len(cell) for w, s in pairs for x in cell
    )
    assert result.converged and result.symmetry == "u1" and 0 < result.variance < 1e-2
    assert_close(result.energy, bonds.real @ (1 / FAR**3), 1e-6)


def test_an_mpo_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("symtn.resources.memory_limit", lambda: 1e4)
    with pytest.raises(st.InputError, match="lower the range"):
        arrays_of(Hamiltonian.on(CHAIN, S.dot(0, 9)))

"""Measurements of fermions. The states are separate rectangles, and so have a vector."""

import itertools
from functools import cache

import numpy as np
import pytest
from fock import annihilators, islands, random_product
from hypothesis import given, settings
from hypothesis import strategies as some
from support import assert_close, evaluated, gradient_error

import symtn as st
from symtn.algorithms import environment, find_boundary
from symtn.lattice.embedding import Embedding
from symtn.lattice.peps import embedded
from symtn.models import Fermion, Hamiltonian, Lattice, Spin

F, PARITY, NUMBER = Fermion(), st.Fermionic(st.Z2), st.Fermionic(st.U1)
ODD = 1, 0, 0, 1, 1
SMALL = (3, 2, PARITY, ODD)
slow = pytest.mark.slow


@cache
def measured(width, height, group, totals):
    state, vector = islands(width, height, group, totals)
    return environment(state, 4 ** (min(width, height) - 1)), vector, [*state.cell.places]


def check_product(shape, seed, count):
    env, vector, sites = measured(*shape)
    operator, matrix = random_product(np.random.default_rng(seed), sites, count)
    assert_close(env.expectation(operator), np.vdot(vector, matrix @ vector), 1e-8)


@settings(max_examples=20)
@given(some.integers(0, 10**6), some.sampled_from([2, 3, 4, 6]))
def test_products_of_operators(seed, count):
    check_product(SMALL, seed, count)


@slow
@pytest.mark.parametrize("shape", [(3, 3, PARITY, (0,)), (3, 3, PARITY, ODD), (2, 4, NUMBER, ODD)])
@settings(max_examples=100)
@given(some.integers(0, 10**6), some.sampled_from([2, 4, 6, 8]))
def test_products_in_larger_windows(shape, seed, count):
    check_product(shape, seed, count)


@cache
def exact_pairs(shape):
    """⟨a(i) b(j)⟩, where a and b are c (0) or c† (1)."""
    _, vector, sites = measured(*shape)
    both = [(c, c.T) for c in annihilators(len(sites))]
    return {
        (a, b, i, j): np.vdot(vector, both[m][a] @ (both[n][b] @ vector))
        for (m, i), (n, j) in itertools.product(enumerate(sites), repeat=2)
        for a, b in np.ndindex(2, 2)
    }


@pytest.mark.parametrize("direction", [(1, 0), (0, 1), (-1, 0), (0, -1)])
@pytest.mark.parametrize(("a", "b"), [(1, 0), (0, 0)])
def test_strings_in_all_four_directions(direction, a, b):
    env, site = measured(*SMALL)[0], (2, 1) if sum(direction) < 0 else (0, 0)
    found = env.correlator((F.c, F.cdag)[a], (F.c, F.cdag)[b], direction, 3, site=site)
    ends = (tuple((site + r * np.array(direction)).tolist()) for r in (1, 2, 3))
    assert_close(found, [exact_pairs(SMALL).get((a, b, site, end), 0) for end in ends], 1e-8)


@slow
@pytest.mark.parametrize(("shape", "a"), [((2, 2, PARITY, ODD), 0), ((3, 2, NUMBER, ODD), 1)])
def test_sums_over_the_lattice(shape, a):
    (_, _, sites), q = measured(*shape), np.array([0.7, -1.9])
    env = environment(islands(*shape)[0], 16)
    pairs = [*itertools.product(sites, repeat=2)]
    exact = sum(
        np.exp(1j * q @ np.subtract(j, i)) * exact_pairs(shape)[a, 0, i, j] for i, j in pairs
    )
    assert_close(env.structure_factor((F.c, F.cdag)[a], F.c, q), exact / len(sites), 1e-7)


def test_a_density_matrix_has_the_fermions_in_the_order_of_its_sites():
    (env, vector, sites), chosen = measured(*SMALL), [(2, 0), (0, 1), (1, 1), (1, 0)]
    own, whole, rho = annihilators(4), annihilators(len(sites)), env.rdm(chosen)
    for i, j, k, m in itertools.product(range(4), repeat=4):
        a, b, c, d = (whole[sites.index(chosen[n])] for n in (i, j, k, m))
        exact = np.vdot(vector, a.T @ (b @ (c @ (d @ vector))))
        assert_close(np.trace(own[i].T @ own[j] @ own[k] @ own[m] @ rho), exact, 1e-8)


def test_strings_pass_the_sites_of_a_basis():
    state, vector = islands(2, 2, PARITY, ODD, physical=(0, 1, 1, 0))
    env = environment(embedded(state, Embedding(Lattice.honeycomb(), (2, 2))), 4)
    sites, c = [(*place, b) for place in state.cell.places for b in (0, 1)], annihilators(8)
    for seed in range(6):
        operator, matrix = random_product(np.random.default_rng(seed), sites, 2 + seed % 2 * 2)
        assert_close(env.expectation(operator), np.vdot(vector, matrix @ vector), 1e-8)
    exact = np.vdot(vector, c[1].T @ (c[3] @ vector))
    assert_close(env.correlator(F.cdag, F.c, (1, 0), 1, site=(0, 0, 1)), [exact], 1e-8)
    hop = np.kron([[0, 0], [1, 0]], [[0, 1], [0, 0]])
    assert_close(env.expectation(hop, [sites[1], sites[3]]), exact, 1e-8)


@pytest.mark.parametrize("group", [pytest.param(PARITY, marks=slow), NUMBER])
def test_the_gradient_matches_differences(group):
    A, leg, random = (0, 0), st.Leg(group, [0, 1]), np.random.default_rng(0)
    half = F.cdag(A) * (F.c((1, 0)) + 0.5j * F.c((1, -1)) + F.n((1, 0)) * F.c((0, 1)))
    model = Hamiltonian.on(Lattice.square(), half + half.dagger(), "N")
    legs, tensors = [leg, leg, leg, leg.dual, leg.dual], []
    for n in 1, 0:
        array = 0.4 * st.Tensor.random(legs, n, complex, seed=random).normalized().to_dense()
        array[n, 0, 0, 0, 0] += 1
        tensors.append(st.Tensor.from_dense(array, legs, n))
    assert gradient_error(*evaluated(model, st.PEPS(tensors, "checkerboard"), 4)) < 1e-5


def test_what_would_lose_the_signs_is_refused(tmp_path):
    (state, _), (env, *_) = islands(*SMALL), measured(*SMALL)
    leg = st.Leg(PARITY, [0, 1])
    for call, cause in [
        (lambda: env.expectation(Spin().z((0, 0))), "parities"),
        (lambda: st.PEPS(st.Tensor.random([leg.dual, leg, leg, leg.dual, leg.dual])), "flows"),
        (
            lambda: st.PEPO(st.Tensor.random([leg, leg.dual, leg, leg, leg.dual, leg.dual])),
            "graded",
        ),
        (lambda: find_boundary(st.Tensor.random([leg, leg, leg.dual, leg.dual]), 2), "graded"),
        (lambda: st.finite_patch(state.layer(), 2, 2), "signs"),
        (lambda: env.norm.expectation(np.ones((1, 1, 4, 4))), "signs"),
        *(
            (lambda end=end: st.save(tmp_path / f"a.{end}", state), "signs")
            for end in ("npy", "npz", "json")
        ),
    ]:
        with pytest.raises(st.InputError, match=cause):
            call()

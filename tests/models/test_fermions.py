"""Operators of fermions, against Jordan-Wigner matrices."""

import itertools

import numpy as np
import pytest
from fock import annihilators, random_product
from hypothesis import given, settings
from hypothesis import strategies as some
from support import assert_close

import symtn as st
from symtn.algorithms import optimize
from symtn.lattice.embedding import Embedding
from symtn.models import Boson, Electron, Fermion, Hamiltonian, Hubbard, Lattice, Spin
from symtn.models.cores import joined
from symtn.models.sums import Sum

F, E, SQUARE = Fermion(), Electron(), Lattice.square()
A, X = (0, 0), (1, 0)
SITES = [(x, y, b) for x, y in [(0, 0), (0, 2), (1, -1)] for b in (0, 1)]


def compiled(operator, places, basis):
    whole, sizes = joined(basis), tuple(map(len, basis))
    lattice = Lattice.honeycomb() if len(basis) > 1 else SQUARE
    embedding = Embedding(lattice, sizes if len(basis) > 1 else (), None, whole)
    found = Sum.of(operator, embedding, len(whole), is_factor=True)
    matrices = (term.on(dict.fromkeys(places, whole)).matrix() for term in found.terms)
    return sum(matrices, found.constant * np.eye(len(whole) ** len(places)))


@settings(max_examples=20)
@given(some.integers(0, 10**6), some.integers(1, 5))
def test_products_in_any_order(seed, count):
    random = np.random.default_rng(seed)
    (a, first), (b, second) = (random_product(random, SITES, n) for n in (count, count + 2))
    found = compiled((2j * a + b).dagger(), [site[:2] for site in SITES[::2]], [(0, 1)] * 2)
    assert_close(found, (2j * first + second).conj().T.toarray())


def test_a_matrix_creates_its_fermions_in_the_order_of_its_sites():
    matrix, c = np.random.default_rng(0).normal(size=(4, 4)), annihilators(3)

    empty = c[2] @ c[2].T @ c[0] @ c[0].T
    made = [c[0] @ c[0].T + c[0].T @ c[0], c[0].T, c[2].T, c[2].T @ c[0].T]
    exact = sum(matrix[i, j] * made[i] @ empty @ made[j].T for i, j in np.ndindex(4, 4))
    places = [A, X, (2, 0)]
    assert_close(compiled(F.operator(matrix, (2, 0), A), places, [(0, 1)]), exact.toarray())


@pytest.mark.parametrize("kind", [E, Electron(double=False)])
def test_the_operators_of_electrons(kind):
    def matrix(operator):
        return compiled(operator, [A, X], [(0, 1, 1, 0)[: kind.dimension]])

    c = dict(zip(itertools.product([A, X], ["up", "down"]), annihilators(4)))
    ups, downs = ([c[site, spin].T.toarray() for site in (A, X)] for spin in ("up", "down"))
    made = [[np.eye(16), u, d, u @ d][: kind.dimension] for u, d in zip(ups, downs)]
    basis = np.array([(a @ b)[:, 0] for a, b in itertools.product(*made)])
    for key, lower in c.items():
        assert_close(matrix(kind.c(*key)), basis @ lower @ basis.T)
        assert_close(matrix(kind.n(*key)), matrix(kind.cdag(*key) * kind.c(*key)))
    assert_close(matrix(kind.plus(X)), matrix(kind.cdag(X, "up") * kind.c(X, "down")))
    assert_close(matrix(2 * kind.z(A)), matrix(2 * kind.n(A, "up") - kind.n(A)))


@pytest.mark.parametrize(
    ("other", "conserve", "group"),
    [
        (E, None, st.Z2),
        (E, "Sz", st.U1),
        (E, ["N", "Sz"], st.U1 * st.U1),
        (Spin(), "N", st.U1),
        (Spin(), "Sz", st.Z2 * st.U1),
        (Boson(1), "N", st.Z2 * st.U1),
    ],
)
def test_the_first_charge_gives_the_parity(other, conserve, group):
    H = E.n((0, 0, 0)) * other.operator(np.diag(np.arange(other.dimension)), (0, 0, 1))
    model = Hamiltonian.on(Lattice.honeycomb(), H, conserve)
    assert model.charges.group == st.Fermionic(group)
    assert tuple(map(st.Fermionic(group).parity, model.charges.physical)) == joined(
        [E._space(), other._space()]
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Hamiltonian.on(SQUARE, F.c(A) + F.cdag(A)), r"term c\(0,0\) is odd"),
        (lambda: Hamiltonian.on(SQUARE, F.cdag(A) * F.c(X) + F.c(A) * F.cdag(X)), "not Hermitian"),
        (lambda: Hamiltonian.on(SQUARE, F.n(A), observables={"x": np.ones((2, 2))}), "parity"),
        (lambda: st.models.Spinless(pairing=1, filling=0.5), "does not conserve N"),
        (lambda: E.c(A, "left"), "spin"),
        (lambda: Hubbard(filling=1, mu=2), "not both"),
        (lambda: Hubbard(filling="7/0"), "fraction"),
        (lambda: st.models.TJ(filling=1.5), "no cell"),
        (lambda: optimize(Hubbard(), 2, 4, ansatz="c4v"), "c4v ansatz cannot describe"),
        (lambda: optimize(Hubbard(mu=4), 2, 4, ansatz="c4v"), "it has fermions"),
        (lambda: optimize(Hubbard(mu=4), 2, 4, spiral=(1, 1)), "spiral cannot have fermions"),
        (lambda: optimize(Hubbard(), 2, 4, output="state.npz"), "signs of fermions"),
        (lambda: optimize(Hubbard(), 1, 1, init=st.PEPS(np.ones((4, 1, 1, 1, 1)))), "no fermions"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(st.InputError, match=cause):
        call()

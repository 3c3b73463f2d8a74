import itertools

import numpy as np
import pytest
from support import SS, ZZ, assert_close, ising_weights

import symtn as st
from symtn.algorithms import optimize
from symtn.models import BoseHubbard, Charges, ClassicalModel, Hamiltonian, build

BOND, RAISING = ((0, 0), (1, 0)), np.eye(2, k=1)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({((0, 0), (0, 0)): SS}, "names a site twice"),
        ({(0, 0): np.eye(2)}, "needs a tuple of sites"),
        ({((0, 0), (0.5, 0)): SS}, "needs a tuple of sites"),
        ({BOND: SS, ((0, 0),): np.eye(3)}, "needs shape"),
        ({BOND: np.kron(RAISING, RAISING.T)}, "not Hermitian"),
        ({BOND: {"B": SS}}, r"labels \['B'\]"),
        ({}, "dict from sites to matrices"),
    ],
)
def test_bad_terms_are_refused(terms, cause):
    with pytest.raises(st.InputError, match=cause):
        Hamiltonian.from_terms(terms)


def test_a_term_and_its_conjugate_may_come_apart():
    hop = np.kron(RAISING, RAISING.T)
    model = Hamiltonian.from_terms({BOND: hop, ((0, 0), (-1, 0)): hop})
    assert_close(model.couplings.terms[BOND][0].matrix(), hop + hop.T)


@pytest.mark.parametrize("ansatz", ["c4v", "general"])
def test_charges_that_a_term_breaks_are_refused_by_its_name(ansatz):
    charges = Charges([1, -1], [0, 2, 0], 1)
    model = Hamiltonian(-ZZ, onsite=RAISING + RAISING.T, charges=charges)
    with pytest.raises(st.InputError, match=r"`onsite` does not conserve the charges \[1, -1\]"):
        optimize(model, 3, 9, ansatz=ansatz)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: BoseHubbard(0.1, filling=3), "within what a site can have"),
        (lambda: Charges([0, 1], filling=[0, 1]), "one charge or rows of them"),
        (lambda: build("xxz", spin=0.7), "multiple of 1/2"),
        (lambda: build("xxz", spin=1e6), "at most 32 states"),
        (lambda: ClassicalModel.from_weights(2 - np.eye(5)), "at most 4 states"),
    ],
)
def test_bad_parameters_are_refused(make, cause):
    with pytest.raises(st.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("couplings", "axes"),
    [((-1, 0.7, 0.4), (0, 1, 2)), ((1, -0.7, -0.4), (1, 2, 0)), ((-1, -0.7, -0.4), (0, 1, 2))],
)
def test_antiferromagnetic_weights_against_the_sum_over_spins(couplings, axes):
    """On a torus of 3 × 2 sites in the PEPO's plane, and three planes."""
    model = ising_weights(0.3, couplings, field=0.5)
    spins = np.array(list(itertools.product([1, -1], repeat=18)), np.int8).reshape(-1, 3, 2, 3)
    bonds = sum(
        couplings[axis] * (spins * np.roll(spins, 1, 1 + i)).sum(axis=(1, 2, 3))
        for i, axis in enumerate(axes)
    )
    total = spins.sum(axis=(1, 2, 3))
    weights = np.exp(0.3 * (bonds + 0.5 * total))

    def plane(**replaced):
        patch = st.finite_patch(model.transfer.pepo, 2, 3, periodic=True)
        layer = patch(**replaced).to_dense()
        return layer.transpose(*range(0, 12, 2), *range(1, 12, 2)).reshape(64, 64)

    T = plane()
    assert_close(T, T.T)
    assert_close(
        np.log(Z := np.trace(T @ T @ T)) + 18 * model.transfer.log_scale, np.log(sum(weights))
    )
    for name, values in ("energy", -bonds), ("magnetization", total):
        marked = plane(**{"0,0": st.Tensor.from_dense(model.observables[name])})
        assert_close(np.trace(marked @ T @ T) / Z, values @ weights / weights.sum() / 18)

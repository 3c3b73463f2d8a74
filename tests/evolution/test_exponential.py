"""The cluster expansion, against the exponential of a finite patch."""

import numpy as np
import pytest
import scipy.linalg
from support import SPINS, SS, XX, ZZ, dense_sum

import symtn as st
from symtn.algorithms import exponential, measure, optimize
from symtn.models import BoseHubbard, Hamiltonian, Heisenberg, Hubbard

BOSONS = np.diag([1, 2**0.5], 1)
MODELS = {
    "heisenberg": (SS, np.zeros((2, 2))),
    "fields": (-ZZ + 0.4 * XX, -0.8 * SPINS[0] + 0.3 * SPINS[2]),
    "bosons": (-np.kron(BOSONS.T, BOSONS) - np.kron(BOSONS, BOSONS.T), np.diag([0, -0.5, 0.7])),
}


def error(name, tau, order):
    """On 2×3 sites, whose outer bonds have the level 0."""
    (bond, onsite), sites = MODELS[name], [*np.ndindex(2, 3)]
    T = exponential(Hamiltonian(bond, onsite=onsite), tau, order).tensor.to_dense()
    pairs = [(a, b) for a in sites for b in sites if np.subtract(b, a).tolist() in ([0, 1], [1, 0])]
    terms = [*((1, [(bond, p)]) for p in pairs), *((1, [(onsite, [site])]) for site in sites)]
    exact = scipy.linalg.expm(-tau * dense_sum(terms, sites, len(T)))
    edges, tensors = {}, []
    for y, x in sites:
        bonds = [f"v{y}{x}", f"h{y}{x}", f"v{y + 1}{x}", f"h{y}{x + 1}"]
        inner = y > 0, x > 0, y < 1, x < 2
        edges[f"{y}{x}"] = [f"s{y}{x}", f"t{y}{x}", *(b for b, i in zip(bonds, inner) if i)]
        tensors.append(st.Tensor.from_dense(T[(..., *(slice(None) if i else 0 for i in inner))]))
    found = st.Network([f"{k}{y}{x}" for k in "st" for y, x in sites], **edges)(*tensors)
    return np.abs(found.to_dense().reshape(exact.shape) - exact).max()


@pytest.mark.parametrize(
    ("name", "phase", "order"),
    [
        *((name, 1, order) for name in ("heisenberg", "fields") for order in (1, 2, 3)),
        ("fields", 1j, 3),
        *(pytest.param(name, 1, 4, marks=pytest.mark.slow) for name in ("heisenberg", "fields")),
        ("heisenberg", 0.6 + 0.8j, 2),
        pytest.param("bosons", 1, 2, marks=pytest.mark.slow),
    ],
)
def test_the_order_of_the_error(name, phase, order):
    small, large = (error(name, phase * tau, order) for tau in (0.02, 0.04))
    assert np.log2(large / small) == pytest.approx(order + 1, abs=0.15)


def test_it_has_the_point_group():
    for model in Heisenberg(), st.models.TransverseFieldIsing(h=3):
        assert exponential(model, 0.1).is_c4v
    (bosons := exponential(BoseHubbard(t=0.2, n_max=1), 0.1)).check()
    T = bosons.tensor.to_dense()
    assert np.allclose(T, T.swapaxes(2, 3)) and np.allclose(T, np.moveaxis(T, 2, 5))


@pytest.mark.slow
def test_its_eigenvector_approaches_the_ground_state():
    model = Heisenberg()
    states = (optimize(exponential(model, tau, 1), 2, 16).state for tau in (0.2, 0.05))
    far, near = (measure(state, 16, model).energy + 0.660231093 for state in states)
    # The state is off by the order τ, and so its energy by τ².
    assert near > 0 and np.log(far / near) / np.log(4) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((Heisenberg(j2=0.5), 0.1), "nearest neighbours"),
        ((Hubbard(), 0.1), "fermions"),
        ((Heisenberg(), np.nan), "finite"),
        ((Heisenberg(), 1e3), "too large"),
        ((Heisenberg(), 0.1, 5), "at most"),
        ((BoseHubbard(t=1, n_max=4), 0.1, 3), "memory"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(st.InputError, match=cause):
        exponential(*arguments)

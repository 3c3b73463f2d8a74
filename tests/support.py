"""Independent references that several test files share."""

import gc
import os
import signal
import sys
import tracemalloc
import weakref
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate

import symtn as st

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "symtn.algorithms.cli"]

# A folder with Juraj Hasik's j1j2_ipeps_states and peps-torch's test inputs.
PUBLISHED = Path(os.environ.get("SYMTN_PUBLISHED_STATES", ROOT.parent / "shared" / "states"))
needs_published = pytest.mark.skipif(
    not PUBLISHED.is_dir(), reason="the published states are not part of this project"
)


def assert_close(actual, expected, tol=1e-11):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, 0, tol * max(1, np.abs(expected).max(initial=0)))


def signal_in_a_finaliser():
    """Python drops what a handler raises there."""
    weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)


def dense_value(network, **replaced):
    """A network's value from numpy.einsum."""
    labels = {}
    operands = []
    for name, edges in network.edges.items():
        array = replaced.get(name, network.tensors[name].to_dense())
        operands += [array, [labels.setdefault(edge, len(labels)) for edge in edges]]
    return np.einsum(*operands, [labels[edge] for edge in network.out], optimize=("greedy", 10**8))


def ising_site(beta, weights=(1, 1)):
    """The square-lattice Ising tensor, in the basis where it has the Z2 charges (0, 1)."""
    c, s = np.sqrt([np.cosh(beta), np.sinh(beta)])
    q = np.array([[c, s], [c, -s]])
    return np.einsum("n,nu,nl,nd,nr->uldr", weights, q, q, q, q)


def onsager(kx, ky=None):
    ky = kx if ky is None else ky

    def integrand(t):
        a = np.cosh(2 * kx) * np.cosh(2 * ky) - np.sinh(2 * kx) * np.cos(t)
        return np.log((a + np.sqrt(a**2 - np.sinh(2 * ky) ** 2)) / 2)

    return np.log(2) + scipy.integrate.quad(integrand, 0, np.pi, epsabs=1e-13)[0] / (2 * np.pi)


def yang(beta):
    return (1 - np.sinh(2 * beta) ** -4) ** (1 / 8)


def neel_legs(D):
    return [st.Leg(st.U1, [1, -1]), *[st.Leg(st.U1, [0, 2, 0, -2, 2][:D])] * 4]


def noisy_neel(D, noise, seed, irrep="A1"):
    """A U(1) × C4v product state plus noise."""
    dtype = float if irrep == "A1" else complex
    kick = st.c4v_project(st.Tensor.random(neel_legs(D), 1, dtype, seed=seed), irrep)
    array = noise * kick.normalized().to_dense()
    array[0, 0, 0, 0, 0] += 1
    return st.PEPS(st.Tensor.from_dense(array, neel_legs(D), 1))


def random_unitary(seed=0):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 2, 2)) @ (1, 1j))[0]


def twisted_ising(beta, seed=0):
    """The 3-D Ising model in a complex basis, where X is not the identity."""
    plain = st.models.Ising3D(beta=beta)
    V = random_unitary(seed)
    T = np.einsum("as,st...,bt->ab...", V, plain.transfer.pepo.tensor.to_dense(), V.conj())
    return st.models.ClassicalModel(
        st.PEPO(T, X=V.conj() @ V.conj().T),
        log_scale=plain.transfer.log_scale,
        start=V @ (1.3, 1),
    )


def z2_ising(beta):
    """The 3-D Ising model in the basis where it is block-sparse."""
    plain = st.models.Ising3D(beta=beta).transfer
    H, leg = np.array([[1, 1], [1, -1]]) / np.sqrt(2), st.Leg(st.Z2, [0, 1])
    T = np.einsum("abcdef,aA,bB,cC,dD,eE,fF->ABCDEF", plain.pepo.tensor, *[H] * 6, optimize=True)
    return st.models.ClassicalModel(
        st.Tensor.from_dense(T, [leg] * 6),
        log_scale=plain.log_scale,
        charges=st.models.Charges([0, 1], [0, 1], 0, group=st.Z2),
    )


SPINS = st.models.spin_operators()
XX, YY, ZZ = (np.kron(s, s).real for s in SPINS)
SS = XX + YY + ZZ


def cell_state(cell, D=2, dtype=float, group=st.Trivial, noise=0.8, seed=0):
    """Spins that alternate as far as the cell allows, plus noise."""
    cell, random, tensors = st.Cell.of(cell), np.random.default_rng(seed), []
    width = len(group.orders)

    def leg(charges):
        return st.Leg(group, [q if width == 1 else (q,) * width for q in charges])

    spin, bond = leg([1, 0]), leg([0, 1, -1, 0][:D])
    legs = [spin, bond, bond, bond.dual, bond.dual]
    for x, y in cell.places:
        total = spin.charges[(x + y) % 2]
        array = noise * st.Tensor.random(legs, total, dtype, seed=random).normalized().to_dense()
        array[(x + y) % 2, 0, 0, 0, 0] += 1
        tensors.append(st.Tensor.from_dense(array, legs, total))
    return st.PEPS(tensors, cell)


def random_hermitian(size, random):
    matrix = random.standard_normal((size, size, 2)) @ (1, 1j)
    return (matrix + matrix.conj().T) / size


def ising_weights(beta, couplings, field=0.0):
    """The 3-D Ising model with these signed couplings along x, y and z, from its weights."""
    energies = -np.array(couplings)[:, None, None] * np.array([[1, -1], [-1, 1]])
    return st.models.ClassicalModel.from_weights(
        np.exp(-beta * energies),
        energies=energies,
        site_weights=np.exp(beta * field * np.array([1, -1])),
        observables={"magnetization": [1, -1]},
    )


def textbook_bond(a, chi, sweeps):
    """The density matrix of a bond in the real C4v PEPS `a`, from dense CTMRG in NumPy alone."""

    def einsum(*operands):
        return np.einsum(*operands, optimize=("greedy", 10**9))

    d, D = a.shape[:2]
    opened = einsum("suldr,tULDR->stuUlLdDrR", a, a).reshape(d, d, *[D * D] * 4)
    site, cap = np.trace(opened), np.eye(D).ravel()
    corner, edge = einsum("uldr,u,l->dr", site, cap, cap), einsum("uldr,u->ldr", site, cap)
    for _ in range(sweeps):
        grown = einsum("ab,alc,bue,uldr->cder", corner, edge, edge, site)
        values, vectors = np.linalg.eigh(grown.reshape(len(corner) * D * D, -1))
        kept = np.argsort(-abs(values))[:chi]
        isometry = vectors[:, kept].reshape(len(corner), D * D, -1)
        edge = einsum("alx,aub,uldr,bry->xdy", isometry, edge, site, isometry)
        edge = edge + edge.T
        corner, edge = np.diag(values[kept] / values[kept[0]]), edge / abs(edge).max()
    side = einsum("ab,blc,ce->ale", corner, edge, corner)
    half = einsum("ale,aux,stuldr,edy->stxry", side, edge, opened, edge)
    rho = einsum("stxry,STxry->sStT", half, half).reshape(d * d, d * d)
    return rho / np.trace(rho)


def array_memory(function, inside, monkeypatch):
    """The most bytes that NumPy's arrays hold whenever `function` calls a method, and its result.

    Python's own objects do not count: their free lists fill and empty with the garbage collector.
    """
    owner, name = inside
    method, sizes = getattr(owner, name), []
    arrays = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]

    def sampled(*arguments):
        sizes.append(sum(t.size for t in tracemalloc.take_snapshot().filter_traces(arrays).traces))
        return method(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, sampled)
        gc.disable()
        tracemalloc.start()
        try:
            result = function()
        finally:
            tracemalloc.stop()
            gc.enable()
    return max(sizes), result

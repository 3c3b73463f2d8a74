"""Independent references that several test files share."""

import gc
import itertools
import os
import re
import signal
import sys
import tracemalloc
import weakref
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
from hypothesis import strategies as some

import symtn as st
from symtn.algorithms.options import Options
from symtn.algorithms.variational import problem as problems
from symtn.algorithms.variational.audit import audit
from symtn.algorithms.variational.check import Check
from symtn.algorithms.variational.regulariser import Regulariser
from symtn.lattice.peps import embedding_in
from symtn.models.meaning import as_meant
from symtn.tensor.derivatives import flat, record, unflat

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "symtn.algorithms.cli"]

# A folder with Juraj Hasik's j1j2_ipeps_states and peps-torch's test inputs.
PUBLISHED = Path(os.environ.get("SYMTN_PUBLISHED_STATES", ROOT.parent / "shared" / "states"))
needs_published = pytest.mark.skipif(
    not PUBLISHED.is_dir(), reason="the published states are not part of this project"
)


def listed_members():
    """For each public class, the methods and the attributes that the manual lists."""
    rows = re.findall(
        r"^\| `([A-Z]\w+)` \|(.*)\|(.*)\|$", (ROOT / "docs/interface.md").read_text(), re.MULTILINE
    )
    return {name: [re.findall(r"`(\w+)`", cell) for cell in cells] for name, *cells in rows}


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


@some.composite
def operator_sums(draw, kind, sites, most=3):
    """An operator, and for each of its terms a number and the factors (matrix, sites)."""
    d, random = kind.dimension, np.random.default_rng(draw(some.integers(0, 1000)))
    lower = np.diag(np.arange(1, d) ** 0.5, 1)
    named = {"a": lower, "adag": lower.T, "n": lower.T @ lower}
    if isinstance(kind, st.models.Spin):
        x, y, z = st.models.spin_operators(kind.s)
        exchange = sum(np.kron(s, s) for s in (x, y, z))
        named = {"x": x, "y": y, "z": z, "plus": x + 1j * y, "minus": x - 1j * y, "dot": exchange}
    operator, listed = 0, []
    for _ in range(draw(some.integers(1, most))):
        product, factors = (number := draw(some.sampled_from([1, -0.7, 0.3 + 0.4j]))), []
        for name in draw(some.lists(some.sampled_from([*named, ""]), min_size=1, max_size=most)):
            own = draw(some.permutations(sites))[: 2 if name in ("dot", "") else 1]
            matrix = (
                named[name] if name else random.standard_normal((d * d, d * d, 2)) @ (1, 1j) / d
            )
            product = product * (getattr(kind, name)(*own) if name else kind.operator(matrix, *own))
            factors.append((matrix, own))
        operator = operator + product
        listed.append((number, factors))
    return operator, listed


def dense_sum(listed, sites, d):
    """The matrix of such terms, in the order of `np.kron`."""

    def whole(matrix, own):
        order = [*own, *(site for site in sites if site not in own)]
        array = np.kron(matrix, np.eye(d ** (len(sites) - len(own)))).reshape([d] * 2 * len(sites))
        axes = [order.index(site) + side for side in (0, len(sites)) for site in sites]
        return array.transpose(axes).reshape(d ** len(sites), -1)

    return sum(
        number * reduce(np.matmul, (whole(*f) for f in factors)) for number, factors in listed
    )


def finite_state(state, width, height):
    """The wave function of a rectangle whose outer bonds are in their first state."""
    operands, sites = [], list(itertools.product(range(width), range(height)))
    labels = {}
    for x, y in sites:
        array = state.tensors[state.cell.site(x, y)].to_dense()
        bonds = ("v", x, y), ("h", x, y), ("v", x, y + 1), ("h", x + 1, y)
        inner = y > 0, x > 0, y < height - 1, x < width - 1
        operands.append(array[(slice(None), *(slice(None) if i else 0 for i in inner))])
        operands.append(
            [labels.setdefault(b, len(labels)) for b in [(x, y), *itertools.compress(bonds, inner)]]
        )
    return np.einsum(*operands, [labels[site] for site in sites], optimize=("greedy", 10**7)), sites


TOL = 1e-11


def audited(problem, descent, used=None):
    """The flags of a descent's point, in its own environment or another."""
    used, check = used or descent.point.environment, Check.of(descent.point, problem.cost)
    checked = problem.setting.observe(check.larger) if check else {}
    return audit(descent, used, check, problem.setting.observe(used), checked)


def pose(model, D, chi, options, state=None):
    """A bare state is taken as its model means it."""
    return problems.pose(model, D, chi, options, state and as_meant(state, model))


def started(problem, state=None, random=None):
    """The objective and the coordinates of the first candidate, from a state or from scratch."""
    seeds, noise = problem.seeds, problem.setting.options.noise
    state = state and problem.adopt(as_meant(state, seeds.model))
    tensors, usual = (seeds.from_state(state) if state else seeds.from_scratch())[0]
    random = random or np.random.default_rng(0)
    return problem.start(tensors, usual if noise is None else noise, random)


def evaluated(model, state, chi, smooth=False, **options):
    """The penalty is large enough to matter."""
    problem = pose(model, state.D, chi, Options(noise=0, **options), state)
    random = np.random.default_rng(0)
    objective, x = started(problem, state, random)
    objective = replace(
        objective,
        contractions=problem.setting.contractions(smooth),
        regulariser=Regulariser(0.01, 0.1),
    )
    return objective, objective.at(x, objective.fresh(x, TOL, random, 0), TOL)


def assert_exact_pullback(function, *tensors):
    random, x, h = np.random.default_rng(0), flat(tensors), 1e-5
    value, pull = record(function, *tensors)
    for _ in range(2):  # one recording serves again
        direction, cotangent = random.normal(size=x.size), random.normal(size=np.shape(value))
        up, down = (record(function, *unflat(x + t * direction, tensors))[0] for t in (h, -h))
        expected = np.vdot(cotangent, up - down) / (2 * h)
        assert pull(cotangent) @ direction == pytest.approx(expected, rel=1e-6, abs=1e-6)


def plain_value(objective, environment):
    """The objective's value, without the tape."""
    cost = objective.cost
    return cost.function(environment) / cost.unit + objective.regulariser.value(environment, cost)


def gradient_error(objective, point):
    """The relative error along a random direction, which need not keep the gauge."""

    def at(x):
        state = objective.state(objective.ansatz.retracted(x))
        environment = point.environment.followed(state.tensors, TOL)
        environment = replace(environment, embedding=embedding_in(state))
        return plain_value(objective, environment)

    kick = np.random.default_rng(1).standard_normal(len(point.x))
    direction = kick / np.linalg.norm(kick) + point.gradient / point.gradient_norm
    near, far = (at(point.x + t * direction) - at(point.x - t * direction) for t in (2e-4, 4e-4))
    return abs((8 * near - far) / (12 * 2e-4) / (point.gradient @ direction) - 1)

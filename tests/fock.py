"""Independent references for fermions: Jordan-Wigner matrices, permutations and free particles."""

import itertools
from functools import reduce

import numpy as np
from scipy import sparse

import symtn as st
from symtn.models import Fermion

LOWER = np.array([[0.0, 1], [0, 0]])


def annihilators(count):
    """For so many modes, of which the first is created last."""
    rows = (
        [np.diag([1.0, -1])] * i + [LOWER] + [np.eye(2)] * (count - i - 1) for i in range(count)
    )
    return [reduce(lambda a, b: sparse.kron(a, b, "csr"), row, sparse.eye(1)) for row in rows]


def random_product(random, sites, count):
    """Of c and c† on any of these sites: the operator, and its matrix."""
    f, c, operator, matrix = Fermion(), annihilators(len(sites)), 1, sparse.eye(2 ** len(sites))
    creators = (
        random.permutation(count) % 2 if random.integers(2) else random.integers(2, size=count)
    )
    for i, creates in zip(random.integers(len(sites), size=count), creators):
        operator = operator * (f.cdag if creates else f.c)(sites[i])
        matrix = matrix @ (c[i].T if creates else c[i])
    return operator, matrix


def islands(width, height, group, totals, dtype=complex, seed=0, physical=(0, 1)):
    """A PEPS of separate rectangles, and the vector of one, whose modes go row by row."""
    cell, tensors, random = st.Cell.of(f"{width}x{height}"), [], np.random.default_rng(seed)
    for (x, y), total in zip(cell.places, itertools.cycle(totals)):
        inner = y > 0, x > 0, y < height - 1, x < width - 1
        bonds = [st.Leg(group, [0, 1][: 1 + n], flow) for n, flow in zip(inner, (1, 1, -1, -1))]
        tensors.append(
            st.Tensor.random([st.Leg(group, physical), *bonds], total, dtype, seed=random)
        )
    state = st.PEPS(tensors, cell)
    vector = st.finite_patch(state, height, width)().to_dense().ravel()
    return state, vector / np.linalg.norm(vector)


def free_fermions(hoppings, basis=1, repeats=lambda x, y: True, L=24):
    """The energy for one site, and ⟨c†(i) c(j)⟩, of Σ t c†(i) c(j) + h.c. on a torus."""

    def mode(site, x=0, y=0):
        return ((site[0] + x) % L * L + (site[1] + y) % L) * basis + (*site, 0)[2]

    h = np.zeros((L * L * basis,) * 2, complex)
    for x, y in filter(lambda place: repeats(*place), np.ndindex(L, L)):
        for i, j, t in hoppings:
            h[mode(i, x, y), mode(j, x, y)] += t
    values, vectors = np.linalg.eigh(h + h.conj().T)
    green = (filled := vectors[:, values < 0]).conj() @ filled.T
    return values[values < 0].sum() / len(h), lambda i, j: green[mode(i), mode(j)]


def hopping_sum(hoppings):
    f = Fermion()
    return (half := sum(t * f.cdag(i) * f.c(j) for i, j, t in hoppings)) + half.dagger()


def parities(leg):
    return np.reshape(leg.charges, (leg.dim, -1))[:, 0] % 2


def by_permutations(network):
    """All legs stand in a row. They are sorted into pairs (flow −1, flow +1) and the open ones."""
    row = [
        (label, leg)
        for name, labels in network.edges.items()
        for label, leg in zip(labels, network.tensors[name].legs)
    ]
    labels = [*dict.fromkeys(label for label, _ in row)]
    rank = [
        (network.out.index(label), 0, 0) if label in network.out else (-1, label, leg.flow)
        for label, leg in row
    ]
    total = 0
    for odd in itertools.product((0, 1), repeat=len(labels)):
        odd = dict(zip(labels, odd))
        moved = [key for key, (label, _) in zip(rank, row) if odd[label]]
        sign = (-1) ** sum(a > b for a, b in itertools.combinations(moved, 2))
        operands = []
        for name, own in network.edges.items():
            array = (tensor := network.tensors[name]).to_dense()
            for axis, (label, leg) in enumerate(zip(own, tensor.legs)):
                array = array * (parities(leg) == odd[label]).reshape(
                    -1, *[1] * (len(own) - axis - 1)
                )
            operands += [array, [*map(labels.index, own)]]
        total += sign * np.einsum(*operands, [*map(labels.index, network.out)], optimize=True)
    return total

"""The Hamiltonian of a chain as an MPO, with W[in, left, out, right] on each site.

On every bond the first state means that no term has begun, and the last that one is finished.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from symtn.errors import InputError
from symtn.lattice.mpo import MPO
from symtn.models.arrays import TERM_TOLERANCE, differ
from symtn.models.couplings import ALONG_X, ALONG_Y, ANTIDIAGONAL, DIAGONAL, ONSITE, Couplings
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

Arrays = list[np.ndarray]


@dataclass(frozen=True)
class Terms:
    """For each range, h[site, s, t, s', t'] between a site and the one that far to its right."""

    onsite: np.ndarray
    pairs: dict[int, np.ndarray]

    @classmethod
    def of(cls, couplings: Couplings) -> Terms:
        """The terms along x. Those that a lattice has on both diagonals act at the range 2."""
        terms, d, cell = dict(couplings.terms), couplings.dimension, couplings.cell
        for place, twin in (ALONG_Y, ALONG_X), (ANTIDIAGONAL, DIAGONAL):
            if place in terms and twin in terms and not differ(terms[place], terms[twin]):
                del terms[place]
            elif twin == DIAGONAL and twin in terms:
                raise InputError(f"{couplings.names[twin]} has no meaning on a chain")
        if others := [place for place in terms if place not in (ONSITE, ALONG_X, DIAGONAL)]:
            raise InputError(f"{couplings.names[others[0]]} has no meaning on a chain")
        sites = [cell.site(x, 0) for x in range(len(cell.rows[0]))]
        pairs = {r: terms[p][sites] for r, p in ((1, ALONG_X), (2, DIAGONAL)) if p in terms}
        return cls(terms.get(ONSITE, np.zeros((len(cell), d, d)))[sites], pairs)

    def arrays(self, physical: Leg) -> Arrays:
        """Each term is split into products whose operators have one charge each."""
        length, d = self.onsite.shape[:2]
        # A product has one state on each bond: its number, and how many bonds it has crossed.
        products = [
            (site, reach, first, second)
            for reach, terms in self.pairs.items()
            for site, term in enumerate(terms)
            for first, second in _products(term, physical)
        ]
        states = [
            [
                (n, k)
                for n, (site, reach, *_) in enumerate(products)
                for k in range(reach)
                if (site + k) % length == bond
            ]
            for bond in range(length)
        ]
        dtype, arrays = np.result_type(self.onsite, *self.pairs.values()), []
        for site in range(length):
            before, after = states[site - 1], states[site]
            W = np.zeros((len(before) + 2, len(after) + 2, d, d), dtype)
            W[0, 0], W[-1, -1], W[0, -1] = np.eye(d), np.eye(d), self.onsite[site]
            for column, (n, k) in enumerate(after, 1):
                row = 1 + before.index((n, k - 1)) if k else 0
                W[row, column] = np.eye(d) if k else products[n][2]
            for row, (n, k) in enumerate(before, 1):
                if k + 1 == products[n][1]:
                    W[row, -1] = products[n][3]
            arrays.append(W.transpose(3, 0, 2, 1))
        return arrays


def _products(term: np.ndarray, leg: Leg) -> list[tuple[np.ndarray, np.ndarray]]:
    d, found = leg.dim, []
    matrix = term.transpose(0, 2, 1, 3).reshape(d * d, -1)
    steps = [leg.group.add(q, p, -1) for q in leg.charges for p in leg.charges]
    for charge in dict.fromkeys(steps):
        chosen = np.array([step == charge for step in steps])
        u, s, vh = np.linalg.svd(matrix[chosen], full_matrices=False)
        for k in np.flatnonzero(s > TERM_TOLERANCE * np.abs(matrix).max()):
            first = np.zeros(d * d, u.dtype)
            first[chosen] = u[:, k] * np.sqrt(s[k])
            found.append((first.reshape(d, d), vh[k].reshape(d, d) * np.sqrt(s[k])))
    return found


def checked_arrays(mpos: Sequence[MPO]) -> Arrays:
    """A user's MPO, which may be upper or lower triangular."""
    if any(len(mpo.sheets) > 1 for mpo in mpos):
        raise InputError("the MPO of a chain has one tensor W[in, left, out, right] for each site")
    given = [mpo.sheets[0].to_dense() for mpo in mpos]
    if len({W.shape for W in given}) > 1 or given[0].shape[1] < 2:
        raise InputError(
            "the tensors of a chain's MPO need one shape, with bonds of two states or more"
        )
    for arrays in given, [W[:, ::-1, :, ::-1] for W in given]:
        if all(map(_is_triangular, arrays)):
            _check_hermitian(arrays)
            return arrays
    raise InputError(
        "a Hamiltonian's MPO must be triangular, with the identity as its first and its last "
        "diagonal entry"
    )


def _is_triangular(W: np.ndarray) -> bool:
    one = np.eye(len(W))
    ends = np.allclose(W[:, 0, :, 0], one) and np.allclose(W[:, -1, :, -1], one)
    return ends and not W[:, 1:, :, 0].any() and not W[:, -1, :, :-1].any()


def _check_hermitian(arrays: Arrays) -> None:
    """In a random product state, on a stretch that is longer than most terms."""
    random, row = np.random.default_rng(0), np.eye(arrays[0].shape[1])[0]
    for W in arrays * 12:
        a = random.standard_normal((len(W), 2)) @ (1, 1j)
        a /= np.linalg.norm(a)
        row = row @ np.einsum("s,sltr,t->lr", a, W, a.conj())
    if abs(row[-1].imag) > 1e-9 * np.abs(row[1:]).max():
        raise InputError("the MPO is not Hermitian")


def with_charges(arrays: Arrays, physical: Leg, totals: Sequence[Charge]) -> list[Tensor]:
    """On a cell with these charges on its sites, which are taken off the physical ones."""
    group, length = physical.group, len(arrays)
    legs = _bond_legs(arrays, physical)
    tensors = []
    for site, total in enumerate(totals):
        own = Leg(group, [group.add(q, total, -1) for q in physical.charges])
        around = [own.dual, legs[site % length], own, legs[(site + 1) % length].dual]
        try:
            tensors.append(Tensor.from_dense(arrays[site % length], around))
        except InputError as error:
            raise InputError(
                f"the Hamiltonian does not conserve the charges {physical.charges}; "
                "use symmetry 'none'"
            ) from error
    return tensors


def _bond_legs(arrays: Arrays, physical: Leg) -> list[Leg]:
    """On the left of each site. An operator fixes the difference between the states that it joins.

    A coupling of zero leaves states that no term begins in, so charges spread in both directions.
    """
    group, length, graph = physical.group, len(arrays), nx.DiGraph()
    states = [[(site, i) for i in range(W.shape[1])] for site, W in enumerate(arrays)]
    for site, W in enumerate(arrays):
        graph.add_nodes_from(states[site])
        large = np.abs(W) > TERM_TOLERANCE * np.abs(W).max(axis=(0, 2), keepdims=True)
        for s, left, t, right in np.argwhere(large).tolist():
            step = group.add(physical.charges[t], physical.charges[s], -1)
            graph.add_edge((site, left), ((site + 1) % length, right), step=step)
            graph.add_edge(((site + 1) % length, right), (site, left), step=group.negate(step))
    charges: dict[tuple[int, int], Charge] = {}
    for root in states[0][0], states[0][-1], *graph:
        if root not in charges:
            charges[root] = group.zero
            for known, new in nx.bfs_edges(graph, root):
                charges[new] = group.add(charges[known], graph[known][new]["step"])
    return [Leg(group, [*map(charges.get, own[:-1]), group.zero]) for own in states]

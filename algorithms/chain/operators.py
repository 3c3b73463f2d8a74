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
from symtn.models.arrays import TERM_TOLERANCE
from symtn.models.couplings import ALONG_X, ALONG_Y, ANTIDIAGONAL, DIAGONAL, Couplings
from symtn.models.terms import ROUNDING, Term
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

Arrays = list[np.ndarray]

# A term has states on each bond that it crosses, and the MPO is dense.
MAX_RANGE = 200


@dataclass(frozen=True)
class Terms:
    """The terms along a chain, each with the site of the cell that it begins on."""

    placed: list[tuple[int, Term]]
    length: int
    dimension: int

    @classmethod
    def of(cls, couplings: Couplings) -> Terms:
        """Of the square lattice, the terms along x. Those on both diagonals act at the range 2."""
        terms, cell, lattice = dict(couplings.terms), couplings.cell, couplings.embedding.lattice
        if len(lattice.vectors) > 1 and not couplings.embedding.is_plain:
            raise InputError("a chain needs a lattice with one vector, such as Lattice.chain()")
        for place, twin in (ALONG_Y, ALONG_X), (ANTIDIAGONAL, DIAGONAL):
            both = zip(terms.get(place, ()), terms.get(twin, ()))
            if {place, twin} <= terms.keys() and not any(a.differs(b.at(a.sites)) for a, b in both):
                del terms[place]
            elif twin == DIAGONAL and twin in terms:
                raise InputError(f"{couplings.names[twin]} has no meaning on a chain")
        placed, length = [], len(cell.rows[0])
        for key, own in terms.items():
            sites, name = ((0, 0), (2, 0)) if key == DIAGONAL else key, couplings.names[key]
            if any(y for _, y in sites):
                raise InputError(f"{name} has no meaning on a chain")
            if sites[-1][0] > MAX_RANGE:
                raise InputError(f"{name} is past the range limit of {MAX_RANGE}")
            placed += [(x, own[cell.site(x, 0)].at(sites)) for x in range(length)]
        return cls([pair for pair in placed if pair[1]], length, couplings.dimension)

    def arrays(self, physical: Leg) -> Arrays:
        """Each term has states of its own, of one charge each, on every bond that it crosses."""
        d, length = self.dimension, self.length
        sizes, blocks = [1] * length, []  # of the bond on the left of each site
        for first, term in self.placed:
            whole = along_the_chain(term)
            cores, _ = whole.split([physical] * len(whole.sites))
            cores[-1], row = cores[-1].sum(axis=-1, keepdims=True), 0
            for x, core in enumerate(cores, first):
                column = sizes[(x + 1) % length] if core is not cores[-1] else -1
                sizes[(x + 1) % length] += core.shape[-1] if column > 0 else 0
                blocks.append(
                    (x % length, row, column, core * (np.abs(core) > ROUNDING * np.abs(core).max()))
                )
                row = column
        dtype = np.result_type(float, *{core.dtype for *_, core in blocks})
        arrays = [
            np.zeros((sizes[x] + 1, d, d, sizes[(x + 1) % length] + 1), dtype)
            for x in range(length)
        ]
        for W in arrays:
            W[0, :, :, 0] = W[-1, :, :, -1] = np.eye(d)
        for x, row, column, core in blocks:
            arrays[x][row:, ..., column:][: len(core), ..., : core.shape[-1]] += core
        return [W.transpose(2, 0, 1, 3) for W in arrays]


def along_the_chain(term: Term) -> Term:
    """With the sites between its own, which the strings of fermions pass."""
    (first, _), space = next(iter(term.spaces.items()))
    return term.on({(x, 0): space for x in range(first, term.sites[-1][0] + 1)})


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

"""The Hamiltonian of a chain as an MPO, with W[in, left, out, right] on each site.

On every bond the first state means that no term has begun, and the last that one is finished.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from symtn.errors import InputError
from symtn.lattice.mpo import MPO
from symtn.models.arrays import TERM_TOLERANCE
from symtn.models.cores import charge_steps, factors_by
from symtn.models.couplings import ALONG_X, ALONG_Y, ANTIDIAGONAL, DIAGONAL, Couplings
from symtn.models.terms import Term
from symtn.resources import check_memory
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import FORBIDDEN_TOLERANCE

from .site import Level, Site

Arrays = list[np.ndarray]

# A bond has states for each distance, and the variance takes every pair of them.
MAX_RANGE = 200
# The arrays of the MPO with and without charges, for the trial, and while they are searched.
COPIES = 4


@dataclass(frozen=True)
class Terms:
    """The terms along a chain, each with the site of the cell that it begins on."""

    placed: list[tuple[int, Term]]
    length: int
    dimension: int

    @classmethod
    def of(cls, couplings: Couplings) -> Terms:
        """The terms along the chain.

        A square lattice gives those along x, and its diagonals at the range 2.
        """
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

    @cached_property
    def _cores(self) -> list[tuple[int, Sequence[np.ndarray]]]:
        """The site of the cell that each term ends on, and its cores from there backwards."""
        cores = ((first, along_the_chain(term).cores) for first, term in self.placed)
        return [((first + len(own) - 1) % self.length, own[::-1]) for first, own in cores]

    def arrays(self, physical: Leg) -> Arrays:
        """A state stands for what is left of a term, so terms that end alike share their states.

        The bonds so grow only linearly with the range of two-site terms, and nothing is truncated.
        """
        d, length = self.dimension, self.length
        sizes = [1] * length  # of the bond on the left of each site
        blocks = []  # the site, the first row, the first column, and the entries from there on
        for last in range(length):
            terms, column = [cores for end, cores in self._cores if end == last], -1
            for back, (beginning, passing) in enumerate(_shared(terms, physical)):
                x = (last - back) % length
                blocks += [(x, 0, column, beginning), (x, sizes[x], column, passing)]
                column, sizes[x] = sizes[x], sizes[x] + len(passing)
        dtype = np.result_type(float, *{core.dtype for *_, core in blocks})
        shapes = [(sizes[x] + 1, d, d, sizes[(x + 1) % length] + 1) for x in range(length)]
        needed = COPIES * dtype.itemsize * np.prod(shapes, axis=1).sum()
        check_memory(needed, f"an MPO with {max(sizes) + 1} states", "lower the range of the terms")
        arrays = [np.zeros(shape, dtype) for shape in shapes]
        for x, row, column, core in blocks:
            arrays[x][row:, ..., column:][: len(core), ..., : core.shape[-1]] += core
        # The beginning and the end of a term each take the root of its size.
        root = max(np.abs(W[0, ..., 1:-1]).max(initial=0) for W in arrays) ** 0.5 or 1.0
        for W in arrays:
            W[0, ..., 1:-1] /= root
            W[1:-1, ..., -1] *= root
            W[0, :, :, 0] = W[-1, :, :, -1] = np.eye(d)
        return [W.transpose(2, 0, 1, 3) for W in arrays]


def _shared(
    terms: Sequence[Sequence[np.ndarray]], physical: Leg
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Walk back from the site where these terms end, with a basis for what is left of them.

    Each site gives the sum of the terms that begin on it, and the core of the basis on its left.
    Both lead to the basis on its right, whose states have definite charges.
    """
    group, d, steps = physical.group, physical.dim, charge_steps(physical)
    charges, back = [group.zero], 0
    rests = [(cores, np.ones((1, 1))) for cores in terms]  # each in terms of that basis
    while rests:
        labels = [group.add(step, q) for step in steps for q in charges]
        beginning, longer = np.zeros((1, len(labels))), []
        for cores, rest in rests:
            rows = (cores[back] @ rest).reshape(-1, len(labels))
            if len(cores) > back + 1:
                longer.append((cores, rows))
            else:
                beginning = beginning + _cleaned(rows)
        basis, shape = np.zeros((len(labels), 0)), (-1, d, d, len(charges))
        if longer:  # a weak term is kept as precisely as a strong one
            scaled = np.vstack([rows / (np.abs(rows).max() or 1) for _, rows in longer])
            basis, _, charges = factors_by(labels, scaled.T, TERM_TOLERANCE)
        # With the norm of the identity, a state keeps its size over any number of sites.
        yield beginning.reshape(shape), _cleaned(basis.T * d**0.5).reshape(shape)
        rests, back = [(cores, rows @ basis.conj() / d**0.5) for cores, rows in longer], back + 1


def _cleaned(array: np.ndarray) -> np.ndarray:
    """The array without rounding errors, which would join states of different charge."""
    return array * (np.abs(array) > TERM_TOLERANCE * np.abs(array).max(initial=0))


def along_the_chain(term: Term) -> Term:
    """The term extended over the sites between its own, which the strings of fermions pass."""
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
    """Test the MPO in a random product state, on a stretch that is longer than most terms."""
    random, row = np.random.default_rng(0), np.eye(arrays[0].shape[1])[0]
    for W in arrays * 12:
        a = random.standard_normal((len(W), 2)) @ (1, 1j)
        a /= np.linalg.norm(a)
        row = row @ np.einsum("s,sltr,t->lr", a, W, a.conj())
    if abs(row[-1].imag) > 1e-9 * np.abs(row[1:]).max():
        raise InputError("the MPO is not Hermitian")


def with_charges(arrays: Arrays, physical: Leg, totals: Sequence[Charge]) -> list[Site]:
    """On a cell with these charges on its sites, which are taken off the physical ones."""
    group, length = physical.group, len(arrays)
    legs, levels, sites = _bond_legs(arrays, physical), _levels(arrays), []
    whole = [[tuple(range(1, W.shape[1] - 1))] for W in arrays]
    lefts = [[(), *own] for own in levels] if levels else whole
    rights = [[*own, ()] for own in levels] if levels else whole
    for site, total in enumerate(totals):
        x, y = site % length, (site + 1) % length
        own = Leg(group, [group.add(q, total, -1) for q in physical.charges])
        around = own.dual, legs[x], own, legs[y].dual
        sites.append(W := Site(arrays[x], around, lefts[x], rights[y], loops=not levels))
        if W.largest_forbidden() > FORBIDDEN_TOLERANCE * np.abs(W.entries.data).max():
            raise InputError(
                f"the Hamiltonian does not conserve the charges {physical.charges}; "
                "use symmetry 'none'"
            )
    return sites


def _levels(arrays: Arrays) -> list[list[Level]] | None:
    """The states under way on each bond, in levels that each lead only to the next, if they can."""
    length, graph = len(arrays), nx.DiGraph()
    for x, W in enumerate(arrays):
        graph.add_nodes_from((x, state) for state in range(1, W.shape[1] - 1))
        joined = np.argwhere(W[:, 1:-1, :, 1:-1].any(axis=(0, 2))) + 1
        graph.add_edges_from(((x, l), ((x + 1) % length, r)) for l, r in joined.tolist())
    depths: dict[tuple[int, int], int] = {}
    for root, *_ in nx.weakly_connected_components(graph):
        own = {root: 0}
        for known, new in nx.bfs_edges(graph.to_undirected(as_view=True), root):
            own[new] = own[known] + (1 if graph.has_edge(known, new) else -1)
        deepest = max(own.values())
        depths |= {state: depth - deepest for state, depth in own.items()}
    if any(depths[right] != depths[left] + 1 for left, right in graph.edges):
        return None
    levels: list[list[Level]] = [[()] * (1 - min(depths.values(), default=1)) for _ in arrays]
    for (x, state), depth in sorted(depths.items()):
        levels[x][depth - 1] += (state,)
    return levels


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

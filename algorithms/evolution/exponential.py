"""exp(−τH) as one PEPO with the lattice's point group, by the cluster expansion.

Each bond has *levels* (Vanhecke, Vanderstraeten and Verstraete, arXiv:1912.10512). Sites joined
at levels above 0 form a cluster, and each new entry is what the exact exponential of one cluster
has beyond those of its parts. The operators on a site are written as vectors.
"""

from __future__ import annotations

import cmath
import itertools
import numbers
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.linalg

from symtn.errors import InputError, check_integer
from symtn.lattice.peps import PEPO
from symtn.models.model import Model, check_hamiltonian, couplings_of
from symtn.models.uniform import Terms, uniform_terms
from symtn.resources import check_memory

MAX_ORDER = 3
# What the exponential of a cluster has below this share of its largest entry is rounding.
ROUNDING = 1e-13
BUFFERS = 4


def exponential(model: Model, tau: complex, order: int = 2) -> PEPO:
    """exp(−tau·H) as a PEPO, with an error of the order tau^(order + 1) for one site.

    Args:
        model: Spins or bosons on the square lattice, with real terms between nearest neighbours.
            If it has a rotation, the PEPO is in that basis.
        tau: It may be complex.
        order: The most bonds in a cluster: 1, 2 or 3.

    Returns:
        A tensor that keeps its form when its bonds are permuted. It is complex where such a tensor
            cannot be real, as for hopping, for an antiferromagnet without its rotation, or at the
            order 3.

    Examples:
        >>> exponential(st.models.Heisenberg(), 0.1).tensor.shape
        (2, 2, 5, 5, 5, 5)
    """
    terms = _nearest_terms(model)
    if not isinstance(tau, numbers.Complex) or not cmath.isfinite(tau):
        raise InputError(f"tau must be a finite number, not {tau!r}")
    if check_integer("order", order) > MAX_ORDER:
        raise InputError(f"clusters have at most {MAX_ORDER} bonds, not {order}")
    d, size = len(terms.nearest), len(terms.nearest) ** 2
    largest = size * (1 + size + (order > 2) * size**2) ** 4
    check_memory(BUFFERS * 16 * float(largest), f"the order {order} for {d} states", "lower it")
    if abs(tau) * terms.unit > -np.log(ROUNDING) / MAX_ORDER:
        raise InputError(f"tau = {tau} is too large for an expansion in it")
    clusters = _Clusters(terms, tau if tau.imag else tau.real)
    entries = clusters.stars(order)
    if order > 2:
        entries[1, 2] = clusters.chain(entries)
    tensor = _assembled(entries) * np.exp(-2 * clusters.tau * terms.mean)
    return PEPO(tensor.reshape(d, d, *tensor.shape[1:]))


def _nearest_terms(model: Model) -> Terms:
    if not isinstance(model, Model):
        raise InputError(f"a model is needed, such as symtn.models.Heisenberg(), not {model!r}")
    check_hamiltonian(model)
    try:
        terms = model.terms or uniform_terms(couplings_of(model), np.eye(model.dimension))
    except InputError as error:
        raise InputError(f"{model.name} has no exponential with the point group: {error}") from None
    if terms.diagonal.any():
        raise InputError(f"the exponential takes only nearest neighbours, unlike {model.name}")
    return terms


# The entries with these levels on some bonds, and 0 on the others.
Entries = dict[tuple[int, ...], np.ndarray]


class _Clusters:
    def __init__(self, terms: Terms, tau: complex) -> None:
        """Each bond holds a quarter of the term of its two sites, which is taken out again."""
        self.tau, self.one, h = tau, np.eye(len(terms.nearest)), terms.traceless.nearest
        share = np.einsum("stut->su", h) / len(h)
        self.onsite = 4 * share
        self.bond = (
            h
            - np.einsum("su,tv->stuv", share, self.one)
            - np.einsum("su,tv->stuv", self.one, share)
        )

    def exact(self, bonds: Sequence[tuple[int, int]]) -> np.ndarray:
        """For a tree, with one axis for each site."""
        n, d = len(bonds) + 1, len(self.one)
        one, H = np.eye(d**n).reshape([d] * n + [-1]), np.zeros([d] * n + [d**n])
        for sites in *([i] for i in range(n)), *bonds:
            term, own = self.bond if len(sites) > 1 else self.onsite, range(len(sites))
            H += np.moveaxis(
                np.tensordot(term, one, ([len(own) + i for i in own], sites)), own, sites
            )
        whole = scipy.linalg.expm(-self.tau * H.reshape(d**n, -1)).reshape([d] * 2 * n)
        return whole.transpose(np.arange(2 * n).reshape(2, n).T.ravel()).reshape([d * d] * n)

    def stars(self, order: int) -> Entries:
        """A site with up to so many of its neighbours."""
        alone, pair = self.exact([]), self.exact([(0, 1)])
        end = _symmetric_root(pair - np.outer(alone, alone), np.abs(pair).max())
        entries: Entries = {(): alone, (1,): end}
        for n in range(2, order + 1):
            # What is left of a neighbour once its own exponential is taken off has the level 1.
            rest = self.exact([(0, i + 1) for i in range(n)])
            for joined in itertools.product((False, True), repeat=n):
                if not all(joined):
                    part = entries[(1,) * sum(joined)]
                    for is_joined in joined:
                        part = (
                            np.tensordot(part, end, (1, 1))
                            if is_joined
                            else np.multiply.outer(part, alone)
                        )
                    rest = rest - part
            entries[(1,) * n] = reduce(
                lambda T, _: np.tensordot(T, np.linalg.pinv(end), (1, 1)), range(n), rest
            )
        return entries

    def chain(self, entries: Entries) -> np.ndarray:
        """Of four sites, whose middle bond has the level 2."""
        alone, end, middle = entries[()], entries[1,], entries[1, 1]
        first = np.column_stack([alone, end])
        inner = np.concatenate([first[:, None], np.concatenate([end[..., None], middle], 2)], 1)
        half, whole = np.tensordot(first, inner, (1, 1)), self.exact([(0, 1), (1, 2), (2, 3)])
        rest = whole - np.einsum("abx,dcx->abcd", half, half)
        root = _symmetric_root(rest.swapaxes(2, 3).reshape(len(rest) ** 2, -1), np.abs(whole).max())
        return np.einsum("ia,abx->bix", np.linalg.pinv(end), root.reshape(*rest.shape[:2], -1))


def _symmetric_root(matrix: np.ndarray, scale: float) -> np.ndarray:
    """F with F·Fᵀ = matrix, by Takagi's factorisation. It is real if it can be."""
    matrix = np.real_if_close(matrix, ROUNDING * scale)
    if np.isrealobj(matrix):
        values, vectors = np.linalg.eigh(matrix)
        kept = np.abs(values) > ROUNDING * scale
    else:
        values, parts = np.linalg.eigh(
            np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]])
        )
        kept, vectors = values > ROUNDING * scale, parts[: len(matrix)] + 1j * parts[len(matrix) :]
    return (vectors[:, kept] * np.emath.sqrt(values[kept]))[:, ::-1]


def _assembled(entries: Entries) -> np.ndarray:
    sizes = [1, entries[1,].shape[-1], entries[1, 2].shape[-1] if (1, 2) in entries else 0]
    places = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes))]
    tensor = np.zeros([len(entries[()]), *[sum(sizes)] * 4], np.result_type(*entries.values()))
    for levels, entry in entries.items():
        padded = entry[(..., *[None] * (4 - len(levels)))]
        for order in itertools.permutations(range(4)):
            own = (places[(*levels, 0, 0, 0, 0)[i]] for i in order)
            tensor[(slice(None), *own)] = padded.transpose(0, *(1 + i for i in order))
    return tensor

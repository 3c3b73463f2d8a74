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
from typing import Any

import numpy as np
import opt_einsum
import scipy.linalg

from symtn.errors import ConvergenceError, InputError, check_integer
from symtn.lattice.frame import Frame
from symtn.lattice.peps import PEPO
from symtn.models.meaning import given_frame
from symtn.models.model import Model, check_planar, couplings_of
from symtn.models.uniform import Terms, c4v_refusal, uniform_terms
from symtn.resources import check_memory

MAX_ORDER, RING_STEPS = 4, 100
# The levels on the bonds of a site, for each tree of two to four bonds, and for the plaquette.
BRANCHES, PLAQUETTE = [(1, 1), (1, 1, 1), (1, 2), (1, 1, 1, 1), (1, 1, 2), (2, 2)], (3, 3)
# What the exponential of a cluster has below this share of its largest entry is rounding.
ROUNDING = 1e-13
BUFFERS = 4


def exponential(model: Model, tau: complex, order: int = 2) -> PEPO:
    """Write exp(−tau·H) as a PEPO, by a cluster expansion.

    The error per site is of the order tau^(order + 1).

    Args:
        model: A Hamiltonian of spins or bosons on the square lattice, with real terms between
            nearest neighbours. If it has a `rotation`, the PEPO is in the rotated basis, and states
            that are optimised for the PEPO carry that rotation.
        tau: The step in imaginary time. It may be complex, with tau = it for the real time t.
        order: The largest number of bonds in a cluster, from 1 to 4. The order 4 includes the
            plaquette.

    Returns:
        A PEPO of one tensor that is invariant under the lattice's rotations and reflections. It is
            complex where such a tensor cannot be real: for hopping, for an antiferromagnet without
            its rotation, and from the order 3 on.

    Examples:
        >>> exponential(st.models.Heisenberg(), 0.1).tensor.shape
        (2, 2, 5, 5, 5, 5)
    """
    terms, frame = _nearest_terms(model)
    if not isinstance(tau, numbers.Complex) or not cmath.isfinite(tau):
        raise InputError(f"tau must be a finite number, not {tau!r}")
    if check_integer("order", order) > MAX_ORDER:
        raise InputError(f"clusters have at most {MAX_ORDER} bonds, not {order}")
    d, size = len(terms.nearest), len(terms.nearest) ** 2
    largest = size * (1 + size + (order > 2) * size**2 + (order > 3) * 2 * size) ** 4
    check_memory(BUFFERS * 16 * float(largest), f"the order {order} for {d} states", "lower it")
    if abs(tau) * terms.unit > -np.log(ROUNDING) / MAX_ORDER:
        raise InputError(f"tau = {tau} is too large for an expansion in it")
    clusters = _Clusters(terms, tau if tau.imag else tau.real)
    tensor = clusters.expanded(order) * np.exp(-2 * clusters.tau * terms.mean)
    pepo = PEPO(tensor.reshape(d, d, *tensor.shape[1:]))
    pepo._rotation = frame.rotation
    return pepo


def _nearest_terms(model: Model) -> tuple[Terms, Frame]:
    check_planar(model)
    couplings, frame = couplings_of(model), given_frame(model)
    if c4v_refusal(couplings, frame):  # they may still have the point group without the rotation
        frame = Frame.staggered(np.eye(model.dimension))
    try:
        terms = uniform_terms(couplings, frame)
    except InputError as error:
        raise InputError(f"{model.name} has no exponential with the point group: {error}") from None
    if terms.diagonal.any():
        raise InputError(f"the exponential takes only nearest neighbours, unlike {model.name}")
    return terms, frame


# The entries with these levels on some bonds, and 0 on the others.
Entries = dict[tuple[int, ...], np.ndarray]
Bonds = Sequence[tuple[int, int]]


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

    def exact(self, bonds: Bonds) -> np.ndarray:
        """With one axis for each site."""
        n, d = 1 + max(itertools.chain([0], *bonds)), len(self.one)
        one, H = np.eye(d**n).reshape([d] * n + [-1]), np.zeros([d] * n + [d**n])
        for sites in *([i] for i in range(n)), *bonds:
            term, own = self.bond if len(sites) > 1 else self.onsite, range(len(sites))
            H += np.moveaxis(
                np.tensordot(term, one, ([len(own) + i for i in own], sites)), own, sites
            )
        whole = scipy.linalg.expm(-self.tau * H.reshape(d**n, -1)).reshape([d] * 2 * n)
        return whole.transpose(np.arange(2 * n).reshape(2, n).T.ravel()).reshape([d * d] * n)

    def missing(self, entries: Entries, bonds: Bonds) -> np.ndarray:
        """What these entries lack on a cluster, but for rounding."""
        exact, tensor, operands = self.exact(bonds), _assembled(entries), list[Any]()
        for site in range(exact.ndim):
            own = [exact.ndim + i for i, bond in enumerate(bonds) if site in bond]
            idle: Any = (..., *[0] * (4 - len(own)))
            operands += [tensor[idle], [site, *own]]
        rest = exact - opt_einsum.contract(*operands, [*range(exact.ndim)])
        return rest * (np.abs(rest).max() > ROUNDING * np.abs(exact).max())

    def expanded(self, order: int) -> np.ndarray:
        """A bond of the level n has a branch of n sites on its shorter side."""
        entries: Entries = {(): self.exact([])}
        size, scale = len(entries[()]), np.abs(entries[()]).max()
        entries[1,] = branch = _symmetric_root(self.missing(entries, [(0, 1)]), scale**2)
        inverses = {1: np.linalg.pinv(branch)}
        for levels in (own for own in BRANCHES if sum(own) <= order):
            rest = self.missing(entries, _tree(levels)).reshape(size, *(size**n for n in levels))
            if levels == (1, 2):  # the two halves of a chain of four, each from its middle
                branch = _symmetric_root(rest.reshape(size**2, -1), scale**4)
                inverses[2] = np.linalg.pinv(branch)
            for level in levels:
                rest = np.tensordot(rest, inverses[level], (1, 1))
            entries[levels] = rest
        if order > 3:
            entries[PLAQUETTE] = _ring(self.missing(entries, [(0, 1), (1, 2), (2, 3), (3, 0)]))
        return _assembled(entries)


def _tree(levels: Sequence[int]) -> Bonds:
    """The site 0 with a chain of each length."""
    starts = np.cumsum([0, *levels]).tolist()
    return [
        (start + i if i else 0, start + i + 1) for start, n in zip(starts, levels) for i in range(n)
    ]


def _ring(wanted: np.ndarray) -> np.ndarray:
    """Symmetric matrices with tr B[a]·B[b]·B[c]·B[d] = wanted, by Gauss and Newton's method."""
    size, scale = len(wanted), np.linalg.norm(wanted)
    if not scale:
        return np.zeros((size, 0, 0))
    B = np.random.default_rng(0).standard_normal((size, 2 * size, 2 * size, 2)) @ (1, 1j)
    B = (B + B.swapaxes(1, 2)) / np.linalg.norm(B)
    for _ in range(RING_STEPS):
        three = np.einsum("bxu,cuv,dvy->bcdxy", B, B, B, optimize=True)
        miss = wanted / scale - np.einsum("axy,bcdxy->abcd", B, three)
        if np.linalg.norm(miss) * scale < ROUNDING or np.linalg.norm(miss) < ROUNDING**0.5:
            return B * scale**0.25
        first = np.einsum("ae,bcdxy->abcdexy", np.eye(size), three + three.swapaxes(3, 4)) / 2
        slopes = np.sum([first.transpose(*np.roll(range(4), k), 4, 5, 6) for k in range(4)], axis=0)
        step = np.linalg.lstsq(slopes.reshape(miss.size, -1), miss.ravel(), ROUNDING**0.5)[0]
        B = B + step.reshape(B.shape) / max(np.linalg.norm(step), 1)
    raise ConvergenceError("the plaquette's entry was not found; take the order 3")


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
    firsts = [(1,), (1, 2), PLAQUETTE]
    sizes = [1, *(entries[own].shape[-1] if own in entries else 0 for own in firsts)]
    places = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes))]
    tensor = np.zeros([len(entries[()]), *[sum(sizes)] * 4], np.result_type(*entries.values()))
    for levels, entry in entries.items():
        padded = entry[(..., *[None] * (4 - len(levels)))]
        for order in itertools.permutations(range(4)):
            # The line of a plaquette only turns corners.
            if levels != PLAQUETTE or (order.index(0) + order.index(1)) % 2:
                own = (places[(*levels, 0, 0, 0, 0)[i]] for i in order)
                tensor[(slice(None), *own)] = padded.transpose(0, *(1 + i for i in order))
    return tensor

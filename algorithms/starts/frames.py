"""Finding the frame in which an order is the same on all sites of its cell.

If symmetries g_x and g_y of the Hamiltonian take the order one site further, then one tensor A
serves for the whole cell: the site (x, y) holds the copy g_xˣ·g_yʸ·A.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
from numpy.linalg import matrix_power
from scipy.optimize import least_squares

from symtn.lattice.cell import DOWN, RIGHT
from symtn.lattice.frame import Frame
from symtn.models.arrays import TERM_TOLERANCE, differ
from symtn.models.couplings import Couplings
from symtn.models.generators import algebra
from symtn.models.terms import Term
from symtn.models.uniform import SAME, flips

from .product import RANDOM_STARTS, ProductState


def find_frame(couplings: Couplings, state: ProductState, given: Frame) -> Frame | None:
    """The frame in which a product state is uniform, if there is one. A real problem stays real."""
    cell, dtype = state.cell, np.result_type(couplings.dtype, state.vectors)
    if len(cell) == 1:
        return Frame([np.eye(couplings.dimension)])
    # What no generator reaches: the model's own rotation, and the half turns of a spin.
    one, *turns = flips(couplings)
    usual, continuous = (one, np.real_if_close(given.turns[-1]), *turns), algebra(couplings, dtype)
    discrete = [g for g in usual if np.can_cast(g.dtype, dtype) and _is_symmetry(couplings, g)]
    # A turn that keeps the conserved generators leaves the order free to point any way about them.
    conserved = continuous if dtype.kind == "c" else algebra(couplings, np.dtype(complex))
    discrete.sort(key=lambda g: any(differ(g @ X, X @ g) for X in conserved))
    gx, gy = (next(_steps(state, side, discrete, continuous), None) for side in (RIGHT, DOWN))
    if gx is None or gy is None:
        return None
    frame = Frame([matrix_power(gx, x) @ matrix_power(gy, y) for x, y in cell.places], cell)
    return frame if couplings.is_uniform(frame) else None


def mean_field_bases(couplings: Couplings, frame: Frame, v: np.ndarray) -> Iterator[Frame]:
    """The same frame in the eigenbasis of the mean field of v, where C4v has the best chance.

    A factor i for each level reverses the sign of the pairs that correct the product state.
    """
    terms = [term for (term,) in couplings.in_frame(frame).folded.values()]
    if terms and all(len(term.sites) == 2 and term.is_small for term in terms):
        pairs = sum(h + h.transpose(1, 0, 3, 2) for h in map(Term.dense, terms))
        levels = np.linalg.eigh(np.einsum("stuv,t,v->su", pairs, v.conj(), v))[1]
        for W in levels, levels * 1j ** np.arange(len(v)):
            yield Frame([turn @ W for turn in frame.turns], frame.cell)


def _steps(
    state: ProductState, side: int, discrete: Sequence[np.ndarray], basis: np.ndarray
) -> Iterator[np.ndarray]:
    """Symmetries that take each vector to its neighbour's, and come back to 1 with the cell."""
    cell, vectors = state.cell, state.vectors
    following = vectors[[cell.neighbour(site, side) for site in range(len(cell))]]

    def element(angles: np.ndarray, base: np.ndarray) -> np.ndarray:
        return scipy.linalg.expm(np.tensordot(angles, basis, 1)) @ base

    def misses(*given: np.ndarray) -> np.ndarray:
        moved = vectors @ element(*given).T
        return _reals(moved - following * np.sum(following.conj() * moved, axis=1, keepdims=True))

    def remainder(*given: np.ndarray) -> np.ndarray:
        whole = matrix_power(element(*given), len(cell.line(0, side)))
        return _reals(whole - np.trace(whole) / len(whole) * np.eye(len(whole)))

    random = np.random.default_rng(0).normal(size=(RANDOM_STARTS if len(basis) else 0, len(basis)))
    for angles, base in itertools.product([np.zeros(len(basis)), *random], discrete):
        for residual in (misses, remainder) if angles.any() else ():
            angles = least_squares(residual, angles, xtol=1e-15, gtol=1e-15, args=[base]).x
        is_periodic = np.abs(remainder(angles, base)).max() < TERM_TOLERANCE
        if is_periodic and np.abs(misses(angles, base)).max() < SAME:
            yield element(angles, base)


def _is_symmetry(couplings: Couplings, g: np.ndarray) -> bool:
    terms = itertools.chain(*couplings.terms.values())
    return not any(term.differs(term.turned(lambda _: g)) for term in terms)


def _reals(array: np.ndarray) -> np.ndarray:
    return np.ravel(array).view(float)

"""Turning each site of a cell so that an order is the same on all of them.

If a symmetry g of the Hamiltonian takes the order one site further, then one tensor A serves for
the whole cell: the site (x, y) holds the *copy* g_xˣ·g_yʸ·A.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.linalg import matrix_power
from scipy.optimize import least_squares

from symtn.lattice.cell import DOWN, RIGHT, Cell
from symtn.models.arrays import TERM_TOLERANCE, differ
from symtn.models.couplings import Couplings
from symtn.models.terms import Term
from symtn.models.uniform import flips
from symtn.symmetry.groups import Trivial
from symtn.tensor.operations import on_leg
from symtn.tensor.tensor import Tensor

from .generators import algebra
from .product import RANDOM_STARTS, ProductState
from .spirals import SAME


@dataclass(frozen=True, eq=False)
class Frames:
    """A unitary for each site of the cell, and the Hamiltonian that the one tensor sees."""

    cell: Cell
    unitaries: Sequence[np.ndarray]
    couplings: Couplings
    vector: np.ndarray  # of the product state, in that frame

    def copies(self, tensor: Tensor) -> list[Tensor]:
        return [on_leg(tensor, 0, unitary) for unitary in self.unitaries]

    def original(self, first: Tensor) -> Tensor:
        """The tensor whose copy on the first site this is."""
        return on_leg(first, 0, self.unitaries[0].conj().T)

    def hold(self, tensors: Sequence[Tensor]) -> bool:
        """Whether these are copies of one dense tensor."""
        if {(t.shape, t.group) for t in tensors} != {(tensors[0].shape, Trivial)}:
            return False
        copies = self.copies(self.original(tensors[0]))
        return not any(differ(a.data, b.data) for a, b in zip(copies, tensors))


def find_frames(couplings: Couplings, state: ProductState, rotation: np.ndarray) -> Frames | None:
    """Those in which the product state is uniform, if there are any. A real problem stays real."""
    cell, dtype = state.cell, np.result_type(couplings.dtype, state.vectors)
    if len(couplings.cell) > 1:
        return None
    if len(cell) == 1:
        return Frames(cell, [np.eye(couplings.dimension)], couplings, state.vectors[0])
    # What no generator reaches: the model's own rotation, and the half turns of a spin.
    one, *turns = flips(couplings)
    usual, continuous = (one, np.real_if_close(rotation), *turns), algebra(couplings, dtype)
    discrete = [g for g in usual if np.can_cast(g.dtype, dtype) and _is_symmetry(couplings, g)]
    # A turn that keeps the conserved generators leaves the order free to point any way about them.
    conserved = continuous if dtype.kind == "c" else algebra(couplings, np.dtype(complex))
    discrete.sort(key=lambda g: any(differ(g @ X, X @ g) for X in conserved))
    gx, gy = (next(_steps(state, side, discrete, continuous), None) for side in (RIGHT, DOWN))
    if gx is None or gy is None:
        return None
    unitaries = [matrix_power(gx, x) @ matrix_power(gy, y) for x, y in cell.places]

    def seen(term: Term, site: int) -> Term:
        return term.turned(lambda offset: unitaries[cell.moved(site, offset)])

    terms = [
        [seen(term, site) for site in range(len(cell))] for (term,) in couplings.terms.values()
    ]
    if any(first.differs(other) for first, *others in terms for other in others):
        return None
    return Frames(cell, unitaries, Couplings.uniform(own[0] for own in terms), state.vectors[0])


def uniform_bases(frames: Frames) -> Iterator[Frames]:
    """The same frames in the eigenbasis of the mean field, where C4v has the best chance.

    A factor i for each level reverses the sign of the pairs that correct the product state.
    """
    couplings, v = frames.couplings, frames.vector
    folded = [term for (term,) in couplings.folded.values()]
    if not folded or not all(len(term.sites) == 2 and term.is_small for term in folded):
        return
    pairs = sum(h + h.transpose(1, 0, 3, 2) for h in map(Term.dense, folded))
    levels = np.linalg.eigh(np.einsum("stuv,t,v->su", pairs, v.conj(), v))[1]
    for W in levels, levels * 1j ** np.arange(len(v)):
        terms = {sites: _turned(term, W).dense() for sites, (term,) in couplings.terms.items()}
        unitaries = [unitary @ W for unitary in frames.unitaries]
        # What the vector's error leaves of an imaginary part adds no energy to a real state.
        if max(np.abs(h.imag).max() for h in terms.values()) < SAME * couplings.unit:
            real = Couplings.uniform(Term.of(h.real, sites) for sites, h in terms.items())
            yield Frames(frames.cell, unitaries, real, v @ W.conj())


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
    return not any(term.differs(_turned(term, g)) for (term,) in couplings.terms.values())


def _turned(term: Term, unitary: np.ndarray) -> Term:
    return term.turned(lambda _: unitary)


def _reals(array: np.ndarray) -> np.ndarray:
    return np.ravel(array).view(float)

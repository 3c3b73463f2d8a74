"""Turning each site of a cell so that an order is the same on all of them.

If a symmetry g of the Hamiltonian takes the order one site further, then one tensor A serves for
the whole cell: the site (x, y) holds the *copy* g_xˣ·g_yʸ·A.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import scipy.linalg
from numpy.linalg import matrix_power
from scipy.optimize import least_squares

from symtn.lattice.cell import DOWN, ONE_SITE, RIGHT, Cell
from symtn.models.arrays import TERM_TOLERANCE, differ
from symtn.models.couplings import Couplings
from symtn.symmetry.groups import Trivial
from symtn.tensor.operations import on_leg
from symtn.tensor.tensor import Tensor

from .product import RANDOM_STARTS, ProductState

# A product state is known to about the root of its energy's accuracy.
SAME_VECTOR = 1e-3


@dataclass(frozen=True, eq=False)
class Frames:
    """A unitary for each site of the cell, and the Hamiltonian that the one tensor sees."""

    cell: Cell
    unitaries: Sequence[np.ndarray]
    couplings: Couplings
    vector: np.ndarray  # of the product state, in that frame

    def copies(self, tensor: Tensor) -> list[Tensor]:
        return [_acted(unitary, tensor) for unitary in self.unitaries]

    def original(self, first: Tensor) -> Tensor:
        """The tensor whose copy on the first site this is."""
        return _acted(self.unitaries[0].conj().T, first)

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
    one, algebra = np.eye(couplings.dimension), _generators(couplings, dtype)
    # What no generator reaches: the model's own rotation, a flip of the spins, and their parity.
    usual = one, np.real_if_close(rotation), one[::-1], one * (-1) ** np.arange(len(one))
    discrete = [g for g in usual if np.can_cast(g.dtype, dtype) and _is_symmetry(couplings, g)]
    gx, gy = (next(_steps(state, side, discrete, algebra), None) for side in (RIGHT, DOWN))
    if gx is None or gy is None:
        return None
    unitaries = [matrix_power(gx, x) @ matrix_power(gy, y) for x, y in cell.places]
    terms = {
        sites: [
            _turned(h[0], [unitaries[cell.moved(s, o)] for o in sites]) for s in range(len(cell))
        ]
        for sites, h in couplings.terms.items()
    }
    if any(differ(first, other) for first, *others in terms.values() for other in others):
        return None
    turned = {sites: np.mean(each, axis=0, keepdims=True) for sites, each in terms.items()}
    return Frames(cell, unitaries, Couplings(ONE_SITE, turned, couplings.names), state.vectors[0])


def uniform_bases(frames: Frames) -> Iterator[Frames]:
    """The same frames in the eigenbasis of the mean field, where C4v has the best chance.

    A factor i for each level reverses the sign of the pairs that correct the product state.
    """
    couplings, v = frames.couplings, frames.vector
    if not couplings.folded or any(len(sites) != 2 for sites in couplings.folded):
        return
    pairs = sum(h + h.transpose(1, 0, 3, 2) for (h,) in couplings.folded.values())
    levels = np.linalg.eigh(np.einsum("stuv,t,v->su", pairs, v.conj(), v))[1]
    for W in levels, levels * 1j ** np.arange(len(v)):
        terms = {sites: _turned(h, [W] * len(sites)) for sites, (h,) in couplings.terms.items()}
        unitaries = [unitary @ W for unitary in frames.unitaries]
        # What the vector's error leaves of an imaginary part adds no energy to a real state.
        if max(np.abs(h.imag).max() for h in terms.values()) < SAME_VECTOR * couplings.unit:
            real = Couplings.of({sites: h.real for sites, h in terms.items()})
            yield Frames(frames.cell, unitaries, real, v @ W.conj())


def _steps(
    state: ProductState, side: int, discrete: Sequence[np.ndarray], algebra: np.ndarray
) -> Iterator[np.ndarray]:
    """Symmetries that take each vector to its neighbour's, and come back to 1 with the cell."""
    cell, vectors = state.cell, state.vectors
    following = vectors[[cell.neighbour(site, side) for site in range(len(cell))]]

    def element(angles: np.ndarray, base: np.ndarray) -> np.ndarray:
        return scipy.linalg.expm(np.tensordot(angles, algebra, 1)) @ base

    def misses(*given: np.ndarray) -> np.ndarray:
        moved = vectors @ element(*given).T
        return _reals(moved - following * np.sum(following.conj() * moved, axis=1, keepdims=True))

    def remainder(*given: np.ndarray) -> np.ndarray:
        whole = matrix_power(element(*given), len(cell.line(0, side)))
        return _reals(whole - np.trace(whole) / len(whole) * np.eye(len(whole)))

    random = np.random.default_rng(0).normal(
        size=(RANDOM_STARTS if len(algebra) else 0, len(algebra))
    )
    for angles, base in itertools.product([np.zeros(len(algebra)), *random], discrete):
        for residual in (misses, remainder) if angles.any() else ():
            angles = least_squares(residual, angles, xtol=1e-15, gtol=1e-15, args=[base]).x
        is_periodic = np.abs(remainder(angles, base)).max() < TERM_TOLERANCE
        if is_periodic and np.abs(misses(angles, base)).max() < SAME_VECTOR:
            yield element(angles, base)


def _generators(couplings: Couplings, dtype: np.dtype) -> np.ndarray:
    """A basis of the traceless anti-Hermitian X whose sum over the sites commutes with H."""
    d = couplings.dimension
    units = np.eye(d * d).reshape(-1, d, d)
    basis = np.array(
        [unit - unit.T for unit in units if np.triu(unit, 1).any()]
        + [1j * (unit + unit.T) for unit in units if np.triu(unit).any() and dtype.kind == "c"]
    )

    def conditions(X: np.ndarray) -> np.ndarray:
        """The commutators act on two vectors in general position, which keeps them small."""
        parts, random = [np.trace(X)[None]], np.random.default_rng(0)
        for sites, (h,) in couplings.terms.items():
            H = partial(np.tensordot, h / couplings.unit, axes=len(sites))
            probe = random.standard_normal((*[d] * len(sites), 2))
            parts.append(np.ravel(_on_each_site(X, H(probe)) - H(_on_each_site(X, probe))))
        return _reals(np.concatenate(parts))

    _, values, rows = np.linalg.svd(np.transpose([*map(conditions, basis)]), full_matrices=False)
    return np.tensordot(rows[values < TERM_TOLERANCE], basis, 1)


def _on_each_site(X: np.ndarray, states: np.ndarray) -> np.ndarray:
    images = [np.moveaxis(np.tensordot(X, states, (1, i)), 0, i) for i in range(states.ndim - 1)]
    return np.sum(images, axis=0)


def _acted(unitary: np.ndarray, tensor: Tensor) -> Tensor:
    return on_leg(tensor.astype(np.result_type(tensor.dtype, unitary)), 0, unitary)


def _is_symmetry(couplings: Couplings, g: np.ndarray) -> bool:
    return not any(differ(h, _turned(h, [g] * len(s))) for s, (h,) in couplings.terms.items())


def _turned(h: np.ndarray, unitaries: Sequence[np.ndarray]) -> np.ndarray:
    whole = reduce(np.kron, unitaries)
    return (whole.conj().T @ h.reshape(whole.shape) @ whole).reshape(h.shape)


def _reals(array: np.ndarray) -> np.ndarray:
    return np.ravel(array).view(float)

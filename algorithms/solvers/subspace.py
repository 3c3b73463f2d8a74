"""The leading singular vectors of a block-diagonal matrix, without factorising all of it.

Neither method forms M†M, which would lose the values below 1e-8 of the largest.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import get_lapack_funcs

from symtn.parallel import shared_map
from symtn.symmetry.groups import Charge
from symtn.tensor.factorisations import matrix_svd
from symtn.tensor.truncation import ROUNDING

# Vectors added to a Krylov space at a time. It finds multiplets up to this size reliably.
BLOCK = 8
# An iterated subspace has so many vectors for each that is wanted, and some to spare. It grows
# while its last value is above the share `SLOW` of the last wanted one.
OVERSAMPLING, SPARE, SLOW = 1.5, 6, 0.4
# The iterations between two looks at the errors.
ITERATIONS = 3
# About so many operations go into each entry of a matrix.
SPECTRUM_WORK = 400


class Spectrum(ABC):
    """The singular triplets of a product of matrices, of which more are found on demand."""

    def __init__(
        self, *factors: np.ndarray, hermitian: bool = False, has_vectors: bool = True
    ) -> None:
        self.factors, self._hermitian, self._has_vectors = factors, hermitian, has_vectors
        self.shape = len(factors[0]), factors[-1].shape[1]
        self.values, self._errors, self._exact = np.zeros(0), np.zeros(0), False

    @abstractmethod
    def grow(self, size: int) -> None:
        """Work in a space of at least this size, or solve exactly if that is as cheap."""

    @abstractmethod
    def next_size(self, expected: float, cut: float) -> int:
        """The size to grow to, if about so many values are `expected` to lie above the `cut`."""

    def vectors(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The leading left and right singular vectors, as columns."""
        return self._left[:, :count], self._right[:, :count]

    def is_resolved(self, cut: float, tol: float, noise: float) -> bool:
        """Whether all values from `cut` up are known, and the next one is surely lower."""
        if self._exact:
            return True
        good = self._errors <= tol * self.values + noise
        below = np.flatnonzero(self.values + 2 * self._errors < cut)
        count = below[0] if below.size else np.sum(self.values >= cut) + 1
        return bool(count < len(good) and good[:count].all())

    def _times(self, rows: np.ndarray) -> np.ndarray:
        """M·v for each row v."""
        return reduce(np.matmul, [factor.T for factor in self.factors[::-1]], rows)

    def _adjoint_times(self, rows: np.ndarray) -> np.ndarray:
        """M†·u for each row u."""
        return reduce(np.matmul, self.factors, rows.conj()).conj()

    def _solve(self) -> None:
        matrix, self._exact = reduce(np.matmul, self.factors), True
        if not self._has_vectors:
            self.values = np.linalg.svdvals(matrix)
        elif self._hermitian:
            values, vectors = np.linalg.eigh(matrix)
            order = np.argsort(-np.abs(values))
            self.values, self._left = np.abs(values[order]), vectors[:, order]
            self._right = self._left * np.copysign(1, values[order])
        else:
            self._left, self.values, right = matrix_svd(matrix)
            self._right = right.conj().T


class KrylovSpectrum(Spectrum):
    """Block Golub-Kahan bidiagonalisation, for values that fall slowly, as those of a corner do."""

    # The vectors of the two spaces are rows, as are the images under M of V and under M† of U.
    _U: np.ndarray
    _V: np.ndarray
    _MV: np.ndarray
    _next: np.ndarray

    def next_size(self, expected: float, cut: float) -> int:
        size = len(self.values)
        return max(int(2 * expected) + 3 * BLOCK, size + BLOCK * (2 + size // (5 * BLOCK)))

    def vectors(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        left, right = super().vectors(count)
        return (left, right) if self._exact else (self._U.T @ left, self._V.T @ right)

    def grow(self, size: int) -> None:
        if 2.5 * size + 4 * BLOCK > min(self.shape):
            return self._solve()
        if not self.values.size:
            self._begin()
        following = self._completing(self._next, self._V)
        while len(self._V) < size:
            self._V = np.vstack([self._V, following])
            self._MV = np.vstack([self._MV, self._times(following)])
            self._U = np.vstack([self._U, self._completing(self._MV[-BLOCK:], self._U)])
            self._next = self._adjoint_times(self._U[-BLOCK:])
            following = self._completing(self._next, self._V)
        self._left, self.values, right = matrix_svd(self._U.conj() @ self._MV.T)
        self._right = right.conj().T
        self._errors = np.linalg.norm(following.conj() @ self._next.T @ self._left[-BLOCK:], axis=0)

    def _begin(self) -> None:
        (height, width), dtype = self.shape, np.result_type(*self.factors)
        self._U = self._MV = np.zeros((0, height), dtype)
        self._V, self._random = np.zeros((0, width), dtype), np.random.default_rng(0)
        self._next = self._random.standard_normal((BLOCK, width))

    def _completing(self, rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Orthonormal rows that span what these add to the basis."""
        # Noise below rounding gives the space somewhere to go once the matrix's rank is used up.
        scale = 3e-17 * np.abs(rows).max() or 1.0
        rows = rows + scale * (self._random.random(rows.shape) - 0.5)
        for _ in range(2):
            rows = _orthonormal(rows - (rows @ basis.conj().T) @ basis)
        return rows


class IteratedSpectrum(Spectrum):
    """Subspace iteration, as in Halko, Martinsson and Tropp, arXiv:0909.4061.

    It is two to three times as fast for values that fall quickly, as those of two corners do.
    """

    _images: np.ndarray  # of the right vectors under M, as rows

    def next_size(self, expected: float, cut: float) -> int:
        if (values := self.values).size:
            expected = len(values) if values[-1] > SLOW * cut else int(np.sum(values >= cut))
        return max(int(OVERSAMPLING * expected) + SPARE, len(values))

    def grow(self, size: int) -> None:
        if 2 * size + SPARE > min(self.shape):
            return self._solve()
        known = len(self.values)
        images = self._times(
            np.random.default_rng(known).normal(size=(size - known, self.shape[1]))
        )
        images = np.vstack([self._images, images]) if known else images
        for _ in range(ITERATIONS - 1):
            images = self._times(_orthonormal(self._adjoint_times(_orthonormal(images))))
        U = _orthonormal(images)
        self._right, self.values, left = matrix_svd(self._adjoint_times(U).T)
        self._left, self._images = (left.conj() @ U).T, self._times(self._right.T)
        residuals = np.linalg.norm(self._images - (self._left * self.values).T, axis=1)
        self._errors = np.maximum(residuals - self._rounding, 0)

    @cached_property
    def _rounding(self) -> float:
        """The error with which a residual is computed."""
        return 2 * ROUNDING * math.prod(float(np.linalg.norm(own)) for own in self.factors)


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    factorise, expand = get_lapack_funcs(("geqrf", "orgqr"), dtype=rows.dtype)
    work = 64 * len(rows)  # with less, LAPACK goes column by column
    return expand(*factorise(rows.T, work, True)[:2], work, True)[0].T


def resolve(
    spectra: Mapping[Charge, Spectrum],
    count: int,
    tol: float,
    largest: float = 0.0,
    least: float = 0.0,
) -> None:
    """Grow the spectra until the `count` largest values of all are known to a relative `tol`.

    One spectrum may stand under two charges, and then counts twice. Values below `least` need not
    be known, nor those at the rounding level of `largest` or of the largest value found.
    """
    distinct = list({id(spectrum): spectrum for spectrum in spectra.values()}.values())
    total = sum(spectrum.shape[0] for spectrum in spectra.values())
    pending, cut = [spectrum for spectrum in distinct if not spectrum.values.size], math.inf

    def grow(spectrum: Spectrum) -> None:
        spectrum.grow(spectrum.next_size(count * spectrum.shape[0] / total, cut))

    while spectra:
        shared_map(grow, pending, [SPECTRUM_WORK * math.prod(own.shape) for own in pending])
        values = np.sort(np.concatenate([spectrum.values for spectrum in spectra.values()]))[::-1]
        noise = ROUNDING * max(largest, values[0])
        cut = max(values[min(count, len(values)) - 1], least, noise)
        if not (pending := [s for s in distinct if not s.is_resolved(cut, tol, noise)]):
            return

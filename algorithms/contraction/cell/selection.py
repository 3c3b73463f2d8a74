"""Which states the cuts of a cell keep: the leading right singular vectors of L·R."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import DOWN, RIGHT
from symtn.symmetry.groups import Charge
from symtn.tensor.factorisations import left_factor, polar
from symtn.tensor.matrices import as_matrix, singular_values, to_matrices
from symtn.tensor.tensor import Tensor
from symtn.tensor.truncation import kept_counts

from ...solvers.convergence import UNRESOLVED
from ...solvers.subspace import IteratedSpectrum, Spectrum, resolve
from ..corners import Key, turned
from ..leading import VERIFY_TOLERANCE, Capacity, are_the_leading, leading_values
from .sweep import Sweep, adjoint

# States fade out round this fraction of the largest value of K, where rounding takes over.
FLOOR = 1e-11
# They are taken in well below it, and missed only above it, so that none comes and goes.
TAKEN, MISSED = FLOOR / 5, 2 * FLOOR


def selected(sweep: Sweep, key: Key, capacity: Capacity) -> Tensor:
    """V of a textbook step."""
    L, R = sweep.sides(key)
    spectra = _spectra(L, R)
    values, wanted = leading_values(spectra, capacity, VERIFY_TOLERANCE)
    counts = kept_counts(values, wanted, TAKEN)
    if not any(counts.values()) and any(sector.any() for sector in values.values()):
        raise InputError(f"χ = {wanted} is too small for the corner's leading multiplet")
    return _basis(R, spectra, counts)


def matching(sweep: Sweep, key: Key) -> Tensor:
    """The leading V in the gauge of the present corners and edges, where V† ∝ E·C."""
    L, R = sweep.sides(key)
    below = sweep.beside(key, RIGHT, DOWN)
    half = sweep.E[below] @ sweep.C[turned(below, RIGHT)]
    guess = as_matrix(half.transpose(-1, *range(1, half.ndim - 1), 0).conj(), half.ndim - 1)
    spectra, sizes = _spectra(L, R), guess.legs[1].sectors
    resolve(spectra, guess.shape[1] + 1, VERIFY_TOLERANCE)
    for q in spectra.keys() & sizes.keys():
        if len(spectra[q].values) < sizes[q]:
            spectra[q].grow(2 * sizes[q])
    V = _basis(R, spectra, sizes)
    return V @ polar(adjoint(V) @ guess)


def keeps_the_leading(
    sweep: Sweep, key: Key, V: Tensor, fewest: Capacity, most: Capacity, tol: float
) -> bool:
    """Whether V holds the `fewest` leading states, and no more states than the `most`.

    States far below the boundary's tolerance have not converged, and so cannot be judged.
    """
    L, R = sweep.sides(key)
    RV = R @ V
    spectra, inside = _spectra(L, R - RV @ adjoint(V), has_vectors=False), singular_values(L @ RV)
    kept = {q: inside.get(q, np.zeros(0)) for q in spectra}
    return are_the_leading(kept, spectra, fewest, most, (max(MISSED, UNRESOLVED * tol), None))


def _spectra(L: Tensor, R: Tensor, has_vectors: bool = True) -> dict[Charge, Spectrum]:
    """The spectrum of L·R for each charge. It is zero for one that their shared leg lacks."""
    lefts, rights, widths = to_matrices(L, 1), to_matrices(R, 1), R.legs[1].sectors
    return {
        q: IteratedSpectrum(lefts[q], rights[q], has_vectors=has_vectors)
        if q in lefts
        else IteratedSpectrum(np.zeros((height, widths[q])))
        for q, height in L.legs[0].sectors.items()
        if q in widths
    }


def _basis(R: Tensor, spectra: Mapping[Charge, Spectrum], counts: Mapping[Charge, int]) -> Tensor:
    columns = {q: spectrum.vectors(counts.get(q, 0))[1] for q, spectrum in spectra.items()}
    return left_factor(Tensor.zeros([R.legs[1].dual]), 1, columns)

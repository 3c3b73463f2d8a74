"""Which states of the enlarged corner M a CTMRG boundary keeps: its leading eigenvectors."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from symtn.errors import ConvergenceError, InputError
from symtn.lattice.cell import DOWN
from symtn.lattice.mpo import MPO
from symtn.symmetry.groups import Charge
from symtn.tensor.factorisations import left_factor, overlap, polar
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.tensor import Tensor
from symtn.tensor.truncation import kept_counts

from ...solvers.subspace import KrylovSpectrum, Spectrum, resolve
from ..corners import ENLARGED_CORNER
from ..leading import (
    SELECT_TOLERANCE,
    VERIFY_TOLERANCE,
    Capacity,
    Values,
    are_the_leading,
    leading_values,
)
from .corners import EDGE_STEP, bar, hermitian_part

# Corner values below this fraction of the largest are dominated by rounding.
RANK_CUTOFF = 1e-12


def select(mpo: MPO, C: Tensor, E: Tensor, capacity: Capacity) -> tuple[Tensor, Tensor]:
    """The new corner and edge of a textbook step."""
    matrices = _enlarged(mpo, C, E)
    spectra = _spectra(mpo, matrices)
    values, wanted = leading_values(spectra, capacity, SELECT_TOLERANCE)
    counts = kept_counts(values, wanted, RANK_CUTOFF)
    if not any(counts.values()):
        if not any(matrix.any() for matrix in matrices.values()):
            raise ConvergenceError("the partition function vanishes on the rim it started from")
        raise InputError(f"χ = {wanted} is too small for the corner's leading multiplet")
    columns = _columns(spectra, matrices, counts)
    U = _basis(mpo, E, columns)
    blocks = {
        mpo.group.negate(q): u.conj().T @ (matrices[q] @ columns[mpo.group.negate(q)])
        for q, u in columns.items()
    }
    corner = from_matrices(blocks, [U.legs[-1]] * 2, 1)
    edge = EDGE_STEP(edge=E, lower=bar(U), site=mpo, upper=U)
    return hermitian_part(corner).normalized(), hermitian_part(edge).dual.normalized()


def leading_basis(mpo: MPO, C: Tensor, E: Tensor, guess: Tensor) -> Tensor:
    """The leading states of M in each sector of `guess`, in the basis that is closest to it."""
    matrices, sizes = _enlarged(mpo, C, E), guess.legs[-1].sectors
    resolve(spectra := _spectra(mpo, matrices), guess.shape[-1] + 1, VERIFY_TOLERANCE)
    for q, size in sizes.items():
        if len(spectra[q].values) < size:
            spectra[q].grow(2 * size)
    U = _basis(mpo, E, _columns(spectra, matrices, {q: sizes.get(q, 0) for q in spectra}))
    return U @ polar(overlap(U, guess))


def keeps_the_leading(
    mpo: MPO, C: Tensor, E: Tensor, U: Tensor, fewest: Capacity, most: Capacity
) -> bool:
    """Whether U holds the `fewest` leading states of M, and no more states than the `most`."""
    matrices, bases = _enlarged(mpo, C, E), to_matrices(U, U.ndim - 1)
    kept = {q: np.zeros(0) for q in matrices}
    for q, basis in bases.items():
        if q >= (opposite := mpo.group.negate(q)):
            inside = basis.conj().T @ matrices[q]
            kept[q] = kept[opposite] = np.linalg.svdvals(inside)
            matrices[q] -= basis @ inside
    spectra = _spectra(mpo, matrices, hermitian=False)
    return are_the_leading(kept, spectra, fewest, most, (RANK_CUTOFF, RANK_CUTOFF))


def _columns(
    spectra: Mapping[Charge, Spectrum], matrices: Values, counts: Mapping[Charge, int]
) -> Values:
    """The left singular vectors of each matrix, which are the right ones of its adjoint."""
    return {q: s.vectors(counts[q])[s.factors[0] is not matrices[q]] for q, s in spectra.items()}


def _enlarged(mpo: MPO, C: Tensor, E: Tensor) -> dict[Charge, np.ndarray]:
    """The enlarged corner, with the flows that give its rows the legs of U."""
    M = ENLARGED_CORNER.matrix(E.ndim - 1, corner=C, top=E, left=E, site=mpo)
    return to_matrices(M.dual, 1)


def _basis(mpo: MPO, E: Tensor, columns: Values) -> Tensor:
    legs = [leg.dual for leg in (E.legs[0], *mpo.legs(DOWN))]
    return left_factor(Tensor.zeros(legs), len(legs), columns)


def _spectra(mpo: MPO, matrices: Values, hermitian: bool = True) -> dict[Charge, Spectrum]:
    """The matrices of opposite charges are adjoints, and share one spectrum of exact doublets."""
    negate = mpo.group.negate
    own = {
        q: KrylovSpectrum(m, hermitian=hermitian and q == negate(q))
        for q, m in matrices.items()
        if q >= negate(q)
    }
    return {q: own[max(q, negate(q))] for q in matrices}

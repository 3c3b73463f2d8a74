"""Which states of the enlarged corner M a CTMRG boundary keeps: its leading eigenvectors."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from symtn.errors import ConvergenceError, InputError
from symtn.lattice.cell import DOWN
from symtn.lattice.mpo import MPO
from symtn.symmetry.groups import Charge
from symtn.tensor.factorisations import left_factor, polar
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.tensor import Tensor
from symtn.tensor.truncation import kept_counts

from ...solvers.subspace import Spectrum, resolve
from .corners import EDGE_STEP, ENLARGED_CORNER, bar, hermitian_part, overlap

# Corner values below this fraction of the largest are dominated by rounding.
RANK_CUTOFF = 1e-12
# Selecting must not split the doublets of a dense tensor, so its vectors are this accurate.
SELECT_TOLERANCE = 1e-10
VERIFY_TOLERANCE = 1e-5

# A number of states to keep, given the leading corner values in falling order.
Capacity = Callable[[np.ndarray], int]
Values = Mapping[Charge, np.ndarray]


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


def leading_values(
    spectra: Mapping[Charge, Spectrum], capacity: Capacity, tol: float
) -> tuple[Values, int]:
    """Enough values to know how many are wanted, and that number."""
    values: Values = {}
    count = 0
    while count <= (wanted := capacity(_merged(values))):
        resolve(spectra, count := wanted + 1, tol)
        values = {q: spectrum.values for q, spectrum in spectra.items()}
    return values, wanted


def are_the_leading(
    kept: Values,
    rest: Mapping[Charge, Spectrum],
    fewest: Capacity,
    most: Capacity,
    cutoffs: tuple[float, float | None],
) -> bool:
    """Whether the kept values include the `fewest` leading ones, and are no more than the `most`.

    Each of the two rules leaves out the values below its cutoff.
    """
    own = _merged(kept)
    resolve(rest, max(fewest(own) - len(own), 0) + 1, VERIFY_TOLERANCE, own[0])
    values = {q: np.sort([*kept[q], *rest[q].values])[::-1] for q in kept}
    merged, rules = _merged(values), zip((fewest, most), cutoffs)
    needed, allowed = (kept_counts(values, rule(merged), cutoff) for rule, cutoff in rules)
    discarded = max(spectrum.values[0] for spectrum in rest.values())
    return discarded < merged[sum(needed.values()) - 1] and all(
        needed[q] <= len(kept[q]) <= allowed[q] for q in kept
    )


def _columns(
    spectra: Mapping[Charge, Spectrum], matrices: Values, counts: Mapping[Charge, int]
) -> Values:
    """The left singular vectors of each matrix, which are the right ones of its adjoint."""
    return {q: s.vectors(counts[q])[s.matrix is not matrices[q]] for q, s in spectra.items()}


def _merged(values: Values) -> np.ndarray:
    return np.sort(np.concatenate([np.zeros(0), *values.values()]))[::-1]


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
        q: Spectrum(m, hermitian and q == negate(q)) for q, m in matrices.items() if q >= negate(q)
    }
    return {q: own[max(q, negate(q))] for q in matrices}

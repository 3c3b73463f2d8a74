"""Factorisations and matrix functions. The first `rows` legs are the rows of the matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ..errors import InputError
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg, mismatch
from . import adjoints, tape
from .derivatives import constant, with_adjoint
from .matrices import each_matrix, from_matrices, to_matrices
from .operations import relabelled
from .tensor import Tensor
from .truncation import kept_counts, leading_counts

Matrices = Mapping[Charge, np.ndarray]
Parts = Mapping[Charge, Sequence]
# From the magnitudes in each sector, in falling order, to how many of them are kept.
Choice = Callable[[Matrices], Mapping[Charge, int]]

# The adjoint divides by each singular value. A cotangent that has it as a factor must so keep it.
SMALLEST_VALUE = 1e-100
# A matrix that differs from its adjoint by more than this, relative to its norm, is not Hermitian.
HERMITIAN_TOLERANCE = 1e-10
# With its eigenvalues within this ratio, a Gram matrix loses six digits in its smallest direction.
WELL_CONDITIONED = 1e-6


def matrix_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast LAPACK driver fails on rare, valid matrices
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def svd(
    tensor: Tensor,
    rows: int = 1,
    *,
    max_size: int | None = None,
    cutoff: float | None = None,
    max_error: float | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """The singular value decomposition, truncated over all charges at once.

    A multiplet is split only if nothing would be left otherwise.

    Args:
        tensor: Any tensor.
        rows: How many of its first legs are the rows.
        max_size: Keep at most this many values.
        cutoff: Drop those up to this share of the largest.
        max_error: Drop more while the error's norm stays within this.

    Returns:
        U, S and Vh with `tensor ≈ U @ S @ Vh`. S is a diagonal matrix, and Vh has the total charge.

    Examples:
        >>> U, S, Vh = st.svd(st.Tensor.from_dense(np.diag([2.0, 1.0, 1.0])), max_size=2)
        >>> S.shape  # the doublet is dropped whole
        (1, 1)
    """
    return truncated_svd(tensor, rows, lambda s: _counts(s, max_size, cutoff, max_error))


def truncated_svd(tensor: Tensor, rows: int, choose: Choice) -> tuple[Tensor, Tensor, Tensor]:
    """`svd`, with a function that says how many values to keep in each sector."""
    parts = each_matrix(matrix_svd, to_matrices(constant(tensor), rows))
    counts = choose({q: s for q, (_, s, _) in parts.items()})
    if tape.is_traced(tensor.data):
        parts = {q: (u, np.maximum(s, SMALLEST_VALUE), vh) for q, (u, s, vh) in parts.items()}
    U = left_factor(tensor, rows, {q: u[:, : counts[q]] for q, (u, _, _) in parts.items()})
    S = _diagonal(tensor, U, {q: s[: counts[q]] for q, (_, s, _) in parts.items()})
    Vh = _right_factor(tensor, U, {q: vh[: counts[q]] for q, (_, _, vh) in parts.items()})

    def by_right(G: np.ndarray, u: np.ndarray, s: np.ndarray, vh: np.ndarray) -> np.ndarray:
        return adjoints.singular_vectors_adjoint(G.T, vh.T, s, u.T).T

    traced = partial(_traced, tensor, rows, parts)
    left = traced(U, rows, adjoints.singular_vectors_adjoint)
    return left, traced(S, 1, adjoints.values_adjoint), traced(Vh, 1, by_right)


def _counts(values: Matrices, max_size: int | None, *limits: float | None) -> dict[Charge, int]:
    counts = kept_counts(values, max_size, *limits)
    if any(counts.values()) or max_size == 0:
        return counts
    wanted = sum(kept_counts(values, None, *limits).values())
    return leading_counts(values, min(wanted, max_size or wanted) or 1)


def _traced(
    source: Tensor, rows: int, parts: Parts, factor: Tensor, own_rows: int, adjoint: Callable
) -> Tensor:
    """A factor as a function of its source. `adjoint` takes a cotangent and one charge's parts."""

    def pull(cotangent: Tensor) -> Tensor:
        found = {q: adjoint(G, *parts[q]) for q, G in to_matrices(cotangent, own_rows).items()}
        return from_matrices(found, source.legs, rows, source.charge)

    return with_adjoint(factor, source, pull)


def qr(tensor: Tensor, rows: int = 1) -> tuple[Tensor, Tensor]:
    """The QR factorisation.

    Args:
        tensor: Any tensor.
        rows: How many of its first legs are the rows.

    Returns:
        An isometry Q, and R with `tensor = Q @ R`. The diagonal of R is not negative.

    Examples:
        >>> Q, R = st.qr(st.Tensor.from_dense([[3.0], [4.0]]))
        >>> print(f"{R.item():.1f}")
        5.0
    """

    def factorise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        q, r = scipy.linalg.qr(matrix, mode="economic", check_finite=False)
        signs = np.where(r.diagonal().real < 0, -1.0, 1.0)  # LAPACK leaves the diagonal real
        return q * signs, signs[:, None] * r

    parts = each_matrix(factorise, to_matrices(constant(tensor), rows))
    Q = left_factor(tensor, rows, {charge: q for charge, (q, _) in parts.items()})
    R = _right_factor(tensor, Q, {charge: r for charge, (_, r) in parts.items()})
    traced = partial(_traced, tensor, rows, parts)
    return (
        traced(Q, rows, lambda G, q, r: adjoints.qr_adjoint(G, np.zeros_like(r), q, r)),
        traced(R, 1, lambda G, q, r: adjoints.qr_adjoint(np.zeros_like(q), G, q, r)),
    )


def polar(tensor: Tensor, rows: int = 1) -> Tensor:
    """The isometry closest to a tensor.

    Args:
        tensor: Any tensor.
        rows: How many of its first legs are the rows.

    Returns:
        A tensor with the same legs.

    Examples:
        >>> U = st.polar(st.Tensor.from_dense([[3.0], [4.0]]))
        >>> np.allclose(U.to_dense(), [[0.6], [0.8]])
        True
    """
    return polar_of(tensor, rows, each_matrix(matrix_svd, to_matrices(constant(tensor), rows)))


def orthonormalised(tensor: Tensor, rows: int = 1) -> Tensor:
    """`polar` of a constant, and several times faster if it is tall and well conditioned."""

    def closest(matrix: np.ndarray) -> np.ndarray:
        squares, vectors = np.linalg.eigh(matrix.conj().T @ matrix)
        if squares[0] > WELL_CONDITIONED * squares[-1]:
            return matrix @ (vectors / np.sqrt(squares) @ vectors.conj().T)
        u, _, vh = matrix_svd(matrix)
        return u @ vh

    matrices = each_matrix(closest, to_matrices(tensor, rows))
    return from_matrices(matrices, tensor.legs, rows, tensor.charge)


def polar_of(tensor: Tensor, rows: int, parts: Parts) -> Tensor:
    """`polar`, given the singular value decomposition of each matrix."""
    matrices = {q: u @ vh for q, (u, _, vh) in parts.items()}
    value = from_matrices(matrices, tensor.legs, rows, tensor.charge)
    return _traced(tensor, rows, parts, value, rows, adjoints.polar_adjoint)


def eigh(
    tensor: Tensor, *, max_size: int | None = None, cutoff: float | None = None
) -> tuple[Tensor, Tensor]:
    """The eigenvalues and eigenvectors of a Hermitian operator.

    Values fall in magnitude within each charge, and are truncated by magnitude as in `svd`.

    Args:
        tensor: The second half of its legs must be dual to the first.
        max_size: Keep at most this many values.
        cutoff: Drop those up to this share of the largest.

    Returns:
        The diagonal matrix W, and U with `tensor ≈ U W U†`.

    Examples:
        >>> W, U = st.eigh(st.Tensor.from_dense(np.diag([1.0, -3.0, 2.0])), max_size=2)
        >>> W.to_dense().diagonal().tolist()
        [-3.0, 2.0]
    """
    return sorted_eigh(tensor, lambda w: -np.abs(w), lambda w: _counts(w, max_size, cutoff))


def sorted_eigh(
    tensor: Tensor, key: Callable[[np.ndarray], np.ndarray], choose: Choice | None = None
) -> tuple[Tensor, Tensor]:
    """`eigh`, with the values of each charge in the order of a `key`."""
    matrices = _operator(tensor)
    error = scipy.linalg.norm(
        [scipy.linalg.norm((m - m.conj().T).ravel()) for m in matrices.values()]
    )
    if error > HERMITIAN_TOLERANCE * (norm := constant(tensor).norm()):
        raise InputError(
            f"the tensor is not Hermitian (relative error {error / norm:.1e}); use eig"
        )

    def by_values(G: np.ndarray, w: np.ndarray, v: np.ndarray) -> np.ndarray:
        return adjoints.values_adjoint(G, v, w, v.conj().T)

    parts = _sorted(each_matrix(np.linalg.eigh, matrices), key)
    return _eigenpairs(tensor, parts, choose, by_values, adjoints.hermitian_vectors_adjoint)


def eig(tensor: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues and right eigenvectors of an operator.

    Args:
        tensor: The second half of its legs must be dual to the first.

    Returns:
        The diagonal matrix W, and V with `tensor · V = V @ W`.

    Examples:
        >>> leg = st.Leg(st.U1, [0, 1, 1])
        >>> a = st.Tensor.random([leg, leg.dual], seed=0)
        >>> W, V = st.eig(a)
        >>> np.allclose((a @ V).to_dense(), (V @ W).to_dense())
        True
    """
    parts = _sorted(each_matrix(np.linalg.eig, _operator(tensor)), lambda w: -np.abs(w))
    by_values, by_vectors = adjoints.eigenvalues_adjoint, adjoints.eigenvectors_adjoint
    return _eigenpairs(tensor, parts, None, by_values, by_vectors)


def matrix_function(tensor: Tensor, function: Callable[[np.ndarray], np.ndarray]) -> Tensor:
    """Apply a function of square matrices to an operator, one charge at a time.

    Args:
        tensor: The second half of its legs must be dual to the first.
        function: From a NumPy matrix to another, as `scipy.linalg.logm` is.

    Returns:
        A tensor with the same legs.

    Examples:
        >>> two = 2 * st.Tensor.identity(st.Leg(st.U1, [0, 1]))
        >>> st.matrix_function(two, lambda m: m @ m @ m).to_dense().tolist()
        [[8.0, 0.0], [0.0, 8.0]]
    """
    matrices, rows = _operator(tensor), tensor.ndim // 2
    value = from_matrices(each_matrix(function, matrices), tensor.legs, rows)
    parts = {q: (function, matrix) for q, matrix in matrices.items()}
    return _traced(tensor, rows, parts, value, rows, adjoints.function_adjoint)


def expm(tensor: Tensor) -> Tensor:
    """The exponential of an operator.

    Args:
        tensor: The second half of its legs must be dual to the first.

    Returns:
        A tensor with the same legs.

    Examples:
        >>> one = st.Tensor.identity(st.Leg(st.U1, [0, 1]))
        >>> np.allclose(st.expm(one).to_dense(), np.e * np.eye(2))
        True
    """
    return matrix_function(tensor, scipy.linalg.expm)


def sqrtm(tensor: Tensor) -> Tensor:
    """The principal square root of an operator.

    Args:
        tensor: The second half of its legs must be dual to the first.

    Returns:
        A tensor with the same legs.

    Examples:
        >>> one = st.Tensor.identity(st.Leg(st.U1, [0, 1]))
        >>> np.allclose(st.sqrtm(4 * one).to_dense(), 2 * np.eye(2))
        True
    """
    return matrix_function(tensor, scipy.linalg.sqrtm)


def inv(tensor: Tensor) -> Tensor:
    """The inverse of an operator.

    Args:
        tensor: An operator, or a matrix whose legs list the same states in different orders, as
            eigenvectors do.

    Returns:
        The tensor whose product with this one is the identity.

    Examples:
        >>> leg = st.Leg(st.U1, [0, 1, 1])
        >>> a = st.Tensor.random([leg, leg.dual], seed=0)
        >>> np.allclose((st.inv(a) @ a).to_dense(), np.eye(3))
        True
    """
    if tensor.ndim == 2 and tensor.legs[0].sectors == (last := tensor.legs[1]).sectors:
        first = tensor.legs[0]
        if last.flow == first.dual.flow and last != first.dual:
            square = relabelled(tensor, (first, first.dual))
            return relabelled(inv(square), (last.dual, first.dual))
    try:
        return matrix_function(tensor, np.linalg.inv)
    except np.linalg.LinAlgError as error:
        raise InputError("the tensor is singular and has no inverse") from error


def _operator(tensor: Tensor) -> Matrices:
    """The square matrices of a neutral tensor whose second half of legs is dual to its first."""
    rows = tensor.ndim // 2
    if not rows or tensor.ndim % 2 or tensor.charge != tensor.group.zero:
        raise InputError(f"an operator has an even number of legs and no charge, unlike {tensor!r}")
    for axis in range(rows):
        if reason := mismatch(tensor.legs[axis], tensor.legs[rows + axis]):
            raise InputError(f"not an operator: at legs {axis} and {rows + axis}, {reason}")
    return to_matrices(constant(tensor), rows)


def _sorted(parts: Parts, key: Callable[[np.ndarray], np.ndarray]) -> Parts:
    orders = {q: np.argsort(key(w), kind="stable") for q, (w, _) in parts.items()}
    return {q: (w[orders[q]], v[:, orders[q]]) for q, (w, v) in parts.items()}


def _eigenpairs(
    tensor: Tensor, parts: Parts, choose: Choice | None, by_values: Callable, by_vectors: Callable
) -> tuple[Tensor, Tensor]:
    counts = choose({q: np.abs(w) for q, (w, _) in parts.items()}) if choose else {}
    rows = tensor.ndim // 2
    V = left_factor(tensor, rows, {q: v[:, : counts.get(q)] for q, (_, v) in parts.items()})
    W = _diagonal(tensor, V, {q: w[: counts.get(q)] for q, (w, _) in parts.items()})
    traced = partial(_traced, tensor, rows, parts)
    return traced(W, 1, by_values), traced(V, rows, by_vectors)


def left_factor(tensor: Tensor, rows: int, columns: Matrices) -> Tensor:
    """The neutral tensor with the row legs of `tensor` and a new leg, of flow -1, for `columns`."""
    bond = Leg(tensor.group, {q: columns[q].shape[1] for q in sorted(columns)}, flow=-1)
    return from_matrices(columns, (*tensor.legs[:rows], bond), rows)


def _right_factor(tensor: Tensor, left: Tensor, matrices: Matrices) -> Tensor:
    legs = (left.legs[-1].dual, *tensor.legs[left.ndim - 1 :])
    return from_matrices(matrices, legs, 1, tensor.charge)


def _diagonal(source: Tensor, left: Tensor, values: Matrices) -> Tensor:
    """A traced one is as complex as its source, since its changes within a multiplet are."""
    bond = left.legs[-1]
    matrix = from_matrices({q: np.diag(v) for q, v in values.items()}, (bond.dual, bond), 1)
    return (
        matrix.astype(np.result_type(matrix.dtype, source.dtype))
        if tape.is_traced(source.data)
        else matrix
    )

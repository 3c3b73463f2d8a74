"""Factorisations. The first `rows` legs are the rows of the matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ..errors import InputError
from ..replay.symbols import atomic
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg, mismatch
from . import adjoints, tape
from .blas import check_countable, norm_of
from .derivatives import check_bounded, constant, with_adjoint, with_joint_adjoint
from .grading import acting
from .matrices import each_matrix, from_matrices, to_matrices
from .signs import reversal
from .tensor import Tensor, contracted, signed
from .truncation import kept_counts, leading_counts

Matrices = Mapping[Charge, np.ndarray]
Parts = Mapping[Charge, Sequence]
# From the magnitudes in each sector, in falling order, to how many of them are kept.
Choice = Callable[[Matrices], Mapping[Charge, int]]

# The scale of a matrix of zeros, whose values still need something to stand for them.
TINY = 1e-100
# A matrix that differs from its adjoint by more than this, relative to its norm, is not Hermitian.
HERMITIAN_TOLERANCE = 1e-10
# With its eigenvalues within this ratio, a Gram matrix loses six digits in its smallest direction.
WELL_CONDITIONED = 1e-6
# Up to so many entries, NumPy's checks take a good part of the time of an SVD.
SMALL_MATRIX = 1024

_LAPACK = {
    kind: {
        name: getattr(scipy.linalg.lapack, letter + name) for name in ("gesdd", "potrf", "trtri")
    }
    for kind, letter in ("fd", "cz")
}


@atomic
def matrix_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if 0 < matrix.size <= SMALL_MATRIX and matrix.dtype.char in "dD":
        u, s, vh, failed = _LAPACK[matrix.dtype.kind]["gesdd"](matrix, True, False)
        if not failed:
            return u, s, vh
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
    """Compute the singular value decomposition, truncated over all charge sectors at once.

    Degenerate singular values are kept or dropped together. Such a multiplet is split only if
    nothing would be left otherwise.

    Args:
        tensor: The tensor to decompose.
        rows: The number of leading legs that form the rows of the matrix.
        max_size: The largest number of singular values to keep.
        cutoff: Singular values up to this fraction of the largest are dropped.
        max_error: Further values are dropped as long as the 2-norm of all dropped values stays
            within this absolute bound.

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
    largest = largest_of(s for _, s, _ in parts.values())
    if tape.is_traced(tensor.data):
        parts = {q: (u, adjoints.lifted(s, largest), vh) for q, (u, s, vh) in parts.items()}
    U = left_factor(tensor, rows, {q: u[:, : counts[q]] for q, (u, _, _) in parts.items()})
    S = _diagonal(tensor, U, {q: s[: counts[q]] for q, (_, s, _) in parts.items()})
    Vh = _right_factor(tensor, U, {q: vh[: counts[q]] for q, (_, _, vh) in parts.items()})
    adjoint = partial(adjoints.svd_adjoint, largest=largest)
    U, S, Vh = traced(tensor, rows, parts, [(U, rows), (S, 1), (Vh, 1)], adjoint, "the svd")
    return U, S, Vh


def largest_of(sectors: Iterable[np.ndarray]) -> float:
    return float(max([TINY, *(np.abs(values).max(initial=0) for values in sectors)]))


def _counts(values: Matrices, max_size: int | None, *limits: float | None) -> dict[Charge, int]:
    counts = kept_counts(values, max_size, *limits)
    if any(counts.values()) or max_size == 0:
        return counts
    wanted = sum(kept_counts(values, None, *limits).values())
    return leading_counts(values, min(wanted, max_size or wanted) or 1)


def traced(
    source: Tensor,
    rows: int,
    parts: Parts,
    factors: Sequence[tuple[Tensor, int]],
    adjoint: Callable,
    steep: str = "",
) -> list[Tensor]:
    """Factors, each with the number of its rows, as functions of their source.

    `adjoint` takes one charge's cotangents and parts. If it returns a steep part, `steep` names
    the operation.
    """

    def assembled(matrices: Matrices) -> Tensor:
        return from_matrices(matrices, source.legs, rows, source.charge)

    def pull(*cotangents: Tensor) -> Tensor:
        given = [to_matrices(G, own_rows) for G, (_, own_rows) in zip(cotangents, factors)]
        found = {q: adjoint(*(G[q] for G in given), *parts[q]) for q in given[0]}
        if not steep:
            return assembled(found)
        rest, part = (assembled({q: pair[i] for q, pair in found.items()}) for i in (0, 1))
        check_bounded(source, part, rest, steep)
        return rest + part

    values = [factor for factor, _ in factors]
    if len(values) == 1:
        return [with_adjoint(values[0], source, pull)]
    return with_joint_adjoint(values, source, pull)


def qr(tensor: Tensor, rows: int = 1) -> tuple[Tensor, Tensor]:
    """Compute the QR decomposition of a tensor.

    Args:
        tensor: The tensor to decompose.
        rows: The number of leading legs that form the rows of the matrix.

    Returns:
        An isometry Q, and R with `tensor = Q @ R`. The diagonal of R is not negative.

    Examples:
        >>> Q, R = st.qr(st.Tensor.from_dense([[3.0], [4.0]]))
        >>> print(f"{R.item():.1f}")
        5.0
    """

    def factorise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        check_countable(max(matrix.shape), "the longer side of a block in `qr`")
        q, r = scipy.linalg.qr(matrix, mode="economic", check_finite=False)
        signs = np.where(r.diagonal().real < 0, -1.0, 1.0)  # LAPACK leaves the diagonal real
        return q * signs, signs[:, None] * r

    parts = each_matrix(factorise, to_matrices(constant(tensor), rows))
    largest = largest_of(r for _, r in parts.values())
    for _, r in parts.values() if tape.is_traced(tensor.data) else ():
        r[adjoints.is_null(r, largest).all(axis=1)] = 0
        np.fill_diagonal(r, adjoints.lifted(r.diagonal(), largest))
    Q = left_factor(tensor, rows, {charge: q for charge, (q, _) in parts.items()})
    R = _right_factor(tensor, Q, {charge: r for charge, (_, r) in parts.items()})
    adjoint = partial(adjoints.qr_adjoint, largest=largest)
    Q, R = traced(tensor, rows, parts, [(Q, rows), (R, 1)], adjoint, "the qr")
    return Q, R


def polar(tensor: Tensor, rows: int = 1) -> Tensor:
    """Compute the isometry closest to a tensor, which is `U @ Vh` of its SVD.

    Args:
        tensor: The tensor to decompose.
        rows: The number of leading legs that form the rows of the matrix.

    Returns:
        The isometric factor of the polar decomposition, with the legs of `tensor`.

    Examples:
        >>> U = st.polar(st.Tensor.from_dense([[3.0], [4.0]]))
        >>> np.allclose(U.to_dense(), [[0.6], [0.8]])
        True
    """
    parts = each_matrix(matrix_svd, to_matrices(constant(tensor), rows))
    if tape.is_traced(tensor.data) and any(
        adjoints.is_null(s[-1], s[0]) for _, s, _ in parts.values()
    ):
        raise InputError("`polar` has no derivative at a matrix of less than full rank")
    matrices = {q: u @ vh for q, (u, _, vh) in parts.items()}
    value = from_matrices(matrices, tensor.legs, rows, tensor.charge)
    return traced(tensor, rows, parts, [(value, rows)], adjoints.polar_adjoint)[0]


def orthonormalised(tensor: Tensor, rows: int = 1) -> Tensor:
    """`polar` of a constant, and several times faster if it is tall and well conditioned."""
    matrices = each_matrix(_closest_isometry, to_matrices(tensor, rows))
    return from_matrices(matrices, tensor.legs, rows, tensor.charge)


@atomic
def _closest_isometry(matrix: np.ndarray) -> np.ndarray:
    squares, vectors = np.linalg.eigh(matrix.conj().T @ matrix)
    if squares[0] > WELL_CONDITIONED * squares[-1]:
        return matrix @ (vectors / np.sqrt(squares) @ vectors.conj().T)
    u, _, vh = matrix_svd(matrix)
    return u @ vh


def cholesky_qr(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal columns for a matrix whose columns nearly are, by Cholesky's method."""
    lapack = _LAPACK[matrix.dtype.kind]
    R, failed = lapack["potrf"](matrix.conj().T.dot(matrix))
    pivots = R.diagonal().real.tolist()
    if failed or not min(pivots) ** 2 > WELL_CONDITIONED * max(pivots) ** 2:
        return _closest_isometry(matrix)
    return matrix.dot(lapack["trtri"](R)[0])


def eigh(
    tensor: Tensor, *, max_size: int | None = None, cutoff: float | None = None
) -> tuple[Tensor, Tensor]:
    """Compute the eigenvalues and eigenvectors of a Hermitian operator.

    Within each charge sector the eigenvalues are sorted by falling magnitude. A truncation keeps
    the largest magnitudes of all sectors, in whole multiplets.

    Args:
        tensor: A Hermitian tensor without total charge. The second half of its legs must be dual to
            the first.
        max_size: The largest number of eigenvalues to keep.
        cutoff: Eigenvalues whose magnitude is at most this fraction of the largest are dropped.

    Returns:
        The diagonal matrix W of the eigenvalues, and the eigenvectors U, with `tensor ≈ U W U†`.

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
    if tensor.group.fermionic:  # U† has the second half of the legs in reverse
        tensor = signed(tensor, reversal(range(tensor.ndim // 2, tensor.ndim)))
    matrices = square_matrices(tensor)
    error = math.hypot(*(norm_of((m - m.conj().T).ravel()) for m in matrices.values()))
    if error > HERMITIAN_TOLERANCE * (norm := constant(tensor).norm()):
        raise InputError(
            f"the tensor is not Hermitian (relative error {error / norm:.1e}); use eig"
        )

    parts = _sorted(each_matrix(np.linalg.eigh, matrices), key)
    return _eigenpairs(tensor, parts, choose, adjoints.eigh_adjoint)


def eig(tensor: Tensor) -> tuple[Tensor, Tensor]:
    """Compute the eigenvalues and right eigenvectors of an operator.

    Args:
        tensor: A tensor without total charge, whose second half of legs is dual to the first.

    Returns:
        The diagonal matrix W of the eigenvalues, by falling magnitude within each charge sector,
            and the eigenvectors V, with `tensor · V = V @ W`.

    Examples:
        >>> leg = st.Leg(st.U1, [0, 1, 1])
        >>> a = st.Tensor.random([leg, leg.dual], seed=0)
        >>> W, V = st.eig(a)
        >>> np.allclose((a @ V).to_dense(), (V @ W).to_dense())
        True
    """
    tensor = acting(tensor)
    parts = _sorted(each_matrix(np.linalg.eig, square_matrices(tensor)), lambda w: -np.abs(w))
    return _eigenpairs(tensor, parts, None, adjoints.eig_adjoint)


def square_matrices(tensor: Tensor) -> Matrices:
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
    tensor: Tensor, parts: Parts, choose: Choice | None, adjoint: Callable
) -> tuple[Tensor, Tensor]:
    counts = choose({q: np.abs(w) for q, (w, _) in parts.items()}) if choose else {}
    rows = tensor.ndim // 2
    V = left_factor(tensor, rows, {q: v[:, : counts.get(q)] for q, (_, v) in parts.items()})
    W = _diagonal(tensor, V, {q: w[: counts.get(q)] for q, (w, _) in parts.items()})
    adjoint = partial(adjoint, largest=largest_of(w for w, _ in parts.values()))
    W, V = traced(tensor, rows, parts, [(W, 1), (V, rows)], adjoint)
    return W, V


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


def overlap(U: Tensor, Y: Tensor) -> Tensor:
    """U†·Y, over all legs of U but its last."""
    rows = tuple(range(U.ndim - 1))
    return contracted(U.conj(), Y, rows, rows)

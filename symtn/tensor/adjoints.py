"""The adjoints of matrix factorisations, as in d cost = Re⟨G|dX⟩.

Within a multiplet the vectors have no derivative. There they stay as they are, and the matrix of
values takes the whole change, off its diagonal too. That is exact for any cost that does not depend
on the basis of the multiplet, and any other is refused.

Where an adjoint divides by values that may be zero, it returns that *steep* part separately.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..errors import InputError
from . import tape
from .truncation import MULTIPLET_TOLERANCE

Matrix = np.ndarray

# Values below this share of the largest are zero, but for rounding.
NULL = 1e-14
# They all stand as this share, so that a cotangent which has them as a factor can be divided again.
STAND_IN = 1e-16
# The relative rounding error that a cotangent may have gathered.
NOISE = 1e-12
# A cost that changes by less, relatively, under a turn of the basis does not depend on that basis.
INVARIANT = 1e-6
# Eigenvectors whose matrix has a larger condition number may be those of a Jordan block.
DEFECTIVE = 1e7


def is_null(values: np.ndarray, largest: float) -> np.ndarray:
    return np.abs(values) <= NULL * largest


def lifted(values: np.ndarray, largest: float) -> np.ndarray:
    return np.where(is_null(values, largest), STAND_IN * largest, values)


def polar_adjoint(G: Matrix, u: Matrix, s: np.ndarray, vh: Matrix) -> Matrix:
    """The adjoint of the polar factor.

    It divides by sums of singular values, so equal ones are harmless.
    """
    if len(u) < vh.shape[1]:
        return polar_adjoint(G.T, vh.T, s, u.T).T
    turned = G @ vh.conj().T
    inside = u.conj().T @ turned
    return (u @ ((inside - inside.conj().T) / (s[:, None] + s)) + (turned - u @ inside) / s) @ vh


def svd_adjoint(
    by_u: Matrix, by_s: Matrix, by_vh: Matrix, u: Matrix, s: np.ndarray, vh: Matrix, largest: float
) -> tuple[Matrix, Matrix]:
    """The cotangents belong to the leading values."""
    by_u, by_s, by_vh = map(_widened, (by_u, by_s, by_vh), (u.shape, (len(s),) * 2, vh.shape))
    left, right, null = u.conj().T @ by_u, by_vh @ vh.conj().T, is_null(s, largest)
    sizes = np.linalg.norm(by_u, axis=0) + np.linalg.norm(by_vh, axis=1)
    together, apart = _skew(left - right), _skew(left + right)
    inside = _divided(together, s - s[:, None], _same(s, largest), by_s - _skew(by_s), sizes)
    inside = inside + _divided(apart, s + s[:, None], null & null[:, None], _skew(by_s), sizes)

    def outside(chosen: np.ndarray) -> Matrix:
        if len(u) > len(s):
            return (by_u - u @ left) * (chosen / s) @ vh
        return u * (chosen / s) @ (by_vh - right @ vh) * (vh.shape[1] > len(s))

    return u @ inside @ vh + outside(~null), outside(null)


def eigh_adjoint(by_w: Matrix, by_v: Matrix, w: np.ndarray, v: Matrix, largest: float) -> Matrix:
    by_w, by_v = _widened(by_w, v.shape), _widened(by_v, v.shape)
    turn, sizes = _skew(v.conj().T @ by_v), np.linalg.norm(by_v, axis=0)
    inside = _divided(turn, w - w[:, None], _same(w, largest), by_w - _skew(by_w), sizes)
    return v @ inside @ v.conj().T


def eig_adjoint(by_w: Matrix, by_v: Matrix, w: np.ndarray, v: Matrix, largest: float) -> Matrix:
    """The vectors have norm 1."""
    turn, condition = v.conj().T @ by_v, diagonalisable(v)
    turn = turn - v.conj().T @ v * turn.diagonal().real
    same, sizes = _same(w, condition * largest), np.linalg.norm(by_v, axis=0)
    inside = _divided(turn, (w - w[:, None]).conj(), same, by_w, sizes)
    return np.linalg.solve(v.conj().T, inside @ v.conj().T)


def diagonalisable(v: Matrix) -> float:
    """The condition number of these eigenvectors."""
    values = np.linalg.svdvals(v)
    if values[0] > DEFECTIVE * values[-1]:
        raise InputError("the matrix is not diagonalisable, so its eigenvectors are no basis")
    return values[0] / values[-1]


def qr_adjoint(
    by_q: Matrix, by_r: Matrix, q: Matrix, r: Matrix, largest: float
) -> tuple[Matrix, Matrix]:
    """From the first pivot of zero on, the columns of q are a multiplet."""
    n, null = len(r), is_null(r.diagonal(), largest)
    k = int(null.argmax()) if null.any() else n
    inside = q.conj().T @ by_q
    turn = 2 * _skew(inside - by_r @ r.conj().T)
    _check_invariant(turn[k:, k:], np.linalg.norm(by_q) + np.linalg.norm(by_r) * largest)
    lower = np.tril(turn, -1) + np.diag(turn.diagonal()) / 2

    def solved(columns: Matrix) -> Matrix:
        pivots = r[: columns.shape[1], : columns.shape[1]]
        found = scipy.linalg.solve_triangular(pivots, columns.conj().T).conj().T
        return _widened(found, (len(q), r.shape[1]))

    outside = (by_q - q @ inside) * (len(q) > n)
    if outside[:, k:].any() and not is_null(r[null], largest).all():
        raise InputError(
            "qr of a tall matrix has no derivative where a column depends on those before it, and "
            "a later one does not; use svd"
        )
    regular = q @ by_r + solved((q @ lower + outside)[:, :k])
    return regular, solved(outside * (np.arange(n) >= k))


def root_adjoint(
    G: Matrix, roots: np.ndarray, v: Matrix, null: np.ndarray
) -> tuple[Matrix, Matrix]:
    """The adjoint of the square root v·roots·v⁻¹."""
    inverse, steep = np.linalg.inv(v).conj().T, null & null[:, None]
    inside = v.conj().T @ G @ inverse / (roots + roots[:, None]).conj()
    return inverse @ (inside * ~steep) @ v.conj().T, inverse @ (inside * steep) @ v.conj().T


def function_adjoint(G: Matrix, function: Callable[[Matrix], Matrix], A: Matrix) -> Matrix:
    """The derivative of f at A along E is the upper right block of f([[A, E], [0, A]])."""
    scale = (np.abs(G).max() or 1) / (np.abs(A).max() or 1)
    doubled = np.block([[A, G.conj().T / scale], [np.zeros_like(A), A]])
    image = function(doubled)
    size = np.abs(image).max() * np.abs(doubled).max() * len(A)
    if not np.abs(image @ doubled - doubled @ image).max() <= MULTIPLET_TOLERANCE * size:
        raise InputError("a matrix function has a derivative only if it takes any square matrix")
    return scale * image[: len(A), len(A) :].conj().T


def _divided(turn: Matrix, gaps: Matrix, same: Matrix, by_values: Matrix, sizes: Matrix) -> Matrix:
    """turn / gaps, where `turn` is the cotangent of a turn of the vectors into each other.

    If the cost sees vectors and values only as a product, this is `by_values`, without a division.
    So only what exceeds that is divided, and only if it exceeds the rounding errors too.
    """
    excess = turn - by_values * gaps
    _check_invariant(excess[same], np.linalg.norm(sizes) + np.abs(by_values * gaps).max())
    counts = ~same & (np.abs(excess) > NOISE * (sizes + sizes[:, None]) + NULL * tape.cost())
    return by_values + excess * counts / np.where(counts, gaps, 1)


def _check_invariant(turn: np.ndarray, size: float) -> None:
    """At a stationary point the cotangents are only what rounding leaves of the cost."""
    if np.abs(turn).max(initial=0) > INVARIANT * size + NOISE * tape.cost():
        raise InputError(
            "the function has no derivative here: it depends on the phase of a factor's vector, or "
            "on the basis of the vectors whose values are equal or zero, and these are arbitrary"
        )


def _same(values: np.ndarray, largest: float) -> Matrix:
    sizes = np.abs(values)
    limit = MULTIPLET_TOLERANCE * (sizes + sizes[:, None]) + NULL * largest
    return np.abs(values - values[:, None]) <= limit


def _skew(matrix: Matrix) -> Matrix:
    return (matrix - matrix.conj().T) / 2


def _widened(G: Matrix, shape: tuple[int, ...]) -> Matrix:
    return np.pad(G, [(0, wanted - size) for wanted, size in zip(shape, G.shape)])

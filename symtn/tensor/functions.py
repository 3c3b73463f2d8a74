"""Functions of an operator: a tensor whose second half of legs is dual to its first."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..errors import InputError
from . import adjoints, tape
from .blas import check_countable
from .factorisations import HERMITIAN_TOLERANCE, largest_of, square_matrices, traced
from .grading import acting
from .matrices import each_matrix, from_matrices
from .operations import relabelled
from .tensor import Tensor


def matrix_function(tensor: Tensor, function: Callable[[np.ndarray], np.ndarray]) -> Tensor:
    """Apply a function of square matrices to an operator, in each charge sector.

    Args:
        tensor: A tensor without total charge, whose second half of legs is dual to the first.
        function: A function that takes a square NumPy matrix and returns one of the same shape,
            such as `scipy.linalg.logm`.

    Returns:
        A tensor with the same legs.

    Examples:
        >>> two = 2 * st.Tensor.identity(st.Leg(st.U1, [0, 1]))
        >>> st.matrix_function(two, lambda m: m @ m @ m).to_dense().tolist()
        [[8.0, 0.0], [0.0, 8.0]]
    """
    matrices, rows = square_matrices(plain := acting(tensor)), tensor.ndim // 2
    check_countable(max((m.size for m in matrices.values()), default=0), "a block of the operator")
    value = from_matrices(each_matrix(function, matrices), tensor.legs, rows)
    parts = {q: (function, matrix) for q, matrix in matrices.items()}
    return acting(traced(plain, rows, parts, [(value, rows)], adjoints.function_adjoint)[0])


def expm(tensor: Tensor) -> Tensor:
    """Compute the matrix exponential of an operator.

    Args:
        tensor: A tensor without total charge, whose second half of legs is dual to the first.

    Returns:
        A tensor with the same legs.

    Examples:
        >>> one = st.Tensor.identity(st.Leg(st.U1, [0, 1]))
        >>> np.allclose(st.expm(one).to_dense(), np.e * np.eye(2))
        True
    """
    return matrix_function(tensor, scipy.linalg.expm)


def sqrtm(tensor: Tensor) -> Tensor:
    """Compute the principal matrix square root of an operator.

    Args:
        tensor: A tensor without total charge, whose second half of legs is dual to the first.

    Returns:
        A tensor with the same legs.

    Examples:
        >>> one = st.Tensor.identity(st.Leg(st.U1, [0, 1]))
        >>> np.allclose(st.sqrtm(4 * one).to_dense(), 2 * np.eye(2))
        True
    """
    matrices, rows = square_matrices(plain := acting(tensor)), tensor.ndim // 2
    values = each_matrix(np.linalg.svdvals, matrices).values()
    largest = largest_of(values)
    if not any(adjoints.is_null(own[-1], largest) for own in values):
        return matrix_function(tensor, scipy.linalg.sqrtm)
    # Rounding would give a value of zero any sign, and the Schur method would divide by its root.
    parts, roots = {}, {}
    for q, matrix in matrices.items():
        is_hermitian = np.abs(matrix - matrix.conj().T).max() <= HERMITIAN_TOLERANCE * largest
        w, v = (np.linalg.eigh if is_hermitian else np.linalg.eig)(matrix)
        null = adjoints.is_null(w, adjoints.diagonalisable(v) * largest)
        stand_in = adjoints.STAND_IN * largest if tape.is_traced(tensor.data) else 0
        own = np.emath.sqrt(np.where(null, stand_in, w))
        parts[q], roots[q] = (own, v, null), v * own @ np.linalg.inv(v)
    value = from_matrices(roots, tensor.legs, rows)
    return acting(traced(plain, rows, parts, [(value, rows)], adjoints.root_adjoint, "the root")[0])


def inv(tensor: Tensor) -> Tensor:
    """Compute the matrix inverse of an operator.

    Args:
        tensor: A tensor without total charge, whose second half of legs is dual to the first. The
            two legs of a matrix may also list their charges in different orders, as those of the
            eigenvectors from `eig` do.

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

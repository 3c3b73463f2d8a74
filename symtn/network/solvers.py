"""TensorNetwork's Krylov solvers, on the flat buffers of tensors."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import linalg

from ..errors import ConvergenceError, InputError, check_choice
from ..tensor.blas import check_countable
from ..tensor.krylov import SEEDED
from ..tensor.tensor import Tensor

Eigenpairs = tuple[np.ndarray, list[Tensor]]
# The order of the eigenvalues that each name asks for.
WHICH: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "LM": lambda w: -np.abs(w),
    "SM": np.abs,
    "LR": lambda w: -w.real,
    "SR": np.real,
    "LA": lambda w: -w.real,
    "SA": np.real,
}


def operator(function: Callable[[Tensor], Tensor], start: Tensor) -> linalg.LinearOperator:
    """Complex if the start or its image is."""
    if not start.data.size:
        raise InputError(f"the charges allow no entry in {start!r}")

    def apply(vector: np.ndarray) -> np.ndarray:
        image = function(start.like(np.array(vector).ravel()))
        if not isinstance(image, Tensor) or image.structure != start.structure:
            raise InputError(
                f"the map must keep the legs and charge of {start!r}, not give {image!r}"
            )
        return image.data.copy()

    dtype = np.result_type(start.dtype, apply(start.data))
    return linalg.LinearOperator((start.data.size,) * 2, apply, dtype=dtype)


def arnoldi(
    A: linalg.LinearOperator,
    start: Tensor,
    count: int,
    which: str,
    hermitian: bool,
    **options: Any,
) -> Eigenpairs:
    """ARPACK, with the `options` ncv, tol and maxiter; or a dense solver if the space is small."""
    check_choice("which", which, tuple(WHICH))
    if count + 1 >= options["ncv"]:
        raise InputError(f"{count} eigenvalues need more than {options['ncv']} Krylov vectors")
    if A.shape[0] <= options["ncv"]:
        values, vectors = (np.linalg.eigh if hermitian else np.linalg.eig)(A @ np.eye(A.shape[0]))
    else:
        check_countable(options["ncv"] * A.shape[0], "the Krylov basis")
        name = which.replace("A", "R")
        try:
            values, vectors = linalg.eigs(A, count, which=name, v0=start.data, **SEEDED, **options)
        except linalg.ArpackError as error:
            raise ConvergenceError(f"an eigenvalue problem did not converge: {error}") from error
        if hermitian:  # the vectors of a multiplet need not come out orthogonal, or real
            span = vectors if A.dtype.kind == "c" else np.hstack([vectors.real, vectors.imag])
            basis = np.linalg.svd(span, full_matrices=False)[0][:, :count]
            values, turn = np.linalg.eigh(basis.conj().T @ (A @ basis))
            vectors = basis @ turn
    order = np.argsort(WHICH[which](values), kind="stable")[:count]
    return values[order], [start.like(vectors[:, i].copy()) for i in order]


def gmres(
    A: linalg.LinearOperator, b: Tensor, guess: Tensor | None, M: Any, **options: Any
) -> tuple[Tensor, int]:
    """`M` is a function of tensors, or a matrix on their buffers."""
    if guess is not None and guess.structure != b.structure:
        raise InputError(f"x0 needs the legs and charge of {b!r}")
    if min(options["rtol"], options["atol"]) < 0 or options["restart"] < 1:
        raise InputError("tolerances cannot be negative, and one Krylov vector is the least")
    M = operator(M, b) if callable(M) and not hasattr(M, "shape") else M
    start = None if guess is None else guess.data
    x, info = linalg.gmres(A, b.data.astype(A.dtype), start, M=M, **options)
    if info:
        warnings.warn("gmres did not converge", stacklevel=3)
    return b.like(x), info


def bound(function: Callable[..., Tensor], args: Sequence | None, **named: Any) -> Callable:
    return lambda tensor: function(tensor, *(args or ()), **named)

"""Eigenvectors of linear maps between tensors."""

from __future__ import annotations

import inspect
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import linalg

from ..errors import ConvergenceError
from .blas import check_countable
from .tensor import Tensor

# Up to this size, applying the map to every basis vector is as cheap as a Krylov method.
MAX_DIRECT = 12
MAX_RESTARTS = 500
LANCZOS_STEPS, LANCZOS_ROUNDS = 30, 10
# ARPACK restarts from random vectors. Before SciPy 1.17 their seed is fixed, and then it is ours.
SEEDED = {"rng": 0} if "rng" in inspect.signature(linalg.eigs).parameters else {}


def leading_eigenpairs(
    apply: Callable[[Tensor], Tensor],
    start: Tensor,
    count: int = 1,
    tol: float = 1e-13,
    hermitian: bool = False,
    positive: bool = False,
) -> tuple[np.ndarray, list[Tensor]]:
    """Up to `count` eigenvalues, falling in magnitude, and their normalised eigenvectors.

    With `positive` they fall in real part instead, which tells λ from -λ.
    """
    size, dtype = start.data.size, start.dtype
    scale: list[float] = []

    def matvec(vector: np.ndarray) -> np.ndarray:
        """Divided by the size of the first image, since ARPACK's tolerance is not relative."""
        image = apply(given := start.like(np.array(vector, dtype).ravel()))
        if not scale and (norm := image.norm()):
            scale.append(norm / given.norm())
        return image.data / (scale or [1])[0]

    if size <= max(MAX_DIRECT, count + 2):
        matrix = np.array([matvec(vector) for vector in np.eye(size)]).reshape(size, size).T
        values, vectors = np.linalg.eig(matrix)
    else:
        operator = linalg.LinearOperator((size, size), matvec, dtype=dtype)
        which = ("LA" if hermitian else "LR") if positive else "LM"

        def solve(wanted: int) -> tuple[np.ndarray, np.ndarray]:
            # One vector from a warm start needs few products, and ARPACK always fills its basis.
            basis = min(size, 8 if wanted == 1 else 2 * wanted + 14)
            check_countable(basis * size, "the Krylov basis")
            options = {"which": which, "ncv": basis, "tol": tol, "maxiter": MAX_RESTARTS, **SEEDED}
            return (linalg.eigsh if hermitian else linalg.eigs)(
                operator, wanted, v0=start.data, **options
            )

        try:
            try:
                values, vectors = solve(count)
            except linalg.ArpackNoConvergence:
                # ARPACK can stagnate where the wanted values end inside a multiplet.
                values, vectors = solve(min(2 * count + 4, size - 2))
        except linalg.ArpackError as error:
            if not matvec(start.data).any():
                return np.zeros(1), [start.normalized()]
            raise ConvergenceError(f"an eigenvalue problem did not converge: {error}") from error
    order = np.argsort(-(values.real if positive else np.abs(values)), kind="stable")[:count]
    return values[order] * (scale or [1])[0], [
        start.like(vectors[:, index].copy()) for index in order
    ]


def lowest_vector(apply: Callable[[Tensor], Tensor], start: Tensor, tol: float) -> Tensor:
    """The lowest eigenvector of a Hermitian map by Lanczos steps, with the phase of `start`.

    The residual is measured against the width of the spectrum. ARPACK measures it against the
    eigenvalue, which means nothing where a constant can be added, and never stops early.
    """
    vector = start.normalized().data
    for _ in range(LANCZOS_ROUNDS):
        basis, diagonal = np.empty((LANCZOS_STEPS, vector.size), vector.dtype), []
        beside: list[float] = []
        for step in range(LANCZOS_STEPS):
            basis[step], known = vector, basis[: step + 1]
            vector = apply(start.like(vector)).data
            diagonal.append(np.vdot(basis[step], vector).real)
            for _ in range(2):
                vector = vector - (known @ vector.conj()).conj() @ known
            values, vectors = eigh_tridiagonal(diagonal, beside, check_finite=False)
            beside.append(norm := float(np.linalg.norm(vector)))
            width = max(np.ptp(values), 1e-15 / tol * np.abs(values).max())
            if done := norm * abs(vectors[-1, 0]) <= tol * width:
                break
            vector = vector / norm
        vector = vectors[:, 0] * np.copysign(1, vectors[0, 0]) @ known
        if done:
            break
    return start.like(vector)


def fixed_point(
    apply: Callable[[Tensor], Tensor], start: Tensor, tol: float = 1e-13, positive: bool = False
) -> Tensor:
    """The leading eigenvector, with the phase and the number type of `start`."""
    vector = leading_eigenpairs(apply, start, 1, tol, positive=positive)[1][0]
    overlap = vector.inner(start)
    vector = vector * (overlap / abs(overlap) if overlap else 1)
    return (vector if start.dtype.kind == "c" else vector.real).normalized()

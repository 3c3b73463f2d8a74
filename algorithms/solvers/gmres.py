"""GMRES for x = source + step(x), which an iteration would approach only over many ξ.

SciPy's judges by the true residual. That costs one more product, and has rounding errors which a
step of CTMRG magnifies in states of tiny weight, where they do no harm. This one judges by the
residual within its Krylov space.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .convergence import Convergence

Map = Callable[[np.ndarray], np.ndarray]

KRYLOV, RESTARTS = 80, 12
EPSILON = np.finfo(float).eps


def gmres(
    step: Map,
    source: np.ndarray,
    tol: float,
    guess: np.ndarray | None = None,
    restarts: int = RESTARTS,
) -> tuple[np.ndarray, Convergence]:
    """`tol` bounds the norm of the residual."""
    x, steps, error = np.zeros_like(source) if guess is None else guess, 0, math.inf
    for _ in range(restarts):
        residual = source + step(x) - x if x.any() else source
        before = error
        change, error, taken = _cycle(step, residual, tol)
        x, steps = x + change, steps + taken
        if error <= tol or not error < before:
            break
    problem = f"its residual is still {error:.1e} after {steps} steps"
    return x, Convergence(error, steps, "" if error <= tol else problem)


def _cycle(step: Map, residual: np.ndarray, tol: float) -> tuple[np.ndarray, float, int]:
    """The best change within one Krylov space, the residual that it leaves, and the steps."""
    size, norm = min(KRYLOV, residual.size), float(np.linalg.norm(residual))
    if not tol < norm < math.inf:
        return np.zeros_like(residual), norm, 0
    basis = np.empty((size + 1, residual.size), residual.dtype)
    H, basis[0] = np.zeros((size + 1, size), residual.dtype), residual / norm
    # The residual is `norm` over the length of the vector with null·H = 0 and a first entry of 1.
    null = np.eye(1, size + 1, dtype=residual.dtype)[0]
    for n in range(1, size + 1):
        known, column = basis[:n], H[: n + 1, n - 1]
        vector = known[-1] - step(known[-1])
        for _ in range(2):
            overlaps = (known @ vector.conj()).conj()
            vector, column[:n] = vector - overlaps @ known, column[:n] + overlaps
        column[n] = length = np.linalg.norm(vector)
        if not math.isfinite(length):
            return np.zeros_like(residual), math.inf, n
        if length <= EPSILON * np.linalg.norm(column):
            break
        basis[n], null[n] = vector / length, -(null[:n] @ column[:n]) / length
        if norm <= tol * np.linalg.norm(null):
            break
    wanted = norm * np.eye(1, n + 1)[0]
    y, _, rank, _ = scipy.linalg.lstsq(H[: n + 1, :n], wanted, n * EPSILON, lapack_driver="gelsy")
    if rank < n:  # the equations are singular, and may have no solution
        return y @ basis[:n], float(np.linalg.norm(H[: n + 1, :n] @ y - wanted)), n
    return y @ basis[:n], norm / float(np.linalg.norm(null)) if null[n] else 0.0, n

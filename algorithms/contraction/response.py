"""How a function f of a boundary changes with the tensor, for any contraction's step.

A boundary is a fixed point x = F(x, A), so it responds to the tensor A. Solve
(1 − ∂F/∂x)ᵀ y = ∂f/∂x; then df/dA = ∂f/∂A + (∂F/∂A)ᵀ y. Memory does not grow with the number of
steps that the boundary took.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from symtn.errors import ConvergenceError, InputError
from symtn.tensor.derivatives import flat, record
from symtn.tensor.tensor import Tensor

from ..solvers.gmres import gmres
from .fixed_point import FixedPoint, Variables
from .method import Contraction, Iterated

# A trial point whose response takes longer is not worth having.
MAX_RESTARTS = 4


def respond(
    contraction: Contraction,
    boundary: FixedPoint,
    source: np.ndarray,
    tol: float,
    guess: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, float]:
    """y, (∂F/∂A)ᵀ y and y·(F(x) − x)."""
    if not isinstance(contraction, Iterated):
        raise InputError(
            f"a cost that is not stationary in its boundary needs CTMRG, not {contraction.method}"
        )
    layer, x = boundary.mpo, boundary.variables
    count, stepped = len(x), contraction.step

    def step(*tensors: Tensor) -> Variables:
        return stepped(layer.with_kets(tensors[count:]), tensors[:count])

    image, pull = record(step, *x, *layer.kets)
    y, outcome = gmres(partial(pull, wanted=range(count)), source, tol, guess, MAX_RESTARTS)
    if not outcome.converged:
        raise ConvergenceError("the linear problem for the gradient did not converge")
    return y, pull(y, range(count, count + len(layer.kets))), float(y @ (image - flat(x)))

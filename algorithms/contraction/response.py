"""The exact gradient of any function of an environment, for any contraction's step.

A boundary is a fixed point x = F(x, A), so it responds to the tensor A. Solve
(1 − ∂F/∂x)ᵀ y = ∂f/∂x; then df/dA = ∂f/∂A + (∂F/∂A)ᵀ y. Memory does not grow with the number of
steps that the boundary took.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from symtn.errors import ConvergenceError
from symtn.tensor.derivatives import flat, record, unflat
from symtn.tensor.tensor import Tensor

from ..environments.environment import Environment
from ..solvers.gmres import gmres
from .fixed_point import FixedPoint, Variables
from .method import Contraction

# A trial point whose response takes longer is not worth having.
MAX_RESTARTS = 4


@dataclass(frozen=True)
class Derivative:
    value: float
    gradients: list[Tensor]  # one for each tensor of the state
    correction: float  # y·(F(x) − x), which removes the first-order error of an unconverged x
    solutions: list[np.ndarray]  # y for each boundary


def differentiate(
    function: Callable[[Environment], float],
    environment: Environment,
    tol: float,
    guesses: Sequence[np.ndarray] = (),
) -> Derivative:
    """Solve to an absolute residual `tol`, starting from the `solutions` at a nearby point."""
    kets, variables = environment.tensors, [b.variables for b in environment.boundaries]

    def rebuilt(*tensors: Tensor) -> float:
        each = iter(tensors)
        A, *x = (tuple(islice(each, len(some))) for some in (kets, *variables))
        return function(environment.rebuilt(A, x))

    value, pull = record(rebuilt, *kets, *(tensor for x in variables for tensor in x))
    sizes = [flat(x).size for x in [kets, *variables]]
    gradient, *solutions = np.split(pull(1.0), np.cumsum(sizes)[:-1])
    del pull  # it holds the largest buffers
    correction = 0.0
    for i, (contraction, boundary) in enumerate(
        zip(environment.contractions, environment.boundaries)
    ):
        if solutions[i].any():  # else the function is stationary in this boundary
            guess = guesses[i] if guesses and contraction.reuses_response else None
            solutions[i], response, error = _respond(
                contraction, boundary, solutions[i], tol, guess
            )
            gradient, correction = gradient + response, correction + error
    return Derivative(float(value), unflat(gradient, kets), float(correction), solutions)


def _respond(
    contraction: Contraction,
    boundary: FixedPoint,
    source: np.ndarray,
    tol: float,
    guess: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, float]:
    """y, (∂F/∂A)ᵀ y and y·(F(x) − x)."""
    layer, x = boundary.mpo, boundary.variables
    count = len(x)

    def step(*tensors: Tensor) -> Variables:
        return contraction.step(layer.with_kets(tensors[count:]), tensors[:count])

    image, pull = record(step, *x, *layer.kets)
    y, outcome = gmres(partial(pull, wanted=range(count)), source, tol, guess, MAX_RESTARTS)
    if not outcome.converged:
        raise ConvergenceError("the linear problem for the gradient did not converge")
    return y, pull(y, range(count, count + len(layer.kets))), float(y @ (image - flat(x)))

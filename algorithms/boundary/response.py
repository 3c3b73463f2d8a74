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
from scipy.sparse.linalg import LinearOperator, gmres

from symtn.errors import ConvergenceError
from symtn.tensor.derivatives import flat, record, unflat
from symtn.tensor.tensor import Tensor

from .environment import Environment

MAX_KRYLOV = 80
MAX_RESTARTS = 4


@dataclass(frozen=True)
class Derivative:
    value: float
    gradient: Tensor
    correction: float  # y·(F(x) − x), which removes the first-order error of an unconverged x
    solutions: list[np.ndarray]  # y for each boundary


def differentiate(
    function: Callable[[Environment], float],
    environment: Environment,
    tol: float,
    guesses: Sequence[np.ndarray] = (),
) -> Derivative:
    """Solve to an absolute residual `tol`, starting from the `solutions` at a nearby point."""
    A, variables = environment.tensor, [b.variables for b in environment.boundaries]

    def rebuilt(A: Tensor, *tensors: Tensor) -> float:
        each = iter(tensors)
        return function(environment.rebuilt(A, [tuple(islice(each, len(x))) for x in variables]))

    value, pull = record(rebuilt, A, *(tensor for x in variables for tensor in x))
    sizes = [flat(x).size for x in [[A], *variables]]
    gradient, *solutions = np.split(pull(1.0), np.cumsum(sizes)[:-1])
    del pull  # it holds the largest buffers
    correction = 0.0
    for i, x in enumerate(variables):
        if solutions[i].any():  # else the function is stationary in this boundary
            step, guess = partial(_step, environment, i), guesses[i] if guesses else None
            solutions[i] = y = _solve(record(partial(step, A), *x)[1], solutions[i], tol, guess)
            image, pull = record(lambda A, step=step, x=x: step(A, *x), A)
            gradient, correction = gradient + pull(y), correction + y @ (image - flat(x))
    return Derivative(float(value), unflat(gradient, [A])[0], float(correction), solutions)


def _step(environment: Environment, index: int, A: Tensor, *x: Tensor) -> Sequence[Tensor]:
    return environment.contractions[index].step(environment.layers(A)[index], x)


def _solve(
    pull: Callable[[np.ndarray], np.ndarray],
    source: np.ndarray,
    tol: float,
    guess: np.ndarray | None,
) -> np.ndarray:
    system = LinearOperator((source.size,) * 2, lambda y: y - pull(y), dtype=float)
    y, failed = gmres(
        system, source, guess, rtol=0, atol=tol, restart=MAX_KRYLOV, maxiter=MAX_RESTARTS
    )
    if failed:
        raise ConvergenceError("the linear problem for the gradient did not converge")
    return y

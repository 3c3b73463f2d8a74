"""The exact gradient of any function of an environment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from symtn.tensor.derivatives import flat, record, unflat
from symtn.tensor.tensor import Tensor

from ..contraction.response import respond
from .environment import Environment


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
            solutions[i], response, error = respond(contraction, boundary, solutions[i], tol, guess)
            gradient, correction = gradient + response, correction + error
    return Derivative(float(value), unflat(gradient, kets), float(correction), solutions)

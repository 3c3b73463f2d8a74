"""How a function f of a boundary changes with the tensor, for any contraction's step.

A boundary is a fixed point x = F(x, A), so it responds to the tensor A. Solve
(1 − ∂F/∂x)ᵀ y = ∂f/∂x; then df/dA = ∂f/∂A + (∂F/∂A)ᵀ y. Memory does not grow with the number of
steps that the boundary took.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from symtn.errors import ConvergenceError, InputError
from symtn.replay.routines import Sequel, replayed
from symtn.tensor.derivatives import flat, record, unflat
from symtn.tensor.tensor import Tensor

from ..solvers.gmres import gmres
from .fixed_point import FixedPoint, Variables
from .method import Contraction, Iterated
from .replays import replay_key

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
    layer, like = boundary.mpo, boundary.variables
    x, count = flat(like), len(like)

    def routine(sheets: np.ndarray, x: np.ndarray) -> tuple[list, list[Sequel]]:
        given = layer.with_sheets(unflat(sheets, layer.sheets))

        def step(*tensors: Tensor) -> Variables:
            return contraction.step(given.with_kets(tensors[count:]), tensors[:count])

        image, pull = record(step, *unflat(x, like), *given.kets)
        wanted = range(count), range(count, count + len(given.kets))
        return [image], [Sequel(partial(pull, wanted=some), source) for some in wanted]

    key = replay_key(("response", contraction), (layer, like))
    with replayed(key, routine, [flat(layer.sheets), x]) as ((image,), (by_x, by_kets)):
        y, outcome = gmres(by_x, source, tol, guess, MAX_RESTARTS)
        if not outcome.converged:
            raise ConvergenceError("the linear problem for the gradient did not converge")
        return y, by_kets(y), float(y @ (image - x))

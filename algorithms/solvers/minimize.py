"""The optimiser, for a cost of one's own."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import identity

from symtn.errors import InputError, check_integer, check_real
from symtn.parallel import threads as use_threads
from symtn.tensor.derivatives import flat, unflat
from symtn.tensor.gradients import NoGradient, value_and_grad
from symtn.tensor.tensor import Tensor

from .lbfgs import LBFGS, Minimiser, Reason, StepFailed

logger = logging.getLogger("symtn")


@dataclass(frozen=True)
class Minimum:
    """The lowest point that `minimize` found.

    Attributes:
        value: The value of the function there.
        tensors: The arguments of the function there.
        gradient_norm: The norm of the gradient, over all tensors.
        iterations: The steps taken.
        converged: Whether the gradient's norm is at most `tol`.

    Examples:
        >>> minimize(lambda x: x.inner(x), st.Tensor.from_dense([3.0, 4.0])).converged
        True
    """

    value: float
    tensors: tuple[Tensor, ...]
    gradient_norm: float
    iterations: int
    converged: bool


class _Sample(NamedTuple):
    x: np.ndarray
    value: float
    gradient: np.ndarray


def minimize(
    function: Callable[..., Any],
    *start: Tensor,
    tol: float = 1e-6,
    max_iter: int = 2000,
    threads: int | None = None,
) -> Minimum:
    """Minimise a real function of tensors by L-BFGS, with the gradient of `value_and_grad`.

    Args:
        function: A real function of tensors. A constraint, such as C4v or a norm of 1, must be
            applied within it.
        *start: The tensors to start from. They keep their legs, charges and number types.
        tol: The gradient's norm at which the result is `converged`.
        max_iter: The most steps.
        threads: By default, the cores that the job has.

    Returns:
        The lowest point found.

    Examples:
        >>> h = st.Tensor.from_dense([[0.0, 1.0], [1.0, 0.0]])
        >>> best = minimize(lambda x: x.inner(h @ x) / x.inner(x), st.Tensor.from_dense([1.0, 0.0]))
        >>> print(f"{best.value:.6f}")
        -1.000000
    """
    tol, max_iter = check_real("tol", tol, positive=True), check_integer("max_iter", max_iter, 0)
    if not start or not all(isinstance(tensor, Tensor) for tensor in start):
        raise InputError("minimize needs one Tensor to start from for each argument")
    both = value_and_grad(function)

    def evaluate(x: np.ndarray) -> _Sample:
        value, gradient = both(*unflat(x, start))
        sample = _Sample(x, value, flat(gradient if len(start) > 1 else [gradient]))
        if not (np.isfinite(value) and np.isfinite(sample.gradient).all()):
            raise StepFailed(Reason.UNDEFINED, "it or its gradient is not finite")
        return sample

    def try_at(x: np.ndarray) -> _Sample:
        try:
            return evaluate(x)
        except NoGradient as error:  # a shorter step may stay where there is one
            raise StepFailed(Reason.UNDEFINED, str(error)) from error

    with use_threads(threads):
        point, steps = evaluate(flat(start)), 0
        minimiser = Minimiser(LBFGS(memory=30, max_step=np.inf, min_reach=0, trials=40))
        while np.linalg.norm(point.gradient) > tol and steps < max_iter:
            # Without a history the gradient has no scale, so that step is a tenth of the tensors.
            scale = (np.linalg.norm(point.x) or 1) / np.linalg.norm(point.gradient) / 10
            try:
                point = minimiser.step(point, try_at, scale * identity(len(point.x)))
            except StepFailed:
                if not minimiser.pairs:
                    break
                minimiser.forget()
            else:
                steps += 1
                logger.info("step %d: %.12g", steps, point.value)
    size = float(np.linalg.norm(point.gradient))
    if size > tol:
        logger.warning(
            "minimize did not converge: the gradient is %.1e after %d steps", size, steps
        )
    return Minimum(point.value, tuple(unflat(point.x, start)), size, steps, size <= tol)

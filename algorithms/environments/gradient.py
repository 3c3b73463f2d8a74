"""The exact gradient of any function of an environment."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from symtn.replay.routines import replayed_call
from symtn.tensor import tape
from symtn.tensor.derivatives import flat, record, unflat
from symtn.tensor.tensor import Tensor

from ..contraction.replays import replay_key
from ..contraction.response import respond
from .environment import Environment


@dataclass(frozen=True)
class Derivative:
    values: np.ndarray
    gradients: list[Tensor]  # one for each tensor of the state
    by_pitch: Tensor  # empty without a spiral
    correction: float  # y·(F(x) − x), which removes the first-order error of an unconverged x
    solutions: list[np.ndarray]  # y for each boundary


def differentiate(
    function: Callable[[Environment], tuple[float, float]],
    key: Hashable,
    environment: Environment,
    tol: float,
    guesses: Sequence[np.ndarray] = (),
    trusts_guess: bool = False,
) -> Derivative:
    """Differentiate the first of the function's two values. Functions with one `key` are the same.

    It is solved to an absolute residual `tol`, starting from the `solutions` at a nearby point. Not
    every contraction gains from those, unless the point is so near that the caller `trusts_guess`.
    """
    kets, boundaries = environment.tensors, environment.boundaries
    embedding, frame = environment.embedding, environment.embedding.frame
    pitch = Tensor.from_dense(frame.pitch)
    groups = [[pitch], kets, *(boundary.variables for boundary in boundaries)]

    def with_gradient(x: np.ndarray, *sheets: np.ndarray) -> np.ndarray:
        layers = [b.mpo.with_sheets(unflat(s, b.mpo.sheets)) for b, s in zip(boundaries, sheets)]
        values: list[float] = []

        def rebuilt(*tensors: Tensor) -> float:
            each = iter(tensors)
            (steps,), A, *variables = (tuple(islice(each, len(some))) for some in groups)
            own = embedding.with_frame(frame.with_pitch(steps.data))
            moved = replace(environment.rebuilt(A, variables, layers), embedding=own)
            values.extend(function(moved))
            return values[0]

        gradient = record(rebuilt, *unflat(x, [*chain(*groups)]))[1](1.0)
        return np.append([*map(tape.plain, values)], gradient)

    key = (
        key,
        environment.contractions,
        frame if frame.generator is None else frame.generator.tobytes(),
    )
    key = replay_key(key, *((b.mpo, b.variables) for b in boundaries))
    vectors, sheets = [*map(flat, groups)], (flat(b.mpo.sheets) for b in boundaries)
    found = replayed_call(key, with_gradient, np.concatenate(vectors), *sheets)
    values, by_pitch, gradient, *solutions = np.split(
        found, np.cumsum([2, *map(len, vectors[:-1])])
    )
    correction = 0.0
    for i, (contraction, boundary) in enumerate(
        zip(environment.contractions, environment.boundaries)
    ):
        if solutions[i].any():  # else the function is stationary in this boundary
            is_helped = trusts_guess or contraction.reuses_response
            guess = guesses[i] if guesses and is_helped else None
            solutions[i], response, error = respond(contraction, boundary, solutions[i], tol, guess)
            gradient, correction = gradient + response, correction + error
    return Derivative(
        values, unflat(gradient, kets), pitch.like(by_pitch), float(correction), solutions
    )

"""The descents that go side by side, and which of them stay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..environments.environment import is_product
from ..solvers.lbfgs import StepFailed
from ..starts.seeds import SCRATCH_NOISE
from .descent import Descent
from .problem import Problem
from .stages import Stage

# Copies of one tensor are cheaper, and win unless they are higher by this many units. That is more
# than the error of a race.
COPIES_LEAD = 1e-5
# A rough descent to a product state ends with less than this as 1 − tr ρ² of each tensor.
UNENTANGLED = 1e-4


def ranked(racers: Sequence[Descent]) -> list[Descent]:
    """The lowest first, as if all had the strongest of their guards."""
    guard = max(descent.guard for descent in racers)

    def value(descent: Descent) -> float:
        more = guard - descent.guard and (guard - descent.guard) * descent.point.dropped
        return descent.point.value + more - COPIES_LEAD * bool(descent.objective.frames)

    return sorted(racers, key=value)


def thinned(racers: Sequence[Descent], width: int, progress: float) -> list[Descent]:
    """Of `width` racers, fewer and fewer stay over the second half of the race, best first.

    Independent tensors are slow to find what copies cannot, so the best of either kind stays.
    """
    racers, share = ranked(racers), np.clip(2 * (1 - progress), 0, 1)
    leaders = {descent.objective.frames: descent for descent in reversed(racers)}
    stay = [*racers[: 1 + math.ceil(share * (width - 1))], *leaders.values()]
    return [descent for descent in racers if descent in stay]


def released(problem: Problem, stage: Stage, copies: Descent) -> list[Descent]:
    """If these are copies, a descent of independent tensors that starts near them."""
    if copies.objective.frames is None or len(problem.setting.cell) == 1:
        return []
    whole = copies.objective.whole(copies.point.environment)
    objective, x = problem.start((whole.tensors, SCRATCH_NOISE), None, copies.random)
    known = whole.rebuilt(objective.ansatz.tensors(x), [whole.norm.variables])
    return [
        Descent.start(stage.objective(problem, objective), x, known, stage.rules, copies.random)
    ]


def has_stuck(problem: Problem, descent: Descent) -> bool:
    """Whether it has ended in a product state, which the gradient often cannot leave."""
    return problem.setting.D > 1 and is_product(descent.point.environment, UNENTANGLED)


def escaped(problem: Problem, stage: Stage, stuck: Descent) -> list[Descent]:
    """Descents from entangled starts, at the full D."""
    environment, random, found = stuck.point.environment, stuck.random, []
    for seed in problem.starts.escapes(environment.tensors, random):
        objective, x = problem.start(seed, environment.embedding.spiral, random)
        with suppress(StepFailed):
            found.append(
                Descent.start(stage.objective(problem, objective), x, None, stage.rules, random)
            )
    return found

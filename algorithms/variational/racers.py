"""The descents that go side by side, and which of them stay."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..starts.seeds import SCRATCH_NOISE, kicked
from .descent import Descent
from .problem import Problem
from .stages import Stage

# Copies of one tensor are cheaper, and win unless they are higher by this many units. That is more
# than the error of a race.
COPIES_LEAD = 1e-5


def ranked(racers: Sequence[Descent]) -> list[Descent]:
    return sorted(racers, key=lambda d: d.point.value - COPIES_LEAD * bool(d.objective.frames))


def thinned(racers: Sequence[Descent], width: int, progress: float) -> list[Descent]:
    """Of `width` racers, fewer and fewer stay over the second half of the race, best first.

    Independent tensors are slow to find what copies cannot, so the best of either kind stays.
    """
    racers, share = ranked(racers), np.clip(2 * (1 - progress), 0, 1)
    leaders = {descent.objective.frames: descent for descent in reversed(racers)}
    stay = [*racers[: 1 + math.ceil(share * (width - 1))], *leaders.values()]
    return [descent for descent in racers if descent in stay]


def released(problem: Problem, stage: Stage, copies: Descent) -> Descent:
    """A descent of independent tensors, which starts near these copies."""
    whole = copies.objective.whole(copies.point.environment)
    objective = stage.objective(problem, problem.objective(whole.tensors))
    ansatz = objective.ansatz
    x = ansatz.retracted(kicked(ansatz.coordinates(whole.tensors), SCRATCH_NOISE, copies.random))
    known = whole.rebuilt(ansatz.tensors(x), [whole.norm.variables])
    return Descent.start(objective, x, known, stage.rules, copies.random)

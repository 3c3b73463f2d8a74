"""Guessing the boundaries of the next point from those of the last few."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symtn.tensor.derivatives import flat, unflat

from ..environments.environment import Environment

MEMORY = 4
# Combinations of the steps that are shorter than this share would magnify their errors.
RANK_CUTOFF = 1e-2


@dataclass(frozen=True)
class Trend:
    """The last steps on one branch, each with the change that it made to every boundary."""

    steps: tuple[np.ndarray, ...] = ()
    changes: tuple[list[np.ndarray], ...] = ()

    def extended(self, step: np.ndarray, old: Environment, new: Environment, tol: float) -> Trend:
        """`new` must have been followed from `old`, and both solved to `tol`.

        Over a shorter step than that, the change is their error and no slope.
        """
        pairs, length = zip(new.boundaries, old.boundaries), np.linalg.norm(step)
        if length <= tol or not all(contraction.fixes_gauge for contraction in new.contractions):
            return self
        change = [(flat(a.variables) - flat(b.variables)) / length for a, b in pairs]
        return Trend((*self.steps, step / length)[-MEMORY:], (*self.changes, change)[-MEMORY:])

    def guess(self, step: np.ndarray, known: Environment) -> Environment:
        """A start for the boundaries after this step, to first order in the steps remembered."""
        if not self.steps:
            return known
        shares = np.linalg.lstsq(np.transpose(self.steps), step, rcond=RANK_CUTOFF)[0]
        moved = [
            unflat(flat(b.variables) + sum(map(np.multiply, shares, changes)), b.variables)
            for b, changes in zip(known.boundaries, zip(*self.changes))
        ]
        return known.rebuilt(known.tensors, moved)

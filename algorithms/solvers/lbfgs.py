"""Preconditioned L-BFGS. It knows vectors, and steps that fail; nothing of tensors."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Protocol, TypeAlias, TypeVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symtn.errors import ConvergenceError

logger = logging.getLogger("symtn")


class Reason(Enum):
    UNDEFINED = "the cost could not be evaluated"
    JUMP = "the cost jumped"
    NO_DESCENT = "no lower point was found"
    FALSE_VALUE = "the cost failed a check"


class StepFailed(ConvergenceError):
    def __init__(self, reason: Reason, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail

    def __str__(self) -> str:
        return f"{self.reason.value}: {self.detail}" if self.detail else self.reason.value


class Sample(Protocol):
    """The value and the gradient of a function at `x`."""

    @property
    def x(self) -> np.ndarray: ...
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> np.ndarray: ...


S = TypeVar("S", bound=Sample)
Matrix: TypeAlias = np.ndarray | LinearOperator


@dataclass(frozen=True)
class LBFGS:
    """The method's options."""

    memory: int = 400  # pairs of a step and its change in the gradient
    max_step: float = 0.2
    trials: int = 10  # in one line search
    failures: int = 3  # among those trials
    min_reach: float = 1e-4  # a failure closer than this is a wall, not a step too far
    armijo: float = 1e-4  # the share of the slope's promise that a step must gain
    wolfe: float = 0.9  # a step is lengthened while this share of the slope is left
    steepening: float = 30  # a step that ends this many times steeper may have leapt a barrier
    noise: float = 1e-13  # values this close, relatively, cannot be ordered; the slope decides


@dataclass(eq=False)
class Minimiser:
    """What L-BFGS carries from step to step."""

    method: LBFGS = field(default_factory=LBFGS)
    pairs: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    reach: float = np.inf  # it shrinks after a failure, and grows back

    def step(self, start: S, evaluate: Callable[[np.ndarray], S], preconditioner: Matrix) -> S:
        """A lower sample, or `StepFailed`. `evaluate` may raise that too, and gets another try."""
        end = self._search(start, evaluate, self._direction(start.gradient, preconditioner))
        s, y = end.x - start.x, end.gradient - start.gradient
        self.pairs = [*self.pairs, (s, y)][-self.method.memory :]
        self.reach *= 1.3
        return end

    def take_back(self) -> None:
        """The last step proved wrong. Learn nothing from it, and take a shorter one."""
        self.reach = float(np.linalg.norm(self.pairs.pop()[0])) / 3

    def forget(self) -> None:
        """Begin again, with shorter steps."""
        self.pairs, self.reach = [], min(self.reach, self.method.max_step) / 3

    def _direction(self, gradient: np.ndarray, inverse: Matrix) -> np.ndarray:
        """The two-loop recursion, starting from the inverse Hessian `inverse` up to a scale."""
        pairs = [(s, y) for s, y in self.pairs if s @ y > 1e-10 * np.sqrt(s @ s * (y @ y))]
        q, weights = gradient.copy(), []
        for s, y in reversed(pairs):
            weights.append(s @ q / (s @ y))
            q -= weights[-1] * y
        q = inverse @ q
        if pairs:
            s, y = pairs[-1]
            q *= s @ y / (y @ (inverse @ y))
        for (s, y), weight in zip(pairs, reversed(weights)):
            q += (weight - y @ q / (s @ y)) * s
        return -q

    def _search(self, start: S, evaluate: Callable[[np.ndarray], S], direction: np.ndarray) -> S:
        method, failures = self.method, []
        if (slope := float(start.gradient @ direction)) >= 0:
            raise StepFailed(Reason.NO_DESCENT)
        noise, length = method.noise * max(1, abs(start.value)), float(np.linalg.norm(direction))
        longest = min(self.reach, method.max_step) / length
        t, best, shortened = min(1.0, longest), None, False
        for _ in range(method.trials):
            try:
                sample = evaluate(start.x + t * direction)
            except StepFailed as error:
                logger.debug("a trial of length %.1e failed: %s", t * length, error)
                failures.append(error)
                fraction, self.reach = 0.25, t * length / 2
                if t * length < method.min_reach:
                    break
            else:
                rise, end_slope = sample.value - start.value, float(sample.gradient @ direction)
                logger.debug("a trial of length %.1e changes the cost by %.1e", t * length, rise)
                flatter = rise <= noise and end_slope < -method.wolfe * slope
                lower = rise <= method.armijo * t * slope or flatter
                if not lower:  # a parabola's minimum
                    fraction = -slope * t / (2 * max(rise - slope * t, noise))
                elif end_slope < method.steepening * slope:
                    fraction = method.steepening * slope / end_slope
                elif best is None or sample.value <= best.value + noise:
                    if end_slope >= method.wolfe * slope or shortened or t >= longest:
                        return sample
                    best, t = sample, min(4 * t, longest)
                    continue
            if best is not None or len(failures) == method.failures:
                break
            t, shortened = t * float(np.clip(fraction, 0.1, 0.5)), True
        if best is None:
            raise failures[-1] if failures else StepFailed(Reason.NO_DESCENT)
        return best

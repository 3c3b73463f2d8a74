"""What any source of first tensors offers, and the one choice of their symmetry."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from symtn.errors import InputError
from symtn.lattice.embedding import Spiral
from symtn.lattice.peps import PEPS
from symtn.models.charges import Charges
from symtn.models.model import Model
from symtn.symmetry.groups import U1, Group, Trivial
from symtn.tensor.tensor import Tensor

from ..options import Options
from .frames import Frames

# Default noise. New virtual states have no gradient while they are empty, and a start from a
# nearby optimum must be able to leave a symmetric saddle.
SCRATCH_NOISE, GROWTH_NOISE, NEARBY_NOISE = 0.1, 0.01, 0.001
# With this much, a start no longer depends on the state that it comes from.
RANDOM_NOISE = 0.3

# Tensors to start from, with the noise that they get by default.
Seed = tuple[Sequence[Tensor], float]


@dataclass(frozen=True, eq=False)
class Starts(ABC):
    """Each `init` is a state in the form of the ansatz."""

    model: Model
    D: int
    options: Options
    race_steps: ClassVar[int]  # for each rival of the start that goes on
    race_chi: ClassVar[int] = 16  # at which starts and ansätze are compared

    @abstractmethod
    def seeds(self, init: PEPS | None) -> list[Seed]: ...

    @abstractmethod
    def _would_use(self, known: Charges) -> bool:
        """Whether the symmetry "auto" means these charges."""

    @property
    def dtype(self) -> np.dtype:
        """Complex if the model or its order is."""
        return np.dtype(float)

    @property
    def frames(self) -> Frames | None:
        """If there are any, a seed may be one tensor that stands for its copies."""
        return None

    @property
    def spiral(self) -> Spiral | None:
        """That which turns the seeds, if any does."""
        return None

    def escapes(self, tensors: Sequence[Tensor], random: np.random.Generator) -> list[Seed]:
        """Rivals for these tensors, which are a product state."""
        return []

    def _counted(self, seeds: list[Seed]) -> list[Seed]:
        """As many as were asked for. Those that repeat differ in their noise."""
        return [seeds[i % len(seeds)] for i in range(self.options.starts or len(seeds))]

    def check(self, init: PEPS | None = None) -> None:
        """Raise an error unless an optimisation can start."""
        if (charges := self.options.charges) is not None and len(charges) != self.D:
            raise InputError(f"D = {self.D} needs {self.D} virtual charges, not {len(charges)}")
        if init is not None and init.D > self.D:
            raise InputError(
                f"the state to start from has D = {init.D}, more than the {self.D} asked for"
            )

    @property
    def is_dense(self) -> bool:
        """Whether a start from scratch has no charges that it could do without."""
        return (group := self.group()) == group.least

    def group(self, init: PEPS | None = None) -> Group:
        known, symmetry = self.model.charges, self.options.symmetry
        has_filling = known is not None and known.filling is not None
        required = has_filling or self.options.wants_charges
        least = Trivial if known is None else known.group.least
        if symmetry == "none" or (init is not None and init.tensors[0].group == least):
            if required:
                what = "a filling needs charges" if has_filling else "charges were given"
                lack = "the state to start from has none" if init else "symmetry is 'none'"
                raise InputError(f"{what}, but {lack}")
            return least
        if init is not None:
            return init.tensors[0].group
        if required and (known is None or (symmetry == "u1" and known.group.ungraded != U1)):
            raise InputError(f"{self.model!r} has no known U(1) charges; use symmetry 'none'")
        if known is not None and (required or (known.min_D <= self.D and self._would_use(known))):
            return known.group
        return least


def kicked(x: np.ndarray, noise: float, random: np.random.Generator) -> np.ndarray:
    """Normalised coordinates, with relative `noise`."""
    kick = random.standard_normal(len(x))
    if np.linalg.norm(x) < 1e-8:  # the symmetries forbid the model's start
        return kick / np.linalg.norm(kick)
    x = x / np.linalg.norm(x) + noise * kick / np.linalg.norm(kick)
    return x / np.linalg.norm(x)

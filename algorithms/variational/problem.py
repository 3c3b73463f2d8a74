"""What is to be optimised: states of one form, at (D, χ), with their cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symtn.lattice.gauge import Gauge
from symtn.lattice.peps import PEPS
from symtn.lattice.symmetric import SymmetricTensors
from symtn.models.model import Model
from symtn.tensor.tensor import Tensor

from ..environments.setting import Setting, contracted_form
from ..options import Options
from ..starts.forms import Form, forms_of
from ..starts.seeds import UniformSeeds, seeds_of
from .ansatz import CellAnsatz, UniformAnsatz
from .costs import Cost, cost_of
from .objective import Objective


@dataclass(frozen=True, eq=False)
class Problem:
    """A setting with its cost and its seeds. Its candidates share their recorded programs."""

    setting: Setting
    cost: Cost
    seeds: UniformSeeds

    @classmethod
    def of(cls, model: Model, form: Form, D: int, chi: int, options: Options) -> Problem:
        setting = Setting.of(model, D, chi, options, form.cell, form.frame)
        return cls(setting, cost_of(setting), seeds_of(model, form, D, options))

    @property
    def form(self) -> Form:
        return self.seeds.form

    def at(self, chi: int) -> Problem:
        return replace(self, setting=replace(self.setting, chi=chi))

    @cached_property
    def bytes_needed(self) -> float:
        d = self.seeds.model.dimension
        return self.setting.bytes_needed(d, self.form.group, self.seeds.dtype, optimising=True)

    def check_memory(self) -> None:
        self.setting.check_memory(self.bytes_needed)

    def adopt(self, state: PEPS) -> PEPS:
        """A given state with the tensors that this form has."""
        cell, state = self.form.cell, contracted_form(state, self.seeds.model, self.setting.options)
        if cell is None and state.cell is None:  # it must have the symmetry, unlike a seed
            A = state.tensor
            SymmetricTensors.of(A.legs, A.charge, self.setting.pepo).coordinates(A)
        return state if cell is None or self.form.frame.turns else state.on(cell)

    def start(
        self, tensors: Sequence[Tensor], noise: float, random: np.random.Generator
    ) -> tuple[Objective, np.ndarray]:
        """The objective for tensors with these legs, and their coordinates with some noise."""
        setting, frame = self.setting, self.form.frame
        tensors = [A.astype(np.result_type(A.dtype, self.seeds.dtype)) for A in tensors]
        pitch = frame.pitch if setting.options.wave_vector is None else np.zeros(0)
        ansatz: UniformAnsatz | CellAnsatz
        if setting.cell is None:
            ansatz = UniformAnsatz(
                SymmetricTensors.of(tensors[0].legs, tensors[0].charge, setting.pepo)
            )
        else:
            ansatz = CellAnsatz(Gauge.of(setting.cell, tensors), len(pitch))
        x = np.append(_kicked(ansatz.coordinates(tensors), noise, random), pitch)
        embedding = self.seeds.model.embedding.with_frame(frame)
        objective = Objective(ansatz, setting, self.cost, embedding, setting.contractions())
        return objective, ansatz.retracted(x)


def pose(model: Model, D: int, chi: int, options: Options, state: PEPS | None = None) -> Problem:
    """The problem of the form that is expected to win, with all checks of the input."""
    contracted = state and contracted_form(state, model, options)
    allowed = (form for form in forms_of(model, D, options, contracted) if form.is_allowed)
    problem = Problem.of(model, min(allowed, key=lambda form: form.is_clusters), D, chi, options)
    problem.seeds.check(state and problem.adopt(state))
    return problem


def _kicked(x: np.ndarray, noise: float, random: np.random.Generator) -> np.ndarray:
    """Normalised coordinates, with relative `noise`."""
    kick = random.standard_normal(len(x))
    if np.linalg.norm(x) < 1e-8:  # the symmetries forbid the model's start
        return kick / np.linalg.norm(kick)
    x = x / np.linalg.norm(x) + noise * kick / np.linalg.norm(kick)
    return x / np.linalg.norm(x)

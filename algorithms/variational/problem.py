"""What is to be optimised, checked in full before any long work."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from symtn.lattice.cell import ONE_SITE, Cell
from symtn.lattice.embedding import Embedding, Spiral
from symtn.lattice.peps import PEPS, embedding_in
from symtn.models.meaning import observed_cell
from symtn.models.model import RECORD_KEYS, Model, embedding_of
from symtn.symmetry.groups import Group
from symtn.tensor.tensor import Tensor

from ..environments.environment import Environment
from ..environments.observables import observable_keys
from ..starts.seeds import Seed, Starts, kicked
from .ansatz.cell import CellAnsatz
from .ansatz.spiral import SpiralAnsatz
from .costs import Cost, cell_energy_cost
from .objective import Objective
from .result import own_key
from .setting import Setting

WAVE_VECTOR = "qx", "qy"


@dataclass(frozen=True, eq=False)
class Problem:
    """The pieces that `choice` has put together for a model. Nothing here asks its kind.

    The record has the value of the `reported` cost, the model's observables as `means` gives them,
    and the `choices` that only this kind of model has.
    """

    model: Model
    setting: Setting
    starts: Starts
    cost: Cost
    reported: Cost
    means: Callable[[Environment], dict[str, float]]
    choices: Mapping[str, Any]

    @property
    def cell(self) -> Cell:
        """That of the result."""
        return self.setting.cell

    @property
    def embedding(self) -> Embedding:
        return embedding_of(self.model).with_spiral(self.starts.spiral)

    def at(self, chi: int) -> Problem:
        return replace(self, setting=replace(self.setting, chi=chi))

    def adopted(self, state: PEPS) -> PEPS:
        return self.setting.adopted(state)

    def check(self, init: PEPS | None = None) -> Group:
        """The charges of an optimisation from this adopted state, if one can start from it."""
        self.starts.check(init)
        return self.starts.group(init)

    def bytes_needed(self, group: Group, optimising: bool = True) -> float:
        itemsize = self.starts.dtype.itemsize
        return self.setting.bytes_needed(
            group, itemsize, optimising, self.cost.buffers(self.setting.D)
        )

    def check_memory(self, group: Group, optimising: bool = True) -> None:
        self.setting.check_memory(self.bytes_needed(group, optimising))

    def objectives(
        self, init: PEPS | None, random: np.random.Generator
    ) -> list[tuple[Objective, np.ndarray]]:
        """Rivals to begin with, each with a sharp cut and without a regulariser."""
        self.check_memory(self.check(init))
        seeds, noise = self.starts.seeds(init), self.setting.options.noise
        is_own = init is not None and self.setting.options.wave_vector is None
        spiral = embedding_in(init).spiral if init and is_own else self.starts.spiral
        return [
            self.start((tensors, usual if noise is None else noise), spiral, random, init is None)
            for tensors, usual in seeds
        ]

    def start(
        self, seed: Seed, spiral: Spiral | None, random: np.random.Generator, is_rough: bool = True
    ) -> tuple[Objective, np.ndarray]:
        """Tensors that are only rough need not have the symmetry of the ansatz."""
        tensors = [t.astype(np.result_type(t.dtype, self.starts.dtype)) for t in seed[0]]
        objective = replace(self.objective(tensors), embedding=self.embedding.with_spiral(spiral))
        ansatz: Any = objective.ansatz
        x = ansatz.nearest(tensors) if is_rough else ansatz.coordinates(tensors)
        x = ansatz.retracted(kicked(x, seed[1], random))
        if spiral is None or self.setting.options.wave_vector is not None:
            return objective, x
        return replace(objective, ansatz=SpiralAnsatz(ansatz)), np.append(x, spiral.pitch)

    def objective(self, tensors: Sequence[Tensor]) -> Objective:
        """For the states with these legs. One tensor for a larger cell stands for its copies."""
        setting = self.setting
        if len(tensors) < len(setting.cell):
            ansatz, frames = CellAnsatz.of(ONE_SITE, tensors), self.starts.frames
            return Objective(ansatz, setting.contractions(), self._cost_of_copies, frames=frames)
        operators = setting.operators(tensors[0].legs[0])
        return Objective(setting.ansatz(tensors), setting.contractions(), self.cost, operators)

    @cached_property
    def _cost_of_copies(self) -> Cost:
        assert self.starts.frames is not None
        return cell_energy_cost(self.starts.frames.couplings, self.choices["patch"])

    def observe(self, environment: Environment) -> dict[str, float]:
        value = self.reported.sign * self.reported.function(environment)
        return {self.reported.name: float(value), **self.means(environment)}

    def header(self, state: PEPS, **method: Any) -> dict[str, Any]:
        """The part of the record that says what was asked, and by which `method` it was done."""
        model, setting = self.model, self.setting
        method = {"ansatz": setting.name, "cell": str(self.cell), **method}
        if embedding_in(state).spiral is not None:
            method |= dict(zip(WAVE_VECTOR, embedding_in(state).wave_vector().tolist()))
        own = {own_key(key, model): value for key, value in method.items()}
        return {
            "model": model.name,
            **model.parameters,
            **setting.header(state, **self.choices, **own),
        }

    def measured_keys(self) -> list[str]:
        is_one = self.setting.name == "c4v" and len(self.cell) == 1
        cell = observed_cell(self.model) if is_one else self.cell
        return [self.reported.name, *observable_keys(self.model.observables, cell), "xi"]

    def record_keys(self) -> list[str]:
        """Those that the result will have, but for the lengths of charge sectors."""
        methods = ["ansatz", "cell", "cut", "penalty", "guard"]
        methods += f"variational_{self.reported.name}", "chi_checked", "dropped"
        methods += WAVE_VECTOR if self.starts.spiral else ()
        usual = RECORD_KEYS - {"xi_row", "state", "log_z", "xi", "chi_triple", "patch"}
        return [
            *self.model.parameters,
            *sorted({*usual, *self.choices, *("chi_triple" for _ in self.setting.pepos)}),
            *(own_key(key, self.model) for key in methods),
            *self.measured_keys(),
        ]

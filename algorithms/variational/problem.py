"""What is to be optimised, checked in full before any long work."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symtn.lattice.cell import ONE_SITE, Cell
from symtn.lattice.peps import PEPS
from symtn.models.model import RECORD_KEYS, Model
from symtn.symmetry.groups import Group
from symtn.tensor.tensor import Tensor

from ..environments.environment import Environment
from ..starts.seeds import Starts, kicked
from .ansatz.cell import CellAnsatz
from .costs import Cost, cell_energy_cost
from .objective import Objective
from .result import own_key
from .setting import Setting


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

    def adopted(self, state: PEPS) -> PEPS:
        return self.setting.adopted(state)

    def check(self, init: PEPS | None = None) -> Group:
        """The charges of an optimisation from this adopted state, if one can start from it."""
        self.starts.check(init)
        return self.starts.group(init)

    def bytes_needed(self, group: Group, optimising: bool = True) -> float:
        itemsize = self.starts.dtype.itemsize
        return self.setting.bytes_needed(group, itemsize, optimising, self.cost.buffers)

    def check_memory(self, group: Group, optimising: bool = True) -> None:
        self.setting.check_memory(self.bytes_needed(group, optimising))

    def objectives(
        self, init: PEPS | None, random: np.random.Generator
    ) -> list[tuple[Objective, np.ndarray]]:
        """Rivals to begin with, each with a sharp cut and without a regulariser."""
        self.check_memory(self.check(init))
        found, noise = [], self.setting.options.noise
        for tensors, usual in self.starts.seeds(init):
            tensors = [t.astype(np.result_type(t.dtype, self.starts.dtype)) for t in tensors]
            ansatz = (objective := self.objective(tensors)).ansatz
            x = ansatz.nearest(tensors) if init is None else ansatz.coordinates(tensors)
            x = kicked(x, usual if noise is None else noise, random)
            found.append((objective, ansatz.retracted(x)))
        return found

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
        own = {own_key(key, model): value for key, value in method.items()}
        return {
            "model": model.name,
            **model.parameters,
            **setting.header(state, **self.choices, **own),
        }

    def measured_keys(self) -> list[str]:
        cell, names = self.cell, self.model.observables
        each = [f"{name}[{label}]" for name in names for label in cell.labels if len(cell) > 1]
        return [self.reported.name, *names, *each, "xi"]

    def record_keys(self) -> list[str]:
        """Those that the result will have, but for the lengths of charge sectors."""
        methods = ["ansatz", "cell", "cut", "penalty", *(["guard"] if self.cost.guards else [])]
        usual = RECORD_KEYS - {"xi_row", "state", "log_z", "xi", "chi_triple", "patch"}
        return [
            *self.model.parameters,
            *sorted({*usual, *self.choices, *("chi_triple" for _ in self.setting.pepos)}),
            *(own_key(key, self.model) for key in methods),
            *self.measured_keys(),
        ]

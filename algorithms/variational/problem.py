"""What is to be optimised, checked in full before any long work."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import symtn
from symtn.errors import InputError
from symtn.lattice.cell import Cell
from symtn.lattice.peps import PEPO, PEPS
from symtn.models.couplings import is_bond
from symtn.models.model import RECORD_KEYS, Model
from symtn.resources import check_memory
from symtn.symmetry.groups import Group

from ..contraction.method import Contraction
from ..environments.environment import Environment
from ..environments.observables import classical_observables, quantum_observables
from .costs import Cost
from .objective import Objective
from .options import Options, SmoothCut
from .result import own_key

# Starts and ansätze are compared at this χ. A frustrated model has many starts, and so a smaller χ.
SCOUT_CHI, FRUSTRATED_SCOUT_CHI = 16, 8

Start = tuple[Objective, np.ndarray]


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """Chooses the ansatz, the contractions and the cost for a model."""

    model: Model
    D: int
    chi: int
    options: Options
    cell: Cell
    ansatz: ClassVar[str]

    def __post_init__(self) -> None:
        if self.options.patch is not None and not self.model.is_quantum:
            raise InputError(f"patch applies to a Hamiltonian, and {self.model.name} has none")
        if self.options.chi_triple is not None and self.pepo is None:
            raise InputError(f"chi_triple applies to a PEPO, and {self.model.name} has none")

    @property
    @abstractmethod
    def cost(self) -> Cost: ...

    @property
    @abstractmethod
    def method(self) -> str: ...

    @property
    @abstractmethod
    def patch(self) -> str: ...

    @property
    @abstractmethod
    def race_steps(self) -> int:
        """After this many steps side by side, only the best of several starts goes on."""

    @property
    def is_frustrated(self) -> bool:
        """Whether it has terms beyond nearest neighbours."""
        couplings = self.model.couplings
        return couplings is not None and not all(map(is_bond, couplings.folded))

    @property
    def scout_chi(self) -> int:
        return min(self.chi, FRUSTRATED_SCOUT_CHI if self.is_frustrated else SCOUT_CHI)

    @abstractmethod
    def contractions(self, smooth: bool = False) -> tuple[Contraction, ...]: ...

    @abstractmethod
    def adopted(self, state: PEPS) -> PEPS:
        """A given state in the form of this ansatz, with the symmetry that was asked for."""

    @abstractmethod
    def group(self, init: PEPS | None = None) -> Group:
        """The charges of an optimisation from this adopted state."""

    @abstractmethod
    def check(self, init: PEPS | None = None) -> None:
        """Raise an error unless an optimisation can start from this adopted state."""

    @abstractmethod
    def starts(self, init: PEPS | None, random: np.random.Generator) -> list[Start]:
        """Rivals to begin with, each with a sharp cut and without a penalty."""

    @abstractmethod
    def layers(self, state: PEPS) -> list[Any]:
        """The networks in which an adopted state is measured."""

    @abstractmethod
    def bytes_needed(self, group: Group, optimising: bool = True) -> float:
        """An estimate of the peak memory."""

    @property
    def pepo(self) -> PEPO | None:
        """The operator whose leading eigenvector is sought; without one, it is a ground state."""
        return None if self.model.transfer is None else self.model.transfer.pepo

    @property
    def layer_sizes(self) -> list[tuple[int, int]]:
        """For each layer, χ and the number of states on one side of its site."""
        sizes = [(self.chi, self.D**2)]
        if self.pepo is not None:
            width = self.D**2 * max(self.pepo.tensors[0].shape[2:])
            sizes.append((self.options.chi_triple or self.chi, width))
        return sizes

    @property
    def can_be_smooth(self) -> bool:
        return self.contractions(smooth=True)[0].cut == SmoothCut.name

    def may_be_smooth(self, optimising: bool) -> bool:
        cut = self.options.chosen_cut
        return isinstance(cut, SmoothCut) or (cut is None and optimising and self.can_be_smooth)

    def observe(self, environment: Environment) -> dict[str, float]:
        if self.model.is_quantum:
            return quantum_observables(self.model, environment, self.patch)
        return classical_observables(self.model, environment)

    def check_memory(self, group: Group, optimising: bool = True) -> None:
        sites = f" on {len(self.cell)} sites" if len(self.cell) > 1 else ""
        what, advice = f"D = {self.D} with χ = {self.chi}{sites}", "lower D or χ"
        if (triple := self.options.chi_triple) is not None:
            what, advice = f"{what} and `chi_triple={triple}`", "lower D, χ or `chi_triple`"
        check_memory(self.bytes_needed(group, optimising), what, advice)

    def record_keys(self) -> list[str]:
        """Those that the result will have, but for the lengths of charge sectors."""
        methods = ["ansatz", "cell", "cut", "penalty", *["guard"] * bool(self.cost.guard)]
        absent = {"xi_row", "state", "log_z"} | {"chi_triple" if self.pepo is None else "patch"}
        return [
            *self.model.parameters,
            *sorted(RECORD_KEYS - absent - set(self.measured_keys())),
            *(own_key(key, self.model) for key in methods),
            *self.measured_keys(),
        ]

    def measured_keys(self) -> list[str]:
        model, labels = self.model, self.cell.labels if len(self.cell) > 1 else []
        return [
            *(["energy"] if model.is_quantum else []),
            *([] if self.pepo is None else ["log_z"]),
            *model.observables,
            *(f"{name}[{label}]" for name in model.observables for label in labels),
            "xi",
        ]

    def header(self, state: PEPS, **method: Any) -> dict[str, Any]:
        """The part of the record that says what was asked, and by which `method` it was done."""
        model = self.model
        record = {"model": model.name, **model.parameters, "D": self.D, "chi": self.chi}
        if self.pepo is not None:
            record["chi_triple"] = self.layer_sizes[1][0]
        record |= {"symmetry": state.symmetry, "boundary": self.method}
        if model.is_quantum:
            record["patch"] = self.patch
        method = {"ansatz": self.ansatz, "cell": str(self.cell), **method}
        record |= {own_key(key, model): value for key, value in method.items()}
        return record | {"seed": int(self.options.seed), "version": symtn.__version__}

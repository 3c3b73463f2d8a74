"""What the algorithms need to know of any model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..lattice.embedding import BARE, Embedding
from ..lattice.peps import PEPO
from .charges import Charges
from .couplings import Couplings
from .observables import by_site
from .uniform import Terms

# Parameters and observables share one flat record with these keys.
RECORD_KEYS = frozenset(
    [
        "model",
        "D",
        "chi",
        "chi_triple",
        "chi_used",
        "symmetry",
        "boundary",
        "patch",
        "seed",
        "version",
        "log_z",
        "xi",
        "xi_row",
        "gradient_norm",
        "iterations",
        "evaluations",
        "seconds",
        "converged",
        "flags",
        "state",
    ]
)


@dataclass(frozen=True, eq=False)
class Transfer:
    """A transfer matrix exp(log_scale) × `pepo`. The cost is -log_z / `unit`."""

    pepo: PEPO
    log_scale: float = 0.0
    unit: float = 1.0


@dataclass(eq=False, repr=False)
class Model:
    """The common form of `Hamiltonian` and `ClassicalModel`; build one of those.

    An observable is one operator, or several stacked on a first axis to get the length of their
    vector. Operators are matrices in a quantum model, and else take the place of the PEPO; if that
    has a cell, they are stacked for its sites on one more axis in front. A Hamiltonian can also
    have operator sums.

    Examples:
        >>> model = st.models.Heisenberg(j2=0.3)
        >>> isinstance(model, st.models.Model), model.dimension, model.parameters["j2"]
        (True, 2, 0.3)
    """

    name: str
    start: np.ndarray  # a dense PEPS tensor, of any bond dimension
    parameters: dict[str, Any] = field(default_factory=dict)
    observables: dict[str, Any] = field(default_factory=dict)
    terms: Terms | None = None  # the Hamiltonian for the C4v ansatz, if it has that form
    transfer: Transfer | None = None  # if present, this is what is optimised
    charges: Charges | None = None
    couplings: Couplings | None = None  # the Hamiltonian as it was written
    rotation: np.ndarray | None = None  # on every second site of a state without a cell
    start_is_given: bool = False  # and not found by a search, which can end elsewhere next time

    def __post_init__(self) -> None:
        self.check_names()

    def check_names(self) -> None:
        taken = set(RECORD_KEYS) | ({"energy"} if self.is_quantum else set())
        for name in [*self.parameters, *self.observables]:
            if name in taken:
                raise InputError(f"{name!r} already has a meaning in results; choose another name")
            taken.add(name)
        for name, value in self.parameters.items():
            self.parameters[name] = value = value.item() if isinstance(value, np.generic) else value
            if not isinstance(value, str | int | float | None):
                raise InputError(f"the parameter {name} must be a number or text, not {value!r}")

    @property
    def is_quantum(self) -> bool:
        """Whether it is a Hamiltonian."""
        return self.couplings is not None or self.terms is not None

    @property
    def dimension(self) -> int:
        """The size of the physical leg."""
        return len(self.start) if self.couplings is None else self.couplings.dimension

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{k}={v!r}' for k, v in self.parameters.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers get plain arrays, and never need the file that defined a user's subclass.
        return Model, tuple(getattr(self, name) for name in Model.__dataclass_fields__)


def check_planar(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"a model is needed, such as symtn.models.Heisenberg(), not {model!r}")
    if len(embedding_of(model).lattice.vectors) == 1:
        raise InputError(f"{model.name} is on a chain, which has no PEPS; use `ground_state`")


def check_hamiltonian(model: Model) -> None:
    if not model.is_quantum:
        raise InputError(f"this needs a Hamiltonian, unlike {model.name}")


def couplings_of(model: Model) -> Couplings:
    check_hamiltonian(model)
    if model.couplings is None:
        raise InputError(f"this needs the terms of {model.name} as `Hamiltonian` keeps them")
    return model.couplings


def pepo_of(model: Model) -> PEPO:
    if model.transfer is None:
        raise InputError(f"this needs a model with a PEPO, unlike {model.name}")
    return model.transfer.pepo


def embedding_of(model: Model) -> Embedding:
    """A transfer matrix does not say which lattice its states are on."""
    return Embedding(origin=BARE) if model.couplings is None else model.couplings.embedding


def one_site_operators(model: Model) -> dict[str, np.ndarray]:
    """The observables that are matrices, as they act on the first site of the basis."""
    embedding, found = embedding_of(model), {}
    for name, observable in model.observables.items() if model.is_quantum else ():
        if (array := (own := by_site(observable)).get("", own.get(":0"))) is not None:
            rest = math.prod(embedding.dimensions[1:])
            found[name] = array[..., ::rest, ::rest]
    return found

"""What the algorithms need to know of any model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..lattice.cell import Cell
from ..lattice.peps import PEPO
from ..symmetry.groups import U1, Charge, Group
from .couplings import Couplings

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


@dataclass(frozen=True)
class Charges:
    """A conserved charge of a model.

    Args:
        physical: Its value in each state of a site.
        virtual: For the C4v ansatz: bond dimension D takes the first D of these. The general ansatz
            finds its own.
        total: For the C4v ansatz: physical + up + left + down + right.
        min_D: `symmetry="auto"` uses the charges from this D on.
        group: Any abelian group.
        filling: Fixes the mean charge, where the energy should not choose it. It is the charge of
            every site, or rows of them that repeat, as `[[1, 0], [0, 1]]` for one half.

    Examples:
        >>> half_filled = st.models.Charges(physical=[0, 1], filling=[[1, 0], [0, 1]])
    """

    physical: Sequence[Charge]
    virtual: Sequence[Charge] = ()
    total: Charge = None
    min_D: int = 1
    group: Group = U1
    filling: Charge | Sequence[Sequence[Charge]] = None

    def __post_init__(self) -> None:
        self.totals()

    def totals(self) -> tuple[Cell, list[Charge]] | None:
        """The cell of the filling, and the charge of each of its sites."""
        if self.filling is None:
            return None
        depth = np.array(self.filling, object).ndim - np.ndim(self.group.zero)
        if depth not in (0, 2):
            raise InputError(f"a filling is one charge or rows of them, not {self.filling!r}")
        rows = [
            [*map(self.group.charge, row)] for row in (self.filling if depth else [[self.filling]])
        ]
        if missing := set().union(*rows) - set(map(self.group.charge, self.physical)):
            raise InputError(f"no physical state has the charge {missing.pop()} of the filling")
        try:
            cell = Cell.of(rows)
        except InputError:  # sites of one charge have different neighbours
            cell = Cell.of(f"{len(rows[0])}x{len(rows)}")
        cell = Cell.sampled(cell.site, *np.shape(cell.rows)[::-1])
        return cell, [rows[y][x] for x, y in cell.places]


@dataclass(frozen=True, eq=False)
class Terms:
    """H = Σ nearest + Σ diagonal over all pairs, as h[s, t, s', t'], after the `rotation`."""

    nearest: np.ndarray
    diagonal: np.ndarray
    rotation: np.ndarray

    @property
    def mean(self) -> float:
        """The mean eigenvalue of the two terms together: the part that is a mere constant."""
        return _mean(self.nearest) + _mean(self.diagonal)

    @property
    def traceless(self) -> Terms:
        """The terms without their constant."""
        d = len(self.nearest)
        one = np.eye(d * d).reshape((d,) * 4)
        nearest, diagonal = (h - _mean(h) * one for h in (self.nearest, self.diagonal))
        return Terms(nearest, diagonal, self.rotation)

    @property
    def unit(self) -> float:
        """The model's own unit of energy: the widths of the two terms' spectra, added up."""
        matrices = (h.reshape(len(h) ** 2, -1) for h in (self.nearest, self.diagonal))
        return float(sum(np.ptp(np.linalg.eigvalsh(matrix)) for matrix in matrices)) or 1.0


def _mean(term: np.ndarray) -> float:
    return float(np.einsum("stst->", term)) / len(term) ** 2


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
    has a cell, they are stacked for its sites on one more axis in front.

    Examples:
        >>> model = st.models.Heisenberg(j2=0.3)
        >>> isinstance(model, st.models.Model), model.dimension, model.parameters["j2"]
        (True, 2, 0.3)
    """

    name: str
    start: np.ndarray  # a dense PEPS tensor, of any bond dimension
    parameters: dict[str, Any] = field(default_factory=dict)
    observables: dict[str, np.ndarray] = field(default_factory=dict)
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
        return len(self.start)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{k}={v!r}' for k, v in self.parameters.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers get plain arrays, and never need the file that defined a user's subclass.
        return Model, tuple(getattr(self, name) for name in Model.__dataclass_fields__)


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


def one_site_operators(model: Model) -> dict[str, np.ndarray]:
    """The observables that are matrices."""
    return model.observables if model.is_quantum else {}


def defining_arrays(model: Model) -> list[np.ndarray]:
    """All that a result depends on, but for the start."""
    arrays = list(model.observables.values())
    if model.terms is not None:
        arrays += [model.terms.nearest, model.terms.diagonal]
    elif model.couplings is not None:
        arrays += [
            np.array(part) for term in sorted(model.couplings.terms.items()) for part in term
        ]
        arrays.append(np.array(model.couplings.cell.rows))
    if model.transfer is not None:
        arrays += [T.data for T in model.transfer.pepo.tensors]
        arrays.append(np.array(model.transfer.log_scale))
    if (known := model.charges) is not None:
        total = [] if known.total is None else [known.total]
        arrays.append(np.ravel([*known.physical, *known.virtual, *total]))
        arrays += [] if known.filling is None else [np.ravel(known.filling)]
    return arrays

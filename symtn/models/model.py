"""What the algorithms need to know of any model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..lattice.peps import PEPO
from ..symmetry.groups import U1, Charge, Group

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
    """Charges of a C4v PEPS: physical + up + left + down + right = total.

    Bond dimension D takes the first D `virtual` charges. `auto` uses them from `min_D` on.
    """

    physical: Sequence[Charge]
    virtual: Sequence[Charge]
    total: Charge
    min_D: int = 1
    group: Group = U1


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
    vector. Operators are matrices if there are `terms`, and else take the place of the PEPO.
    """

    name: str
    start: np.ndarray  # a dense PEPS tensor, of any bond dimension
    parameters: dict[str, Any] = field(default_factory=dict)
    observables: dict[str, np.ndarray] = field(default_factory=dict)
    terms: Terms | None = None
    transfer: Transfer | None = None  # if present, this is what is optimised
    charges: Charges | None = None

    def __post_init__(self) -> None:
        self.check_names()

    def check_names(self) -> None:
        taken = set(RECORD_KEYS) | ({"energy"} if self.terms else set())
        for name in [*self.parameters, *self.observables]:
            if name in taken:
                raise InputError(f"{name!r} already has a meaning in results; choose another name")
            taken.add(name)
        for name, value in self.parameters.items():
            self.parameters[name] = value = value.item() if isinstance(value, np.generic) else value
            if not isinstance(value, str | int | float | None):
                raise InputError(f"the parameter {name} must be a number or text, not {value!r}")

    @property
    def dimension(self) -> int:
        """The size of the physical leg."""
        return len(self.start)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{k}={v!r}' for k, v in self.parameters.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers get plain arrays, and never need the file that defined a user's subclass.
        return Model, tuple(getattr(self, name) for name in Model.__dataclass_fields__)


def checked_array(name: str, value: ArrayLike, *shapes: tuple[int, ...]) -> np.ndarray:
    """A finite array of one of the given shapes (any, if none is given); real if it can be."""
    try:
        array = np.array(value, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if shapes and array.shape not in shapes:
        raise InputError(f"{name} needs shape {' or '.join(map(str, shapes))}, not {array.shape}")
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} is empty, or has NaN or infinite entries")
    return array if array.imag.any() else array.real.copy()


def checked_observables(
    observables: Mapping[str, ArrayLike] | None, shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    arrays = {name: checked_array(name, value) for name, value in (observables or {}).items()}
    return {
        name: checked_array(name, a, shape, (*a.shape[:1], *shape)) for name, a in arrays.items()
    }

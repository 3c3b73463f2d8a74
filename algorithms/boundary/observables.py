"""A model's observables in an environment, whichever contraction found it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symtn.models.model import Model, Transfer
from symtn.tensor.tensor import Tensor

from .energy import energy
from .environment import Environment


def log_z(environment: Environment, transfer: Transfer) -> float:
    """ln(λ₃/λ₂), the free entropy for one site, with the scale of the PEPO put back."""
    double, triple = environment.boundaries
    return triple.log_z - double.log_z + transfer.log_scale


def quantum_observables(model: Model, environment: Environment, patch: str) -> dict[str, float]:
    assert model.terms is not None
    others = _measure(model, 2, lambda operator: environment.expectation(operator).real)
    return {"energy": float(energy(environment, model.terms, patch)), **others}


def classical_observables(model: Model, environment: Environment) -> dict[str, float]:
    assert model.transfer is not None
    triple = environment.boundaries[1]
    T = triple.mpo.sheets[1]

    def expectation(impurity: np.ndarray) -> float:
        # Entries that the charges forbid have no expectation value.
        sheet = Tensor.from_dense(impurity, T.legs, T.charge, tolerance=1)
        return triple.expectation(triple.mpo.replaced(1, sheet)).real

    return {"log_z": log_z(environment, model.transfer), **_measure(model, 6, expectation)}


def _measure(
    model: Model, ndim: int, expectation: Callable[[np.ndarray], float]
) -> dict[str, float]:
    return {
        name: float(
            expectation(array)
            if array.ndim == ndim
            else np.linalg.norm(list(map(expectation, array)))
        )
        for name, array in model.observables.items()
    }

"""A model's observables in given boundaries, whichever solver found them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symtn.lattice.mpo import MPO
from symtn.models.model import Model, Terms
from symtn.tensor.operations import charged_parts
from symtn.tensor.tensor import Tensor

from .boundary import Boundary
from .corners import CornerBoundary
from .energy import BONDS_PER_SITE, energy, products


def with_operator(layer: MPO, operator: np.ndarray) -> list[MPO]:
    """The double layer with a matrix on its ket, as a sum of stacks of one charge each."""
    ket = layer.sheets[0]
    return [layer.replaced(0, part @ ket) for part in charged_parts(operator, ket.legs[0])]


def quantum_observables(model: Model, double: Boundary, patch: str) -> dict[str, float]:
    assert model.terms is not None

    def expectation(operator: np.ndarray) -> float:
        return sum(double.expectation(site).real for site in with_operator(double.mpo, operator))

    return {"energy": _energy(double, model.terms, patch), **_measure(model, 2, expectation)}


def classical_observables(model: Model, double: Boundary, triple: Boundary) -> dict[str, float]:
    assert model.transfer is not None
    T = triple.mpo.sheets[1]

    def expectation(impurity: np.ndarray) -> float:
        # Entries that the charges forbid have no expectation value.
        sheet = Tensor.from_dense(impurity, T.legs, T.charge, tolerance=1)
        return triple.expectation(triple.mpo.replaced(1, sheet)).real

    log_z = triple.log_z - double.log_z + model.transfer.log_scale
    return {"log_z": log_z, **_measure(model, 6, expectation)}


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


def _energy(double: Boundary, terms: Terms, patch: str) -> float:
    if isinstance(double, CornerBoundary):
        return energy(double, terms, patch)
    ket, total = double.mpo.sheets[0], 0.0
    for weight, operator in products(terms.nearest, ket.legs[0]):
        site = double.mpo.replaced(0, operator @ ket)
        total += BONDS_PER_SITE * weight * double.correlator(site, site, 1)[0].real
    return float(total)

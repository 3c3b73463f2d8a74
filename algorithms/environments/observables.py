"""A model's observables in an environment, whichever contraction found it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symtn.lattice.cell import ONE_SITE, Cell, Place
from symtn.models.model import Model, Transfer
from symtn.tensor.tensor import Tensor

from ..contraction.c4v.energy import energy
from ..contraction.cell.boundary import CellBoundary
from .cell_energy import cell_energy
from .environment import Environment


def log_z(environment: Environment, transfer: Transfer) -> float:
    """ln(λ₃/λ₂), the free entropy for one site, with the scale of the PEPO put back."""
    double, triple = environment.boundaries
    return triple.log_z - double.log_z + transfer.log_scale


def quantum_observables(model: Model, environment: Environment, patch: str) -> dict[str, float]:
    def expectation(operator: np.ndarray, _site: int, place: Place) -> float:
        return environment.expectation(operator, [place]).real

    if isinstance(environment.norm, CellBoundary):
        assert model.couplings is not None
        value = cell_energy(environment, model.couplings, patch)
    else:
        assert model.terms is not None
        value = energy(environment, model.terms, patch)
    by_site = {name: [array] for name, array in model.observables.items()}
    return {"energy": float(value), **_measure(by_site, ONE_SITE, environment, 2, expectation)}


def classical_observables(model: Model, environment: Environment) -> dict[str, float]:
    assert model.transfer is not None
    triple: Any = environment.boundaries[1]

    def expectation(impurity: np.ndarray, site: int, place: Place) -> float:
        on_cell = isinstance(triple, CellBoundary)
        stack = triple.mpo.stacks[site] if on_cell else triple.mpo
        # Entries that the charges forbid have no expectation value.
        sheet = Tensor.from_dense(
            impurity, stack.sheets[1].legs, stack.sheets[1].charge, tolerance=1
        )
        return triple.expectation(stack.replaced(1, sheet), *[place] * on_cell).real

    own = model.transfer.pepo.cell
    by_site = {name: array if own else [array] for name, array in model.observables.items()}
    others = _measure(by_site, own or ONE_SITE, environment, 6, expectation)
    return {"log_z": log_z(environment, model.transfer), **others}


def _measure(
    observables: Mapping[str, Any],
    own: Cell,
    environment: Environment,
    ndim: int,
    expectation: Callable[[np.ndarray, int, Place], float],
) -> dict[str, float]:
    """The mean over the sites of each observable, and its value on each if there are several.

    The observables have an array for each site of the model's `own` cell.
    """
    cell = environment.norm.cell if isinstance(environment.norm, CellBoundary) else ONE_SITE
    means: dict[str, float] = {}
    each: dict[str, float] = {}
    for name, arrays in observables.items():
        values = []
        for site, (place, array) in enumerate(zip(cell.places, own.spread(arrays, cell))):
            parts = [expectation(a, site, place) for a in array.reshape(-1, *array.shape[-ndim:])]
            values.append(float(parts[0] if array.ndim == ndim else np.linalg.norm(parts)))
        if len(cell) > 1:
            each |= {f"{name}[{label}]": value for label, value in zip(cell.labels, values)}
        # Staggered order has a magnetization, although the mean of its spins is zero.
        staggered = name == "magnetization" and len(cell) > 1
        means[name] = float(np.mean(np.abs(values) if staggered else values))
    return means | each

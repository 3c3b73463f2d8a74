"""A model's observables in an environment, whichever contraction found it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symtn.lattice.cell import ONE_SITE, Cell, Place
from symtn.models.model import Transfer
from symtn.tensor.tensor import Tensor

from .environment import Environment


def log_z(environment: Environment, transfer: Transfer) -> float:
    """ln(λ₃/λ₂), the free entropy for one site, with the scale of the PEPO put back."""
    double, triple = environment.boundaries
    return triple.log_z - double.log_z + transfer.log_scale


def operator_means(environment: Environment, observables: Mapping[str, Any]) -> dict[str, float]:
    """Of one-site matrices."""

    def expectation(operator: np.ndarray, _site: int, place: Place) -> float:
        return environment.expectation(operator, [place]).real

    by_site = {name: [array] for name, array in observables.items()}
    return _measure(by_site, ONE_SITE, environment, 2, expectation)


def impurity_means(
    environment: Environment, observables: Mapping[str, Any], cell: Cell | None
) -> dict[str, float]:
    """Of tensors that take the place of one in the PEPO, which may have a `cell`."""
    triple = environment.boundaries[1]

    def expectation(impurity: np.ndarray, site: int, place: Place) -> float:
        stack = triple.mpo.stacks[site]
        old = stack.sheets[1]
        # Entries that the charges forbid have no expectation value.
        sheet = Tensor.from_dense(impurity, old.legs, old.charge, tolerance=1)
        return triple.expectation(stack.replaced(1, sheet), place).real

    by_site = {name: array if cell else [array] for name, array in observables.items()}
    return _measure(by_site, cell or ONE_SITE, environment, 6, expectation)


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
    cell = environment.norm.cell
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

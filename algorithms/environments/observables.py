"""A model's observables in an environment, whichever contraction found it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from symtn.lattice.cell import ONE_SITE, Cell, Place
from symtn.lattice.embedding import Embedding
from symtn.models.model import Transfer
from symtn.models.observables import Observable, by_site, sums_of
from symtn.tensor.tensor import Tensor

from .environment import Environment
from .purity import tensor_density


def log_z(environment: Environment, transfer: Transfer) -> float:
    """ln(λ₃/λ₂), the free entropy for one site, with the scale of the PEPO put back."""
    double, triple = environment.boundaries
    return triple.log_z - double.log_z + transfer.log_scale


def operator_means(
    environment: Environment, observables: Mapping[str, Observable], cell: Cell | None = None
) -> dict[str, float]:
    """Matrices count on each site of the `cell`, and operator sums where they were written.

    By default the cell is that of the environment.
    """
    cell, frame = cell or environment.norm.cell, environment.embedding.frame
    means: dict[str, float] = {}
    each: dict[str, float] = {}

    def values(array: np.ndarray, site: int) -> np.ndarray:
        """On this site of the cell, and on its repetitions where a spiral turns those."""
        place, parts = cell.places[site], array.reshape(-1, *array.shape[-2:])
        if not frame.is_spiral:
            return np.real([[tensor_mean(environment, part, place) for part in parts]])
        turns = frame.repetitions(cell, site)
        densities = turns @ tensor_density(environment.norm, site) @ turns.conj().swapaxes(1, 2)
        return np.einsum("nst,kts->nk", densities, parts).real

    for name, observable in observables.items():
        if sums := sums_of(observable):
            parts = [environment.surroundings.value(part).real for part in sums]
            means[name] = float(np.linalg.norm(parts) if sums is observable else parts[0])
            continue
        by_label = {
            label + suffix: _scalars(values(array, site), array.ndim > 2)
            for site, label in enumerate(cell.labels)
            for suffix, array in by_site(observable).items()
        }
        means[name], own = _summary(name, by_label)
        each |= own
    return means | each


def observable_keys(observables: Mapping[str, Observable], cell: Cell) -> list[str]:
    """The keys that the means of a model's observables have in a record."""
    each = []
    for name, observable in observables.items():
        labels = [label + suffix for label in cell.labels for suffix in by_site(observable)]
        each += [f"{name}[{label}]" for label in labels if len(labels) > 1]
    return [*observables, *each]


def tensor_mean(environment: Environment, matrix: np.ndarray, place: Place) -> Any:
    """The mean of a matrix on a whole tensor, in the user's basis."""
    own = environment.embedding
    whole = replace(environment, embedding=Embedding(frame=own.frame, parities=own.parities))
    return whole.expectation(matrix, [place])


def impurity_means(
    environment: Environment, observables: Mapping[str, Any], cell: Cell | None
) -> dict[str, float]:
    """The means of tensors that take the place of one in the PEPO, which may have a `cell`."""
    triple, own = environment.boundaries[1], environment.norm.cell
    means: dict[str, float] = {}
    each: dict[str, float] = {}

    def values(array: np.ndarray, site: int) -> np.ndarray:
        stack = triple.mpo.stacks[site]
        old, impurities = stack.sheets[1], array.reshape(-1, *array.shape[-6:])
        # Entries that the charges forbid have no expectation value.
        sheets = (Tensor.from_dense(T, old.legs, old.charge, tolerance=1) for T in impurities)
        return np.real(
            [[triple.expectation(stack.replaced(1, T), own.places[site]) for T in sheets]]
        )

    for name, given in observables.items():
        arrays = (cell or ONE_SITE).spread(given if cell else [given], own)
        found = (_scalars(values(array, site), array.ndim > 6) for site, array in enumerate(arrays))
        means[name], by_label = _summary(name, dict(zip(own.labels, found)))
        each |= by_label
    return means | each


def _scalars(components: np.ndarray, is_vector: bool) -> np.ndarray:
    return np.linalg.norm(components, axis=1) if is_vector else components[:, 0]


def _summary(name: str, by_label: Mapping[str, np.ndarray]) -> tuple[float, dict[str, float]]:
    """The mean over the sites, and the value on each site of the cell if there are several."""
    values = np.array([*by_label.values()])
    # Staggered order has a magnetization, although the mean of its spins is zero.
    mean = np.mean(np.abs(values) if name == "magnetization" and values.size > 1 else values)
    each = {f"{name}[{label}]": float(own[0]) for label, own in by_label.items()}
    return float(mean), each if len(each) > 1 else {}

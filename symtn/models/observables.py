"""The observables of a Hamiltonian."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..lattice.embedding import Embedding
from .arrays import checked_observables, differ
from .sites import Kind
from .sums import Sum, operators_in

# Matrices on a site; where the lattice has a basis, those of some of its sites, on the whole
# tensor. Or an operator sum. Several matrices or sums stand for the length of their vector.
Observable = np.ndarray | dict[int, np.ndarray] | Sum | list[Sum]


def checked(given: Mapping[str, Any] | None, embedding: Embedding, d: int) -> dict[str, Observable]:
    """A matrix acts on each site of the basis that has its size."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"observables are a dict from names to operators, not {given!r}")
    found: dict[str, Observable] = {}
    for name, value in (given or {}).items():
        if operators := operators_in(value):
            sums = [Sum.of(part, embedding, d, f"the observable {name}") for part in operators]
            found[name] = sums if operators is value else sums[0]
            continue
        sizes = embedding.dimensions or (d,)
        size = next(
            (n for n in sizes if len(set(sizes)) > 1 and np.shape(value)[-1:] == (n,)), sizes[0]
        )
        array = checked_observables({name: value}, (size, size))[name]
        if differ(array, array.conj().swapaxes(-1, -2)):
            raise InputError(f"the observable {name} is not Hermitian")
        sites = {b: own for b, own in enumerate(embedding.spaces(d)) if len(own) == size}
        if any(array[..., np.not_equal.outer(own, own)].any() for own in sites.values()):
            raise InputError(f"the observable {name} changes the parity of the fermions")
        found[name] = _placed(dict.fromkeys(sites, array), embedding)
    return found


def usual(kinds: Sequence[Kind], embedding: Embedding) -> dict[str, Observable]:
    """Those that the kinds of site report without being asked."""
    found: dict[str, dict[int, np.ndarray]] = {}
    for b, kind in enumerate(kinds):
        for name, array in kind._observables().items():
            found.setdefault(name, {})[b] = array
    return {name: _placed(arrays, embedding) for name, arrays in found.items()}


def _placed(arrays: dict[int, np.ndarray], embedding: Embedding) -> Observable:
    if embedding.count == 1:
        return arrays[0]
    return {b: embedding.on_leg(array, b) for b, array in arrays.items()}


def by_site(observable: Observable | None) -> dict[str, np.ndarray]:
    """Its matrices, by what follows a cell's label in a key of the record. A sum has none."""
    if isinstance(observable, dict):
        return {f":{b}": array for b, array in observable.items()}
    return {"": observable} if isinstance(observable, np.ndarray) else {}


def sums_of(observable: Observable) -> list[Sum]:
    if isinstance(observable, list):
        return observable
    return [observable] if isinstance(observable, Sum) else []

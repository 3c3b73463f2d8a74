"""The observables of a Hamiltonian."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..lattice.embedding import Embedding
from .arrays import checked_observables, differ
from .operators import Operator
from .sites import Kind
from .sums import Sum, one_site_matrix, operators_in

# Matrices on a site; where the lattice has a basis, those of some of its sites, on the whole
# tensor. Or an operator sum. Several matrices or sums stand for the length of their vector.
Observable = np.ndarray | dict[int, np.ndarray] | Sum | list[Sum]
IMAGINARY, MAGNITUDE = "_imag", "_abs"


def checked(given: Mapping[str, Any] | None, embedding: Embedding, d: int) -> dict[str, Observable]:
    """A matrix acts on each site of the basis that has its size.

    One operator that is not Hermitian gives three observables: the real part of its mean under its
    own name, the imaginary part, and the magnitude.
    """
    if not isinstance(given, Mapping | None):
        raise InputError(f"observables are a dict from names to operators, not {given!r}")
    found: dict[str, Observable] = {}
    for name, value in (given or {}).items():
        read = _sums if operators_in(value) else _matrices
        for suffix, observable in read(f"the observable {name}", value, embedding, d).items():
            if suffix and name + suffix in (given or {}):
                raise InputError(
                    f"the observable {name} is not Hermitian, and so needs the name {name + suffix}"
                )
            found[name + suffix if suffix else name] = observable
    return found


def _sums(name: str, value: Any, embedding: Embedding, d: int) -> dict[str, Observable]:
    if not isinstance(value, Operator):
        return {"": [Sum.of(part, embedding, d, name) for part in value]}
    if Sum.of(value, embedding, d).is_hermitian:
        return {"": Sum.of(value, embedding, d, name)}
    parts = (value + value.dagger()) * 0.5, (value - value.dagger()) * -0.5j
    real, imaginary = (Sum.of(part, embedding, d, name) for part in parts)
    return {"": real, IMAGINARY: imaginary, MAGNITUDE: [real, imaginary]}


def _matrices(name: str, value: Any, embedding: Embedding, d: int) -> dict[str, Observable]:
    spaces = embedding.spaces(d)
    if callable(value) or (isinstance(value, list | tuple) and value and all(map(callable, value))):
        arrays = {b: _of_function(name, value, embedding, d, b) for b in range(len(spaces))}
    else:
        sizes = [*map(len, spaces)]
        size = next(
            (n for n in sizes if len(set(sizes)) > 1 and np.shape(value)[-1:] == (n,)), sizes[0]
        )
        array = checked_observables({name: value}, (size, size))[name]
        arrays = {
            b: embedding.on_leg(array, b) if len(spaces) > 1 else array
            for b, n in enumerate(sizes)
            if n == size
        }
    is_odd = np.not_equal.outer(*[embedding.parities or [0] * d] * 2)
    if any(array[..., is_odd].any() for array in arrays.values()):
        raise InputError(f"{name} changes the parity of the fermions")
    parts: dict[str, dict[int, np.ndarray]] = {"": arrays}
    if any(differ(array, array.conj().swapaxes(-1, -2)) for array in arrays.values()):
        if any(array.ndim > 2 for array in arrays.values()):
            raise InputError(f"{name} is a vector, whose components must be Hermitian")
        both = {
            b: np.array([a + a.conj().T, (a - a.conj().T) * -1j]) / 2 for b, a in arrays.items()
        }
        parts = {
            s: {b: np.real_if_close(own[i]) for b, own in both.items()}
            for i, s in enumerate(("", IMAGINARY))
        }
        parts[MAGNITUDE] = both
    return {suffix: own if len(spaces) > 1 else own[0] for suffix, own in parts.items()}


def _of_function(name: str, value: Any, embedding: Embedding, d: int, b: int) -> np.ndarray:
    """The matrix on a whole tensor of a function of the site, or those of a list of them."""
    if not callable(value):
        return np.array([_of_function(name, part, embedding, d, b) for part in value])
    rows = 3 if len(embedding.lattice.vectors) > 1 else 1
    first, *others = (
        one_site_matrix(name, value, (x, y, b), embedding, d) for x, y in np.ndindex(3, rows)
    )
    if any(differ(first, other) or differ(other, first) for other in others):
        raise InputError(
            f"{name} differs from tensor to tensor; write it as a sum of operators, or measure its "
            "order with `bragg_peaks`"
        )
    return first


def usual(kinds: Sequence[Kind], embedding: Embedding) -> dict[str, Observable]:
    """The observables that these kinds of site report without being asked."""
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
    """An observable's matrices, by what follows a cell's label in a record's key.

    A sum has none.
    """
    if isinstance(observable, dict):
        return {f":{b}": array for b, array in observable.items()}
    return {"": observable} if isinstance(observable, np.ndarray) else {}


def sums_of(observable: Observable) -> list[Sum]:
    if isinstance(observable, list):
        return observable
    return [observable] if isinstance(observable, Sum) else []

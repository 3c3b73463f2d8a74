"""Terms that are given as matrices, by their sites on the square lattice."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..lattice.cell import ONE_SITE, Cell
from ..lattice.embedding import Embedding
from ..lattice.geometry import Lattice
from .arrays import MIN_COUPLING, check_size, checked_array
from .couplings import Couplings, Named
from .terms import Term

# A matrix, or one for some labels of a cell.
Matrices = ArrayLike | Mapping[str, ArrayLike]


def from_matrices(
    given: Mapping[Any, Matrices], cell: Cell = ONE_SITE, names: Mapping[Any, str] | None = None
) -> Couplings:
    if not isinstance(given, Mapping) or not given:
        raise InputError("terms are a dict from sites to matrices, as {((0, 0), (1, 0)): h}")
    terms: list[Named] = []
    d = 0
    for key, matrices in given.items():
        name = names[key] if names else f"the term on {key}"
        sites = _checked_sites(key, name)
        for label, matrix in _by_label(matrices, cell, name).items():
            d = d or round(checked_array(name, matrix).size ** (0.5 / len(sites)))
            shape = (d,) * (2 * len(sites))
            array = checked_array(name, matrix, *{(d ** len(sites),) * 2: 0, shape: 0})
            check_size(name, size := np.abs(array).max())
            array = array * (size >= MIN_COUPLING)
            place = cell.places[cell.labels.index(label)]
            terms.append((Term.of(array.reshape(shape), sites).moved(place), name))
    return Couplings.of(terms, Embedding(Lattice.square(cell)))


def _checked_sites(key: Any, name: str) -> list[tuple[int, int, int]]:
    if not (isinstance(key, tuple) and key and all(map(_is_site, key))):
        raise InputError(f"{name} needs a tuple of sites (x, y), as ((0, 0),) or ((0, 0), (1, 0))")
    if len(set(key)) < len(key):
        raise InputError(f"{name} names a site twice")
    return [(int(x), int(y), 0) for x, y in key]


def _is_site(site: object) -> bool:
    whole = isinstance(site, tuple) and all(isinstance(x, numbers.Integral) for x in site)
    return whole and len(site) == 2  # type: ignore[arg-type]


def _by_label(matrices: Matrices, cell: Cell, name: str) -> dict[str, ArrayLike]:
    given = matrices if isinstance(matrices, Mapping) else dict.fromkeys(cell.labels, matrices)
    if not given or (unknown := set(map(str, given)) - set(cell.labels)):
        known = f"those of its cell {cell} are {', '.join(cell.labels)}"
        raise InputError(f"{name} has the labels {sorted(unknown) if given else []}, but {known}")
    return {str(label): matrix for label, matrix in given.items()}

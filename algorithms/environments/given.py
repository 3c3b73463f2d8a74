"""The sites, directions and operators that a user gives to a measurement, with their checks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import InputError
from symtn.lattice.cell import STEPS, Place
from symtn.lattice.embedding import Embedding
from symtn.lattice.geometry import Lattice, Site, site_of
from symtn.models.arrays import checked_array
from symtn.models.operators import Operator
from symtn.models.sums import Sum

OnSite = ArrayLike | Callable[[Site], Operator]


def checked_sites(sites: Any, lattice: Lattice) -> list[Site]:
    listed = sites.tolist() if isinstance(sites, np.ndarray) else sites
    if not (isinstance(listed, Sequence) and listed and all(map(_is_site, listed))):
        raise InputError(f"`sites` lists whole numbers (x, y), as [(0, 0), (1, 0)]; not {sites!r}")
    if len(set(found := [site_of(lattice, site) for site in listed])) < len(found):
        raise InputError(f"a site stands twice in {listed}")
    return found


def _is_site(given: Any) -> bool:
    parts = given if isinstance(given, Sequence | np.ndarray) else ()
    return len(parts) in (2, 3) and all(isinstance(n, int | np.integer) for n in parts)


def side_of(direction: Place) -> int:
    if np.shape(direction) != (2,) or tuple(direction) not in STEPS:
        raise InputError(
            f"a direction is one step along an axis, as (1, 0) or (0, -1), not {direction!r}; "
            "`expectation` takes any sites"
        )
    return STEPS.index(tuple(direction))


def checked_matrix(name: str, given: ArrayLike, sizes: Sequence[int]) -> np.ndarray:
    size = math.prod(sizes)
    return checked_array(name, given, (size, size), (*sizes, *sizes)).reshape(size, size)


def on_tensor(embedding: Embedding, d: int, name: str, given: OnSite, site: Site) -> np.ndarray:
    """An operator on one site, as a matrix for the whole tensor of d states."""
    if isinstance(given, Operator):
        raise InputError(f"`{name}` is a matrix, or a function of the site such as S.z")
    if not callable(given):
        return embedding.on_leg(checked_matrix(name, given, embedding.sizes([site], d)), site[2])
    found = Sum.of(Operator() + given(site), embedding, d, is_factor=True)
    if any(term.sites != (site[:2],) for term in found.terms):
        raise InputError(f"`{name}` must stay on its site; `expectation` takes any operator")
    return sum((term.matrix() for term in found.terms), found.constant * np.eye(d))

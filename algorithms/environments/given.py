"""The sites, directions and operators that a user gives to a measurement, with their checks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import InputError, check_distance
from symtn.lattice.cell import STEPS, Place
from symtn.lattice.embedding import Embedding
from symtn.lattice.geometry import Lattice, Site, site_of
from symtn.models.arrays import checked_array
from symtn.models.fermions import named_matrices
from symtn.models.operators import Operator
from symtn.models.sites import Boson, Kind, spin_operators
from symtn.models.sums import one_site_matrix

SPIN = "sx", "sy", "sz"

OnSite = ArrayLike | Callable[[Site], Operator]
# For a site of the lattice, a matrix on its whole tensor.
OnSites = Callable[[Site], np.ndarray]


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


def checked_step(direction: Any, distance: int) -> Place:
    if not _is_site(direction) or len(direction) != 2 or not any(direction):
        raise InputError(
            f"a direction is two whole numbers, as (1, 0) or (1, 1); not {direction!r}"
        )
    dx, dy = map(int, direction)
    check_distance(distance * max(abs(dx), abs(dy)))
    return dx, dy


def side_of(direction: Place) -> int:
    if np.shape(direction) != (2,) or tuple(direction) not in STEPS:
        raise InputError(
            f"a direction is one step along an axis, as (1, 0) or (0, -1), not {direction!r}"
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
    return one_site_matrix(f"`{name}`", given, site, embedding, d)


def usual_operators(embedding: Embedding, d: int, kinds: Sequence[Kind] = ()) -> dict[str, OnSites]:
    """The three components of the spin, or else the density, by name.

    Without `kinds`, a site is a spin unless it has fermions.
    """
    tables = []
    for b, space in enumerate(embedding.spaces(d)[: embedding.count]):
        kind, size = kinds[b] if kinds else None, len(space)
        if isinstance(kind, Boson):
            tables.append({"n": kind._matrices()["n"]})
        elif any(space):
            tables.append(named_matrices(size))
        else:
            tables.append(dict(zip(SPIN, spin_operators((size - 1) / 2))) if size > 1 else {})

    def operator(name: str, site: Site) -> np.ndarray:
        own = tables[site[2]]
        return embedding.on_leg(own[name], site[2]) if name in own else np.zeros((d, d))

    names = SPIN if any(SPIN[0] in own for own in tables) else ["n"]
    return {name: partial(operator, name) for name in names}


def named_operators(embedding: Embedding, d: int, given: Any) -> dict[str, OnSites]:
    """One operator, a list of them, or a dict by name. Each is a function of a site or a matrix."""
    if not isinstance(given, Mapping):
        listed = given if is_list(given) else [given]
        names = [getattr(own, "__name__", "") for own in listed]
        is_named = len(set(names)) == len(names) and all(map(str.isidentifier, names))
        given = dict(zip(names if is_named else map(str, range(len(listed))), listed))
    if not given:
        raise InputError("`operators` needs at least one operator")
    return {
        str(name): partial(on_tensor, embedding, d, f"operators[{name}]", own)
        for name, own in given.items()
    }


def is_list(given: Any) -> bool:
    """Whether these are several operators, and not the rows of one matrix."""
    is_listed = isinstance(given, list | tuple) or np.ndim(given) == 3
    return is_listed and all(callable(own) or np.ndim(own) != 1 for own in given)

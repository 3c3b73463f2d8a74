"""The density matrix of any few sites, from the smallest window that holds them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from symtn.lattice.cell import Place
from symtn.lattice.geometry import Site
from symtn.models.cores import ROUNDING, Space, charge_steps, factors_by
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

from .marks import stack
from .surroundings import Surroundings
from .windows import Mark


def density_matrix(around: Surroundings, sites: Sequence[Site]) -> np.ndarray:
    """Each tensor is marked with a basis of the operators on its sites."""
    size = dict(zip(sites, around.embedding.sizes(sites, around.dimension)))
    places = list(dict.fromkeys(site[:2] for site in sites))
    window = around.window(places, math.prod(size.values()) ** 2, "the density matrix")
    own = [[site for site in sites if site[:2] == place] for place in places]
    bases = [_basis(around, place, some, size) for place, some in zip(places, own)]
    marks = {p: Mark(operators, i) for i, (p, (operators, _)) in enumerate(zip(places, bases))}
    values, links = window.value(marks)
    rho = values.to_dense()
    for link in links:
        rho = np.tensordot(rho, bases[link][1], (0, 0))
    found = [site for link in links for site in own[link]]
    rho = rho.reshape([size[site] for site in found for _ in range(2)])
    rho = rho.transpose([2 * found.index(site) + side for side in (1, 0) for site in sites])
    if around.embedding.parities:
        rho = rho * _signs(sites, found, around.embedding.spaces(around.dimension))
    rho = rho.reshape(math.prod(size.values()), -1)
    return (rho / np.trace(rho) + (rho / np.trace(rho)).conj().T) / 2


def _signs(sites: Sequence[Site], found: Sequence[Site], basis: Sequence[Space]) -> np.ndarray:
    """The signs that turn fermions' units, in the order `found`, into Jordan-Wigner matrices."""
    grids, exponent = np.ix_(*[basis[b] for *_, b in sites] * 2), 0
    taken, changes = grids[: len(sites)], [*map(np.add, grids, grids[len(sites) :])]
    for i, j in itertools.combinations(range(len(sites)), 2):
        is_swapped = found.index(sites[i]) < found.index(sites[j])
        exponent = exponent + (taken[i] + is_swapped * changes[i]) * changes[j]
    return np.power(-1, exponent)


def _basis(
    around: Surroundings, place: Place, sites: Sequence[Site], size: dict[Site, int]
) -> tuple[Tensor, np.ndarray]:
    """Operators of one charge each, and the matrix that makes the units |s⟩⟨s'| of them."""
    leg, frame = around.leg(place), around.frame(place)
    each = [
        around.embedding.on_leg(
            np.eye(size[site] ** 2).reshape(-1, size[site], size[site]), site[2]
        )
        for site in sites
    ]
    units = reduce(lambda a, b: (a[:, None] @ b).reshape(-1, leg.dim, leg.dim), each)
    matrix = (frame.conj().T @ units @ frame).reshape(len(units), -1).T
    operators, rest, charges = factors_by(charge_steps(leg), matrix, ROUNDING)
    return stack(operators, leg, Leg(leg.group, charges, -1)), rest

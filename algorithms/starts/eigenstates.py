"""Whether a product state is an eigenstate. If it is not, it is no ground state."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from symtn.lattice.cell import Cell
from symtn.models.couplings import Couplings

from ..environments.environment import Environment
from ..environments.purity import tensor_density
from .spirals import seen_by

# A product state with less excitation than this could gain only about its square, in the unit.
NO_EIGENSTATE = 1e-2


def is_eigenstate(couplings: Couplings, product: Environment) -> bool:
    """Whether the product state that has this environment is one."""
    cell, seen = product.norm.cell, seen_by(product.embedding.frame, couplings)
    vectors = [np.linalg.eigh(tensor_density(product.norm, s))[1][:, -1] for s in range(len(cell))]
    return excitation(seen, cell, vectors) <= NO_EIGENSTATE


def excitation(couplings: Couplings, cell: Cell, vectors: Sequence[np.ndarray]) -> float:
    """The root of the energy's variance for one tensor, in the unit. Large terms are left out.

    H·ψ is split by the sites that it excites. Parts on the same sites can cancel between terms.
    """
    parts: dict[Any, Any] = defaultdict(int)
    for site, term in couplings.each(cell):
        if term.is_small:
            own = [vectors[cell.moved(site, offset)] for offset in term.sites]
            image = term.dense()
            for v in reversed(own):
                image = image @ v
            for excited in itertools.product((False, True), repeat=len(own)):
                if places := [*itertools.compress(term.sites, excited)]:
                    shape = tuple((x - places[0][0], y - places[0][1]) for x, y in places)
                    parts[cell.moved(site, places[0]), shape] += _projected(image, own, excited)
    variance = sum(np.sum(np.abs(part) ** 2) for part in parts.values()) / len(cell)
    return float(np.sqrt(variance)) / couplings.unit


def _projected(image: np.ndarray, own: Sequence[np.ndarray], excited: Sequence[bool]) -> np.ndarray:
    """On each site, across its vector or else along it."""
    for v, is_excited in zip(own, excited):
        image = np.tensordot(
            image, np.eye(len(v)) - np.outer(v.conj(), v) if is_excited else v.conj(), (0, 0)
        )
    return image

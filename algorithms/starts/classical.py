"""The best state in which not even the sites within one tensor are entangled."""

from __future__ import annotations

from functools import reduce

import numpy as np

from symtn.lattice.cell import MAX_AREA, Cell
from symtn.lattice.embedding import Embedding
from symtn.lattice.geometry import Lattice
from symtn.models.couplings import Couplings
from symtn.models.terms import Term

from .product import ProductState, best_product, random_states


def best_classical(couplings: Couplings, cells: list[Cell]) -> ProductState | None:
    """The best product of single sites, if a basis has several of one size.

    They are laid out along x for the search.
    """
    sizes, count = couplings.embedding.dimensions, couplings.embedding.count
    cells = [cell for cell in cells if count * np.size(cell.rows) <= MAX_AREA]
    if len(set(sizes)) != 1 or not cells or not couplings.written:
        return None

    def stretched(cell: Cell) -> Cell:
        height, width = np.shape(cell.rows)
        return Cell.sampled(
            lambda x, y: (cell.site(x // count, y), x % count), count * width, height
        )

    terms = (
        Term(tuple((count * x + b, y, 0) for x, y, b in term.sites), term.cores).ordered()
        for term in couplings.written
    )
    embedding = Embedding(Lattice.square(stretched(couplings.cell)))
    apart, origins = (
        Couplings.of(((t, "a term") for t in terms), embedding),
        {stretched(c): c for c in cells},
    )
    starts = (random_states(apart, cell, kind) for cell in origins for kind in (float, complex))
    found = best_product(apart, starts)
    cell = origins[found.cell]
    each = (
        [found.vectors[found.cell.site(count * x + b, y)] for b in range(count)]
        for x, y in cell.places
    )
    return ProductState(cell, np.array([reduce(np.kron, own) for own in each]), found.energy)

"""Products of dimers or of plaquettes, which mean-field theory misses."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from symtn.lattice.cell import Cell
from symtn.lattice.geometry import Lattice, Site
from symtn.models.couplings import Couplings
from symtn.models.terms import Term, total
from symtn.models.uniform import EQUAL

# Clusters are made of the strongest few kinds of bond, and have at most so many states.
SHELLS, MAX_STATES = 3, 256
# They are not sought in a longer period of the couplings.
MAX_SITES = 64

Shape = tuple[Site, ...]


@dataclass(frozen=True, eq=False)
class Clusters:
    """A covering by clusters.

    `couplings` are the terms within them, and `energy` is that of all terms.
    """

    couplings: Couplings
    energy: float

    @property
    def cell(self) -> Cell:
        return self.couplings.cell


def best_clusters(couplings: Couplings, cells: Sequence[Cell]) -> list[Clusters]:
    """The lowest coverings by dimers and by plaquettes, each on the first cell that has it."""
    lattice, found = couplings.embedding.lattice, []
    if len(lattice.sites) > MAX_SITES or not all(term.is_small for term in couplings.written):
        return []
    search = _Search(couplings)
    for shapes in search.dimers(), search.plaquettes():
        shapes = [shape for shape in shapes if search.states(shape) <= MAX_STATES]
        coverings = [(cell, own) for cell in cells if (own := search.covering(cell, shapes))]
        if energies := [search.energy(*covering) for covering in coverings]:
            best = int(np.argmax(np.less(energies, min(energies) + EQUAL * couplings.unit)))
            found.append(Clusters(search.inner_couplings(*coverings[best]), energies[best]))
    return sorted(found, key=lambda clusters: clusters.energy)


class _Search:
    def __init__(self, couplings: Couplings) -> None:
        self.couplings, self.lattice = couplings, couplings.embedding.lattice
        self.ground, self.touching = cache(self._ground), cache(self._touching)
        pairs = [term for term in couplings.written if len(term.sites) == 2]
        self.shells = sorted(set(map(self._strength, pairs)), reverse=True)[:SHELLS]
        self.neighbours = cache(self._neighbours)

    def dimers(self) -> list[Shape]:
        near = (
            (i, j)
            for i in self.lattice.sites
            for size in self.shells
            for j in self.neighbours(i, size)
        )
        return [(i, j) for i, j in near if i < j]

    def plaquettes(self) -> list[Shape]:
        """Rings of four equally strong bonds."""
        rings = []
        for i, size in itertools.product(self.lattice.sites, self.shells):
            for j, k in itertools.combinations(self.neighbours(i, size), 2):
                across = sorted({*self.neighbours(j, size)} & {*self.neighbours(k, size)})
                rings += [tuple(sorted((i, j, k, l))) for l in across if i < min(j, k, l)]
        return list(dict.fromkeys(rings))

    def states(self, shape: Shape) -> int:
        return math.prod(self.couplings.embedding.sizes(shape, self.couplings.dimension))

    def covering(self, cell: Cell, shapes: Sequence[Shape]) -> list[Shape]:
        """Cover a cell with shapes, greedily from each first choice.

        The list is empty if none succeeds.
        """
        ordered = sorted(shapes, key=lambda shape: round(self.ground(shape)[0], 9))
        images = [_moved(shape, step) for shape in ordered for step in self._steps(cell)]
        nodes = {shape: {(cell.site(x, y), b) for x, y, b in shape} for shape in images}
        images = [shape for shape in images if len(nodes[shape]) == len(shape)]
        for first in images:
            chosen, taken = [], set[tuple[int, int]]()
            for shape in first, *images:
                if taken.isdisjoint(nodes[shape]):
                    chosen.append(shape)
                    taken |= nodes[shape]
            if len(taken) == len(cell) * len(self.lattice.basis):
                return chosen
        return []

    def energy(self, cell: Cell, covering: Sequence[Shape]) -> float:
        """For one site."""
        owners = {(cell.site(*s[:2]), s[2]): (shape, s) for shape in covering for s in shape}

        def mean(term: Term) -> float:
            count, groups = len(term.sites), dict[tuple, dict[int, int]]()
            for n, (x, y, b) in enumerate(term.sites):
                shape, own = owners[cell.site(x, y), b]
                groups.setdefault((shape, x - own[0], y - own[1]), {})[shape.index(own)] = n
            operands: list = [term.dense(), [*range(2 * count)]]
            for (shape, *_), members in groups.items():
                psi, rest = (
                    self.ground(shape)[1],
                    [i for i in range(len(shape)) if i not in members],
                )
                labels = [members[i] + side for side in (0, count) for i in sorted(members)]
                operands += [np.tensordot(psi.conj(), psi, (rest, rest)), labels]
            return float(np.einsum(*operands, []).real)

        terms = (term.moved(step) for term in self.couplings.written for step in self._steps(cell))
        return sum(map(mean, terms)) / len(owners)

    def inner_couplings(self, cell: Cell, covering: Sequence[Shape]) -> Couplings:
        lattice = Lattice(self.lattice.vectors, self.lattice.basis, cell)
        terms = ((term, "a term") for shape in covering for term in self._within(shape))
        return Couplings.of(terms, replace(self.couplings.embedding, lattice=lattice))

    def _steps(self, cell: Cell) -> list[tuple[int, int]]:
        """The translations of the model within a larger cell."""
        return [place for place in cell.places if self.lattice.cell.site(*place) == 0]

    def _strength(self, term: Term) -> float:
        return round(term.traceless().norm() / self.couplings.unit, 6)

    def _touching(self, site: Site) -> list[Term]:
        cell = self.lattice.cell
        return [
            term.moved((site[0] - x, site[1] - y))
            for term in self.couplings.written
            for x, y, b in term.sites
            if (cell.site(x, y), b) == (cell.site(*site[:2]), site[2])
        ]

    def _neighbours(self, site: Site, size: float) -> list[Site]:
        pairs = (
            t.sites for t in self.touching(site) if len(t.sites) == 2 and self._strength(t) == size
        )
        return [other for pair in pairs for other in pair if other != site]

    def _within(self, shape: Shape) -> Iterator[Term]:
        for site in shape:
            yield from (
                t for t in self.touching(site) if t.sites[0] == site and {*t.sites} <= {*shape}
            )

    def _ground(self, shape: Shape) -> tuple[float, np.ndarray]:
        whole = total(self._within(shape))
        values, vectors = np.linalg.eigh(whole.matrix())
        return float(values[0]), vectors[:, 0].reshape([*whole.dimensions.values()])


def _moved(shape: Shape, step: tuple[int, int]) -> Shape:
    return tuple((x + step[0], y + step[1], b) for x, y, b in shape)

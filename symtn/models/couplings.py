"""The terms of a Hamiltonian on the square grid of the tensors, in the user's basis."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..lattice.cell import Cell, Place
from ..lattice.embedding import PLAIN, Embedding
from ..lattice.frame import Frame
from ..lattice.geometry import Lattice
from ..symmetry.legs import Leg
from .cores import ROUNDING
from .operators import Summand
from .sites import Kind
from .terms import Term, total

Sites = tuple[Place, ...]
# A term on sites (x, y, b), with the user's name for it.
Named = tuple[Term, str | Summand]

ONSITE, ALONG_X, ALONG_Y = ((0, 0),), ((0, 0), (1, 0)), ((0, 0), (0, 1))
DIAGONAL, ANTIDIAGONAL = ((0, 0), (1, 1)), ((0, 1), (1, 0))
MAX_MERGED = 64


def is_bond(sites: Sequence[Place]) -> bool:
    return len(sites) == 2 and sum(map(sum, sites)) == 1


@dataclass(frozen=True, eq=False)
class Couplings:
    """H = Σ terms, each repeated over the lattice.

    `terms` act on whole tensors, which are counted from the upper left of their rectangle. There is
    one for each site of the cell at that place. They are divided by the number of sites in a
    tensor, so that all energies are for one site of the lattice.
    """

    written: tuple[Term, ...]  # of one period, on sites (x, y, b)
    embedding: Embedding
    terms: dict[Sites, tuple[Term, ...]]
    names: dict[Sites, str]
    kinds: tuple[Kind, ...] = ()  # of the sites of the basis, if H was an operator sum

    @classmethod
    def of(cls, given: Iterable[Named], embedding: Embedding = PLAIN) -> Couplings:
        cell, written, names = embedding.lattice.cell, [], dict[Sites, str]()
        merged: dict[Sites, dict[int, list[Term]]] = {}
        for (_, site), group in grouped(given, cell).items():
            whole = hermitian_total(group).real_if_close()
            written.append(whole.moved(cell.places[site]))
            basis = embedding.spaces(math.prod(embedding.dimensions or whole.cores[0].shape[1:2]))
            term = whole.merged(basis) * (1 / embedding.count)
            merged.setdefault(term.sites, {}).setdefault(site, []).append(term)
            names.setdefault(term.sites, called(group[0][1]))
        terms = {}
        for sites, own in merged.items():
            zero = Term.identity(next(iter(own.values()))[0].dimensions) * 0
            terms[sites] = tuple(total(own.get(site, [zero])) for site in range(len(cell)))
        return cls(tuple(filter(None, written)), embedding, terms, names)

    @property
    def cell(self) -> Cell:
        return self.embedding.lattice.cell

    @property
    def dimension(self) -> int:
        return next(iter(self.terms.values()))[0].cores[0].shape[1]

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*{term.dtype for own in self.terms.values() for term in own})

    @cached_property
    def folded(self) -> dict[Sites, tuple[Term, ...]]:
        """The terms that are not zero, with the on-site one shared out between its four bonds."""
        terms, cell = dict(self.terms), self.cell
        if any(fields := terms.pop(ONSITE, ())):
            for bond in ALONG_X, ALONG_Y:
                ends = (fields[cell.moved(s, bond[1])].moved(bond[1]) for s in range(len(cell)))
                shares = [(field + end) * (1 / 4) for field, end in zip(fields, ends)]
                terms[bond] = tuple(
                    map(Term.__add__, terms[bond], shares) if bond in terms else shares
                )
        return {sites: own for sites, own in terms.items() if any(own)}

    @cached_property
    def unit(self) -> float:
        """The model's own unit of energy: half of the widths of its terms' spectra, added up.

        A constant has no width but that of its rounding errors, so its unit is its own size.
        """
        terms = [term for own in self.folded.values() for term in own]
        width, size = sum(map(Term.width, terms)), sum(map(Term.norm, terms))
        return (width if width > ROUNDING * size else size) / len(self.cell) / 2 or 1.0

    def each(self, cell: Cell) -> Iterator[tuple[int, Term]]:
        """Each folded term of a cell that holds this one, with the site at its upper left."""
        for own in self.folded.values():
            yield from (pair for pair in enumerate(self.cell.spread(own, cell)) if pair[1])

    def mapped(self, function: Callable[[Term], Term]) -> Couplings:
        """The couplings with a function applied to each term.

        They no longer know the terms as written.
        """
        terms = {sites: tuple(map(function, own)) for sites, own in self.terms.items()}
        return replace(self, terms=terms, written=())

    def in_frame(self, frame: Frame) -> Couplings:
        """The terms for one tensor that is turned from site to site, unless it is by a spiral.

        Raises:
            InputError: If the terms then differ between the sites.
        """
        return _in_frame(self, frame) if frame.turns else self

    def is_uniform(self, frame: Frame) -> bool:
        """Whether all sites see the same terms in this frame."""
        try:
            return bool(self.in_frame(frame))
        except InputError:
            return False

    def breaking(self, physical: Leg, staggered: bool = False) -> str:
        """The name of a term that changes the total charge, or else nothing.

        A `staggered` total counts every second site with the opposite sign.
        """
        for sites, own in self.terms.items():
            legs = [physical.dual if staggered and sum(site) % 2 else physical for site in sites]
            if any(term and term.breaks(legs) for term in own):
                return self.names[sites]
        return ""

    def __getstate__(self) -> dict[str, Any]:
        """The fields without the caches, so that equal couplings are pickled to equal bytes."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


@lru_cache(maxsize=32)
def _in_frame(couplings: Couplings, frame: Frame) -> Couplings:
    terms, d = dict[Sites, tuple[Term, ...]](), couplings.dimension
    for sites, own in couplings.terms.items():
        first, *others = (
            own[couplings.cell.site(x, y)].turned(lambda at: frame.at((x + at[0], y + at[1]), d))  # noqa: B023
            for x, y in couplings.cell.refined(frame.cell).places
        )
        if any(first.differs(other) or other.differs(first) for other in others):
            raise InputError(f"{couplings.names[sites]} differs from site to site")
        terms[sites] = (first.real_if_close(),)
    lattice = Lattice(couplings.embedding.lattice.vectors, couplings.embedding.lattice.basis)
    embedding = replace(couplings.embedding, lattice=lattice)
    return replace(couplings, terms=terms, written=(), embedding=embedding)


def check_basis(dimensions: Sequence[int]) -> None:
    if (size := math.prod(dimensions)) > MAX_MERGED:
        raise InputError(
            f"the basis has {size} states, past the limit of {MAX_MERGED} for one tensor; "
            "take a smaller basis with a `cell`"
        )


def grouped(given: Iterable[Named], cell: Cell) -> dict[tuple[Any, int], list[Named]]:
    """Moved to the upper left of their rectangle; by their sites and the cell's site there."""
    groups: dict[tuple[Any, int], list[Named]] = {}
    for term, name in given:
        x, y = (min(site[axis] for site in term.sites) for axis in (0, 1))
        term = term.moved((-x, -y))
        groups.setdefault((term.sites, cell.site(x, y)), []).append((term, name))
    return groups


def hermitian_total(group: Sequence[Named], whole: str = "H") -> Term:
    """The sum of terms on the same sites, or an error that names the one most in want of a pair."""
    if not (found := total(term for term, _ in group)).differs(found.dagger()):
        return found
    excess = found - found.dagger()
    _, name = min(group, key=lambda named: (excess - named[0] + named[0].dagger()).norm())
    if isinstance(name, str):
        raise InputError(f"{name} is not Hermitian")
    raise InputError(f"{whole} is not Hermitian: {called(name)} lacks its partner {name.dagger()}")


def called(name: str | Summand) -> str:
    return name if isinstance(name, str) else f"the term {name}"

"""From operator sums to terms: those of a Hamiltonian, and those of an observable."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError
from ..lattice.embedding import Embedding
from ..lattice.geometry import Lattice, Site, site_of
from .arrays import MIN_COUPLING, check_size
from .cores import joined
from .couplings import Couplings, Named, called, check_basis, hermitian_total
from .operators import Operator, Summand, kinds_of, on_site, summands_of
from .sites import Kind
from .terms import Term, total


@dataclass(frozen=True, eq=False)
class Written:
    """A Hamiltonian as it was written, with the kind of each site of the basis."""

    terms: list[Named]
    kinds: list[Kind]
    embedding: Embedding

    @classmethod
    def of(cls, lattice: Lattice, H: Operator, known: Sequence[Kind] = ()) -> Written:
        if not isinstance(lattice, Lattice):
            raise InputError(f"a lattice is needed, such as Lattice.square(), not {lattice!r}")
        if not isinstance(H, Operator) or not (named := kinds_of(summands := summands_of(H))):
            raise InputError(f"H is a sum of operators on sites, such as S.dot(i, j), not {H!r}")
        _check_sites(lattice, H)
        named = dict(enumerate(known)) | named
        if len(set(named.values())) > 1 and len(named) < len(lattice.basis):
            raise InputError(
                "H has several kinds of site, and so must act on all sites of the basis"
            )
        kinds = [named.get(b, named[min(named)]) for b in range(len(lattice.basis))]
        dimensions = tuple(kind.dimension for kind in kinds) if len(kinds) > 1 else ()
        sizes = [*map(_size, summands)]
        check_size(called(summands[int(np.argmax(sizes))]), np.max(sizes))
        present = (summand for summand, size in zip(summands, sizes) if size >= MIN_COUPLING)
        summands = tuple(present) or (Summand(0.0),)
        if odd := next((summand for summand in summands if summand.is_odd), None):
            raise InputError(f"{called(odd)} is odd; a Hamiltonian has fermions only in pairs")
        check_basis(dimensions)
        whole = joined([kind._space() for kind in kinds])
        terms: list[Named] = [(on_site(s, kinds[0], (0, 0, 0)).term(), s) for s in summands]
        return cls(
            terms, kinds, Embedding(lattice, dimensions, parities=whole if any(whole) else ())
        )

    def couplings(self) -> Couplings:
        return replace(Couplings.of(self.terms, self.embedding), kinds=tuple(self.kinds))


@dataclass(frozen=True, eq=False)
class Sum:
    """An operator as terms on whole tensors, where it was written, and a constant."""

    terms: tuple[Term, ...]
    constant: complex

    @classmethod
    def of(
        cls,
        operator: Operator,
        embedding: Embedding,
        d: int,
        name: str = "",
        is_factor: bool = False,
    ) -> Sum:
        """An operator as terms on tensors with d states. If it has a `name`, it must be Hermitian.

        Odd terms have no mean, and are left out unless the operator is a factor.
        """
        _check_sites(embedding.lattice, operator)
        summands, basis = summands_of(operator), embedding.spaces(d)
        for b, kind in kinds_of(summands).items():
            if kind.dimension != (size := len(basis[b])):
                raise InputError(f"a {kind} has {kind.dimension} states, but the site {size}")
            if kind._space() != basis[b]:
                raise InputError(
                    f"the states of a {kind} have the parities {kind._space()} as fermions, "
                    f"but those of the site {basis[b]}"
                )
        groups: dict[Any, list[Named]] = {}
        present = (summand for summand in summands if summand.number and summand.factors)
        for summand in (s for s in present if is_factor or not s.is_odd):
            groups.setdefault((term := summand.term()).sites, []).append((term, summand))
        merged: dict[Any, list[Term]] = {}
        for group in groups.values():
            whole = hermitian_total(group, name) if name else total(term for term, _ in group)
            term = whole.real_if_close().merged(basis)
            merged.setdefault(term.sites, []).append(term)
        constant = sum((summand.number for summand in summands if not summand.factors), 0.0)
        if name and constant.imag:
            raise InputError(f"{name} is not Hermitian: it has the constant {constant}")
        return cls(tuple(filter(None, map(total, merged.values()))), constant)

    @property
    def is_hermitian(self) -> bool:
        return not (self.constant.imag or any(term.differs(term.dagger()) for term in self.terms))


def one_site_matrix(
    name: str, function: Callable[[Site], Operator], site: Site, embedding: Embedding, d: int
) -> np.ndarray:
    """A function's operator for one site, as a matrix on the whole tensor of d states."""
    if not isinstance(operator := function(site), Operator | Number):
        raise InputError(f"{name} must give an operator, as S.z does, and not {operator!r}")
    found = Sum.of(Operator() + operator, embedding, d, is_factor=True)
    if any(term.sites != (site[:2],) for term in found.terms):
        raise InputError(f"{name} must stay on its site; only a sum of operators can have several")
    return sum((term.matrix() for term in found.terms), found.constant * np.eye(d))


def operators_in(given: Any) -> Sequence[Operator]:
    """The operator, or those of a list of nothing else."""
    listed = given if isinstance(given, list | tuple) else [given]
    return listed if all(isinstance(item, Operator) for item in listed) else []


def _size(summand: Summand) -> float:
    cores = (core for factor in summand.factors for core in factor.term.cores)
    return math.prod((float(np.abs(core).max()) for core in cores), start=abs(summand.number))


def _check_sites(lattice: Lattice, operator: Operator) -> None:
    for site in {site for s in summands_of(operator) for f in s.factors for site in f.sites}:
        site_of(lattice, site)

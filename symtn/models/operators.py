"""Operators as physicists write them: sums of products, on sites with names."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, check_integer, is_finite
from ..lattice.geometry import Site
from .terms import Term, product

MAX_SUMMANDS, PRINTED_SUMMANDS = 100_000, 24


class Factor(NamedTuple):
    """`names` are its own and its adjoint's, with a field for each of the sites."""

    kind: Any
    names: tuple[str, str]
    sites: tuple[Site, ...]
    term: Term
    is_odd: bool = False

    def dagger(self) -> Factor:
        return self._replace(names=self.names[::-1], term=self.term.dagger())

    def __str__(self) -> str:
        shown = (site if site[2] else site[:2] for site in self.sites)
        return self.names[0].format(*(",".join(map(str, site)) for site in shown))


@dataclass(frozen=True, eq=False)
class Summand:
    """A number times some factors, in the order in which they were written."""

    number: complex
    factors: tuple[Factor, ...] = ()

    def dagger(self) -> Summand:
        return Summand(self.number.conjugate(), tuple(f.dagger() for f in reversed(self.factors)))

    @property
    def is_odd(self) -> bool:
        return sum(factor.is_odd for factor in self.factors) % 2 == 1

    def term(self) -> Term:
        """The summand as a term. It must have at least one factor."""
        return product([factor.term for factor in self.factors]) * self.number

    def __str__(self) -> str:
        number = f"{self.number:g}" if not self.number.imag else f"({self.number + 0:g})"
        names = " ".join(map(str, self.factors))
        return {"1": names, "-1": f"-{names}"}.get(number, f"{number} {names}") if names else number


@dataclass(frozen=True, eq=False, repr=False)
class Operator:
    """A sum of products of operators on sites. Get one from a kind of site, such as `Spin`.

    Operators can be added, subtracted, multiplied, raised to a whole power and divided by a number.
    A number in a sum stands for that multiple of the identity.

    Examples:
        >>> S = st.models.Spin(1 / 2)
        >>> (2 * S.plus((0, 0)) * S.z((1, 0)) - 1).dagger()
        2 Sz(1,0) S-(0,0) - 1
    """

    _summands: tuple[Summand, ...] = ()
    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to this class

    def dagger(self) -> Operator:
        """Take the Hermitian conjugate.

        Returns:
            The operator in which each product is reversed, with the adjoint of each factor and the
                complex conjugate of its coefficient.

        Examples:
            >>> b = st.models.Boson(1)
            >>> (2 * b.adag((0, 0)) * b.a((1, 0))).dagger()
            2 a†(1,0) a(0,0)
        """
        return Operator(tuple(summand.dagger() for summand in self._summands))

    def __add__(self, other: Any) -> Operator:
        return Operator(self._summands + summands_of(other))

    def __radd__(self, other: Any) -> Operator:
        return Operator(summands_of(other) + self._summands)

    def __sub__(self, other: Any) -> Operator:
        return self + Operator(summands_of(other)) * -1

    def __rsub__(self, other: Any) -> Operator:
        return other + -self

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __mul__(self, other: Any) -> Operator:
        others = _factor(other)
        if (count := len(self._summands) * len(others)) > MAX_SUMMANDS:
            raise InputError(f"this product has {count} terms, past the limit of {MAX_SUMMANDS}")
        pairs = ((a, b) for a in self._summands for b in others)
        return Operator(
            tuple(Summand(a.number * b.number, a.factors + b.factors) for a, b in pairs)
        )

    __matmul__ = __mul__

    def __rmul__(self, other: Any) -> Operator:
        return Operator(_factor(other)) * self

    def __truediv__(self, other: Any) -> Operator:
        if not (number := _number(other)):
            raise InputError("an operator cannot be divided by zero")
        return self * (1 / number)

    def __pow__(self, power: int) -> Operator:
        factors = [self] * check_integer("the power of an operator", power, 0)
        one = Operator(summands_of(1))
        if not factors:  # the sites keep their kinds
            return one + Operator(tuple(Summand(0, own.factors * 2) for own in self._summands))
        return reduce(Operator.__mul__, factors, one)

    def __repr__(self) -> str:
        texts = [*map(str, self._summands[:PRINTED_SUMMANDS])]
        if (more := len(self._summands) - len(texts)) > 0:
            texts.append(f"{more} more terms")
        return " + ".join(texts).replace("+ -", "- ") or "0"


def summands_of(given: Any) -> tuple[Summand, ...]:
    if isinstance(given, Operator):
        return given._summands
    return (Summand(number),) if (number := _number(given)) else ()


def _factor(given: Any) -> tuple[Summand, ...]:
    """A factor of zero keeps its operators, since they say what kind each site is."""
    return summands_of(given) if isinstance(given, Operator) else (Summand(_number(given)),)


def kinds_of(summands: Iterable[Summand]) -> dict[int, Any]:
    """The kind of each site of the basis that is named."""
    kinds: dict[int, Any] = {}
    for factor in (factor for summand in summands for factor in summand.factors):
        for *_, b in factor.sites:
            if kinds.setdefault(b, factor.kind) != factor.kind:
                raise InputError(
                    f"site {b} of the basis is both a {kinds[b]} and a {factor.kind}; "
                    "give each kind its own site in the basis"
                )
    return kinds


def on_site(summand: Summand, kind: Any, site: Site) -> Summand:
    """A bare number as a multiple of the identity on this site."""
    one = Factor(kind, ("1", "1"), (site,), Term.identity({site: kind.dimension}))
    return summand if summand.factors else replace(summand, factors=(one,))


def _number(given: Any) -> complex:
    given = given.item() if isinstance(given, np.ndarray) and not given.ndim else given
    if not isinstance(given, numbers.Complex) or not is_finite(given):
        raise InputError(f"an operator goes with operators and finite numbers, not {given!r}")
    return complex(given) if given.imag else float(given.real)

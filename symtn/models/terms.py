"""An operator on some sites, as a product of matrices. It stays small for any number of sites."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..symmetry.groups import Charge, Group
from ..symmetry.legs import Leg
from .arrays import TERM_TOLERANCE
from .cores import (
    ROUNDING,
    Space,
    charge_steps,
    factors,
    factors_by,
    idle_core,
    if_odd,
    joined,
    kron_core,
    side_by_side,
    string_core,
    swapped,
    with_parity,
)

# Up to so many states, a term's spectrum and its exponential come from its matrix.
MAX_DENSE = 1024


@dataclass(frozen=True, eq=False)
class Term:
    """One core W[left, s, s', right] for each site. The outer two bonds have one state.

    Sites are tuples that begin with x and y. Sums and products need them in rising order.

    With fermions each site has its `parities`. The cores then make the Jordan-Wigner matrix on the
    term's own sites: an odd operator comes with the parity of all that stand before it.
    """

    sites: tuple[Any, ...]
    cores: tuple[np.ndarray, ...]
    parities: tuple[Space, ...] = ()

    @classmethod
    def of(cls, array: np.ndarray, sites: Sequence[Any], spaces: Sequence[Space] = ()) -> Term:
        """Make a term from a dense array h[s, t, ..., s', t', ...]."""
        count, cores = len(sites), []
        rest = array.transpose([i + n for i in range(count) for n in (0, count)]).reshape(1, -1)
        for d in array.shape[: count - 1]:
            left, rest = factors(rest.reshape(len(rest) * d * d, -1))
            cores.append(left.reshape(-1, d, d, len(rest)))
        last = rest.reshape(len(rest), array.shape[-1], array.shape[-1], 1)
        return cls(tuple(sites), (*cores, last), if_odd(spaces)).ordered()

    @classmethod
    def identity(cls, dimensions: Mapping[Any, int]) -> Term:
        sites = tuple(sorted(dimensions))
        return cls(sites, tuple(idle_core(1, dimensions[site]) for site in sites))

    @property
    def dimensions(self) -> dict[Any, int]:
        return {site: core.shape[1] for site, core in zip(self.sites, self.cores)}

    @property
    def spaces(self) -> dict[Any, Space]:
        return dict(zip(self.sites, self.parities or ((0,) * c.shape[1] for c in self.cores)))

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{core.dtype for core in self.cores})

    @property
    def is_small(self) -> bool:
        return math.prod(core.shape[1] for core in self.cores) <= MAX_DENSE

    def __bool__(self) -> bool:
        return all(core.any() for core in self.cores)

    def dense(self) -> np.ndarray:
        """h[s, t, ..., s', t', ...]."""
        whole = reduce(lambda a, b: np.tensordot(a, b, 1), self.cores)[0, ..., 0]
        whole = whole * (np.abs(whole) > ROUNDING * np.abs(whole).max())
        return whole.transpose(*range(0, whole.ndim, 2), *range(1, whole.ndim, 2))

    def matrix(self) -> np.ndarray:
        return (array := self.dense()).reshape(math.isqrt(array.size), -1)

    def norm(self) -> float:
        """The root of the mean square of its singular values."""
        return float(np.linalg.norm(first := self._right_isometries()[0])) / first.shape[1] ** 0.5

    def mean(self) -> complex:
        """The mean of the term's eigenvalues."""
        traces = (np.einsum("lssr->lr", core) / core.shape[1] for core in self.cores)
        return reduce(np.matmul, traces).item()

    def traceless(self) -> Term:
        return self + Term.identity(self.dimensions) * -self.mean()

    def separated(self) -> list[Term]:
        """The parts of a term on two sites: what acts on each alone, and the traceless rest.

        Parts that vanish are left out.
        """
        first, units = self.cores[0], [idle_core(1, core.shape[1]) for core in self.cores]
        means = [np.einsum("lssr->lr", core) / core.shape[1] for core in self.cores]
        rests = [c - m[:, None, None] * one for c, m, one in zip(self.cores, means, units)]
        alone = first @ means[1], np.tensordot(means[0], rests[1], 1)
        parts = (
            Term((site,), (core,), if_odd([space]))
            for core, (site, space) in zip(alone, self.spaces.items())
        )
        return [
            part for part in (*parts, self._like(rests)) if part.norm() > ROUNDING * self.norm()
        ]

    def width(self) -> float:
        """The width of a Hermitian term's spectrum. For a large term it is an estimate."""
        if self.is_small:
            return float(np.ptp(np.linalg.eigvalsh(self.matrix())))
        return 2 * self.traceless().norm()

    def __mul__(self, factor: complex) -> Term:
        return self._like([factor * self.cores[0], *self.cores[1:]])

    def __add__(self, other: Term) -> Term:
        """On the sites of both, like `@`. What cancels is dropped."""
        first, second = self._with(other)
        cores = [*map(side_by_side, first.cores, second.cores)]
        cores[0] = cores[0].sum(axis=0, keepdims=True)
        cores[-1] = cores[-1].sum(axis=-1, keepdims=True)
        return first._like(cores)._compressed(max(self.norm(), other.norm()))

    def __sub__(self, other: Term) -> Term:
        return self + other * -1

    def __matmul__(self, other: Term) -> Term:
        first, second = self._with(other)
        cores = tuple(
            np.einsum("lsur,mutn->lmstrn", a, b).reshape(len(a) * len(b), *a.shape[1:3], -1)
            for a, b in zip(first.cores, second.cores)
        )
        have_bonds = all(any(len(core) > 1 for core in term.cores) for term in (self, other))
        return first._like(cores)._compressed() if have_bonds else first._like(cores)

    def dagger(self) -> Term:
        return self._like(core.conj().swapaxes(1, 2) for core in self.cores)

    def differs(self, other: Term) -> bool:
        return (self - other).norm() > TERM_TOLERANCE * self.norm()

    def real_if_close(self, tolerance: float = TERM_TOLERANCE) -> Term:
        """The term with real cores, if its matrix is real.

        A complex number becomes a real 2×2 matrix.
        """
        if self.dtype.kind == "f":
            return self
        cores = [
            np.concatenate(
                [np.concatenate(row, -1) for row in [(c.real, c.imag), (-c.imag, c.real)]]
            )
            for c in self.cores
        ]
        cores[0] = cores[0][:1]
        real, imaginary = (self._like([*cores[:-1], cores[-1][..., [i]]]) for i in (0, 1))
        return self if imaginary.norm() > tolerance * self.norm() else real._compressed()

    def moved(self, offset: Sequence[int]) -> Term:
        return self.at((x + offset[0], y + offset[1], *rest) for x, y, *rest in self.sites)

    def at(self, sites: Iterable[Any]) -> Term:
        return Term(tuple(sites), self.cores, self.parities)

    def turned(self, frame: Callable[[Any], np.ndarray]) -> Term:
        """U†·h·U, with a unitary for each site."""
        pairs = zip(map(frame, self.sites), self.cores)
        return self._like(
            np.moveaxis(U.conj().T @ np.moveaxis(c, 3, 1) @ U, 1, 3) for U, c in pairs
        )

    def on(self, spaces: Mapping[Any, Space]) -> Term:
        """The term with the identity on more sites. Their order must keep that of its own sites."""
        own, parities = dict(zip(self.sites, self.cores)), if_odd(spaces.values())
        if has_strings := bool(parities) and len(spaces) > len(own):
            own = {site: with_parity(core, spaces[site]) for site, core in own.items()}
        cores, bond = [], 1 + has_strings
        for site, space in spaces.items():
            if site in own:
                cores.append(own[site])
            else:
                cores.append(
                    string_core(bond, space) if has_strings else idle_core(bond, len(space))
                )
            bond = cores[-1].shape[-1]
        if not has_strings:
            return Term(tuple(spaces), tuple(cores), parities)
        cores[0] = cores[0].sum(axis=0, keepdims=True)
        return Term(tuple(spaces), (*cores[:-1], cores[-1][..., :1]), parities)._compressed()

    def ordered(self, key: Callable[[Any], Any] = tuple) -> Term:
        """The same operator with its sites sorted, by swapping neighbouring cores."""
        sites, cores, spaces = list(self.sites), list(self.cores), self.spaces
        for end in range(1, len(sites)):
            while end and key(sites[end]) < key(sites[end - 1]):
                pair = slice(end - 1, end + 1)
                cores[pair] = swapped(cores[pair], [spaces[site] for site in sites[pair]])
                sites[end - 1], sites[end], end = sites[end], sites[end - 1], end - 1
        return Term(tuple(sites), tuple(cores), if_odd(map(spaces.__getitem__, sites)))

    def merged(self, basis: Sequence[Space]) -> Term:
        """The term on tensors (x, y) that each hold this basis, in the place of sites (x, y, b)."""
        places, count = tuple(dict.fromkeys(site[:2] for site in self.sites)), len(basis)
        whole = self.on({(*p, b): space for p in places for b, space in enumerate(basis)})
        cores = (
            reduce(kron_core, whole.cores[i : i + count]) for i in range(0, len(whole.cores), count)
        )
        return Term(places, tuple(cores), if_odd([joined(basis)] * len(places)))

    def unmerged(self) -> Term:
        """The term with each of its tensors as one site (x, y, 0)."""
        return self.at((*place, 0) for place in self.sites)

    def split(self, legs: Sequence[Leg]) -> tuple[list[np.ndarray], list[Leg]]:
        """Cores whose bonds have definite charges, and those bonds, from before the first core on.

        The last bond has a state for each total charge that the term can add.
        """
        return self._split(legs[0].group, [*map(charge_steps, legs)])

    def _split(
        self, group: Group, each: Sequence[Sequence[Charge]]
    ) -> tuple[list[np.ndarray], list[Leg]]:
        """`split`, given the charge that each entry of a matrix adds on each site."""
        cores = []
        rest, bonds = np.ones((1, 1)), [Leg(group, [group.zero])]
        limit = ROUNDING * np.linalg.norm((given := self._right_isometries())[0])
        for core, steps in zip(given, each):
            core = np.tensordot(rest, core, 1)
            labels = [group.add(q, step) for q in bonds[-1].charges for step in steps]
            left, rest, charges = factors_by(labels, core.reshape(len(labels), -1), limit)
            cores.append(left.reshape(*core.shape[:3], -1))
            bonds.append(Leg(group, charges))
        cores[-1] = cores[-1] * rest[:, 0]
        return cores, bonds

    def breaks(self, legs: Sequence[Leg]) -> bool:
        """Whether it changes the total charge."""
        cores, bonds = self.split(legs)
        weights, zero = (
            np.linalg.norm(cores[-1].reshape(-1, bonds[-1].dim), axis=0),
            legs[0].group.zero,
        )
        limit = TERM_TOLERANCE * weights.max()
        return any(q != zero and weight > limit for q, weight in zip(bonds[-1].charges, weights))

    def neutral(
        self, group: Group, steps: Sequence[Sequence[Charge]]
    ) -> tuple[list[np.ndarray], list[Leg]] | None:
        """`split` for the part that keeps the total charge, if there is one.

        Each site has the `steps` of charge that the entries of a matrix add, row by row.
        """
        cores, bonds = self._split(group, steps)
        if (zero := bonds[0].charges[0]) not in bonds[-1].sectors:
            return None
        return [*cores[:-1], cores[-1][..., bonds[-1].positions[zero]]], [*bonds[:-1], bonds[0]]

    def _with(self, other: Term) -> tuple[Term, Term]:
        # An identity knows no parities, and sorts before a space that has them.
        spaces = dict(sorted([*self.spaces.items(), *other.spaces.items()]))
        return self.on(spaces), other.on(spaces)

    def _like(self, cores: Iterable[np.ndarray]) -> Term:
        return replace(self, cores=tuple(cores))

    def _right_isometries(self) -> list[np.ndarray]:
        """The cores with all weight on the first. Each of the others has the identity's norm."""
        cores = list(self.cores)
        for i in range(len(cores) - 1, 0, -1):
            q, r = np.linalg.qr(cores[i].reshape(len(cores[i]), -1).T)
            root = cores[i].shape[1] ** 0.5
            cores[i], cores[i - 1] = (
                root * q.T.reshape(-1, *cores[i].shape[1:]),
                cores[i - 1] @ r.T / root,
            )
        return cores

    def _compressed(self, scale: float = 0.0) -> Term:
        """The term with the smallest bonds, or zero if it is a rounding error beside `scale`."""
        if self.norm() <= ROUNDING * scale:
            return self._like(Term.identity(self.dimensions).cores) * 0
        cores = self._right_isometries()
        for i in range(len(cores) - 1):
            left, rest = factors(cores[i].reshape(-1, cores[i].shape[-1]))
            root = cores[i].shape[1] ** 0.5
            cores[i] = root * left.reshape(*cores[i].shape[:3], -1)
            cores[i + 1] = np.tensordot(rest / root, cores[i + 1], 1)
        return self._like(cores)


def total(terms: Iterable[Term]) -> Term:
    return reduce(Term.__add__, terms)


def product(terms: Sequence[Term]) -> Term:
    """By halves, so that a long string is not copied for each factor."""
    half = len(terms) // 2
    return product(terms[:half]) @ product(terms[half:]) if half else terms[0]

"""An operator on some sites, as a product of matrices. It stays small for any number of sites."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..symmetry.groups import Charge, Group
from ..symmetry.legs import Leg
from ..tensor.factorisations import matrix_svd
from .arrays import TERM_TOLERANCE

# Parts below this share of a term are rounding errors of its factorisations.
ROUNDING = 2e-14
# Up to so many states, a term's spectrum and its exponential come from its matrix.
MAX_DENSE = 1024

# The parity of each state of a site.
Space = tuple[int, ...]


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
        return cls(tuple(sites), (*cores, last), _if_odd(spaces)).ordered()

    @classmethod
    def identity(cls, dimensions: Mapping[Any, int]) -> Term:
        sites = tuple(sorted(dimensions))
        return cls(sites, tuple(_idle(1, dimensions[site]) for site in sites))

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
        first, units = self.cores[0], [_idle(1, core.shape[1]) for core in self.cores]
        means = [np.einsum("lssr->lr", core) / core.shape[1] for core in self.cores]
        rests = [c - m[:, None, None] * one for c, m, one in zip(self.cores, means, units)]
        alone = first @ means[1], np.tensordot(means[0], rests[1], 1)
        parts = (
            Term((site,), (core,), _if_odd([space]))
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
        cores = [*map(_side_by_side, first.cores, second.cores)]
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
        own, parities = dict(zip(self.sites, self.cores)), _if_odd(spaces.values())
        if has_strings := bool(parities) and len(spaces) > len(own):
            own = {site: _with_parity(core, spaces[site]) for site, core in own.items()}
        cores, bond = [], 1 + has_strings
        for site, space in spaces.items():
            if site in own:
                cores.append(own[site])
            else:
                cores.append(_string(bond, space) if has_strings else _idle(bond, len(space)))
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
                cores[pair] = _swapped(cores[pair], [spaces[site] for site in sites[pair]])
                sites[end - 1], sites[end], end = sites[end], sites[end - 1], end - 1
        return Term(tuple(sites), tuple(cores), _if_odd(map(spaces.__getitem__, sites)))

    def merged(self, basis: Sequence[Space]) -> Term:
        """The term on tensors (x, y) that each hold this basis, in the place of sites (x, y, b)."""
        places, count = tuple(dict.fromkeys(site[:2] for site in self.sites)), len(basis)
        whole = self.on({(*p, b): space for p in places for b, space in enumerate(basis)})
        cores = (
            reduce(_kron, whole.cores[i : i + count]) for i in range(0, len(whole.cores), count)
        )
        return Term(places, tuple(cores), _if_odd([joined(basis)] * len(places)))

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


def joined(spaces: Sequence[Space]) -> Space:
    """The joint space of several sites, in the order of `np.kron`."""
    return tuple(sum(states) % 2 for states in itertools.product(*spaces))


def charge_steps(leg: Leg) -> list[Charge]:
    """The charge that each entry of a matrix on this leg adds, row by row."""
    group, pairs = leg.group, itertools.product(leg.charges, repeat=2)
    return [group.add(group.zero, group.add(q, p, -1), leg.flow) for q, p in pairs]


def factors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An isometry and the rest, with at least one state between them."""
    u, s, vh = matrix_svd(matrix)
    count = max(int(np.sum(s > ROUNDING * s[0])), 1)
    return u[:, :count], s[:count, None] * vh[:count]


def factors_by(
    labels: Sequence[Charge], matrix: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray, list[Charge]]:
    """Factorise the rows of each label on their own.

    Also return the label of each state between the factors.
    """
    lefts, rests, found = [], [], []
    for label in sorted(set(labels)):
        rows = np.array([own == label for own in labels])
        if np.linalg.norm(matrix[rows]) > limit or not matrix.any():
            left, rest = factors(matrix[rows])
            lefts.append(np.zeros((len(rows), len(rest)), left.dtype))
            lefts[-1][rows] = left
            rests.append(rest)
            found += [label] * len(rest)
    return np.hstack(lefts), np.vstack(rests), found


def _swapped(cores: Sequence[np.ndarray], spaces: Sequence[Space]) -> list[np.ndarray]:
    """Two neighbouring cores in the other order.

    Each is reduced to a basis of its few operators first, since a site can have thousands. Those of
    a basis have definite parities, on which the sign of the exchange depends.
    """
    bases, rests, parities = [], [], []
    for core, space in zip(cores, spaces):
        matrix = core.transpose(1, 2, 0, 3).reshape(len(space) ** 2, -1)
        basis, rest, labels = factors_by([*itertools.product(space, space)], matrix, 0.0)
        bases.append(basis.reshape(len(space), len(space), -1))
        rests.append(rest.reshape(len(rest), len(core), -1))
        parities.append(np.array(labels))
    both = np.einsum("alm,bmr,ab->lbar", *rests, (-1) ** (parities[0] @ parities[1].T))
    left, right = factors(both.reshape(math.prod(both.shape[:2]), -1))
    left, right = left.reshape(*both.shape[:2], -1), right.reshape(-1, *both.shape[2:])
    return [np.einsum("uvb,lbm->luvm", bases[1], left), np.einsum("sta,mar->mstr", bases[0], right)]


def _if_odd(spaces: Iterable[Space]) -> tuple[Space, ...]:
    return listed if any(map(any, listed := tuple(spaces))) else ()


def _with_parity(core: np.ndarray, space: Space) -> np.ndarray:
    """Each bond gains a first index: the parity of all that stands on its right."""
    left, s, t, right = np.ix_((0, 1), space, space, (0, 1))
    both = np.einsum("pstq,lstr->plstqr", (left + s + t + right) % 2 == 0, core)
    return both.reshape(-1, *core.shape[1:3], 2 * core.shape[-1])


def _string(bond: int, space: Space) -> np.ndarray:
    """An idle core between such bonds."""
    signs = (-1.0) ** np.outer(np.arange(bond) >= bond // 2, space)
    return _idle(bond, len(space)) * signs[:, :, None, None]


def _idle(bond: int, d: int) -> np.ndarray:
    return np.einsum("lr,st->lstr", np.eye(bond), np.eye(d))


def _side_by_side(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    both = np.zeros((len(a) + len(b), *a.shape[1:3], a.shape[3] + b.shape[3]), np.result_type(a, b))
    both[: len(a), ..., : a.shape[3]], both[len(a) :, ..., a.shape[3] :] = a, b
    return both


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    d = a.shape[1] * b.shape[1]
    return np.einsum("lsum,mtvr->lstuvr", a, b).reshape(len(a), d, d, -1)

"""The cores W[left, s, s', right] of a term, and the factorisations that make them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..symmetry.groups import Charge
from ..symmetry.legs import Leg
from ..tensor.factorisations import matrix_svd

# Parts below this share of a term are rounding errors of its factorisations.
ROUNDING = 2e-14

# The parity of each state of a site.
Space = tuple[int, ...]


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


def swapped(cores: Sequence[np.ndarray], spaces: Sequence[Space]) -> list[np.ndarray]:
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


def if_odd(spaces: Iterable[Space]) -> tuple[Space, ...]:
    """The spaces if any of their states is odd, and else none."""
    return listed if any(map(any, listed := tuple(spaces))) else ()


def with_parity(core: np.ndarray, space: Space) -> np.ndarray:
    """Each bond gains a first index: the parity of all that stands on its right."""
    left, s, t, right = np.ix_((0, 1), space, space, (0, 1))
    both = np.einsum("pstq,lstr->plstqr", (left + s + t + right) % 2 == 0, core)
    return both.reshape(-1, *core.shape[1:3], 2 * core.shape[-1])


def string_core(bond: int, space: Space) -> np.ndarray:
    """An idle core between bonds that carry a parity, as `with_parity` makes them."""
    signs = (-1.0) ** np.outer(np.arange(bond) >= bond // 2, space)
    return idle_core(bond, len(space)) * signs[:, :, None, None]


def idle_core(bond: int, d: int) -> np.ndarray:
    """The identity on a site and on the bond that passes it."""
    return np.einsum("lr,st->lstr", np.eye(bond), np.eye(d))


def side_by_side(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The direct sum of two cores of one site, in their bonds."""
    both = np.zeros((len(a) + len(b), *a.shape[1:3], a.shape[3] + b.shape[3]), np.result_type(a, b))
    both[: len(a), ..., : a.shape[3]], both[len(a) :, ..., a.shape[3] :] = a, b
    return both


def kron_core(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cores of two neighbouring sites, as that of one larger site."""
    d = a.shape[1] * b.shape[1]
    return np.einsum("lsum,mtvr->lstuvr", a, b).reshape(len(a), d, d, -1)

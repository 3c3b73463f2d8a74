"""The expectation value of a term, from its cores as the marks of a window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from symtn.lattice.cell import Place
from symtn.lattice.frame import UNTURNED, Frame
from symtn.lattice.pairs import exchange_basis
from symtn.models.cores import ROUNDING, charge_steps, factors_by
from symtn.models.terms import Term
from symtn.network.network import Network
from symtn.replay.symbols import atomic
from symtn.symmetry.legs import Leg
from symtn.tensor import tape
from symtn.tensor.factorisations import matrix_svd
from symtn.tensor.tensor import Tensor

from .boxes import Box
from .windows import Mark, Window

# Operators that agree to so many decimals are the same.
DIGITS = 11

TURNED = Network(adjoint="a t", operators="a b k", frame="b s", out="t s k")


def term_mean(window: Window, term: Term, frame: Frame = UNTURNED, halves: bool = False) -> Any:
    """The mean of a term. Parts that change the charge vanish in a symmetric state.

    A `frame` that is a spiral is undone here, since its pitch may be traced. Any other frame must
    be in the term already. If it `halves` a Hermitian term, only the real part is right.
    """
    legs = tuple(window.physical_leg(place) for place in term.sites)
    if not (marks := _marks(term, legs, window.box, window.has_parities, halves)):
        return 0.0
    if frame.is_spiral:
        marks = {place: _turned(mark, frame, place) for place, mark in marks.items()}
    return window.value(marks)[0].item()


def link_states(term: Term) -> int:
    """The most that its links have together while a window is contracted."""
    return max(len(core) * core.shape[-1] for core in term.cores)


@lru_cache(maxsize=1024)
def _marks(
    term: Term, legs: tuple[Leg, ...], box: Box, by_parity: bool, halves: bool
) -> dict[Place, Mark]:
    """Each core is split into operators on the link −1 − i, and a joint to the bonds i − 1 and i.

    Links carry the charges of their operators, or `by_parity` whether those are antisymmetric.
    """
    leg_at = dict(zip(term.sites, legs))
    term = term.ordered(lambda place: place[::-1] if box.is_tall else (place[0], -place[1]))
    sites = [_Operators(leg_at[place], by_parity) for place in term.sites]
    term = replace(term, cores=tuple(map(_Operators.in_basis, sites, term.cores)))
    if (parts := term.neutral(sites[0].group, [site.steps for site in sites])) is None:
        return {}
    (cores, bonds), marks = _halved(*parts) if halves and len(sites) > 1 else parts, {}
    for i, (place, core, site) in enumerate(zip(term.sites, cores, sites)):
        if term.parities:
            # The window has strings of its own, and lets its first half act in reverse.
            later = [*map(site.group.parity, bonds[i + 1].charges)]
            signs = (-1) ** np.outer(term.parities[i], later)
            core = core * (signs if box.end(place) else signs[:, None])
        mark, link, rest = site.spanning(core.transpose(1, 2, 0, 3).reshape(len(site.steps), -1))
        ends = {i - 1: bonds[i], i: bonds[i + 1].dual}
        legs_by_name = {-1 - i: link} | {n: ends[n] for n in ends if 0 <= n < len(cores) - 1}
        around = [*legs_by_name.values()]
        joint = Tensor.from_dense(rest.reshape([leg.dim for leg in around]), around, tolerance=1)
        marks[place] = mark._replace(link=-1 - i, joint=(joint, [*legs_by_name]))
    return marks


def _halved(cores: list[np.ndarray], bonds: list[Leg]) -> tuple[list[np.ndarray], list[Leg]]:
    """Shorten the first link of a Hermitian term, without changing the real part of its mean.

    Parts with opposite charges on that link are each other's adjoints, as a hop and its reverse
    are. One of the two is dropped, and the other doubled.
    """
    (first, second, *rest), group, charges = cores, bonds[1].group, bonds[1].charges
    kept = [i for i, q in enumerate(charges) if q >= group.negate(q)]
    link = Leg(group, [charges[i] for i in kept])
    factors = [1 + (q != group.negate(q)) for q in link.charges]
    return [first[..., kept] * factors, second[kept], *rest], [bonds[0], link, *bonds[2:]]


class _Operators:
    """A basis of the matrices on a physical leg, each of which adds one of the `steps` of charge.

    They are the units |s⟩⟨s'|, or `by_parity` the symmetric and the antisymmetric matrices.
    """

    def __init__(self, leg: Leg, by_parity: bool) -> None:
        self.leg, self.group, self.steps, self._basis = leg, leg.group, charge_steps(leg), None
        if by_parity:
            self._basis, parities = exchange_basis(leg.dim)
            self.group, self.steps = parities.group, parities.charges

    def in_basis(self, core: np.ndarray) -> np.ndarray:
        if self._basis is None:
            return core
        return (self._basis.T @ core.reshape(len(core), len(self.steps), -1)).reshape(core.shape)

    def spanning(self, columns: np.ndarray) -> tuple[Mark, Leg, np.ndarray]:
        """A mark whose operators span these columns, its link, and the columns' coefficients.

        The operators depend only on that span, so that the terms of a model can share them.
        """
        found, _, charges = factors_by(self.steps, columns, ROUNDING * np.linalg.norm(columns))
        overlaps = found.conj().T @ np.random.default_rng(0).standard_normal(found.shape)
        is_alike = np.array([[p == q for q in charges] for p in charges])
        left, _, right = matrix_svd(overlaps * is_alike)
        found, link = found @ (left @ right * is_alike), Leg(self.group, charges)
        name = (found.round(DIGITS) + 0).tobytes(), link
        if self._basis is None:
            mark = Mark(stack(found, self.leg, link.dual), 0, name=name)
        else:
            mark = Mark(
                stack(self._basis @ found, self.leg, Leg.dense(link.dim)), 0, None, name, link
            )
        return mark, link, found.conj().T @ columns


def stack(operators: np.ndarray, leg: Leg, link: Leg) -> Tensor:
    array = operators.reshape(leg.dim, leg.dim, -1)
    return Tensor.from_dense(array, [leg, leg.dual, link], tolerance=1)


def _turned(mark: Mark, spiral: Frame, place: Sequence[int]) -> Mark:
    if not any(place):
        return mark
    steps, slope = np.array(place, float), np.real_if_close(1j * np.asarray(spiral.generator))
    unitary = atomic(spiral.turn)(steps @ tape.plain(spiral.pitch))

    def adjoint(cotangent: np.ndarray) -> np.ndarray:
        return steps * np.vdot(cotangent, (slope @ unitary).reshape(-1)).real

    blank = Tensor.zeros(mark.operators.legs[:2])
    frame = blank.like(tape.mapped(unitary.reshape(-1), spiral.pitch, adjoint))
    operators = TURNED(frame.conj(), mark.operators, frame)
    return mark._replace(operators=operators, name=(mark.name, place))

"""Product states that are spirals, of any pitch."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from symtn.lattice.cell import Cell
from symtn.lattice.frame import Frame
from symtn.models.cores import charge_steps
from symtn.models.couplings import Couplings
from symtn.models.terms import Term
from symtn.models.uniform import SAME
from symtn.symmetry.groups import U1
from symtn.symmetry.legs import Leg

from .product import ProductState, best_product, random_states, torque

PITCHES = 24  # random ones, to start from


def best_spiral(couplings: Couplings, generator: np.ndarray) -> ProductState:
    """The lowest spiral on the model's own cell. The generator need not be conserved.

    A spiral that never closes takes all angles alike, so only the parts of the terms that
    conserve the generator count.
    """
    pitches = np.random.default_rng(0).uniform(-np.pi, np.pi, (PITCHES, 2))
    spirals = [Frame.spiral(generator, pitch) for pitch in pitches]
    kinds = (float, complex) if spirals[0].is_real else (complex,)
    states = (random_states(couplings, couplings.cell, kind, PITCHES) for kind in kinds)
    starts = [[replace(state, spiral=s) for state, s in zip(own, spirals)] for own in states]
    found = best_product(couplings.mapped(lambda term: _conserving(term, spirals[0])), starts)
    assert found.spiral is not None
    # The other sign of both is the same state.
    pitch = np.angle(np.exp(1j * found.spiral.pitch))
    sign = -1 if pitch[np.argmax(np.abs(np.sin(pitch)) > SAME)] < 0 else 1
    return replace(found, spiral=Frame.spiral(sign * generator, sign * pitch))


def seen_by(frame: Frame, couplings: Couplings) -> Couplings:
    """The terms for the tensors in a frame. A spiral's generator must be conserved.

    What the error of a pitch leaves of an imaginary part adds no energy to a real state.
    """
    if not frame.is_spiral:
        return couplings.in_frame(frame)
    turn = partial(frame.at, d=couplings.dimension)
    return couplings.mapped(lambda term: term.turned(turn).real_if_close(SAME))


def best_with(couplings: Couplings, cell: Cell, spirals: Iterable[Frame]) -> ProductState:
    """The lowest state that is turned by one of these spirals, whose generators are conserved."""
    starts = [random_states(couplings, cell, kind) for kind in (float, complex)]
    found = [replace(best_product(seen_by(s, couplings), starts), spiral=s) for s in spirals]
    lowest = min(found, key=lambda state: state.energy)
    return next(state for state in found if not state.is_above(lowest, couplings))


def is_pinned(couplings: Couplings, state: ProductState) -> bool:
    """Whether a spiral would keep its pitch if each set of equally strong terms were scaled.

    Then a symmetry fixes it, as for 120° order. Otherwise quantum fluctuations move it.
    """

    def strength(term: Term) -> float:
        return round(term.traceless().norm() / couplings.unit, 6)

    def only(size: float) -> Couplings:
        return couplings.mapped(lambda term: term * float(strength(term) == size))

    sizes = set(map(strength, itertools.chain(*couplings.terms.values())))
    return all(np.abs(torque(only(size), state)).max() < SAME * couplings.unit for size in sizes)


def _conserving(term: Term, spiral: Frame) -> Term:
    levels, basis = spiral.levels
    leg = Leg(U1, np.rint(levels - levels[0]).tolist())
    seen = term.turned(lambda _: basis)
    if not term or not seen.breaks([leg] * len(term.sites)):
        return term
    parts = seen.neutral(U1, [charge_steps(leg)] * len(term.sites))
    kept = Term(term.sites, tuple(parts[0])) if parts else seen * 0
    return kept.turned(lambda _: basis.conj().T).real_if_close()

"""A given state under a given model. What a state says of itself holds under every model.

A result states its lattice and its rotation. Bare tensors do not, and take those of the model.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..lattice.cell import CHECKERBOARD, ONE_SITE, Cell
from ..lattice.congruence import TRIANGULAR, UNMOVED, grid_move, moved
from ..lattice.embedding import MODEL, PEPS_TORCH, Spiral
from ..lattice.peps import PEPS, embedded, embedding_in, is_unrotated
from ..tensor.operations import on_leg
from .couplings import Couplings
from .model import Model, embedding_of
from .sites import spin_operators
from .uniform import flips, gains_from

logger = logging.getLogger("symtn")


def as_meant(
    state: PEPS, model: Model, cell: Cell | None = None, *, as_start: bool = False
) -> PEPS:
    """The same state on the model's lattice. It has the model's rotation, or else a cell.

    `cell` is the one that the user has asked for. A state that only serves `as_start` may come from
    another lattice with the same sites, since no reported number depends on it.
    """
    own, target = embedding_in(state), embedding_of(model)
    if own.has_ancilla and not target.has_ancilla:
        raise InputError("this needs a pure state, and that is a thermal one")
    check_sites(state, model)
    if model.rotation is None and not model.is_quantum:  # a PEPO is in the basis of its states
        state = state.with_rotation(None)
    if (couplings := model.couplings) is not None:
        if own.origin == PEPS_TORCH:
            state = _from_peps_torch(state, model, couplings, cell)
        if embedding_in(state).origin == MODEL:
            state = _on_lattice(state, model, as_start)
    if state.cell is None and state.rotation is None:
        is_given = couplings is None or (couplings.has_own_rotation and target.is_plain)
        state = state.with_rotation(model.rotation if is_given else np.eye(model.dimension))
    if state.rotation is not None and model.rotation is not None:
        is_same = is_unrotated(state.rotation.conj().T @ model.rotation)
        # A start must be free to reach the model's own order.
        is_free = as_start and cell is None and not is_unrotated(model.rotation)
        held = CHECKERBOARD if is_free else state.smallest_cell()
        state = state.with_rotation(model.rotation) if is_same else state.on(held)
    return embedded(state, target.with_spiral(embedding_in(state).spiral))


def observed_cell(model: Model) -> Cell:
    """The sites on which the observables of one C4v tensor count.

    A user who gives a rotation means the sublattice that it leaves alone. One that symtn has found
    must not show in the results.
    """
    is_found = model.couplings is not None and not model.couplings.has_own_rotation
    return CHECKERBOARD if is_found and not is_unrotated(model.rotation) else ONE_SITE


def check_sites(state: PEPS, model: Model) -> None:
    """Raise an error unless a tensor of the state holds the sites that one of the model does."""
    own, wanted, size = embedding_in(state), embedding_of(model), state.tensors[0].shape[0]
    if size != model.dimension:
        raise InputError(
            f"the state's physical leg has size {size}, but that of {model.name} has "
            f"{model.dimension}"
        )
    if own.parities != wanted.parities:
        first, second = (
            f"fermions of the parities {e.parities}" if e.parities else "no fermions"
            for e in (own, wanted)
        )
        raise InputError(f"the state has {first}, but {model.name} has {second}")
    if own.origin == MODEL and own.dimensions != wanted.dimensions and model.is_quantum:
        first, second = (" × ".join(map(str, e.dimensions or [size])) for e in (own, wanted))
        raise InputError(
            f"the state is on another lattice than {model.name}: each of its tensors holds sites "
            f"of {first} states, and each of the model's {second}"
        )


def _on_lattice(state: PEPS, model: Model, as_start: bool) -> PEPS:
    own, target = embedding_in(state), embedding_of(model)
    if (move := grid_move(own, target)) is None:
        if as_start:
            return state
        raise InputError(
            f"the state is on another lattice than {model.name}: {own.lattice} against "
            f"{target.lattice}; `PEPS(state.tensors, cell)` has the same tensors without a lattice"
        )
    if not np.array_equal(move, UNMOVED):
        logger.warning(
            "%s has the state's lattice on other vectors, so the state is turned: its steps (1, 0) "
            "and (0, 1) become %s and %s",
            model.name,
            *map(tuple, move.T.tolist()),
        )
    return moved(state, move)


def _from_peps_torch(state: PEPS, model: Model, couplings: Couplings, cell: Cell | None) -> PEPS:
    """The state that a peps-torch file means. It names no lattice, and one tensor no rotation.

    peps-torch's triangular lattice has the third bond along (1, −1), and there one tensor can stand
    for the 120° order. On the square lattice it can stand for the Néel order.
    """
    target, d = couplings.embedding, model.dimension
    move, is_open = grid_move(TRIANGULAR, target), state.cell is None and state.rotation is None
    is_given = couplings.has_own_rotation and not is_unrotated(model.rotation)
    if is_open and cell == ONE_SITE:
        state = state.with_rotation(np.eye(d))
    elif is_open and not is_given and (move is not None or target.is_plain):
        pitch = np.array([np.pi, np.pi] if move is None else [-2 * np.pi / 3, 2 * np.pi / 3])
        spiral = Spiral(spin_operators((d - 1) / 2)[1], pitch)
        seen = spiral if move is None else replace(spiral, pitch=move @ pitch)
        if not gains_from(couplings, seen):
            taken = "as it is, since turning its spins does not lower the model's product states"
        elif move is None:
            taken = "with every second spin turned by 180° about y"
            state = state.with_rotation(flips(couplings)[1])
        else:
            taken = "with a pitch of 120° about y"
            A, three = state.without_charges().tensor, Cell.of("ABC/CAB/BCA")
            state = PEPS([on_leg(A, 0, spiral.frame(place)) for place in three.places], three)
        logger.warning("a peps-torch file of one site is taken %s", taken)
    if move is None:
        return state
    return embedded(state, replace(TRIANGULAR, spiral=embedding_in(state).spiral))

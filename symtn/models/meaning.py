"""A given state under a given model. What a state says of itself holds under every model.

A result states its lattice and its frame. Bare tensors do not, and take those of the model.
"""

from __future__ import annotations

import logging

import numpy as np

from ..errors import InputError
from ..lattice.cell import ONE_SITE, Cell
from ..lattice.congruence import TRIANGULAR, UNMOVED, grid_move, moved
from ..lattice.embedding import MODEL, PEPS_TORCH
from ..lattice.frame import UNTURNED, Frame
from ..lattice.peps import PEPS, embedded, embedding_in, frame_of, in_frame
from ..tensor.operations import on_leg
from .model import Model, couplings_of
from .sites import spin_operators
from .uniform import flips, gains_from

logger = logging.getLogger("symtn")


def as_meant(
    state: PEPS, model: Model, cell: Cell | None = None, *, as_start: bool = False
) -> PEPS:
    """The same state on the model's lattice, with a frame of its own if it has no cell.

    `cell` is the one that the user has asked for. A state that only serves `as_start` may come from
    another lattice with the same sites, since no reported number depends on it.
    """
    own, target = embedding_in(state), model.embedding
    if own.has_ancilla and not target.has_ancilla:
        raise InputError("this needs a pure state, and that is a thermal one")
    check_sites(state, model)
    if model.is_quantum and own.origin == PEPS_TORCH:
        state = _from_peps_torch(state, model, cell)
    if model.is_quantum and embedding_in(state).origin == MODEL:
        state = _on_lattice(state, model, as_start)
    frame, given = frame_of(state), given_frame(model)
    # A PEPO without a rotation is in the basis of its states' tensors.
    is_bare = not frame.turns or (model.rotation is None and not model.is_quantum)
    if state.cell is None and is_bare:
        if not frame.is_trivial:
            logger.warning(
                "%s acts on the state's tensor as it is, without its rotation; to keep that, lay "
                "the state out on a cell",
                model.name,
            )
        frame = given if target.is_plain else Frame.staggered(np.eye(model.dimension))
    return embedded(state, target.with_frame(frame))


def given_frame(model: Model) -> Frame:
    """The frame in which a bare tensor is meant under this model."""
    if model.rotation is None:
        return Frame.staggered(np.eye(model.dimension)) if model.is_quantum else UNTURNED
    return Frame.staggered(model.rotation)


def check_sites(state: PEPS, model: Model) -> None:
    """Raise an error unless a tensor of the state holds the sites that one of the model does."""
    own, wanted, size = embedding_in(state), model.embedding, state.tensors[0].shape[0]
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
    own, target = embedding_in(state), model.embedding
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


def _from_peps_torch(state: PEPS, model: Model, cell: Cell | None) -> PEPS:
    """The state that a peps-torch file means. It names no lattice, and one tensor no rotation.

    peps-torch's triangular lattice has the third bond along (1, −1), and there one tensor can stand
    for the 120° order. On the square lattice it can stand for the Néel order.
    """
    couplings, target, d = couplings_of(model), model.embedding, model.dimension
    move, is_open = grid_move(TRIANGULAR, target), state.cell is None and state.rotation is None
    is_given = not given_frame(model).is_trivial
    if is_open and cell == ONE_SITE:
        state = in_frame(state, Frame.staggered(np.eye(d)))
    elif is_open and not is_given and (move is not None or target.is_plain):
        pitch = np.array([np.pi, np.pi] if move is None else [-2 * np.pi / 3, 2 * np.pi / 3])
        spiral = Frame.spiral(spin_operators((d - 1) / 2)[1], pitch)
        seen = spiral if move is None else spiral.with_pitch(move @ pitch)
        if not gains_from(couplings, seen):
            taken = "as it is, since turning its spins does not lower the model's product states"
        elif move is None:
            taken = "with every second spin turned by 180° about y"
            state = in_frame(state, Frame.staggered(flips(couplings)[1]))
        else:
            taken = "with a pitch of 120° about y"
            A, three = state.without_charges().tensor, Cell.of("ABC/CAB/BCA")
            state = PEPS([on_leg(A, 0, spiral.at(place, d)) for place in three.places], three)
        logger.warning("a peps-torch file of one site is taken %s", taken)
    if move is None:
        return state
    return embedded(state, TRIANGULAR.with_frame(frame_of(state)))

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
from .uniform import best_rotation, flips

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
        state = state.with_rotation(model.rotation) if is_same else state.on(state.smallest_cell())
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
    """Its files name no lattice, and one tensor leaves it to the model how the sites are turned.

    Its triangular lattice has the third bond along (1, −1), and there one tensor stands for the
    120° order. On the square lattice it stands for the Néel order of an antiferromagnet.
    """
    own, target, d = embedding_in(state), couplings.embedding, model.dimension
    is_open = state.cell is None and state.rotation is None and cell != ONE_SITE
    taken = "a peps-torch file of one site is taken with %s; the cell 1x1 takes it as it is"
    if grid_move(TRIANGULAR, target) is not None:
        if is_open:
            logger.warning(taken, "its pitch of 120° about y")
            A, three = state.without_charges().tensor, Cell.of("ABC/CAB/BCA")
            pitch = -2 * np.pi / 3 * np.array([1, -1])
            spiral = Spiral(spin_operators((d - 1) / 2)[1], pitch)
            state = PEPS([on_leg(A, 0, spiral.frame(place)) for place in three.places], three)
        return embedded(state, replace(TRIANGULAR, spiral=own.spiral))
    is_given = couplings.has_own_rotation and not is_unrotated(model.rotation)
    if is_open and target.is_plain and not is_given and not is_unrotated(best_rotation(couplings)):
        logger.warning(taken, "every second spin turned by 180° about y")
        return state.with_rotation(flips(couplings)[1])
    return state

"""The environment of a given PEPS, with or without a model."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from symtn.errors import ConvergenceError, InputError
from symtn.io.states import Stored
from symtn.lattice.cell import CellSpec
from symtn.lattice.peps import PEPS
from symtn.models.catalogue import from_record
from symtn.models.hamiltonian import Hamiltonian
from symtn.models.model import Model
from symtn.parallel import threads as use_threads

from ..contraction.search import dominant
from ..contraction.storage import restored
from ..environments.environment import REPORT_TOLERANCE, Environment
from .choice import pose
from .options import Cut, Options, SmoothCut
from .problem import Problem
from .result import State, as_stored, own_key

logger = logging.getLogger("symtn")


def environment(
    state: State,
    chi: int,
    model: Model | None = None,
    *,
    symmetry: str = "auto",
    cut: Cut = "auto",
    cell: CellSpec | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Environment:
    """The converged environment of a state, to measure anything in.

    Args:
        state: A PEPS, a result or a file.
        chi: The bond dimension of the boundary.
        model: Needed only for its rotation, if the state does not know its own.
        symmetry: As for `measure`, like all that follow.
        cut: "auto", "sharp" or "smooth".
        cell: A cell to lay the state out on.
        seed: Of the random rims.
        threads: By default, the cores that the job has.

    Returns:
        The environment.

    Raises:
        ConvergenceError: If its boundary does not converge.

    Examples:
        >>> env = environment(st.PEPS(np.ones((2, 1, 1, 1, 1))), chi=1)
        >>> env.rdm([(0, 0)]).round(6).tolist()
        [[0.5, 0.5], [0.5, 0.5]]
    """
    options = Options(symmetry, seed=seed, cut=cut, cell=cell)
    given = as_stored(state, options.chosen_cell)
    given = replace(given, boundaries=given.boundaries[:1])
    with use_threads(threads):
        found = surrounded(given, chi, without_terms(given.state, model), options)[2]
    if found.problem:
        raise ConvergenceError(f"the boundary did not converge: {found.problem}")
    return found


def known_model(given: Stored) -> Model | None:
    """The built-in model that made a state."""
    with suppress(InputError):
        return from_record(given.record, None, {})
    return None


def without_terms(state: PEPS, model: Model | None = None) -> Model:
    """The Hamiltonian zero, with the rotation of a model or else that of the state."""
    d = state.tensors[0].shape[0]
    if model is not None and model.dimension != d:
        raise InputError(f"{model.name} has {model.dimension} states on a site, but the PEPS {d}")
    rotation = state.rotation if model is None else model.rotation
    return Hamiltonian(np.zeros((d * d,) * 2), rotation=rotation, start=np.ones(d), name="none")


def surrounded(
    given: Stored, chi: int, model: Model, options: Options
) -> tuple[Problem, PEPS, Environment]:
    """The stored environment where it holds up, since a fresh one may lie on another branch."""
    problem = pose(model, given.state.D, chi, options, given.state)
    was_smooth = given.record.get(own_key("cut", model)) == "smooth"
    if options.cut == "auto" and problem.can_be_smooth and was_smooth:
        problem = replace(problem, options=replace(options, cut="smooth"))
    state = problem.adopted(given.state)
    problem.check_memory(state.tensors[0].group, optimising=False)
    layers, random = problem.layers(state), np.random.default_rng(options.seed)
    contractions = problem.contractions(isinstance(problem.options.chosen_cut, SmoothCut))
    found = dominant(contractions, layers, REPORT_TOLERANCE, random, pure=True)
    known, origin = restored(given.boundaries, layers), "an environment grown from scratch"
    if known is not None and known.contractions == contractions:
        own = known.under(contractions, REPORT_TOLERANCE)
        if not own.problem and (found.problem or not found.differs_from(own)):
            found, origin = own, "the state's own environment"
    logger.info("measuring in %s", origin)
    return problem, state.with_rotation(model.rotation), replace(found, rotation=model.rotation)

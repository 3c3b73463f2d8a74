"""Observables of a given PEPS."""

from __future__ import annotations

import logging
import time
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import ConvergenceError, InputError, check_distance
from symtn.io.states import Stored
from symtn.lattice.cell import CellSpec
from symtn.lattice.peps import PEPO, PEPS, embedded, embedding_in
from symtn.models.catalogue import built_in
from symtn.models.classical import ClassicalModel
from symtn.models.model import Model, check_hamiltonian, couplings_of, embedding_of
from symtn.models.purification import purified
from symtn.parallel import threads as use_threads

from ..contraction.fixed_point import REPORT_TOLERANCE
from ..contraction.search import dominant
from ..environments.cell_energy import cell_energy
from ..environments.environment import Environment, as_start
from ..environments.observables import operator_means
from ..options import Cut, Options, SmoothCut
from ..solvers.convergence import UNSETTLED
from .ansatz.copies import spread
from .choice import as_given, of_the_norm, pose, with_its_patch
from .past import Past
from .result import Result, State, as_stored, own_entry
from .setting import Setting
from .turned import turned_for

logger = logging.getLogger("symtn")


def measure(
    state: State,
    chi: int,
    model: Model | PEPO | None = None,
    *,
    symmetry: str = "auto",
    boundary: str = "auto",
    patch: str | None = None,
    chi_triple: int | None = None,
    cut: Cut = "auto",
    cell: CellSpec | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """A model's observables, `xi` and `xi_row` in the dominant boundary of a state.

    At its own χ, a state that comes with its environment is measured in that, unless a fresh one
    is another.

    Args:
        state: A PEPS, a result or a file.
        chi: The bond dimension of the boundary.
        model: By default that of a result, or the built-in one that made an .h5 file. Without a
            model only the lengths are measured. The state keeps its own lattice and rotation.
        symmetry: As for `optimize`, like `boundary`, `patch` and `chi_triple`.
        boundary: "auto", "ctmrg" or "vumps".
        patch: "2x2" or "2x1". By default a state on a cell keeps the one that made it.
        chi_triple: χ of the layer ⟨ψ|T|ψ⟩.
        cut: "auto" is the one that made the state, or else "sharp".
        cell: Lays the state out on it, and decides for a file that does not give its own.
        seed: Of the random rims.
        threads: By default, the cores that the job has.

    Returns:
        The record, with the state and its environment. A cooled or evolved state keeps its `beta`
            or `time`, its `truncation` and its flags.

    Examples:
        >>> state = optimize(st.models.Heisenberg(), D=2, chi=8)
        >>> print(f"{measure(state, chi=32).energy:.4f}")
        -0.6602
    """
    began = time.perf_counter()
    options = Options(
        symmetry,
        seed=seed,
        chi_triple=chi_triple,
        boundary=boundary,
        patch=patch,
        cut=cut,
        cell=cell,
    )
    given = as_stored(state, options.chosen_cell)
    model = ClassicalModel(model, name="pepo") if isinstance(model, PEPO) else model
    model = model or (isinstance(state, Result) and state._model) or known_model(given)
    if model is None and (patch or chi_triple):
        raise InputError("patch and chi_triple need a model")
    with use_threads(threads):
        if model is not None and embedding_in(given.state).has_ancilla:
            given, options = as_given(given, model := _for_state(model, given.state), options)
            peps, found = _surrounded(given, setting := of_the_norm(given.state, chi, options))
            header = {"model": model.name, **model.parameters} | setting.header(peps)
            energy = float(cell_energy(found, couplings_of(model), patch or "2x1"))
            values = {"energy": energy, **operator_means(found, model.observables)}
        elif model is None:
            peps, found = _surrounded(given, setting := of_the_norm(given.state, chi, options))
            method = {"ansatz": setting.name, "cell": str(setting.cell)}
            header = {"model": "none"} | setting.header(
                peps, **method, cut=found.contractions[0].cut
            )
            values = {}
        else:
            given, options = as_given(given, model, with_its_patch(options, given, model))
            problem = pose(model, given.state.D, chi, options, given.state)
            problem.check_memory(problem.setting.adopted(given.state).tensors[0].group, False)
            if single := turned_for(problem, given):
                one = replace(given, state=single.adopted(given.state))
                found = replace(
                    spread(_surrounded(one, single.setting)[1], single.frames),
                    embedding=single.embedding,
                )
                problem, peps = single, embedded(PEPS(found.tensors, single.cell), single.embedding)
            else:
                peps, found = _surrounded(given, problem.setting)
            header, values = (
                problem.header(peps, cut=found.contractions[0].cut),
                problem.observe(found),
            )
        is_unsettled = any(b.convergence.problem == UNSETTLED for b in found.boundaries)
        past = Past.of(given, model, found)
        record = {
            **header,
            "chi_used": found.norm.chi,
            **values,
            **found.lengths(),
            "xi_row": found.row_correlation_length(),
            **past.entries,
            "seconds": time.perf_counter() - began,
            "converged": not found.problem,
            "flags": [*past.flags, *(["subspace"] if is_unsettled else [])],
        }
    return Result(record, peps, found, (), model, past.notes)


def correlator(
    state: State,
    chi: int,
    first: ArrayLike,
    second: ArrayLike,
    distance: int,
    *,
    model: Model | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> np.ndarray:
    """Short for `environment(state, chi, model).correlator(first, second, (1, 0), distance)`.

    Args:
        state: A PEPS, a result or a file.
        chi: The bond dimension of the boundary.
        first: A one-site matrix.
        second: Another.
        distance: The largest r.
        model: Needed only for its lattice and its rotation, if the state does not know its own.
        seed: Of the random rims.
        threads: By default, the cores that the job has.

    Returns:
        ⟨first(0) second(r)⟩ along a row, for r = 1 to `distance`.

    Examples:
        >>> up, down = np.eye(2).reshape(2, 2, 1, 1, 1, 1)
        >>> z = np.diag([1, -1])
        >>> correlator(st.PEPS([up, down], "checkerboard"), 1, z, z, 3).round(6).tolist()
        [-1.0, 1.0, -1.0]
    """
    if model is not None:
        check_hamiltonian(model)
    check_distance(distance)
    with use_threads(threads):
        found = environment(state, chi, model, seed=seed)
        return found.correlator(first, second, (1, 0), distance)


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
        model: Needed only for its lattice and its rotation, if the state does not know its own.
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
    if model is not None:
        given, options = as_given(given, _for_state(model, given.state), options)
    with use_threads(threads):
        found = _surrounded(given, of_the_norm(given.state, chi, options))[1]
    if found.problem:
        raise ConvergenceError(f"the boundary did not converge: {found.problem}")
    return found


def _for_state(model: Model, state: PEPS) -> Model:
    """The same model, or for a thermal state the one that knows of its ancilla."""
    if not (own := embedding_in(state)).has_ancilla or embedding_of(model).has_ancilla:
        return model
    if model.dimension != (d := own.dimensions[-1]):
        raise InputError(f"{model.name} has {model.dimension} states on a site, but the PEPS {d}")
    return purified(model)


def known_model(given: Stored) -> Model | None:
    """The built-in model that made a state."""
    return built_in(given.record, given.notes.get("model"))


def _surrounded(given: Stored, setting: Setting) -> tuple[PEPS, Environment]:
    """The stored environment where it holds up, since a fresh one may lie on another branch."""
    options, state = setting.options, setting.adopted(given.state)
    was_smooth = own_entry(given.record, "cut") == SmoothCut.name
    smooth = isinstance(options.chosen_cut, SmoothCut) or (options.cut == "auto" and was_smooth)
    ket, random = state.tensors[0], np.random.default_rng(options.seed)
    setting.check_memory(setting.bytes_needed(ket.group, ket.dtype.itemsize, optimising=False))
    layers, contractions = setting.layers(state), setting.contractions(smooth)
    boundaries = dominant(contractions, layers, REPORT_TOLERANCE, random, pure=True)
    found, origin = Environment(contractions, boundaries), "an environment grown from scratch"
    if (known := as_start(given.boundaries, layers)) and known.contractions == contractions:
        own = known.under(contractions, REPORT_TOLERANCE)
        if not own.problem and (found.problem or not found.differs_from(own)):
            found, origin = own, "the state's own environment"
    logger.info("measuring in %s", origin)
    for outcome in (b.convergence for b in found.boundaries if not b.convergence.converged):
        logger.warning("the boundary did not converge: %s", outcome.problem)
    state = state.with_rotation(setting.rotation)
    return state, replace(found, rotation=state.rotation, embedding=embedding_in(state))

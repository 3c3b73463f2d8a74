"""The choice of ansatz and cell. The model is asked for its kind here, and then not again."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from symtn.errors import InputError, check_choice, check_integer
from symtn.io.states import Stored
from symtn.lattice.cell import Cell
from symtn.lattice.embedding import Spiral
from symtn.lattice.peps import PEPS, c4v_error
from symtn.models.classical import without_rotation
from symtn.models.meaning import as_meant, observed_cell
from symtn.models.model import Model, check_planar, couplings_of, embedding_of

from ..environments.cell_energy import corners_needed
from ..environments.observables import impurity_means, operator_means
from ..environments.uniform_energy import PATCHES, check_patch
from ..options import Options
from ..starts.choice import expectations
from ..starts.fermions import FermionStarts
from ..starts.on_cell import EvolvedStarts, PhaseStarts
from ..starts.uniform import UniformEnergyStarts, UniformPhaseStarts
from .ansatz.uniform import SYMMETRY_TOLERANCE
from .costs import CELL_PENALTY, cell_energy_cost, energy_cost, free_energy_cost
from .problem import Problem
from .result import own_entry
from .setting import OnCell, Setting, Uniform


def pose(model: Model, D: int, chi: int, options: Options, state: PEPS | None = None) -> Problem:
    """The problem that the options, a given state and the model's product states call for.

    Where those leave a doubt it has the general ansatz, and `begin` lets a race decide.
    """
    check_planar(model)
    sizes, expected = (check_integer("D", D), check_integer("chi", chi)), expectations(model)
    if model.couplings is not None:  # before any search
        corners_needed(model.couplings, "2x1", D)
    refusal = expected.refusal(options)
    if options.ansatz == "c4v" and refusal:
        raise InputError(f"the c4v ansatz cannot describe {model.name}: {refusal}")
    if (
        options.ansatz != "general"
        and options.cell is None
        and options.wave_vector is None
        and not refusal
    ):
        forced = options.ansatz == "c4v" or options.boundary == "vumps"
        # A PEPO's ansatz has its own symmetry, and checks that itself.
        fits = state and state.cell is None and (model.transfer is not None or _has_c4v(state))
        if forced or (fits if state else not expected.doubt):
            return posed(model, *sizes, options, None)
    expected = expectations(model := without_rotation(model))
    held = state and expected.own_cell.refined(state.smallest_cell(model.rotation))
    spiral = expected.spiral(options, state)
    cell = options.chosen_cell or held or (expected.own_cell if spiral else expected.cell)
    return posed(model, *sizes, options, cell, spiral)


def as_given(
    given: Stored, model: Model, options: Options, *, as_start: bool = False
) -> tuple[Stored, Options]:
    """A user's state as the model takes it. A `cell` that names the state's own moves with it."""
    state, cell = as_meant(given.state, model, options.chosen_cell, as_start=as_start), options.cell
    if cell is not None and options.chosen_cell == given.state.cell != state.cell:
        options = replace(options, cell=state.cell)
    return replace(given, state=state), options


def with_its_patch(options: Options, given: Stored, model: Model) -> Options:
    """A result on a cell is measured on the patch that made it, unless another is asked for."""
    if model.is_quantum and own_entry(given.record, "ansatz") == "general":
        return replace(options, patch=options.patch or given.record.get("patch"))
    return options


def posed(
    model: Model,
    D: int,
    chi: int,
    options: Options,
    cell: Cell | None,
    spiral: Spiral | None = None,
) -> Problem:
    """With the general ansatz on this cell, or without one with C4v."""
    transfer, own = model.transfer, expectations(model).own_cell
    if options.patch is not None and not model.is_quantum:
        raise InputError(f"patch applies to a Hamiltonian, and {model.name} has none")
    if options.chi_triple is not None and transfer is None:
        raise InputError(f"chi_triple applies to a PEPO, and {model.name} has none")
    if cell is not None and not cell.holds(own):
        raise InputError(f"the cell {cell} cannot hold {model.name}, which has the cell {own}")
    common = model.dimension, D, chi, options, model.rotation, (transfer.pepo,) if transfer else ()
    setting: Setting
    starts: Any
    if cell is None:
        starts = (UniformPhaseStarts if transfer else UniformEnergyStarts)(model, D, options)
        setting = Uniform(*common)
    else:
        kind = FermionStarts if embedding_of(model).parities else EvolvedStarts
        starts = (
            PhaseStarts(model, D, options, cell)
            if transfer
            else kind(model, D, options, cell, spiral)
        )
        setting = OnCell(*common, cell, starts.shift)
    setting.contractions(smooth=True)  # or it refuses the options
    if transfer is not None:
        cost = free_energy_cost(transfer, *(() if cell is None else (CELL_PENALTY,)))
        if not model.is_quantum:
            means = partial(impurity_means, observables=model.observables, cell=transfer.pepo.cell)
            return Problem(model, setting, starts, cost, cost, means, {})
    patch = options.patch or ("2x1" if setting.method == "vumps" else "2x2")
    check_choice("patch", patch, PATCHES)
    if cell is None:
        assert model.terms is not None
        check_patch(patch, model.terms, setting.method)
        energy = energy_cost(model.terms, patch)
    else:
        energy = cell_energy_cost(couplings_of(model), patch)
    sites = observed_cell(model) if cell is None else None
    means = partial(operator_means, observables=model.observables, cell=sites)
    return Problem(
        model, setting, starts, cost if transfer else energy, energy, means, {"patch": patch}
    )


def of_the_norm(state: PEPS, chi: int, options: Options) -> Setting:
    """For a state on its own."""
    common = state.tensors[0].shape[0], state.D, check_integer("chi", chi), options, state.rotation
    if options.cell is None and (
        options.boundary == "vumps" or (state.cell is None and _has_c4v(state))
    ):
        return Uniform(*common)
    return OnCell(*common, cell=options.chosen_cell or state.smallest_cell())


def _has_c4v(state: PEPS) -> bool:
    return c4v_error(state.tensor) <= SYMMETRY_TOLERANCE

"""Choosing the ansatz and the cell, and saying so where a choice cannot hold the model's order."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from symtn.errors import ConvergenceError, InputError, check_integer
from symtn.io.states import Stored
from symtn.lattice.cell import ONE_SITE, Cell
from symtn.lattice.peps import PEPS, c4v_error
from symtn.models.model import Model
from symtn.symmetry.c4v import UP_DOWN
from symtn.symmetry.groups import Trivial

from ..flags import ANSATZ
from ..starts.order import Order
from ..starts.phases import Phases
from .ansatz import SYMMETRY_TOLERANCE
from .cell_problem import SMALL_D, CellEigenvector, CellGroundState
from .options import Options
from .problem import Problem
from .result import Result, as_stored
from .run import Run
from .uniform_problem import GroundState, LeadingEigenvector

logger = logging.getLogger("symtn")

# The general ansatz includes most of what the C4v one holds, and so wins a tie of this many units.
TIE = 1e-4


def pose(model: Model, D: int, chi: int, options: Options, state: PEPS | None = None) -> Problem:
    """The problem that the options, a given state and the model's product states call for.

    Where those leave a doubt it has the general ansatz, and `begin` lets a race decide.
    """
    if not isinstance(model, Model):
        raise InputError(f"a model is needed, such as symtn.models.Heisenberg(), not {model!r}")
    sizes = check_integer("D", D), check_integer("chi", chi)
    refusal = _refusal(model, options)
    if options.ansatz == "c4v" and refusal:
        raise InputError(f"the c4v ansatz cannot describe {model.name}: {refusal}")
    if options.ansatz != "general" and options.cell is None and not refusal:
        forced = options.ansatz == "c4v" or options.boundary == "vumps"
        if forced or (_is_uniform(model, state) if state else not _doubt(model)):
            return _uniform(model, *sizes, options)
    return _general(model, *sizes, options, options.chosen_cell or _cell(model, state))


def begin(model: Model, D: int, chi: int, options: Options, inits: Sequence[Stored] = ()) -> Run:
    """The run for a point, after the races at a small size that it needs."""
    began = time.perf_counter()
    problem = pose(model, D, chi, options, inits[0].state if inits else None)
    state = problem.adopted(inits[0].state) if inits else None
    problem.check(state)
    problem.check_memory(problem.group(state))
    if inits and inits[0].progress and options.noise == 0:
        return Run.resumed(problem, inits[0])
    if problem.ansatz == "c4v":
        run, reason, fault = _begin_uniform(problem, inits)
    elif inits:
        run, reason, fault = Run(problem, inits, from_scratch=False), "", ""
    else:
        run, reason, fault = *_begin_general(problem), ""
    fault = fault or _shortcoming(run.problem, state)
    is_free = options.ansatz == "auto" and options.cell is None and not inits
    _announce(run.problem, reason * is_free, fault)
    run.flags, run.seconds = [ANSATZ] * bool(fault), time.perf_counter() - began
    return run


def _begin_uniform(problem: Problem, inits: Sequence[Stored]) -> tuple[Run, str, str]:
    """The run, why it has this ansatz, and what speaks against that."""
    model, run = problem.model, Run(problem, inits, from_scratch=not inits)
    if (doubt := _doubt(model)) and problem.pepo is None:
        general = _general(
            model, problem.D, problem.chi, Options(seed=problem.options.seed), _cell(model, None)
        )
        doubt = _race(problem, _scout(general), doubt)
    return run, "it can hold the model's order", doubt


def _begin_general(problem: Problem) -> tuple[Run, str]:
    """The run from scratch and why it has its ansatz, which is C4v if that wins a race."""
    model, options = problem.model, problem.options
    refusal, is_small = _refusal(model, options), problem.D <= SMALL_D
    is_free = options.ansatz == "auto" and options.cell is None
    contested, dense = is_free and problem.pepo is None and not refusal, problem.group() == Trivial
    if is_small:
        run = Run(problem, scouts=True)
        scout = run.explore() if contested else None
    else:
        scout = _scout(problem) if contested or dense else None
        run = Run(problem, [as_stored(scout)] if scout is not None and dense else [])
    reason = refusal or _doubt(model)
    if contested:
        uniform = _uniform(model, problem.D, problem.chi, options)
        if not (reason := _race(uniform, scout, reason)):
            return Run(uniform), "it fails a test, but wins the race at a small size"
    return run, f"not c4v, since {reason}"


def has_rivals(problem: Problem) -> bool:
    """Whether a state for other parameters could hold this problem in the wrong phase."""
    pepo = problem.pepo
    return problem.ansatz == "general" or (pepo is not None and len(Phases.of(pepo).states) > 1)


def _uniform(model: Model, D: int, chi: int, options: Options) -> Problem:
    if model.transfer is not None:
        return LeadingEigenvector(model, D, chi, options, ONE_SITE, model.transfer)
    assert model.terms is not None
    return GroundState(model, D, chi, options, ONE_SITE, model.terms)


def _general(model: Model, D: int, chi: int, options: Options, cell: Cell) -> Problem:
    own = _own_cell(model)
    if not cell.holds(own):
        raise InputError(f"the cell {cell} cannot hold {model.name}, which has the cell {own}")
    if model.transfer is not None:
        return CellEigenvector(model, D, chi, options, cell, model.transfer)
    if model.couplings is None:
        raise InputError("the general ansatz needs a model that was built as a Hamiltonian")
    return CellGroundState(model, D, chi, options, cell, model.couplings)


def _own_cell(model: Model) -> Cell:
    cell = model.transfer.pepo.cell if model.transfer else None
    return cell or (model.couplings.cell if model.couplings else ONE_SITE)


def _cell(model: Model, state: PEPS | None) -> Cell:
    """The cell of a given state, or else that of the best product state."""
    if state is not None:
        return _own_cell(model).refined(state.smallest_cell(model.rotation))
    return Phases.of(model.transfer.pepo).cell if model.transfer else Order.of(model).best.cell


def _is_uniform(model: Model, state: PEPS) -> bool:
    """Whether a state is one for the C4v ansatz. A PEPO's checks its own symmetry."""
    if state.cell is not None:
        return False
    return model.transfer is not None or c4v_error(state.tensor) <= SYMMETRY_TOLERANCE


def _refusal(model: Model, options: Options) -> str:
    """Why the C4v ansatz cannot even be tried; empty if it can."""
    if model.transfer is not None:
        pepo = model.transfer.pepo
        if pepo.cell is not None:
            return "its PEPO has a cell"
        return "" if pepo.has_mirror(UP_DOWN) else "its PEPO lacks the mirror between up and down"
    if model.couplings is None:
        return ""
    wanted = options.symmetry == "u1" or options.charges is not None
    if wanted and model.charges is not None and model.charges.total is None:
        return "its charges have no total for that ansatz"
    return Order.of(model).refusal


def _doubt(model: Model) -> str:
    """Why the C4v ansatz may be the wrong one; empty if nothing says so."""
    if model.transfer is None:
        return "" if model.couplings is None else Order.of(model).doubt
    phases = Phases.of(model.transfer.pepo)
    return f"its order has the cell {phases.cell}" * (len(phases.cell) > 1)


def _small(problem: Problem) -> Problem:
    """Dense, unless the charges fix a filling."""
    keeps = problem.model.charges is not None and problem.model.charges.filling is not None
    options = Options("auto" if keeps else "none", seed=problem.options.seed)
    return replace(problem, D=min(problem.D, SMALL_D), chi=problem.scout_chi, options=options)


def _scout(problem: Problem) -> Result | None:
    """The best state that a few steps at a small size give, unless none has a boundary."""
    with suppress(ConvergenceError):
        return Run(_small(problem), scouts=True).explore()
    return None


def _race(uniform: Problem, general: Result | None, doubt: str) -> str:
    """What speaks against the C4v ansatz after the race; empty if it wins."""
    rival = _scout(uniform)
    if general is None or rival is None:
        return doubt
    if rival["energy"] < general["energy"] - TIE * uniform.cost.unit:
        return ""
    energies = f"{rival['energy']:.6g} against {general['energy']:.6g}"
    return f"{doubt}, and at D = {rival['D']} it gives {energies}"


def _shortcoming(problem: Problem, state: PEPS | None) -> str:
    """Why the cell or the charges cannot hold the order; empty if they can."""
    model, group = problem.model, problem.group(state)
    if problem.pepo is not None:
        phases = Phases.of(problem.pepo)
        if phases.shift is None:
            return (
                "its order alternates from plane to plane, and no shift within a plane undoes that"
            )
        return f"its order has the cell {phases.cell}" * (not problem.cell.holds(phases.cell))
    if model.couplings is None:
        return ""
    order, cell = Order.of(model), problem.cell if problem.ansatz == "general" else None
    held = order.within(cell, bool(order.filling))
    if held.is_above(order.best, model.couplings):
        return f"a product state on the cell {order.best.cell} is lower than any on {cell}"
    if 0 in group.orders and order.breaks_charges(cell):
        return "its best product state breaks the symmetry; use symmetry 'none', or give a filling"
    return ""


def _announce(problem: Problem, reason: str, fault: str) -> None:
    """Leaving the usual ansatz is worth a warning, which shows without any logging set up."""
    chosen = f"ansatz {problem.ansatz}" + f", cell {problem.cell}" * (problem.ansatz == "general")
    if fault:
        logger.warning("%s may not hold the order of %r: %s", chosen, problem.model, fault)
    elif reason:
        level = logging.WARNING if problem.ansatz == "general" else logging.INFO
        logger.log(level, "%s: %s", chosen, reason)

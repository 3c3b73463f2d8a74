"""Beginning a run. Where the ansatz is in doubt, short descents at a small size race for it."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from symtn.errors import ConvergenceError
from symtn.io.states import Stored
from symtn.lattice.cell import Cell
from symtn.lattice.peps import PEPS
from symtn.models.model import Model
from symtn.symmetry.groups import PARITY

from ..flags import ANSATZ
from ..options import Options
from ..starts.choice import expectations
from ..starts.clusters import Clusters
from ..starts.fermions import FermionStarts
from ..starts.on_cell import SMALL_D
from .choice import pose, posed
from .problem import Problem
from .result import Result, as_stored
from .run import Run
from .stages import RACE_STEPS, race
from .turned import turned, turned_for

logger = logging.getLogger("symtn")

# The general ansatz includes most of what the C4v one holds, and so wins a tie of this many units.
TIE = 1e-4
CLUSTERS_WIN = "dimers or plaquettes win the race"


def begin(model: Model, D: int, chi: int, options: Options, inits: Sequence[Stored] = ()) -> Run:
    """The run for a point, after the races that it needs."""
    began = time.perf_counter()
    problem = pose(model, D, chi, options, inits[0].state if inits else None)
    model, state = problem.model, problem.setting.adopted(inits[0].state) if inits else None
    problem.check_memory(problem.check(state))
    if single := inits and turned_for(problem, inits[0]):
        problem, inits = single, [init for init in inits if single.holds(init.state)]
    if inits and inits[0].progress and options.noise == 0:
        return Run.resumed(problem, inits[0])
    expected, reason, fault = expectations(model), "", ""
    is_free = options.leaves_ansatz_open and not inits
    if _misses_filling(problem, state):
        if options.wants_charges:
            fault = "its charges fix a density that it does not want; give a filling"
        else:
            logger.warning("only the parity is kept: the charges would fix the wrong density")
            problem, inits, state = pose(model, D, chi, replace(options, symmetry="none")), (), None
            problem.check_memory(problem.check())
    if problem.setting.name == "c4v" and not single:
        run, fault = Run(problem, inits, from_scratch=not inits), expected.doubt
        if fault and expected.can_race:
            fault = _against(problem, _explored(problem, expected.cell), fault)
    elif inits:
        run = Run(problem, inits, from_scratch=False)
    else:
        run, reason = _from_scratch(problem, is_free)
    setting = run.problem.setting
    cell = None if setting.name == "c4v" else setting.cell
    starts = run.problem.starts
    chosen = f"ansatz {setting.name}" if cell is None else f"ansatz general, cell {cell}"
    chosen += ", as a spiral" if starts.spiral else ""
    if not fault and reason != CLUSTERS_WIN:
        fault = expected.shortcoming(cell, starts.spiral)
        fault = "" if fault and _clusters_win(run.problem) else fault
    if fault := fault or expected.breakage(cell, starts.group(state)):
        logger.warning("%s may not hold the order of %r: %s", chosen, model, fault)
    elif is_free:  # leaving the usual ansatz is worth a warning, which shows without any set-up
        level = logging.INFO if cell is None else logging.WARNING
        logger.log(level, "%s: %s", chosen, reason or "it can hold the model's order")
    run.flags, run.seconds = [ANSATZ] if fault else [], time.perf_counter() - began
    return run


def _from_scratch(general: Problem, is_free: bool) -> tuple[Run, str]:
    """The run and why it has its ansatz, which is C4v if that wins a race."""
    model, setting, expected = general.model, general.setting, expectations(general.model)
    refusal, dense = expected.refusal(setting.options), general.starts.is_dense
    contested = is_free and expected.can_race and not refusal
    others = _unheld_clusters(general) if is_free and setting.D > 1 else []
    if setting.D <= SMALL_D:
        run = Run(general, races=True)
        small = _first_steps(run) if contested or others else None
    else:
        small = _explored(general, setting.cell) if contested or dense or others else None
        if small is not None and dense and (single := _turned_if_as_low(general, small)):
            return Run(single), f"it holds the order on the cell {setting.cell} in a turned basis"
        run = _grown(general, small)
    reason = refusal or expected.doubt
    if contested:
        uniform = posed(model, setting.D, setting.chi, setting.options, None)
        if not (reason := _against(uniform, small, reason)):
            return Run(uniform), "it fails a test, but wins the race at a small size"
    if small is not None and (winner := _with_clusters(others, run, small)):
        return winner, CLUSTERS_WIN
    return run, f"not c4v, since {reason}"


def _misses_filling(problem: Problem, init: PEPS | None) -> bool:
    """Product states cannot tell a metal, whose density they would get wrong, from an insulator.

    An entangled start has passed this test, unless its charges were insisted on.
    """
    starts = problem.starts
    if not isinstance(starts, FermionStarts) or starts.order.has_filling:
        return False
    if starts.group(init) == PARITY or (init and init.D > 1 and not starts.options.wants_charges):
        return False
    free = _explored(problem, problem.setting.cell)
    return bool(free and free.environment and starts.misses_filling(free.environment))


def _first_steps(run: Run) -> Result | None:
    """Those of a small run serve as its race, if it may take as many."""
    setting = run.problem.setting
    is_long_enough = setting.options.max_iter > RACE_STEPS
    return run.explore() if is_long_enough else _explored(run.problem, setting.cell)


def _unheld_clusters(general: Problem) -> list[Clusters]:
    """Those that are not among its own starts."""
    found, cell = expectations(general.model).clusters, general.setting.cell
    return [c for c in found if general.starts.spiral or not cell.holds(c.cell)]


def _with_clusters(others: Sequence[Clusters], run: Run, small: Result) -> Run | None:
    """The run on the cell of some clusters, if they win at a small size, and then at the full D.

    Clusters gain far less from the bonds than an ordered state does. So they race only if they have
    half of its gain to begin with. A tie goes to the smaller cell, but not to a spiral.
    """
    general, model, setting = run.problem, run.problem.model, run.problem.setting
    lead = TIE * general.cost.unit * (-1 if general.starts.spiral else 1)
    best, lowest = None, small["energy"] - lead
    for clusters in others:
        if 2 * clusters.energy < expectations(model).energy + small["energy"]:
            problem = posed(model, setting.D, setting.chi, setting.options, clusters.cell)
            if (rival := _explored(problem, clusters.cell, 1)) and rival["energy"] < lowest:
                best, lowest = (problem, rival), rival["energy"] - abs(lead)
    if best is None:
        return None
    winner = _grown(*best, races=setting.D > SMALL_D)
    if setting.D > SMALL_D:
        run.stages.insert(0, race(general))
        return winner if winner.explore()["energy"] < run.explore()["energy"] - lead else None
    return winner


def _clusters_win(problem: Problem) -> bool:
    """Whether its cell holds clusters, and at a small size is as low as the expected order."""
    model, setting = problem.model, problem.setting
    held = (c for c in expectations(model).clusters if setting.cell.holds(c.cell))
    if setting.D == 1 or problem.starts.spiral or not any(held):
        return False
    expected = pose(model, setting.D, setting.chi, Options("none", ansatz="general"))
    own, rival = _explored(problem, setting.cell, 1), _explored(expected, expected.cell)
    return bool(own and rival and own["energy"] < rival["energy"] + TIE * problem.cost.unit)


def _grown(problem: Problem, small: Result | None, races: bool = False) -> Run:
    """From a dense state of a small size, unless the run has charges."""
    is_dense = problem.starts.is_dense
    return Run(problem, [as_stored(small)] if small is not None and is_dense else [], races=races)


def _turned_if_as_low(general: Problem, small: Result) -> Problem | None:
    """The turned C4v ansatz is many times cheaper, so it wins a tie."""
    single = turned(general)
    rival = single and _explored(single, None)
    is_as_low = rival and rival["energy"] < small["energy"] + TIE * general.cost.unit
    return single if is_as_low else None


def _explored(like: Problem, cell: Cell | None, starts: int | None = None) -> Result | None:
    """The best state of a few steps at a small size. It is dense, unless it has a filling."""
    model, setting = like.starts.model, like.setting
    given = setting.options
    ansatz = "auto" if given.leaves_ansatz_open else "general"
    options = Options(
        "none", seed=given.seed, ansatz=ansatz, starts=starts or given.starts, spiral=given.spiral
    )
    if model.charges is not None and model.charges.filling is not None:
        options = replace(options, symmetry="auto")
    small = posed(
        model,
        min(setting.D, SMALL_D),
        min(setting.chi, like.starts.race_chi),
        options,
        cell,
        like.starts.spiral,
    )
    with suppress(ConvergenceError):
        return Run(small, races=True).explore()
    return None


def _against(uniform: Problem, general: Result | None, doubt: str) -> str:
    """What speaks against the C4v ansatz after the race; empty if it wins."""
    rival = _explored(uniform, None)
    if general is None or rival is None:
        return doubt
    if rival["energy"] < general["energy"] - TIE * uniform.cost.unit:
        return ""
    energies = f"{rival['energy']:.6g} against {general['energy']:.6g}"
    return f"{doubt}, and at D = {rival['D']} it gives {energies}"

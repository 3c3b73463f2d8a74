"""Optimising a PEPS at fixed (D, χ)."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from symtn.errors import check_integer
from symtn.files import is_same_file
from symtn.io.states import check_signs, check_target
from symtn.lattice.cell import CellSpec
from symtn.lattice.peps import PEPO
from symtn.models.classical import ClassicalModel
from symtn.models.model import Model, check_planar
from symtn.parallel import threads as use_threads
from symtn.symmetry.groups import Charge

from ..environments.measure import as_given
from ..options import Cut, Options, SpiralSpec
from ..progress import display
from ..result import Interrupted, Progress, Result, State, as_stored
from ..stopping import Deadline, TimeIsUp, duration, signal_of
from .candidates import Request
from .checkpoint import CHECKPOINT_SECONDS, Checkpoints, begin
from .ladder import LAST, TOLERANCES, first_chi
from .run import Run

logger = logging.getLogger("symtn")

Callback = Callable[[Progress], None]


def optimize(
    model: Model | PEPO,
    D: int,
    chi: int | None = None,
    *,
    symmetry: str = "auto",
    charges: Sequence[Charge] | None = None,
    init: State | None = None,
    noise: float | None = None,
    seed: int = 0,
    tol: float | None = None,
    max_iter: int = Options.max_iter,
    chi_triple: int | None = None,
    boundary: str = "auto",
    patch: str | None = None,
    cut: Cut = "auto",
    ansatz: str = "auto",
    cell: CellSpec | None = None,
    output: str | Path | None = None,
    threads: int | None = None,
    progress: Callback | bool | None = None,
    max_time: float | str | None = None,
    starts: int | None = None,
    spiral: SpiralSpec = "auto",
) -> Result:
    """Find the PEPS with the lowest energy, or free energy, at a given bond dimension.

    A run has four steps. It lists candidates for the ansatz and the start, lets them race at a
    small size, takes the winner down to its optimum with exact gradients, and audits that point.

    Args:
        model: A Hamiltonian, a classical model, or a PEPO whose leading eigenvector is wanted.
        D: The bond dimension of the PEPS.
        chi: The bond dimension of the environment. Take at least D². By default the run starts
            there, and raises it until that no longer pays, or until memory or `max_time` ends it.
        symmetry: "none" for dense tensors, or "u1". "auto" keeps the symmetry of `init`, or else
            uses the model's charges if they hold its order at this D.
        charges: The charges of the D states of a bond, in the place of those that symtn chooses.
        init: A state of this or a smaller D to start from: a PEPS, a result or a file.
        noise: The size of the noise on the first tensors, relative to their norm. By default it is
            up to 0.3 from scratch, up to 0.03 from a smaller D, and else 0.001.
        seed: Seeds that noise, and the random environments that the result is checked against.
        tol: The norm of the gradient, in the model's own unit, at which the result is `converged`.
            By default it is `converged` once the cost and the correlation length have settled.
        max_iter: The most steps at the full D.
        chi_triple: For a PEPO T, the bond dimension of the environment of ⟨ψ|T|ψ⟩, if not `chi`.
        boundary: The method of contraction: "ctmrg", "vumps", or "auto", which takes CTMRG unless
            one tensor stands for a PEPO without C4v symmetry.
        patch: The patch of sites on which nearest neighbours are evaluated: "2x3", "2x2" or "2x1".
            By default it is "2x2", but "2x3" on a cell if no term reaches further, and "2x1" with
            VUMPS.
        cut: The truncation of the environment: "sharp", "smooth", or a `SharpCut` or `SmoothCut`
            with its own penalty. "auto" is smooth, except with VUMPS. A run with a sharp cut is not
            guarded against the truncation's error, and may end flagged.
        ansatz: "c4v" is one tensor with the point group of the square. "general" is a tensor for
            each site of a unit cell, complex where needed. "auto" keeps the ansatz of `init`, or
            else takes C4v wherever that can hold the model's order.
        cell: The unit cell: "1x1", "checkerboard", "NxM", or rows of labels such as
            `["ABC", "BCA", "CAB"]`. It implies the general ansatz. By default it is the cell of
            `init`, or else the one that wins the race.
        output: A state file, which is written at intervals and at the end. If it holds an
            unfinished run of the same call, that run goes on. A converged result there is replaced
            only by another result; until then the run is saved beside it.
        threads: The number of threads. By default it is the number of cores that the job has.
        progress: True for a bar, or a function that gets a `Progress` after each step.
        max_time: A limit in seconds, or a text such as "90m" or "1:30:00". The result is then the
            best state so far, with the flag "interrupted"; it has a smaller D if the race was not
            over. Without a `chi`, it is the result at the last χ that was finished, if there is
            one. A run always lists its first candidates, so that it has something to save.
        starts: The number of starts from the expected order that race in a run from scratch. More
            are safer where a model has many local minima.
        spiral: "auto" keeps the spiral of `init`, or else optimises the wave vector of one if the
            best product state is a spiral and no `cell` is given. None forbids a spiral, and a pair
            (qx, qy) fixes its wave vector.

    Returns:
        A `Result`, with the `state`, its `environment`, and a record for one site of the lattice.
            Quote `variational_energy` or `variational_log_z`, from an environment of `chi_checked`
            states, if the result has `converged` and has no `flags`. `energy` or `log_z`, the
            model's observables and the correlation length `xi` are those at the run's own `chi`,
            whose truncation has `dropped` some share. `ansatz`, `cell`, `symmetry`, `boundary`,
            `patch`, `cut`, `penalty` and `guard` say how it was done, and `gradient_norm`,
            `iterations`, `evaluations` and `seconds` how it went.

    Raises:
        Interrupted: On Ctrl-C, SIGTERM or SIGUSR1, once there are candidates. It holds the best
            state so far.

    Examples:
        >>> result = optimize(st.models.Heisenberg(), D=2, chi=16)
        >>> print(f"{result.variational_energy:.6f}", result.converged, result.flags)
        -0.660231 True []
    """
    options = Options(
        symmetry,
        charges,
        noise,
        seed,
        tol,
        max_iter,
        chi_triple,
        boundary,
        patch,
        cut,
        ansatz,
        cell,
        starts,
        spiral,
    )
    model = ClassicalModel(model, name="pepo") if isinstance(model, PEPO) else model
    check_planar(model)
    deadline, checkpoints = Deadline(duration(max_time)), None
    inits = [] if init is None else [replace(as_stored(init, options.chosen_cell), progress=None)]
    if inits:
        inits[0], options = as_given(inits[0], model, options, as_start=True)
    first = first_chi(D) if chi is None else check_integer("chi", chi)
    D, chi = check_integer("D", D), None if chi is None else first
    if output is not None:
        source = init if isinstance(init, str | Path) else None
        check_target(output, source)
        check_signs(output, bool(model.embedding.parities))
        # A file that is its own start changes as the run goes on.
        start = inits[0].state if inits and not (source and is_same_file(source, output)) else None
        checkpoints = Checkpoints.of(Path(output), model, D, chi, options, start)
        if checkpoints.found is not None:
            inits, first = [checkpoints.found], checkpoints.found.record["chi"]
    # Time does not end a run before it has its candidates, or it would have nothing to save.
    with use_threads(threads), deadline.enforced(is_timed=False):
        run = begin(Request(model, D, first, options), inits, raises_chi=chi is None)
        try:
            with _reporting(progress, D, tol or TOLERANCES[LAST]) as report:
                result = _finish(run, deadline, checkpoints, report)
        except KeyboardInterrupt as stop:
            deadline.disarm()
            if checkpoints is not None:
                checkpoints.save(run, stopping=True)
            if not isinstance(stop, TimeIsUp):
                raise Interrupted(run.snapshot(), signal_of(stop)) from None
            if finished := run.finished or (checkpoints and checkpoints.lower_rung()):
                logger.warning("max_time ends the run at χ = %d", finished["chi"])
            return finished or run.snapshot(measured=True)
        if checkpoints is not None:
            checkpoints.finish(result)
    return result


def _finish(
    run: Run, deadline: Deadline, checkpoints: Checkpoints | None, report: Callback | None
) -> Result:
    """Advance a run to its result.

    A resumed one gets past its checkpoint, however short its time.
    """
    is_resumed = checkpoints is not None and checkpoints.found is not None
    untimed = is_resumed * (2 + sum(candidate.saved is not None for candidate in run.race.heat))

    def after(step: Progress) -> None:
        nonlocal untimed
        if report is not None:
            report(step)
        untimed -= 1
        if untimed <= 0:
            deadline.arm()
        deadline.check()

    if not untimed:
        deadline.arm()
    while (result := run.advance(CHECKPOINT_SECONDS, after)) is None:
        if checkpoints is not None:
            checkpoints.save(run)
    deadline.disarm()
    return result


@contextmanager
def _reporting(progress: Callback | bool | None, D: int, tol: float) -> Iterator[Callback | None]:
    if callable(progress) or not progress:
        yield progress or None
        return
    with display() as show:

        def report(step: Progress) -> None:
            decades = math.log(max(step.gradient_norm, 1e-300)) / math.log(min(tol, 0.1))
            stage = f"step {step.iteration}" + f", in the race at D = {step.D}" * (step.D < D)
            message = f"{stage}: {step.cost:.12g}, gradient {step.gradient_norm:.1e}"
            show(message, max(decades, 0))

        yield report

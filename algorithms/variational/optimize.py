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
    """Minimise a model's energy or free energy over PEPS.

    Args:
        model: A Hamiltonian, a classical model, or a PEPO whose leading eigenvector is wanted.
        D: The bond dimension of the PEPS.
        chi: That of its boundary. Take at least D². By default the run climbs from there until a
            larger one no longer pays, or until memory or `max_time` ends it.
        symmetry: "none", "u1", or "auto": that of `init`, or else the model's charges for this D.
        charges: The D virtual charges, instead of the model's.
        init: A state of this or a smaller D to start from, with its environment if it has one.
        noise: Added to the start, relative to its norm; by default 0.1 from scratch, 0.01 from a
            smaller D and 0.001 otherwise.
        seed: Of that noise, and of the random rims.
        tol: The gradient norm at which the result is `converged`, in the model's own unit. By
            default it is `converged` once the cost and ξ have settled.
        max_iter: The most steps.
        chi_triple: χ of the layer ⟨ψ|T|ψ⟩, if it is not `chi`.
        boundary: "ctmrg", "vumps", or "auto": CTMRG where the model has C4v.
        patch: "2x2" or "2x1", on which nearest neighbours are evaluated; by default the first,
            except with VUMPS.
        cut: "sharp", "smooth", a `SharpCut` or `SmoothCut` with its own penalty, or "auto": smooth,
            except with VUMPS. A descent with a sharp cut has no guard, and may end flagged.
        ansatz: "c4v": one tensor with the point group. "general": a tensor for each site of a cell,
            complex where needed. "auto": that of `init`, or else C4v where it can hold the order.
        cell: "1x1", "checkerboard", "NxM", or rows of labels as `["ABC", "BCA", "CAB"]`. It implies
            the general ansatz. By default it is that of `init`, or else of the best product state.
        output: A state file, written at intervals and at the end. If it holds an unfinished run of
            the same call, that run goes on.
        threads: By default, the cores that the job has.
        progress: True for a bar, or a function that gets a `Progress` after each step.
        max_time: Seconds, or a text as "90m" or "1:30:00". Then the best state so far is the
            result, measured in the environment that it has and with the flag "interrupted". Without
            a `chi`, it is the result of the last χ that was finished, if there is one.
        starts: How many starts race. More are safer where a model has many local minima. It does
            not apply to a run from `init`.
        spiral: "auto": that of `init`, or else one whose pitch is optimised, if the best product
            state is a spiral and no `cell` is given. None, or a wave vector (qx, qy) to keep.

    Returns:
        The audited record, with the state and its environment.

    Raises:
        Interrupted: On Ctrl-C, SIGTERM or SIGUSR1. It holds the best state so far.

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
    D, chi = check_integer("D", D), chi and first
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
        run = begin(Request(model, D, first, options), inits, climbs=chi is None)
        try:
            deadline.arm()
            with _reporting(progress, D, tol or TOLERANCES[LAST]) as report:
                result = _finish(run, deadline, checkpoints, report)
        except KeyboardInterrupt as stop:
            deadline.disarm()
            if checkpoints is not None:
                checkpoints.save(run, stopping=True)
            if not isinstance(stop, TimeIsUp):
                raise Interrupted(run.snapshot(), signal_of(stop)) from None
            if run.finished is not None:
                logger.warning("max_time ends the run at χ = %d", run.finished["chi"])
            return run.finished or run.snapshot(measured=True)
        if checkpoints is not None:
            checkpoints.finish(result)
    return result


def _finish(
    run: Run, deadline: Deadline, checkpoints: Checkpoints | None, report: Callback | None
) -> Result:
    def after(step: Progress) -> None:
        if report is not None:
            report(step)
        deadline.check()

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

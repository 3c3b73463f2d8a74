"""Optimising a PEPS at fixed (D, χ)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from symtn.errors import InputError
from symtn.io.states import check_target, load
from symtn.lattice.peps import PEPS
from symtn.models.model import Model
from symtn.parallel import threads as use_threads
from symtn.symmetry.groups import Charge

from .problem import Options, Problem
from .result import Interrupted, Result
from .run import Progress, Run

State = PEPS | Result | str | Path


def as_state(state: State) -> PEPS:
    if isinstance(state, str | Path):
        return load(state)
    if not isinstance(state, PEPS | Result):
        raise InputError(f"a state is a PEPS, a result or a file name, not {type(state).__name__}")
    return state.state if isinstance(state, Result) else state


def optimize(
    model: Model,
    D: int,
    chi: int,
    *,
    symmetry: str = "auto",
    charges: Sequence[Charge] | None = None,
    init: State | None = None,
    noise: float | None = None,
    seed: int = 0,
    tol: float = Options.tol,
    max_iter: int = Options.max_iter,
    chi_triple: int | None = None,
    boundary: str = "auto",
    patch: str | None = None,
    output: str | Path | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Minimise a model's energy or free energy over PEPS of bond dimension D, contracted at χ.

    symmetry: "none", "u1", or "auto": that of `init`, or else the model's charges for this D.
    charges: the D virtual charges, instead of the model's.
    init: a state of this or a smaller D to start from.
    noise: added to the start, relative to its norm; by default 0.1 from scratch, 0.01 from a
        smaller D and 0.001 otherwise.
    tol: the gradient norm at which the result is `converged`.
    chi_triple: χ of the layer ⟨ψ|T|ψ⟩, if it is not `chi`.
    boundary: "ctmrg", "vumps", or "auto": CTMRG where the model has C4v.
    patch: "2x2" (the default) or "2x1", on which an energy is evaluated.
    output: a state file, written at the end and on Ctrl-C.

    Ctrl-C raises `Interrupted`, which holds the best state so far.
    """
    options = Options(symmetry, charges, noise, seed, tol, max_iter, chi_triple, boundary, patch)
    if output is not None:
        check_target(output)
    with use_threads(threads):
        run = Run(Problem(model, D, chi, options), [] if init is None else [as_state(init)])
        try:
            result = run.advance(progress=progress)
        except KeyboardInterrupt:
            snapshot = run.snapshot()
            if output is not None:
                snapshot.save(output)
            raise Interrupted(snapshot) from None
    assert result is not None
    if output is not None:
        result.save(output)
    return result

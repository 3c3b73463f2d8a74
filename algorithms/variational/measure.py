"""Observables of a given PEPS."""

from __future__ import annotations

import time

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import InputError, check_distance
from symtn.lattice.cell import CellSpec
from symtn.models.model import Model
from symtn.parallel import threads as use_threads

from ..solvers.convergence import UNSETTLED
from .options import Cut, Options
from .result import Result, State, as_stored
from .surround import environment, known_model, surrounded, without_terms


def measure(
    state: State,
    chi: int,
    model: Model | None = None,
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
        model: Not needed for a result or an .h5 file of a built-in model. Without it, other states
            give only the lengths.
        symmetry: As for `optimize`, like `boundary`, `patch` and `chi_triple`.
        boundary: "auto", "ctmrg" or "vumps".
        patch: "2x2" or "2x1".
        chi_triple: χ of the layer ⟨ψ|T|ψ⟩.
        cut: "auto" is the one that made the state, or else "sharp".
        cell: Lays the state out on it, and decides for a file that does not give its own.
        seed: Of the random rims.
        threads: By default, the cores that the job has.

    Returns:
        The record, with the state and its environment.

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
    model = model or known_model(given)
    if model is None and (patch or chi_triple):
        raise InputError("patch and chi_triple need a model")
    with use_threads(threads):
        posed = model or without_terms(given.state)
        problem, peps, found = surrounded(given, chi, posed, options)
        header = problem.header(peps, cut=found.contractions[0].cut)
        problems = [boundary.convergence.problem for boundary in found.boundaries]
        record = {
            **{key: value for key, value in header.items() if model or key != "patch"},
            "chi_used": found.norm.chi,
            **(problem.observe(found) if model else {}),
            **found.lengths(),
            "xi_row": found.row_correlation_length(),
            "seconds": time.perf_counter() - began,
            "converged": not found.problem,
            "flags": ["subspace"] * (UNSETTLED in problems),
        }
    return Result(record, peps, found)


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
        model: Needed only for its rotation, if the state does not know its own.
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
    if model is not None and not model.is_quantum:
        raise InputError(f"{model.name} is not a Hamiltonian for this state's physical leg")
    check_distance(distance)
    with use_threads(threads):
        found = environment(state, chi, model, seed=seed)
        return found.correlator(first, second, (1, 0), distance)

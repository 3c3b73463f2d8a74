"""Observables of a given PEPS."""

from __future__ import annotations

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import ConvergenceError, InputError
from symtn.io.states import read
from symtn.lattice.mpo import MPO
from symtn.lattice.peps import PEPS, c4v_error
from symtn.models.catalogue import from_record
from symtn.models.model import Model, checked_array
from symtn.parallel import threads as use_threads
from symtn.tensor.c4v import CHIRAL, c4v_project

from ..boundary.convergence import UNSETTLED
from ..boundary.observables import with_operator
from ..boundary.search import dominant, find_boundary
from .ansatz import SYMMETRY_TOLERANCE, Ansatz
from .optimize import State, as_state
from .problem import Options, Problem
from .result import Result
from .run import REPORT_TOLERANCE
from .start import with_symmetry


def measure(
    state: State,
    chi: int,
    model: Model | None = None,
    *,
    symmetry: str = "auto",
    boundary: str = "auto",
    patch: str | None = None,
    chi_triple: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """A model's observables, `xi` and `xi_row` in the dominant boundary of bond dimension χ.

    A result or .h5 file of a built-in model needs no `model`. The options are those of `optimize`.
    """
    began = time.perf_counter()
    peps, record = _with_record(state)
    model = from_record(record, None, {}) if model is None else model
    options = Options(symmetry, seed=seed, chi_triple=chi_triple, boundary=boundary, patch=patch)
    problem = Problem(model, peps.D, chi, options)
    peps = with_symmetry(peps, model, symmetry)
    problem.check_memory(peps.tensor.group, optimising=False)
    random = np.random.default_rng(seed)
    with use_threads(threads):
        boundaries = dominant(problem.solvers, _layers(problem, peps), REPORT_TOLERANCE, random)
        outcomes = [boundary.convergence for boundary in boundaries]
        record = {
            **problem.header(peps),
            "chi_used": boundaries[0].chi,
            **problem.observe(boundaries),
            "xi": boundaries[0].correlation_length(),
            "xi_row": boundaries[0].row_correlation_length(),
            "seconds": time.perf_counter() - began,
            "converged": all(outcome.is_fixed_point for outcome in outcomes),
            "flags": ["subspace"] * any(outcome.problem == UNSETTLED for outcome in outcomes),
        }
    return Result(record, peps)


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
    """⟨first(0) second(r)⟩ along a row, for r = 1 to `distance`, with one-site matrices.

    The model's rotation is undone on every second site. Without a `model`, that of a result or
    an .h5 file is used; a bare state is taken as it is.
    """
    peps, record = _with_record(state)
    model = from_record(record, None, {}) if model is None and record else model
    shape = (peps.tensor.shape[0],) * 2
    first, second = checked_array("first", first, shape), checked_array("second", second, shape)
    if model is not None and (model.terms is None or model.dimension != shape[0]):
        raise InputError(f"{model.name} is not a Hamiltonian for this state's physical leg")
    turn = model.terms.rotation if model and model.terms else np.eye(shape[0])
    with use_threads(threads):
        boundary = find_boundary(peps.layer(), chi, tol=REPORT_TOLERANCE, seed=seed)
        if not boundary.convergence.is_fixed_point:
            raise ConvergenceError(f"the boundary did not converge: {boundary.convergence.problem}")
        firsts = with_operator(boundary.mpo, first)
        odd, even = (
            boundary.correlators(firsts, with_operator(boundary.mpo, operator), distance)
            for operator in (turn.conj().T @ second @ turn, second)
        )
    return np.real_if_close(np.where(np.arange(distance) % 2, even, odd), tol=1e6)


def _with_record(state: State) -> tuple[PEPS, Mapping[str, Any]]:
    if isinstance(state, str | Path):
        return read(state)
    return as_state(state), state if isinstance(state, Result) else {}


def _layers(problem: Problem, state: PEPS) -> list[MPO]:
    """The networks to contract, once the state is known to have the symmetry they need."""
    A, transfer = state.tensor.normalized(), problem.model.transfer
    if problem.model.terms is not None:
        if (error := c4v_error(A)) > SYMMETRY_TOLERANCE:
            raise InputError(f"the state breaks C4v symmetry, by {error:.1e} of its norm")
        return [PEPS(c4v_project(A, CHIRAL)).layer()]
    assert transfer is not None
    T = problem.pepo_tensor(A.legs[0])
    ansatz = Ansatz.of(A.legs, A.charge, transfer.pepo)
    A = ansatz.tensor(ansatz.coordinates(A))
    return [MPO(A, A.conj()), MPO(A, T, A.conj())]

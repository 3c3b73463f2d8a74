"""A state in real time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import CellSpec
from symtn.lattice.peps import PEPS, embedding_in
from symtn.models.model import Model, as_meant
from symtn.symmetry.legs import Leg
from symtn.tensor.operations import outer
from symtn.tensor.tensor import Tensor

from ..contraction import memory
from ..evolution.trotter import Evolving, Gates, separates, trotter_step
from ..variational.result import Result, State, as_stored
from .common import (
    Callback,
    Method,
    Steps,
    checked_points,
    chosen_cell,
    collected,
    energy,
    terms_of,
)


def evolve(
    state: State,
    model: Model | Callable[[float], Model],
    times: float | Sequence[float],
    D: int,
    chi: int,
    *,
    step: float | None = None,
    cell: CellSpec | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Callback | bool | None = None,
    max_time: float | str | None = None,
) -> list[Result]:
    """Apply exp(−iHt) to a state, and measure it at some times.

    Args:
        state: A PEPS, a result or a file. One that `evolve` made goes on from its own time.
        model: A Hamiltonian, or a function that gives the one at a time.
        times: In any order.
        D: The most states on a bond.
        chi: The bond dimension of the boundary.
        step: The longest step in time; by default 0.05 over the model's unit at the start.
        cell: By default the smallest that holds the state and keeps the gates apart.
        seed: Of the random rims.
        threads: By default, the cores that the job has.
        progress: True for a bar, or a function that gets each result as it is found.
        max_time: Seconds, or a text as "90m". It then returns the results that it has.

    Returns:
        A result for each time, with the `drift` of the energy and the bonds' summed `truncation`.

    Raises:
        Interrupted: On Ctrl-C, SIGTERM or SIGUSR1. It holds the `results` so far.

    Examples:
        >>> x, _, z = st.models.spin_operators()
        >>> ising = st.models.Hamiltonian(-4 * np.kron(z, z), observables={"x": x})
        >>> (later,) = evolve(st.PEPS(np.ones((2, 1, 1, 1, 1))), ising, [0.1], D=2, chi=4)
        >>> print(f"{later.x:.4f} {np.cos(0.2) ** 4 / 2:.4f}")
        0.4613 0.4613
    """
    at: Callable[[float], Model] = model if callable(model) else lambda _: model
    given = as_stored(state)
    # The last entries of these names are the record's own.
    start, error = (
        given.record.get(f"{key}_", given.record.get(key, 0.0)) if "drift" in given.record else 0.0
        for key in ("time", "truncation")
    )
    points, couplings = checked_points("times", times, start), terms_of(first := at(start))
    method, peps = Method.of(D, chi, step, 1, couplings, seed), _fitted(given.state, first)
    method.check_start(peps)
    total = max(method.count(max(points) - start), 1)
    peps = peps.on(chosen_cell(couplings, peps.smallest_cell(first.rotation), cell), first.rotation)
    sampled = (
        terms_of(at(t)) for t in {start, *points, *np.linspace(start, max(points), 8).tolist()}
    )
    physical, *others = {tensor.legs[0] for tensor in peps.tensors}
    if others or any(own.breaking(physical) for own in sampled):
        peps = peps.without_charges()
    initial = _with_trivial_ancillas(peps, error * couplings.embedding.count)
    physical = initial.tensors[0].legs[0]
    # Whether ξ is that of a product state is seen from the environment of a site.
    site = 2 * 16 * memory.fill(physical.group) * float(min(D, 10**9)) ** 8
    method.check_memory(method.bytes_needed(couplings, initial.cell, physical.group, 16) + site)

    @lru_cache(maxsize=1)
    def gates(now: Model, length: float) -> Gates:
        own = terms_of(now)
        fits = own.embedding.spaces(now.dimension) == couplings.embedding.spaces(first.dimension)
        if not (fits and initial.cell.holds(own.cell) and separates(initial.cell, own)):
            raise InputError(
                f"{now!r} does not fit the sites or the cell {initial.cell} of the start"
            )
        if term := own.breaking(physical):
            raise InputError(
                f"{term} does not conserve the charges; use the state `without_charges`"
            )
        return trotter_step(own, initial.cell, 1j * length * own.embedding.count, physical)

    def steps() -> Steps:
        moving, now, done = initial, start, 0
        before = energy(method.surrounded(moving, first), first) - given.record.get("drift", 0.0)
        for point in sorted(set(points)):
            count = method.count(point - now)
            for number in range(count):
                length, done = (point - now) / count, done + 1
                moving = moving.after(gates(at(now + (number + 0.5) * length), length), method.D)
                yield min(done / total, 1), None
            found, now = method.surrounded(moving, own := at(point)), point
            values = {"energy": (value := energy(found, own)), "drift": value - before}
            yield min(done / total, 1), method.result(moving, found, own, {"time": point}, values)

    return collected(steps(), points, threads, progress, max_time)


def _fitted(state: PEPS, model: Model) -> PEPS:
    embedding, d = embedding_in(state), state.tensors[0].shape[0]
    if embedding.spiral is not None or embedding.has_ancilla:
        raise InputError("a spiral or a thermal state cannot be evolved in time")
    if d != model.dimension:
        raise InputError(
            f"the state's physical leg has size {d}, but the model's has {model.dimension}"
        )
    return as_meant(state, model)


def _with_trivial_ancillas(state: PEPS, error: float) -> Evolving:
    assert state.cell is not None
    group = state.tensors[0].group
    one = Tensor([Leg(group, [group.zero], -1)], [1 + 0j])
    tensors = (outer(A.normalized(), one).transpose(0, 5, 1, 2, 3, 4) for A in state.tensors)
    return Evolving(state.cell, tuple(tensors), error=error)

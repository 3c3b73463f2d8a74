"""Telling whether stored work belongs to the same model or state.

A fingerprint is a few numbers that change with what they stand for. Unlike a hash they survive the
rounding of another machine. They are compared relative to their size, so that any unit will do.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..lattice.peps import PEPS, frame_of
from .charges import Filling
from .classical import first_tensor
from .model import Model, couplings_of
from .observables import by_site, sums_of
from .terms import Term

# Rounding moves the number of an array by less than this share of the sum of its entries' sizes.
ROUNDING = 1e-10

Arrays = Sequence[np.ndarray]


def numbers(arrays: Arrays) -> list[float]:
    """The fingerprint that is stored for these arrays."""
    flat = [np.ravel(array).astype(complex).view(float) for array in arrays]
    return [float(values @ _waves(len(values))) for values in flat]


def agree(stored: Sequence[float], arrays: Arrays) -> bool:
    """Whether a stored fingerprint is that of these arrays."""
    return len(stored) == len(arrays) and all(
        abs(old - new) <= ROUNDING * np.abs(array).sum()
        for old, new, array in zip(stored, numbers(arrays), arrays)
    )


def of_terms(model: Model) -> Arrays:
    """What tells one Hamiltonian or transfer matrix from another, whatever it is called.

    For a Hamiltonian that is the value of each term between two vectors, added up. So it does not
    depend on the order of the terms, on a rotation, or on the observables.
    """
    if not model.is_quantum:
        return of_transfer(model)
    values = [_probed(term) for term in couplings_of(model).written]
    return [np.array([sum(values), sum(map(abs, values))])]


def of_start(model: Model) -> Arrays:
    return [] if model.start is None else [first_tensor(model)]


def of_state(state: PEPS | None) -> Arrays:
    if state is None:
        return []
    frame = frame_of(state)
    turn = [] if frame.generator is None else [frame.generator, frame.pitch]
    return [*(tensor.data for tensor in state.tensors), *turn]


def of_model(model: Model) -> Arrays:
    """All that a result depends on, but for the start."""
    arrays = [np.array(model.dimension), *of_terms(model), *of_observables(model)]
    arrays += [*of_lattice(model), *(of_transfer(model) if model.is_quantum else ())]
    arrays += [] if model.rotation is None else [model.rotation]
    if (known := model.charges) is not None:
        total = [] if known.total is None else [known.total]
        arrays.append(np.ravel([*known.physical, *known.virtual, *total]))
    return [*arrays, *of_filling(model)]


def of_observables(model: Model) -> Arrays:
    arrays: list[np.ndarray] = []
    for observable in model.observables.values():
        arrays += by_site(observable).values()
        for part in sums_of(observable):
            arrays += [np.array(part.constant), *(a for t in part.terms for a in defining([t]))]
    return arrays


def of_lattice(model: Model) -> Arrays:
    arrays, lattice = [], model.embedding.lattice
    if not model.embedding.is_plain:
        arrays += [lattice.vectors, np.array([*map(lattice.position, lattice.sites)])]
    return [*arrays, *([np.array(model.embedding.parities)] if model.embedding.parities else [])]


def of_filling(model: Model) -> Arrays:
    filling = model.charges.filling if model.charges else None
    if isinstance(filling, Filling):
        return [np.array([(mean is None, mean or 0) for mean in filling.means], float)]
    return [] if filling is None else [np.ravel(filling)]


def defining(terms: Sequence[Term]) -> list[np.ndarray]:
    """Their sites and their matrices; or if those are large, their values between two vectors."""
    if len(terms[0].sites) <= 4 and terms[0].is_small:
        return [np.array(terms[0].sites), np.array([term.dense() for term in terms])]
    d = terms[0].cores[0].shape[1]
    probe = _waves(d * d).reshape(d, d)
    values = [reduce(np.matmul, (np.einsum("lstr,st", c, probe) for c in t.cores)) for t in terms]
    return [np.array(terms[0].sites), np.array(values)]


def of_transfer(model: Model) -> Arrays:
    if model.transfer is None:
        return []
    return [*(T.data for T in model.transfer.pepo.tensors), np.array(model.transfer.log_scale)]


def _probed(term: Term) -> complex:
    """The term between product states that differ from site to site."""
    value = np.ones((1, 1))
    for site, core in zip(term.sites, term.cores):
        d, phase = core.shape[1], np.dot(site, np.sqrt([2, 3, 5]))
        bra, ket = np.cos(np.arange(2 * d) ** 2.0 + phase).reshape(2, d)
        value = value @ np.einsum("lstr,s,t", core, bra, ket)
    return value.item()


def _waves(count: int) -> np.ndarray:
    return np.cos(np.arange(count) ** 2.0)

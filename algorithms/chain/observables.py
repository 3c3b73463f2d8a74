"""A model's observables in the state of a chain."""

from __future__ import annotations

import numpy as np

from symtn.errors import InputError, check_distance
from symtn.lattice.cell_mps import CellMPS
from symtn.models.observables import Observable, by_site, sums_of
from symtn.models.sums import Sum
from symtn.models.terms import Term

from .operators import along_the_chain


def observable_mean(state: CellMPS, name: str, observable: Observable) -> float:
    """The mean of an observable.

    Matrices count on every site, and a list gives its vector's length.
    """
    if sums := sums_of(observable):
        parts = [sum_mean(state, part).real for part in sums]
        return float(np.linalg.norm(parts) if sums is observable else parts[0])
    means = []
    for array in by_site(observable).values():
        operators = array.reshape(-1, *array.shape[-2:])
        values = np.real([[state.expectation(o, i) for o in operators] for i in range(len(state))])
        sizes = array.ndim > 2 or name == "magnetization"
        means.append(np.mean(np.linalg.norm(values, axis=1) if sizes else values))
    return float(np.mean(means))


def sum_mean(state: CellMPS, operator: Sum) -> complex:
    return sum((_term_mean(state, term) for term in operator.terms), operator.constant)


def _term_mean(state: CellMPS, term: Term) -> complex:
    if any(y for _, y in term.sites):
        raise InputError(f"the sites {term.sites} do not lie on the chain, which has only y = 0")
    check_distance(term.sites[-1][0] - term.sites[0][0] + 1)
    term = along_the_chain(term) if term.parities else term
    cores = {x: core for (x, _), core in zip(term.sites, term.cores)}
    first, last, tensors = min(cores), max(cores), [A.to_dense() for A in state.AR]
    left = np.eye((centre := state.AC[first % len(state)].to_dense()).shape[0])[None]
    for x in range(first, last + 1):
        A = centre if x == first else tensors[x % len(state)]
        ket = np.tensordot(left, A, (1, 0))  # [link, bra, s, right]
        if x in cores:
            ket = np.einsum("kbtr,kstl->lbsr", ket, cores[x], optimize=True)
        left = np.tensordot(ket, A.conj(), ((1, 2), (0, 1)))
    return np.trace(left[0]).item()

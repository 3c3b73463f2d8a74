"""Quantum models on the square lattice."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from ..errors import InputError, check_real
from .model import Charges, Model, Terms, checked_array, checked_observables

# Asymmetries below this fraction of a term are rounding errors.
TERM_TOLERANCE = 1e-12
MEAN_FIELD_STARTS = 8


def spin_operators(spin: float = 0.5) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sx, Sy and Sz, in the basis m = spin, ..., -spin."""
    if (2 * check_real("spin", spin, positive=True)) % 1:
        raise InputError(f"a spin is a multiple of 1/2, not {spin}")
    m = np.arange(spin, -spin - 1, -1, dtype=float)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)


class Hamiltonian(Model):
    """H = Σ onsite + Σ nearest + Σ next_nearest, each pair of sites counted once.

    Two-site terms are matrices such as `np.kron(Sz, Sz)`. `rotation` is a unitary that acts on
    every second site, so that one tensor can describe staggered order. After it the terms must be
    real and treat both sublattices alike. `observables` are one-site matrices, measured on the
    unrotated sublattice; a list of them gives the length of their vector. The optimiser starts
    near the one-site vector `start`, by default the best product state.
    """

    def __init__(
        self,
        nearest: ArrayLike,
        *,
        onsite: ArrayLike | None = None,
        next_nearest: ArrayLike | None = None,
        rotation: ArrayLike | None = None,
        observables: Mapping[str, ArrayLike] | None = None,
        start: ArrayLike | None = None,
        charges: Charges | None = None,
        name: str = "custom",
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        d = math.isqrt(math.isqrt(checked_array("nearest", nearest).size))
        one = np.eye(d)
        turn = one if rotation is None else checked_array("rotation", rotation, (d, d))
        if np.abs(turn @ turn.conj().T - one).max() > TERM_TOLERANCE:
            raise InputError("the rotation must be unitary")

        def pair(label: str, term: ArrayLike, first: np.ndarray, second: np.ndarray) -> np.ndarray:
            matrix = checked_array(label, term, (d * d,) * 2, (d,) * 4).reshape(d * d, d * d)
            both = np.kron(first, second)
            return (both.conj().T @ matrix @ both).reshape((d,) * 4)

        bond = pair("nearest", nearest, one, turn)
        _require_equal("nearest", bond, pair("nearest", nearest, turn, one))
        if onsite is not None:
            field = checked_array("onsite", onsite, (d, d))
            _require_equal("onsite", field, turn.conj().T @ field @ turn)
            bond = bond + pair("onsite", np.kron(field, one) + np.kron(one, field), one, one) / 4
        diagonal = np.zeros((d,) * 4)
        if next_nearest is not None:
            diagonal = pair("next_nearest", next_nearest, one, one)
            _require_equal("next_nearest", diagonal, pair("next_nearest", next_nearest, turn, turn))
        terms = Terms(_real_term("nearest", bond), _real_term("next_nearest", diagonal), turn)

        vector = _mean_field(terms) if start is None else checked_array("start", start, (d,))
        if np.iscomplexobj(vector) or not vector.any():
            raise InputError("`start` must be a real vector that is not zero")
        if charges is not None and len(charges.physical) != d:
            raise InputError(f"{d} physical charges are needed, not {len(charges.physical)}")
        operators = checked_observables(observables, (d, d))
        for label, operator in operators.items():
            if _differ(operator, operator.conj().swapaxes(-1, -2)):
                raise InputError(f"the observable {label} is not Hermitian")
        product = vector.reshape(d, 1, 1, 1, 1)
        super().__init__(name, product, dict(parameters or {}), operators, terms, None, charges)


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.abs(a - b).max() > TERM_TOLERANCE * np.abs(a).max())


def _require_equal(label: str, a: np.ndarray, b: np.ndarray) -> None:
    if _differ(a, b):
        raise InputError(
            f"after the rotation, `{label}` differs between the two sublattices, "
            "so one tensor cannot describe both; choose a rotation that leaves them alike"
        )


def _real_term(label: str, term: np.ndarray) -> np.ndarray:
    if _differ(term, term.transpose(2, 3, 0, 1).conj()):
        raise InputError(f"`{label}` (with any on-site term) is not Hermitian")
    if _differ(term, term.transpose(1, 0, 3, 2)):
        raise InputError(f"`{label}` changes when its two sites are swapped, which breaks C4v")
    if _differ(term, term.real):
        raise InputError(
            f"`{label}` (with any on-site term) is complex; use a basis where it is real"
        )
    return term.real


def _mean_field(terms: Terms) -> np.ndarray:
    pairs = (terms.traceless.nearest + terms.traceless.diagonal) / terms.unit

    def energy(v: np.ndarray) -> float:
        return float(np.einsum("stuv,s,t,u,v->", pairs, v, v, v, v) / (v @ v) ** 2)

    starts = np.random.default_rng(0).standard_normal((MEAN_FIELD_STARTS, len(pairs)))
    return min((scipy.optimize.minimize(energy, v) for v in starts), key=lambda fit: fit.fun).x

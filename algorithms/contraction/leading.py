"""Which states a cut keeps: those with the leading values."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from symtn.symmetry.groups import Charge
from symtn.tensor.truncation import kept_counts

from ..solvers.subspace import Spectrum, resolve

# Acceleration also finds unstable fixed points. So plain steps run until the corner's values
# move by less than this.
SELECT_UNTIL = 1e-3
MAX_SELECT_STEPS = 30
# A bond that gains states by more than this factor in one step has not settled.
STILL_GROWING = 1.2
# Selecting must not split the doublets of a dense tensor, so its vectors are this accurate.
SELECT_TOLERANCE = 1e-10
VERIFY_TOLERANCE = 1e-5

# A number of states to keep, given the leading corner values in falling order.
Capacity = Callable[[np.ndarray], int]
Values = Mapping[Charge, np.ndarray]


def leading_values(
    spectra: Mapping[Charge, Spectrum], capacity: Capacity, tol: float
) -> tuple[Values, int]:
    """Enough values to know how many are wanted, and that number."""
    values: Values = {}
    count = 0
    while count <= (wanted := capacity(_merged(values))):
        resolve(spectra, count := wanted + 1, tol)
        values = {q: spectrum.values for q, spectrum in spectra.items()}
    return values, wanted


def are_the_leading(
    kept: Values,
    rest: Mapping[Charge, Spectrum],
    fewest: Capacity,
    most: Capacity,
    cutoffs: tuple[float, float | None],
) -> bool:
    """Whether the kept values include the `fewest` leading ones, and are no more than the `most`.

    Each of the two rules leaves out the values below its cutoff.
    """
    own = _merged(kept)
    missing = fewest(own) - len(own)
    least = max(cutoffs[0] * own[0], own[missing - 1] if missing <= 0 else 0)
    resolve(rest, max(missing, 0) + 1, VERIFY_TOLERANCE, own[0], least)
    values = {q: np.sort([*kept[q], *rest[q].values])[::-1] for q in kept}
    merged, rules = _merged(values), zip((fewest, most), cutoffs)
    needed, allowed = (kept_counts(values, rule(merged), cutoff) for rule, cutoff in rules)
    discarded = max(spectrum.values[0] for spectrum in rest.values())
    return discarded < merged[sum(needed.values()) - 1] and all(
        needed[q] <= len(kept[q]) <= allowed[q] for q in kept
    )


def spectral_change(before: np.ndarray, after: np.ndarray) -> float:
    """The distance between two rising lists of corner values; infinite while they lengthen."""
    size = max(len(before), len(after))
    old, new = (np.pad(values, (size - len(values), 0)) for values in (before, after))
    return np.inf if size > STILL_GROWING * len(before) else float(np.linalg.norm(new - old))


def _merged(values: Values) -> np.ndarray:
    return np.sort(np.concatenate([np.zeros(0), *values.values()]))[::-1]

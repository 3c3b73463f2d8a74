"""Checks on the arrays that define a model."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

# Asymmetries below this fraction of a term are rounding errors.
TERM_TOLERANCE = 1e-12
# Variances and fits take up to the fourth power of an energy, which must not overflow.
MAX_COUPLING = 1e60
# The square of a smaller one would underflow. It counts as zero, as the far tail of a pulse should.
MIN_COUPLING = 1e-120


def differ(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.abs(a - b).max() > TERM_TOLERANCE * np.abs(a).max())


def check_size(name: str, size: float) -> None:
    if not size <= MAX_COUPLING:
        raise InputError(
            f"{name} has the size {size:.1e}, past the limit of {MAX_COUPLING:g}; "
            "write the model in another unit"
        )


def checked_array(name: str, value: ArrayLike, *shapes: tuple[int, ...]) -> np.ndarray:
    """A finite array of one of the given shapes (any, if none is given); real if it can be."""
    try:
        is_real = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
        array = np.array(value, dtype=float if is_real else complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if shapes and array.shape not in shapes:
        raise InputError(f"{name} needs shape {' or '.join(map(str, shapes))}, not {array.shape}")
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} is empty, or has NaN or infinite entries")
    return array if is_real or array.imag.any() else array.real.copy()


def checked_observables(
    observables: Mapping[str, ArrayLike] | None, shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    arrays = {name: checked_array(name, value) for name, value in (observables or {}).items()}
    return {
        name: checked_array(name, a, shape, (*a.shape[:1], *shape)) for name, a in arrays.items()
    }

"""Telling whether stored work belongs to the same model, options and start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from symtn.lattice.peps import PEPS, embedding_in
from symtn.models.model import Model, defining_arrays

from ..options import Options


def of_options(options: Options) -> dict[str, Any]:
    cell = options.chosen_cell
    charges = None if options.charges is None else np.asarray(options.charges).tolist()
    plain = {"cut": str(options.cut), "cell": cell and str(cell), "charges": charges}
    # Work from before an option existed lacks it, so its default is None.
    wave_vector = None if options.wave_vector is None else options.wave_vector.tolist()
    plain["spiral"] = None if options.finds_spiral else wave_vector or "none"
    given = {k: v.item() if isinstance(v, np.generic) else v for k, v in asdict(options).items()}
    return given | plain


def of_model(model: Model) -> list[float]:
    return of_arrays(*defining_arrays(model))


def of_start(model: Model) -> list[float]:
    return of_arrays(model.start) if model.start_is_given else []


def of_state(state: PEPS | None) -> list[float]:
    if state is None:
        return []
    spiral = embedding_in(state).spiral
    turn = [] if spiral is None else [spiral.generator, spiral.pitch]
    return of_arrays(*(tensor.data for tensor in state.tensors), *turn)


def of_arrays(*arrays: np.ndarray) -> list[float]:
    """Numbers that change with the arrays, but unlike a hash survive another machine's rounding."""
    flat = [np.ravel(array).astype(complex).view(float) for array in arrays]
    return [float(values @ np.cos(np.arange(len(values)) ** 2.0)) for values in flat]


def agree(first: Sequence[float], second: Sequence[float]) -> bool:
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-9, atol=1e-10)

"""Finding the U(1) charges that a dense array already respects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .groups import Charge, Group
from .legs import Leg


def find_charges(
    array: ArrayLike, alike: Sequence[Sequence[int]] = (), tolerance: float = 1e-8
) -> tuple[list[Leg], Charge]:
    """Find the U(1) charges that a dense array respects in its given basis.

    Several independent symmetries give a product of U(1) groups, and none gives dense legs.
    Charges are fixed only up to a scale, and a shift on each leg: here they are coprime, and 0 on
    the first state that a leg uses.

    Args:
        array: The dense tensor.
        alike: Lists of legs that must have the same charges, such as `[(1, 2, 3, 4)]` for the
            virtual legs of a PEPS tensor.
        tolerance: Entries up to this fraction of the largest count as zero.

    Returns:
        A list of legs, all of flow +1, and a total charge. Together they allow every entry that
            does not count as zero.

    Examples:
        >>> ice = np.indices((2, 2, 2, 2)).sum(axis=0) == 2
        >>> legs, charge = st.find_charges(ice, alike=[(0, 1, 2, 3)])
        >>> st.Tensor.from_dense(ice, legs, charge).data.size
        6
    """
    size = np.abs(np.asarray(array))
    if not np.isfinite(size).all() or not size.any():
        raise InputError("finding charges needs an array that is finite and not zero")
    leader = list(range(size.ndim))
    for axes in alike:
        if any(
            not 0 <= axis < size.ndim or size.shape[axis] != size.shape[axes[0]] for axis in axes
        ):
            raise InputError(f"the legs {list(axes)} of shape {size.shape} cannot be alike")
        leaders = {leader[axis] for axis in axes}
        leader = [min(leaders) if old in leaders else old for old in leader]

    # One unknown for each state of each kind of leg; each entry asks that its sum be the same.
    starts = np.cumsum([0, *size.shape])[leader]
    entries = np.argwhere(size > tolerance * size.max()) + starts
    counts = np.zeros((len(entries), sum(size.shape)), dtype=np.int64)
    np.add.at(counts, (np.arange(len(entries))[:, None], entries), 1)
    free = np.zeros(counts.shape[1], dtype=bool)
    for axis in set(leader):
        used = entries[:, [other for other in range(size.ndim) if leader[other] == axis]]
        free[used] = True
        free[used.min()] = False
    kernel = _integer_null_space(np.unique(counts[:, free] - counts[0, free], axis=0))
    if not len(kernel):
        return [Leg.dense(dim) for dim in size.shape], 0

    charges = np.zeros((counts.shape[1], len(kernel)), dtype=object)
    charges[free] = kernel.T
    labels = charges[:, 0] if len(kernel) == 1 else charges
    group = Group((0,) * len(kernel))
    legs = [Leg(group, list(labels[at : at + dim])) for at, dim in zip(starts, size.shape)]
    return legs, group.charge(labels[entries[0]].sum(axis=0))


def _integer_null_space(matrix: np.ndarray) -> np.ndarray:
    """Rows that span all integer solutions of matrix · x = 0, by Euclid's algorithm."""
    basis = np.eye(matrix.shape[1], dtype=int).astype(object)
    for equation in matrix.astype(object):
        values = basis @ equation
        while np.count_nonzero(values) > 1:
            pivot = min(np.flatnonzero(values), key=lambda row: abs(values[row]))
            multiples = values // values[pivot]
            multiples[pivot] = 0
            basis, values = (
                basis - np.outer(multiples, basis[pivot]),
                values - multiples * values[pivot],
            )
        basis = basis[values == 0]
    return basis

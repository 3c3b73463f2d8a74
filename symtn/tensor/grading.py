"""Between graded tensors and ordinary ones. docs/fermions.md has the convention."""

from __future__ import annotations

from collections.abc import Iterable

from ..symmetry.legs import Leg
from .signs import reversal, twists
from .structure import structure
from .tensor import Tensor, signed


def ungraded_leg(leg: Leg) -> Leg:
    return Leg(leg.group.ungraded, leg.charges, leg.flow) if leg.group.fermionic else leg


def on_legs(tensor: Tensor, legs: Iterable[Leg]) -> Tensor:
    """The same numbers on the same charges, graded or not as these legs are."""
    legs = tuple(legs)
    return Tensor.wrap(structure(legs[0].group, legs, tensor.charge), legs, tensor.data)


def ungraded(tensor: Tensor) -> Tensor:
    return on_legs(tensor, map(ungraded_leg, tensor.legs)) if tensor.group.fermionic else tensor


def acting(operator: Tensor) -> Tensor:
    """Between an operator's entries and the matrix by which it acts in `tensordot`, either way."""
    if not operator.group.fermionic:
        return operator
    columns = range(operator.ndim // 2, operator.ndim)
    return signed(operator, reversal(columns) ^ twists(operator.legs, columns, 1))


def closing(tensor: Tensor, axes: Iterable[int], side: int) -> Tensor:
    """The conjugate that gives a sum of squares over these legs, on its left (−1) or right (+1)."""
    if not tensor.group.fermionic:
        return tensor.conj()
    return signed(tensor, twists(tensor.legs, axes, side)).conj()


def is_odd(tensor: Tensor) -> bool:
    return tensor.group.fermionic and bool(tensor.group.parity(tensor.charge))


def least(tensor: Tensor) -> Tensor:
    """The tensor without charges, or with the parity alone if it is graded."""
    if not (group := tensor.group).fermionic:
        return Tensor.from_dense(tensor.to_dense())
    legs = [Leg(group.least, map(group.parity, leg.charges), leg.flow) for leg in tensor.legs]
    return Tensor.from_dense(tensor.to_dense(), legs, group.parity(tensor.charge))

"""Traces, outer products, and fusing and splitting legs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product

import numpy as np

from ..errors import InputError
from ..symmetry.groups import Charge, Trivial
from ..symmetry.legs import Leg, mismatch
from . import tape
from .derivatives import constant, with_adjoint
from .plans import planned
from .signs import reversal, twists
from .structure import structure
from .tensor import Tensor, checked_axes, signed, tensordot


def outer(a: Tensor, b: Tensor) -> Tensor:
    """Compute the tensor product of two tensors.

    Args:
        a: The first factor.
        b: The second factor, which must have the same symmetry group.

    Returns:
        A tensor with the legs of `a` and then those of `b`, and the sum of their charges.

    Examples:
        >>> one = st.Tensor.identity(st.Leg(st.U1, [1, -1]))
        >>> st.outer(one, one).shape
        (2, 2, 2, 2)
    """
    return tensordot(a, b, 0)


def trace(tensor: Tensor, axis1: int = 0, axis2: int = 1) -> Tensor:
    """Contract two legs of one tensor with each other.

    Args:
        tensor: The tensor to trace.
        axis1: The position of the first leg.
        axis2: The position of the second leg, which must be dual to the first.

    Returns:
        A tensor with the remaining legs, in their old order.

    Examples:
        >>> print(st.trace(st.Tensor.identity(st.Leg(st.U1, [0, 1, 1]))).item())
        3.0
    """
    i, j = checked_axes((axis1, axis2), tensor.ndim)
    if reason := mismatch(tensor.legs[i], tensor.legs[j]):
        raise InputError(f"cannot trace leg {i} with leg {j}: {reason}")
    return tensordot(tensor, Tensor.identity(tensor.legs[j]), ((i, j), (0, 1)))


def charged_parts(matrix: np.ndarray, leg: Leg) -> list[Tensor]:
    """A dense operator on `leg`, as a sum of tensors that each have one total charge."""
    group, legs = leg.group, (leg, leg.dual)
    if matrix.shape != (leg.dim, leg.dim):
        raise InputError(f"the operator needs shape {(leg.dim, leg.dim)}, not {matrix.shape}")
    steps = {group.add(q, p, -1) for q, p in product(leg.sectors, repeat=2)}
    parts = [Tensor.from_dense(matrix, legs, charge, tolerance=1) for charge in sorted(steps)]
    return [part for part in parts if part.data.any()]


def padded(tensor: Tensor, legs: Sequence[Leg]) -> Tensor:
    """The tensor on larger legs, with zeros after the old states of each charge."""
    for old, new in zip(tensor.legs, legs, strict=True):
        if any(size > new.sectors.get(q, 0) for q, size in old.sectors.items()):
            raise InputError(f"the leg {old} does not fit into {new}")
    larger = Tensor.zeros(legs, tensor.charge, tensor.dtype)
    blocks = larger.blocks
    for key, block in tensor.blocks.items():
        blocks[key][tuple(map(slice, block.shape))] = block
    return larger


def fuse_legs(legs: Sequence[Leg]) -> Leg:
    """The product space in row-major order, with the flow of the first leg."""
    group, flow = legs[0].group, legs[0].flow
    charges = [group.zero]
    for leg in legs:
        charges = [group.add(q, p, flow * leg.flow) for q, p in product(charges, leg.charges)]
    return Leg(group, charges, flow, parts=legs)


def relabelled(tensor: Tensor, legs: Sequence[Leg]) -> Tensor:
    """The same blocks, on legs that list their states in another order."""
    blocks = structure(tensor.group, tuple(legs), tensor.charge)
    return Tensor.wrap(blocks, tuple(legs), tensor.data)


def stacked(tensors: Sequence[Tensor]) -> Tensor:
    """Tensors of one structure side by side, on a last leg without charge."""
    first, count = tensors[0], len(tensors)
    legs = (*first.legs, Leg(first.group, {first.group.zero: count}))
    buffers = [tensor.data for tensor in tensors]
    data = np.stack([*map(tape.plain, buffers)], axis=1).ravel()
    data = tape.attach(data, buffers, lambda g, wanted: [g[i::count] for i in wanted])
    return Tensor.wrap(structure(first.group, legs, first.charge), legs, data)


def unstacked(tensor: Tensor) -> list[Tensor]:
    """The inverse of `stacked`."""
    *legs, last = tensor.legs
    blocks = structure(tensor.group, tuple(legs), tensor.charge)

    def part(i: int) -> np.ndarray:
        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            zero = np.zeros(blocks.size)
            return np.stack([cotangent if k == i else zero for k in range(last.dim)], 1).ravel()

        return tape.mapped(tape.plain(tensor.data)[i :: last.dim].copy(), tensor.data, adjoint)

    return [Tensor.wrap(blocks, tuple(legs), part(i)) for i in range(last.dim)]


def fuse(tensor: Tensor, axes: Sequence[int]) -> Tensor:
    """Merge several legs into one, as a reshape of the dense array would.

    A fermionic tensor takes the signs that let the new leg contract as its parts do.

    Args:
        tensor: The tensor whose legs are merged.
        axes: The positions of the legs to merge. The first varies slowest in the new leg, and gives
            it its flow.

    Returns:
        A tensor with the new leg at the lowest of these positions.

    Examples:
        >>> spin = st.Leg(st.U1, [1, -1])
        >>> pair = st.fuse(st.Tensor.random([spin, spin], seed=0), (0, 1))
        >>> list(pair.legs[0].charges)
        [2, 0, 0, -2]
    """
    axes = checked_axes(axes, tensor.ndim)
    if not axes:
        raise InputError("name at least one leg to fuse")
    at, rest = min(axes), [axis for axis in range(tensor.ndim) if axis not in axes]
    parted = tensor.transpose(*rest[:at], *axes, *rest[at:])
    leg = fuse_legs(parted.legs[at : at + len(axes)])
    legs = (*parted.legs[:at], leg, *parted.legs[at + len(axes) :])
    fused = Tensor.zeros(legs, tensor.charge, tensor.dtype)
    for small, large, index in _pieces(_bundled(constant(parted), at, len(axes)), fused, at):
        large[index] = small
    return with_adjoint(fused, parted, lambda cotangent: split(cotangent, at))


def split(tensor: Tensor, axis: int, legs: Sequence[Leg] | None = None) -> Tensor:
    """Split one leg into several, which undoes `fuse`.

    Args:
        tensor: The tensor whose leg is split.
        axis: The position of the leg to split.
        legs: The legs to split it into. They are needed only if the leg did not come from `fuse`.

    Returns:
        A tensor with the new legs in the place of the old one.

    Examples:
        >>> spin = st.Leg(st.U1, [1, -1])
        >>> st.split(st.fuse(st.Tensor.random([spin, spin], seed=0), (0, 1)), 0).shape
        (2, 2)
    """
    (at,) = checked_axes([axis], tensor.ndim)
    parts = tuple(tensor.legs[at].parts if legs is None else legs)
    if not parts:
        raise InputError(f"leg {at} was not made by fusing; give the legs to split it into")
    if (leg := fuse_legs(parts)) != tensor.legs[at]:
        raise InputError(f"{parts} fuse to {leg}, but leg {at} is {tensor.legs[at]}")
    before, after = tensor.legs[:at], tensor.legs[at + 1 :]
    parted = Tensor.zeros((*before, *parts, *after), tensor.charge, tensor.dtype)
    for small, large, index in _pieces(parted, constant(tensor), at):
        small[...] = large[index]
    parted = _bundled(parted, at, len(parts))
    return with_adjoint(parted, tensor, lambda g: fuse(g, range(at, at + len(parts))))


def _bundled(parted: Tensor, at: int, count: int) -> Tensor:
    """Of the two ends of a graded bundle, that of flow −1 takes all its signs."""
    if not parted.group.fermionic or parted.legs[at].flow > 0:
        return parted
    axes = range(at, at + count)
    return signed(parted, reversal(axes) ^ twists(parted.legs, axes, 1))


def _pieces(
    parted: Tensor, fused: Tensor, at: int
) -> Iterator[tuple[np.ndarray, np.ndarray, tuple]]:
    """Each block of `parted`, the block of `fused` that holds it, and its index there."""
    end, large = at + 1 + parted.ndim - fused.ndim, fused.blocks
    places, before = _fused_places(parted.legs[at:end]), (slice(None),) * at
    for key, small in parted.blocks.items():
        charge, states = places(key[at:end])
        yield small, large[(*key[:at], charge, *key[end:])], (*before, states)


@planned(512)
def _fused_places(parts: tuple[Leg, ...]) -> Callable[[tuple], tuple[Charge, np.ndarray]]:
    """For a charge on each of some legs: its sector of the fused leg, and the states there."""
    leg = fuse_legs(parts)
    charges = leg.charges

    @cache
    def places(key: tuple) -> tuple[Charge, np.ndarray]:
        states = np.ix_(*(part.positions[q] for part, q in zip(parts, key)))
        dense = np.ravel_multi_index(states, [part.dim for part in parts])
        charge = charges[dense.flat[0]]
        return charge, np.searchsorted(leg.positions[charge], dense)

    return places


def reshape(tensor: Tensor, shape: Sequence[int]) -> Tensor:
    """Reach `shape` by fusing neighbouring legs and splitting legs that were fused.

    Sizes alone are ambiguous next to legs of size 1. Then legs at the front are left as they are.
    """
    shape = tuple(map(int, shape))
    if tensor.group == Trivial and np.prod(shape) == tensor.data.size:
        return Tensor(map(Leg.dense, shape), tape.plain(tensor.data)).like(tensor.data)
    steps = _reshape_steps(tensor.legs, shape, 0)
    if steps is None:
        raise InputError(
            f"cannot reshape a symmetric tensor from {tensor.shape} to {shape}: it can only fuse "
            "neighbouring legs or split a fused leg, since other legs would have no charges"
        )
    for at, count in steps:
        tensor = fuse(tensor, range(at, at + count)) if count else split(tensor, at)
    return tensor


def _reshape_steps(
    legs: tuple[Leg, ...], shape: tuple[int, ...], at: int
) -> list[tuple[int, int]] | None:
    """(position, count) of each fusion from `at` on; a count of 0 is a split."""
    if not legs or not shape:
        return None if legs or shape else []
    for count in range(1, len(legs) + 1):
        if np.prod([leg.dim for leg in legs[:count]]) == shape[0]:
            rest = _reshape_steps(legs[count:], shape[1:], at + 1)
            if rest is not None:
                return rest if count == 1 else [(at, count), *rest]
    if legs[0].parts and (rest := _reshape_steps(legs[0].parts + legs[1:], shape, at)) is not None:
        return [(at, 0), *rest]
    return None


def on_leg(tensor: Tensor, axis: int, matrix: np.ndarray) -> Tensor:
    """A tensor with a neutral matrix applied to one leg."""
    result = tensor.like(np.empty_like(tensor.data, np.result_type(tensor.dtype, matrix)))
    positions = tensor.legs[axis].positions
    for (key, block), new in zip(tensor.blocks.items(), result.blocks.values()):
        states = positions[key[axis]]
        new[...] = (block.swapaxes(axis, -1) @ matrix[states][:, states].T).swapaxes(axis, -1)
    return result

"""Recording a function of tensors, and saying which of their changes count."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from ..replay.symbols import Task, launch
from . import tape
from .tensor import Tensor

# A value of zero stands as 1e-16 of the largest, so dividing even by its root gains 1e8.
UNBOUNDED = 1e4


class Pullback(Protocol):
    def __call__(self, cotangent: Any, wanted: range | None = None) -> np.ndarray: ...


def record(function: Callable[..., Any], *tensors: Tensor) -> tuple[Any, Pullback]:
    """The value of a function, and its pullback, which may be called any number of times.

    The function returns a number, or tensors, which come back as one `flat` vector. The pullback
    maps a cotangent of that value to the `flat` cotangent of the arguments, or of those `wanted`.
    """

    def on_buffers(*buffers: Any) -> Any:
        result = function(*map(Tensor.like, tensors, buffers))
        return flat(result) if isinstance(result, Sequence) else result

    recorded = tape.Tape(on_buffers, [tensor.data for tensor in tensors])

    def pull(cotangent: Any, wanted: range | None = None) -> np.ndarray:
        found = recorded.pull(cotangent, range(len(tensors)) if wanted is None else wanted)
        return joined([buffer.view(float) for buffer in found])

    return recorded.value, pull


def joined(buffers: Sequence[np.ndarray]) -> np.ndarray:
    """The buffers end to end, which may be traced."""
    arrays = [*map(tape.plain, buffers)]
    cuts = [0, *accumulate([array.size for array in arrays])]
    dtype = np.result_type(*{array.dtype for array in arrays})
    (whole,) = launch(_bind_joining, arrays, cuts[-1:], dtype)
    return tape.attach(whole, buffers, lambda g, wanted: [g[cuts[i] : cuts[i + 1]] for i in wanted])


def _bind_joining(*arrays: np.ndarray) -> list[Task]:
    return [partial(np.concatenate, arrays[:-1], 0, arrays[-1])]


def parted(buffer: np.ndarray, sizes: Sequence[int]) -> list[np.ndarray]:
    """The inverse of `joined`."""
    whole, ends = tape.plain(buffer), pairwise(accumulate(sizes, initial=0))
    return tape.mapped_to_several([whole[start:end] for start, end in ends], buffer, joined)


def flat(tensors: Sequence[Tensor]) -> np.ndarray:
    """The buffers end to end, as real numbers: two for each complex entry."""
    buffers = [tape.plain(tensor.data) for tensor in tensors]
    dtypes, cuts = [b.dtype for b in buffers], [0, *accumulate(b.nbytes // 8 for b in buffers)]

    def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list[np.ndarray]:
        return [cotangent[cuts[i] : cuts[i + 1]].view(dtypes[i]) for i in wanted]

    vector = joined([buffer.view(float) for buffer in buffers])
    return tape.attach(vector, [tensor.data for tensor in tensors], adjoint)


def unflat(vector: np.ndarray, like: Sequence[Tensor]) -> list[Tensor]:
    """The inverse of `flat`."""
    start, tensors = 0, []
    for tensor in like:
        place = slice(start, start := start + tensor.data.nbytes // 8)
        tensors.append(tensor.like(vector[place].view(tensor.dtype)))
    return tensors


def constant(tensor: Tensor) -> Tensor:
    """The same tensor, whose changes do not count."""
    return tensor.like(tape.plain(tensor.data)) if tape.is_traced(tensor.data) else tensor


def twice(tensor: Tensor) -> Tensor:
    """The same tensor, whose changes count twice.

    Where a tensor and its mirror image contribute alike, one is marked `twice` and the other
    `constant`, which saves the products for the second.
    """
    return tensor.like(tape.mapped(tape.plain(tensor.data), tensor.data, lambda g: 2 * g))


def with_adjoint(value: Tensor, source: Tensor, adjoint: Callable[[Tensor], Tensor]) -> Tensor:
    """`value`, which was computed from the `constant` source, as a function of it."""
    if not tape.is_traced(source.data):
        return value
    data = tape.mapped(value.data, source.data, lambda g: adjoint(value.like(g)).data)
    return value.like(data)


def with_joint_adjoint(
    values: Sequence[Tensor], source: Tensor, adjoint: Callable[..., Tensor]
) -> list[Tensor]:
    """`with_adjoint` for several values. The adjoint takes the cotangents of all at once."""

    def pull(cotangents: Sequence[np.ndarray]) -> np.ndarray:
        return adjoint(*map(Tensor.like, values, cotangents)).data

    buffers = tape.mapped_to_several([value.data for value in values], source.data, pull)
    return [*map(Tensor.like, values, buffers)]


def check_bounded(source: Tensor, steep: Tensor, rest: Tensor, operation: str) -> None:
    """For an adjoint, whose cotangent of `source` has a `steep` part that was divided by zero.

    That part is harmless if it stayed small, or if the source cannot change along it, as a product
    x·x† cannot raise its rank.
    """

    def reach(cotangent: Tensor) -> float:
        data = cotangent.data
        return tape.reach(source.data, data if source.dtype.kind == "c" else data.real)

    if steep.norm() > UNBOUNDED * rest.norm() and reach(steep) > UNBOUNDED * reach(rest):
        raise InputError(
            f"the function has no derivative here: it takes {operation} of a matrix that is not of "
            "full rank; drop the values that are zero with a `cutoff`"
        )

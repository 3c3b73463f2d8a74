"""Stand-ins for arrays, which note every call that is made with them.

A symbol computes like its array, but gives nobody the numbers, so none can enter a recording as a
constant. It may decide an `if`: a replay checks that the answer is still the same. A symbol is
never changed in place, so each buffer is written by one call.
"""

from __future__ import annotations

import operator
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..buffers import empty

Task = Callable[[], Any]
# From the arrays that a call reads, and then those that it writes, to the tasks that do it.
Bind = Callable[..., Sequence[Task]]

_ASK_NO_NUMBERS = np.shape, np.ndim, np.size, np.result_type, np.iscomplexobj


class Diverged(Exception):
    """The recorded code would take another way with these numbers."""


@dataclass(eq=False, slots=True)
class Buffer:
    calls: list[Call]  # of its recording
    nbytes: int


@dataclass(slots=True)
class Place:
    """An array without its memory."""

    buffer: Buffer
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype


class Call(NamedTuple):
    bind: Bind
    arguments: Sequence[Any]  # nested lists and tuples, with a place for each symbol
    reads: list[Buffer]
    writes: list[Place]
    seconds: float


def _method(name: str, may_be_view: bool = False) -> Any:
    def method(self: Symbol, *arguments: Any, **options: Any) -> Any:
        if may_be_view:
            return self._seen_as(operator.methodcaller(name, *arguments, **options))
        return _whole(partial(getattr(np.ndarray, name), **options), (self, *arguments))

    return method


def _view(name: str) -> Any:
    return property(lambda self: self._seen_as(operator.attrgetter(name)))


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    __slots__ = ("place", "value")

    def __init__(self, value: np.ndarray, place: Place) -> None:
        self.value, self.place = value, place

    @classmethod
    def of(cls, value: np.ndarray, calls: list[Call]) -> Symbol:
        """Make a symbol for an array that fills its memory."""
        return cls(value, Place(Buffer(calls, value.nbytes), 0, *_form(value)))

    dtype, shape, ndim, size, nbytes, itemsize = (
        property(operator.attrgetter(f"value.{name}"))
        for name in ("dtype", "shape", "ndim", "size", "nbytes", "itemsize")
    )
    T, real, imag = map(_view, ("T", "real", "imag"))
    astype, diagonal, ravel, reshape, view = (
        _method(name, True) for name in ("astype", "diagonal", "ravel", "reshape", "view")
    )
    any, argmax, copy, max, min, sum = map(_method, ("any", "argmax", "copy", "max", "min", "sum"))
    __hash__ = object.__hash__

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Symbol]:
        return (self[i] for i in range(len(self)))

    def conj(self) -> Any:
        return np.conj(self) if self.dtype.kind == "c" else self

    def item(self) -> Symbol:
        return self.reshape(())

    def __getitem__(self, index: Any) -> Symbol:
        if _symbols([index]):
            return _whole(operator.getitem, (self, index))
        # With an ellipsis, one entry is a view too.
        return self._seen_as(operator.itemgetter((index, ...) if type(index) is int else index))

    def __bool__(self) -> bool:
        answer = bool(self.value)
        _note(partial(_guard, answer), [self], [self], [], 0.0)
        return answer

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError(
            "a recording cannot follow this use of an array; make its function `atomic`"
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        known = all(isinstance(x, Symbol | np.ndarray | np.generic | Number) for x in inputs)
        if not known or method != "__call__" or options or ufunc.nout > 1:
            return NotImplemented
        began = time.perf_counter()
        result = np.asarray(ufunc(*replaced(inputs, Symbol, _value)))
        bind = partial(_with_output, ufunc)
        return _note(bind, inputs, _symbols(inputs), [result], time.perf_counter() - began)[0]

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: dict) -> Any:
        if function in _ASK_NO_NUMBERS:
            return function(*replaced(arguments, Symbol, _value))
        if "out" in options or function in (np.copyto, np.fill_diagonal):
            return NotImplemented
        return _whole(partial(function, **options), arguments)

    def _seen_as(self, function: Callable[[np.ndarray], Any]) -> Symbol:
        """Whether this function gives a view depends on the strides, and not on the numbers."""
        if (view := function(self.value)) is self.value:
            return self
        if not np.may_share_memory(view, self.value):
            return _whole(function, [self])
        offset = self.place.offset + _address(view) - _address(self.value)
        return Symbol(view, Place(self.place.buffer, offset, *_form(view)))


for _name in "add", "sub", "mul", "truediv":
    setattr(Symbol, f"__i{_name}__", getattr(Symbol, f"__{_name}__"))


def atomic(function: Callable[..., Any]) -> Callable[..., Any]:
    """A recording holds this function as one call, so it may do anything with its numbers.

    It returns an array or a number, or a tuple of these. All that varies must be among its
    positional arguments.
    """

    @wraps(function)
    def wrapped(*arguments: Any) -> Any:
        if Symbol in map(type, arguments):
            return _whole(function, arguments)
        return function(*arguments)

    return wrapped


def launch(bind: Bind, inputs: Sequence[Any], sizes: Sequence[int], dtype: np.dtype) -> list[Any]:
    """Run a kernel that fills new flat buffers of these sizes."""
    outputs, symbols = [empty(size, dtype) for size in sizes], Symbol in map(type, inputs)
    began = time.perf_counter()
    for task in bind(*(replaced(inputs, Symbol, _value) if symbols else inputs), *outputs):
        task()
    if symbols:
        return _note(bind, inputs, _symbols(inputs), outputs, time.perf_counter() - began)
    return outputs


def contiguous(array: Any, dtype: DTypeLike | None = None) -> Any:
    """An array or a symbol in row-major order, copied only if need be."""
    if type(array) is Symbol:
        return array.astype(dtype or array.dtype, order="C", copy=False)
    return np.asarray(array, dtype, order="C")


def replaced(items: Sequence[Any], kind: type, function: Callable[[Any], Any]) -> list[Any]:
    """The items, with `function` applied to each of this kind, within lists and tuples too."""
    return [
        function(item)
        if type(item) is kind
        else type(item)(replaced(item, kind, function))
        if type(item) in (list, tuple)
        else item
        for item in items
    ]


def _whole(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Record a function that allocates its own results."""
    began = time.perf_counter()
    result = function(*replaced(arguments, Symbol, _value))
    several = isinstance(result, tuple | list)
    arrays = [np.array(part, order="K") for part in (result if several else [result])]
    bind = partial(_copying, function, len(arguments), several)
    found = _note(bind, arguments, _symbols(arguments), arrays, time.perf_counter() - began)
    return tuple(found) if several else found[0]


def _note(
    bind: Bind, arguments: Sequence[Any], symbols: list[Symbol], results: list, seconds: float
) -> list[Symbol]:
    reads = [symbol.place.buffer for symbol in symbols]
    found = [Symbol.of(result, reads[0].calls) for result in results]
    places = replaced(arguments, Symbol, operator.attrgetter("place"))
    reads[0].calls.append(Call(bind, places, reads, [symbol.place for symbol in found], seconds))
    return found


def _with_output(ufunc: np.ufunc, *arrays: Any) -> list[Task]:
    return [partial(ufunc, *arrays[:-1], out=arrays[-1])]


def _copying(function: Callable, count: int, several: bool, *arrays: Any) -> list[Task]:
    arguments, outputs = arrays[:count], arrays[count:]

    def task() -> None:
        result = function(*arguments)
        for output, part in zip(outputs, result if several else [result], strict=True):
            part = np.asarray(part)
            if part.shape != output.shape or part.dtype != output.dtype:
                raise Diverged
            output[...] = part

    return [task]


def _guard(answer: bool, array: np.ndarray) -> list[Task]:
    def task() -> None:
        if bool(array) is not answer:
            raise Diverged

    return [task]


def _symbols(items: Sequence[Any]) -> list[Symbol]:
    found: list[Symbol] = []
    replaced(items, Symbol, found.append)
    return found


_value, _form = operator.attrgetter("value"), operator.attrgetter("shape", "strides", "dtype")


def _address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]

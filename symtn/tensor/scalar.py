"""A tensor without legs, such as a closed network, is a number."""

from __future__ import annotations

import operator
from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np

from ..replay.symbols import Symbol
from . import tape


def is_number(value: Any) -> bool:
    if isinstance(value, Scalar | np.ndarray | Symbol):
        return value.ndim == 0
    return isinstance(value, Number) or (tape.is_traced(value) and np.ndim(tape.plain(value)) == 0)


def as_number(value: Any) -> Any:
    return value.item() if isinstance(value, Scalar | np.ndarray) and value.ndim == 0 else value


def _on_numbers(function: Callable[[Any, Any], Any], swapped: bool = False) -> Callable:
    def method(self: Scalar, other: Any) -> Any:
        if not (is_number(self) and is_number(other)):
            return NotImplemented
        both = self.item(), as_number(other)
        return function(*(both[::-1] if swapped else both))

    return method


class Scalar(tape.Operand):
    """The arithmetic that a tensor has only if it has no legs. It gives plain numbers."""

    __slots__ = ()
    ndim: Any
    item: Callable[[], Any]

    __lt__, __le__ = _on_numbers(operator.lt), _on_numbers(operator.le)
    __gt__, __ge__ = _on_numbers(operator.gt), _on_numbers(operator.ge)
    __eq__, __hash__ = _on_numbers(operator.eq), object.__hash__
    __radd__, __rsub__ = _on_numbers(operator.add), _on_numbers(operator.sub, swapped=True)
    __pow__, __rpow__ = _on_numbers(operator.pow), _on_numbers(operator.pow, swapped=True)
    __rtruediv__ = _on_numbers(operator.truediv, swapped=True)

    def __abs__(self) -> Any:
        return abs(self.item())

    def __float__(self) -> float:
        return float(tape.untraced(self.item()))

    def __complex__(self) -> complex:
        return complex(tape.untraced(self.item()))

    def __round__(self, digits: int | None = None) -> Any:
        return round(float(self), digits)

    def __format__(self, spec: str) -> str:
        return format(tape.plain(self.item()), spec) if spec else str(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """`np.float64(2) * tensor` stays a tensor. Other functions take only numbers."""
        if method != "__call__" or options:
            return NotImplemented
        if ufunc is np.multiply:
            return inputs[0] * inputs[1] if inputs[0] is self else inputs[1] * inputs[0]
        if all(is_number(given) for given in inputs if isinstance(given, Scalar)):
            return ufunc(*map(as_number, inputs))
        return NotImplemented

"""Singular values and eigenvalues as the vector that TensorNetwork's callers expect."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..symmetry.legs import Leg
from ..tensor import tape
from ..tensor.adjoints import is_null
from ..tensor.derivatives import check_bounded, constant, with_adjoint
from ..tensor.scalar import as_number, is_number
from ..tensor.tensor import Tensor


class Values(NDArrayOperatorsMixin, tape.Operand):
    """Singular values or eigenvalues as a NumPy vector that remembers the charges of its bond.

    A tensor with one leg could hold only one charge. Beside a tensor, `@` takes it as the diagonal
    `matrix`.
    """

    def __init__(self, matrix: Tensor, is_real: bool = True) -> None:
        self.matrix, self._is_real = matrix, is_real

    @classmethod
    def of(cls, vector: Any, leg: Leg) -> Values:
        """The matrix has the legs (leg, leg.dual)."""
        one, places = Tensor.identity(leg), _diagonal_places(leg)
        data = np.zeros(one.data.size, np.result_type(float, tape.plain(vector)))
        data[places] = tape.plain(vector)
        return cls(one.like(tape.mapped(data, vector, lambda g: g[places])), data.dtype.kind == "f")

    @cached_property
    def vector(self) -> np.ndarray:
        vector = self.matrix.data[_diagonal_places(self.matrix.legs[0])]
        return vector.real if self._is_real else vector

    def mapped(self, function: Callable[[Any], Any]) -> Values:
        """In a multiplet, changes off the real diagonal count too, with the function's slope."""
        leg, data = self.matrix.legs[0], self.matrix.data
        if not tape.is_traced(data):
            return Values.of(function(self.vector), leg)
        values = tape.plain(self.vector)
        null = Values.of(is_null(values, np.abs(values).max()), leg).matrix

        def checked(cotangent: Tensor) -> Tensor:
            others = Tensor.identity(leg) - null
            steep, rest = (part @ cotangent @ part for part in (null, others))
            check_bounded(self.matrix, steep, rest, "a function of the values")
            return cotangent

        source = with_adjoint(constant(self.matrix), self.matrix, checked)
        found = Values.of(function(vector := Values(source, self._is_real).vector), leg)
        recorded, one = tape.Tape(function, [values]), np.ones_like(tape.plain(found.vector))
        slopes = recorded.pull(one, range(1))[0].real
        if not found._is_real:
            slopes = slopes + 1j * recorded.pull(1j * one, range(1))[0].real
        off_diagonal = source - Values.of(vector, leg).matrix
        return Values(found.matrix + Values.of(slopes, leg).matrix @ off_diagonal, found._is_real)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        def apply(vector: Any) -> Any:
            others = (x.vector if isinstance(x, Values) else as_number(x) for x in inputs)
            given = [vector if x is self else other for x, other in zip(inputs, others)]
            return getattr(ufunc, method)(*given, **options)

        options.pop("out", None)  # `values /= norm` binds the name anew
        gives_numbers = any(types.endswith("->d") for types in ufunc.types)
        entrywise = method == "__call__" and not ufunc.signature and gives_numbers
        if entrywise and all(x is self or is_number(x) for x in inputs):
            constant = not any(map(tape.is_traced, map(as_number, inputs)))
            if constant:
                return self.mapped(apply)
            if ufunc in (np.multiply, np.true_divide) and inputs[0] is self:
                factor = ufunc(1, as_number(inputs[1]))
                return Values(
                    self.matrix * factor, self._is_real and np.isrealobj(tape.plain(factor))
                )
        return apply(self.vector)

    def __matmul__(self, other: Any) -> Any:
        return self.matrix @ other if isinstance(other, Tensor) else self.vector @ other[:]

    def __rmatmul__(self, other: Any) -> Any:
        return other @ (self.matrix if isinstance(other, Tensor) else self.vector)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(tape.untraced(self.vector), dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("matrix", "vector"):
            raise AttributeError(name)
        return getattr(self.vector, name)

    def __getitem__(self, index: Any) -> Any:
        return self.vector[index]

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __repr__(self) -> str:
        return f"Values({tape.plain(self.vector)}, charges={self.matrix.legs[0].charges})"


def _diagonal_places(leg: Leg) -> np.ndarray:
    """Where the diagonal entry of each state lies in the buffer of a matrix."""
    places, start = np.zeros(leg.dim, int), 0
    for charge, size in leg.sectors.items():
        places[leg.positions[charge]] = start + (size + 1) * np.arange(size)
        start += size**2
    return places


def ordered(matrix: Tensor, sign: int) -> Leg:
    """The first leg of a diagonal matrix, with its states listed by rising `sign` times value."""
    leg = matrix.legs[0]
    order = np.argsort(sign * tape.plain(Values(matrix).vector), kind="stable")
    charges = leg.charges
    return Leg(leg.group, [charges[i] for i in order], leg.flow)

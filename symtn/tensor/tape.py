"""The tape: reverse-mode derivatives, recorded by autograd.

While a function is recorded, the buffer of a tensor and the numbers computed from it are *traced*.
Sums, scalings and NumPy's elementary functions are autograd's own. Every other operation computes
on plain arrays and then `attach`es its adjoint.

The walk backwards is symtn's. Unlike autograd's, it can leave out what only some inputs need, so
one recording serves both the many products of a linear solver and the gradient after it.

A cotangent G of an array X is meant as in d cost = Re⟨G|dX⟩. autograd's own are the conjugates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.core import SparseObject, VJPNode, VSpace, add_outgrads, vspace
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import toposort, trace_stack

from ..errors import InputError
from ..replay.symbols import Symbol, contiguous

# From the result's cotangent and the positions of the traced inputs, to their cotangents.
Adjoint = Callable[[Any, Sequence[int]], Sequence[Any]]
Walk = list[tuple[Any, list[int]]]

NESTED = (
    "a function that is differentiated uses a tensor of an enclosing `value_and_grad`; "
    "there are no second derivatives"
)
# The value of the tape that is being pulled back, and its cotangent.
_pulled: ContextVar[tuple[Any, Any]] = ContextVar("pulled", default=(0.0, 0.0))


class Operand:
    """Its own arithmetic applies where it meets a traced number, on either side."""

    __slots__ = ()


def _deferring(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda box, other: NotImplemented if isinstance(other, Operand) else method(box, other)


# Traced numbers should act like plain ones, so autograd's type gets what it lacks for that.
for _name in "__add__", "__sub__", "__mul__", "__truediv__":
    setattr(ArrayBox, _name, _deferring(getattr(ArrayBox, _name)))
ArrayBox.real, ArrayBox.imag = property(anp.real), property(anp.imag)
ArrayBox.conj = ArrayBox.conjugate = lambda box: anp.conj(box)
# A tape can itself be recorded for replay.
ArrayBox.register(Symbol)
VSpace.register(Symbol, lambda symbol: vspace(symbol.value))


def is_traced(value: Any) -> bool:
    return type(value) is ArrayBox


def plain(value: Any) -> Any:
    if type(value) is not ArrayBox:
        return value
    if type(value._value) is ArrayBox:
        raise InputError(NESTED)
    return value._value


def untraced(value: Any) -> Any:
    """For a conversion that would silently lose the derivative."""
    if is_traced(value):
        raise InputError(
            "inside a function that is differentiated, a float or a NumPy array would lose the "
            "derivative; use `item()` or `to_dense()`, and NumPy's functions in place of math's"
        )
    return value


def attach(value: Any, inputs: Sequence[Any], adjoint: Adjoint) -> Any:
    """`value`, which was computed from the plain `inputs`, as a traced function of them."""
    if positions := [i for i, given in enumerate(inputs) if type(given) is ArrayBox]:
        if len({inputs[i]._trace for i in positions}) > 1:
            raise InputError(NESTED)
        node = VJPNode.__new__(VJPNode)
        node.parents = [inputs[i]._node for i in positions]
        node.vjp = _Attached(adjoint, positions, [_is_complex(inputs[i]._value) for i in positions])
        return ArrayBox(value, inputs[positions[0]]._trace, node)
    return value


def mapped(value: Any, source: Any, adjoint: Callable[[Any], Any]) -> Any:
    """`attach` for a function of one input."""
    return attach(value, [source], lambda g, _: [adjoint(g)]) if is_traced(source) else value


def conj(value: Any) -> Any:
    """The complex conjugate. A real array is not copied."""
    return anp.conj(value) if _is_complex(plain(value)) else value


def real(value: Any) -> Any:
    return anp.real(value) if is_traced(value) else value.real


def _is_complex(value: Any) -> bool:
    return value.dtype.kind == "c" if type(value) is np.ndarray else np.iscomplexobj(value)


class _Attached(NamedTuple):
    """The adjoint of a node, which can give the cotangents of only some of its parents."""

    adjoint: Adjoint
    positions: list[int]
    is_complex: list[bool]

    def pull(self, cotangent: Any, chosen: Sequence[int]) -> list[Any]:
        found = self.adjoint(contiguous(cotangent), [self.positions[k] for k in chosen])
        return [
            contiguous(g, complex) if self.is_complex[k] else g.real for k, g in zip(chosen, found)
        ]


class Tape:
    """One call of a function of arrays, which can be pulled back any number of times."""

    def __init__(self, function: Callable[..., Any], arrays: Sequence[np.ndarray]) -> None:
        self._arrays, self._roots = arrays, [VJPNode.new_root() for _ in arrays]
        with trace_stack.new_trace() as trace:
            result = function(*(ArrayBox(a, trace, root) for a, root in zip(arrays, self._roots)))
        if is_traced(result) and result._trace != trace:
            raise InputError(NESTED)
        self.value, self._end = plain(result), result._node if is_traced(result) else None
        self._walks: dict[range, Walk] = {}

    def pull(self, cotangent: Any, wanted: range) -> list[np.ndarray]:
        """The cotangents of the arrays with these numbers."""
        if wanted not in self._walks:
            self._walks[wanted] = _walk(self._end, {self._roots[i] for i in wanted})
        token = _pulled.set((self.value, cotangent))
        try:
            sums = _pull(self._walks[wanted], self._end, cotangent)
        finally:
            _pulled.reset(token)
        return [
            contiguous(sums[self._roots[i]][0], self._arrays[i].dtype)
            if self._roots[i] in sums
            else np.zeros(self._arrays[i].shape, self._arrays[i].dtype)
            for i in wanted
        ]


def cost() -> float:
    """For an adjoint: the size of the number whose gradient it is part of."""
    value, cotangent = _pulled.get()
    return float(np.sum(np.abs(value * cotangent)))


def reach(source: Any, cotangent: np.ndarray) -> float:
    """For an adjoint: the norm of the gradient that this cotangent of a traced array would give."""
    roots = {node for node in toposort(source._node) if not node.parents}
    sums = _pull(_walk(source._node, roots), source._node, cotangent)
    return float(np.linalg.norm([np.linalg.norm(found) for found, _ in sums.values()]))


def _walk(end: Any, roots: set[Any]) -> Walk:
    """The nodes that lead to these roots, from the end, each with the parents that do."""
    live, walk = set(roots), []
    for node in reversed([*toposort(end)] if end else []):
        if chosen := [k for k, parent in enumerate(node.parents) if parent in live]:
            live.add(node)
            walk.append((node, chosen))
    return walk[::-1]


def _pull(walk: Walk, end: Any, cotangent: Any) -> dict[Any, tuple[Any, bool]]:
    """autograd's sum of cotangents for each root that the walk reaches."""
    sums = {end: (cotangent, False)}
    for node, chosen in walk:
        outer = sums.pop(node)[0]
        if type(node.vjp) is _Attached:
            found = node.vjp.pull(outer, chosen)
        else:
            found = [_conjugate(g) for k, g in enumerate(node.vjp(conj(outer))) if k in chosen]
        for k, g in zip(chosen, found):
            sums[node.parents[k]] = add_outgrads(sums.get(node.parents[k]), g)
    return sums


def _conjugate(cotangent: Any) -> Any:
    """Of one of autograd's own. That of an indexed array is sparse."""
    if type(cotangent) is SparseObject:
        cotangent = cotangent.mut_add(cotangent.vs.zeros())
    return conj(cotangent)

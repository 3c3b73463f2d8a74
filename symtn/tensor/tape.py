"""The tape: reverse-mode derivatives.

While a function is recorded, the buffer of a tensor and the numbers computed from it are *traced*.
Every operation computes on plain arrays and then `attach`es its adjoint. NumPy's functions do so
in `numpy_rules.py`.

The walk backwards can leave out what only some inputs need, so one recording serves both the many
products of a linear solver and the gradient after it.

A cotangent G of an array X is meant as in d cost = Re⟨G|dX⟩.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
from autograd.core import VSpace, add_outgrads, vspace
from autograd.util import toposort

from ..errors import InputError
from ..replay.symbols import Symbol, contiguous
from . import numpy_rules  # noqa: F401  (it fills the rules of traced arrays)
from .traced import (
    NESTED,
    Node,
    Operand,
    Part,
    Traced,
    attach,
    conj,
    is_traced,
    mapped,
    mapped_to_several,
    plain,
    untraced,
)

__all__ = [
    "Operand",
    "attach",
    "conj",
    "is_traced",
    "mapped",
    "mapped_to_several",
    "plain",
    "untraced",
]

Walk = list[tuple[Node, list[int]]]

# The value of the tape that is being pulled back, and its cotangent.
_pulled: ContextVar[tuple[Any, Any]] = ContextVar("pulled", default=(0.0, 0.0))

# A tape can itself be recorded for replay.
VSpace.register(Symbol, lambda symbol: vspace(symbol.value))


def real(value: Any) -> Any:
    return value.real


class Tape:
    """One call of a function of arrays, which can be pulled back any number of times."""

    def __init__(self, function: Callable[..., Any], arrays: Sequence[np.ndarray]) -> None:
        self._arrays, self._roots, mark = arrays, [Node() for _ in arrays], object()
        result = function(*(Traced(a, mark, root) for a, root in zip(arrays, self._roots)))
        if is_traced(result) and result.tape is not mark:
            raise InputError(NESTED)
        self.value, self._end = plain(result), result.node if is_traced(result) else None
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
    roots = {node for node in toposort(source.node) if not node.parents}
    sums = _pull(_walk(source.node, roots), source.node, cotangent)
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
        for k, g in zip(chosen, node.pull(sums.pop(node)[0], chosen)):
            if type(node) is Part:
                sums.setdefault(node.parents[k], ({}, False))[0].update(g)
            else:
                sums[node.parents[k]] = add_outgrads(sums.get(node.parents[k]), g)
    return sums

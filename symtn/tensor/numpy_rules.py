"""The NumPy functions that take traced arrays, and their derivatives.

A rule names every argument that it knows, so any other raises a TypeError. Most ufuncs have
autograd's derivatives. The other functions move entries, are sums of products, or are made of both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import primitive_vjps
from autograd.numpy.numpy_vjps import unbroadcast
from numpy.lib.array_utils import normalize_axis_tuple
from opt_einsum.parser import parse_einsum_input

from ..errors import InputError
from ..replay.symbols import Symbol
from .traced import RULES, Traced, attach, conj, is_complex, is_traced, mapped, plain, refuse

UFUNCS = """absolute add arccos arcsin arcsinh arctan arctan2 arctanh conjugate cos cosh deg2rad
degrees exp exp2 expm1 fabs fmax fmin hypot log log10 log1p log2 logaddexp logaddexp2 matmul
maximum minimum multiply negative power rad2deg radians reciprocal remainder sin sinh sqrt square
subtract tan tanh"""
# These are constant between their jumps, and give plain arrays.
STEPS = """all allclose any argmax argmin argsort around array_equal ceil count_nonzero empty_like
equal flatnonzero floor floor_divide greater greater_equal isclose iscomplex iscomplexobj isfinite
isinf isnan isreal isrealobj less less_equal logical_and logical_not logical_or logical_xor ndim
nonzero not_equal ones_like result_type rint round shape signbit size trunc zeros_like"""
# Each entry of the result is zero or an entry of the first argument; or of a list there.
MOVES = """broadcast_to copy diag diagflat diagonal expand_dims flip fliplr flipud moveaxis repeat
roll rot90 squeeze swapaxes take take_along_axis tile transpose tril triu"""
JOINS = "column_stack concatenate hstack stack vstack"


def _rule(*functions: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(rule: Callable[..., Any]) -> Callable[..., Any]:
        RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


def _operand(given: Any) -> Any:
    """A constant is copied, since the caller may change it before the adjoint reads it."""
    if isinstance(given, Traced | Symbol | int | float | complex | np.generic):
        return given
    if isinstance(given, np.ndarray) and type(given) is not np.ndarray:
        refuse(f"arithmetic with a {type(given).__name__}")
    if (array := np.array(given)).dtype.kind not in "biufc":
        refuse(f"arithmetic with a {type(given).__name__} of {array.dtype}")
    return array


def _ufunc(ufunc: np.ufunc, *inputs: Any) -> Traced:
    """autograd's cotangents are the conjugates of the tape's."""
    given = tuple(plain(_operand(x)) for x in inputs)
    value, rule = ufunc(*given), primitive_vjps[getattr(anp, ufunc.__name__)]
    pulls = {i: rule((i,), value, given, {}) for i, x in enumerate(inputs) if is_traced(x)}
    return attach(value, inputs, lambda g, wanted: [conj(*pulls[i](conj(g))) for i in wanted])


def _step(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    return function(*map(plain, arguments), **{name: plain(x) for name, x in options.items()})


def _moved(function: Callable[[list[np.ndarray]], np.ndarray], arrays: Sequence[Any]) -> Traced:
    """The function shows where each entry goes when it is given their numbers, from 1 on."""
    given = [np.asarray(plain(_operand(array))) for array in arrays]
    cuts, shapes = [*accumulate((a.size for a in given), initial=1)], [a.shape for a in given]
    sources = function([np.arange(a, b).reshape(s) for a, b, s in zip(cuts, cuts[1:], shapes)])
    if sources.dtype.kind != "i":
        refuse("a `dtype` for a function that moves entries")

    def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list[np.ndarray]:
        np.add.at(total := np.zeros(cuts[-1], cotangent.dtype), sources, cotangent)
        return [total[cuts[i] : cuts[i + 1]].reshape(shapes[i]) for i in wanted]

    return attach(np.concatenate([[0.0], *map(np.ravel, given)])[sources], arrays, adjoint)


def _move(function: Callable[..., Any], array: Any, /, *arguments: Any, **options: Any) -> Traced:
    return _moved(lambda numbers: function(*numbers, *arguments, **options), [array])


def _join(function: Callable[..., Any], arrays: Any, /, *arguments: Any, **options: Any) -> Traced:
    return _moved(lambda numbers: function(numbers, *arguments, **options), [*arrays])


for _names, _kind in (UFUNCS, _ufunc), (STEPS, _step), (MOVES, _move), (JOINS, _join):
    RULES.update({(f := getattr(np, name)): partial(_kind, f) for name in _names.split()})


@_rule(np.reshape)
def _reshape(a: Traced, shape: Any, order: str = "C") -> Traced:
    if order == "F":
        return _move(np.reshape, a, shape, order="F")
    if order != "C":
        refuse("an `order` that depends on where the entries lie in memory")
    before = a.shape
    return mapped(np.reshape(a.value, shape), a, lambda g: g.reshape(before))


@_rule(np.ravel)
def _ravel(a: Traced, order: str = "C") -> Traced:
    return _reshape(a, -1, order)


@_rule(np.where)
def _where(condition: Any, x: Any, y: Any) -> Any:
    return _moved(lambda numbers: np.where(plain(condition), *numbers), [x, y])


@_rule(np.sort)
def _sort(a: Any, axis: int = -1) -> Any:
    return np.take_along_axis(a, np.argsort(a, axis), axis)


@_rule(np.astype)
def _astype(x: Traced, dtype: Any, copy: bool = True) -> Traced:
    if np.dtype(dtype) not in (float, complex):
        refuse(f"a conversion to {np.dtype(dtype)}")
    return x + 0j if np.dtype(dtype).kind == "c" else x.real


@_rule(np.real)
def _real(val: Traced) -> Traced:
    return mapped(val.value.real, val, lambda g: g) if is_complex(val.value) else val


@_rule(np.imag)
def _imag(val: Traced) -> Traced:
    return mapped(val.value.imag, val, lambda g: 1j * g)


@_rule(np.divide)
def _divide(x: Any, y: Any) -> Traced:
    """autograd squares the divisor, which overflows long before the quotient does."""
    a, b = plain(_operand(x)), plain(_operand(y))
    value, forms = np.divide(a, b), (anp.metadata(a), anp.metadata(b))

    def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list[np.ndarray]:
        scaled = cotangent / conj(b)
        return [unbroadcast(-scaled * conj(value) if i else scaled, forms[i]) for i in wanted]

    return attach(value, [x, y], adjoint)


@_rule(np.positive)
def _positive(x: Traced) -> Traced:
    return x


@_rule(np.angle)
def _angle(z: Traced) -> Traced:
    return np.arctan2(z.imag, z.real)


@_rule(np.sign)
def _sign(x: Traced) -> Any:
    """The rule for `np.sign`. That of a complex number is its phase, which has a derivative."""
    return x / (abs(x) + (x == 0)) if is_complex(x.value) else np.sign(x.value)


@_rule(np.arccosh)
def _arccosh(x: Traced) -> Traced:
    """The root of x² − 1 would be on the wrong branch in the left half plane."""
    value = np.arccosh(x.value)
    return mapped(value, x, lambda g: g / conj(np.sinh(value)))


@_rule(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, choose in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if bound is None else choose(a, bound)
    return a


def _axes(a: Traced, axis: Any) -> tuple[int, ...]:
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


def _count(a: Traced, axis: Any) -> int:
    return math.prod(a.shape[i] for i in _axes(a, axis))


@_rule(np.sum)
def _sum(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Traced:
    shape, axes = a.shape, _axes(a, axis)
    kept = [1 if i in axes else size for i, size in enumerate(shape)]
    value = np.sum(a.value, axes, keepdims=keepdims)
    return mapped(value, a, lambda g: g.reshape(kept) + np.zeros(shape))


@_rule(np.mean)
def _mean(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Traced:
    return _sum(a, axis, keepdims=keepdims) / _count(a, axis)


@_rule(np.var)
def _var(a: Traced, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Traced:
    squares = abs(a - _mean(a, axis, keepdims=True)) ** 2
    return _sum(squares, axis, keepdims=keepdims) / max(_count(a, axis) - ddof, 0)


@_rule(np.std)
def _std(a: Traced, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Traced:
    return np.sqrt(_var(a, axis, ddof=ddof, keepdims=keepdims))


@_rule(np.linalg.norm)
def _norm(x: Traced, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Traced:
    count = len(_axes(x, axis))
    if ord is not None and (ord, count) not in ((2, 1), ("fro", 2)):
        if count != 1 or not 0 < ord < np.inf:
            refuse(f"the norm of order {ord}")
        return _sum(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)
    value = np.linalg.norm(x.value, ord, axis, keepdims=True)
    slope = x.value / (value + (value == 0))
    result = mapped(value, x, lambda g: g * slope)
    return result if keepdims else np.squeeze(result, _axes(x, axis))


def _extreme(function: Callable, a: Traced, axis: Any = None, *, keepdims: bool = False) -> Traced:
    """Equal entries share the derivative."""
    value = function(a.value, axis, keepdims=True)
    shares = (chosen := a.value == value) / chosen.sum(axis, keepdims=True)
    result = mapped(value, a, lambda g: g * shares)
    return result if keepdims else np.squeeze(result, _axes(a, axis))


RULES.update({f: partial(_extreme, f) for f in (np.max, np.min, np.amax, np.amin)})


@_rule(np.prod)
def _prod(a: Any, axis: Any = None) -> Any:
    """Factor by factor, since dividing the product by an entry fails at zero."""
    a = np.moveaxis(a, axes := _axes(a, axis), range(len(axes)))
    return math.prod(a.reshape(-1, *a.shape[len(axes) :]))


@_rule(np.cumsum)
def _cumsum(a: Traced, axis: int | None = None) -> Traced:
    a, along = (a.ravel(), 0) if axis is None else (a, axis)
    return mapped(
        a.value.cumsum(along), a, lambda g: np.flip(np.flip(g, along).cumsum(along), along)
    )


@_rule(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1) -> Traced:
    a = np.moveaxis(a, axis, 0)
    for _ in range(n):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@_rule(np.trace)
def _trace(a: Traced, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Traced:
    return np.diagonal(a, offset, axis1, axis2).sum(-1)


@_rule(np.einsum)
def _einsum(*arguments: Any, optimize: Any = False) -> Traced:
    given, out, operands = parse_einsum_input(arguments)
    labels, arrays = given.split(","), [np.asarray(plain(_operand(x))) for x in operands]

    def adjoint(cotangent: np.ndarray, i: int) -> np.ndarray:
        # A repeated label stands for a diagonal, and an axis of size 1 may have been broadcast.
        total = np.zeros(arrays[i].shape, np.result_type(cotangent, *arrays))
        own = "".join(dict.fromkeys(labels[i]))
        diagonal = np.einsum(f"{labels[i]}->{own}", total) if own else total
        kept = "".join(label for label, size in zip(own, diagonal.shape) if size != 1)
        others = [np.ones(a.shape) if k == i else conj(a) for k, a in enumerate(arrays)]
        found = np.einsum(f"{out},{given}->{kept}", cotangent, *others, optimize=bool(optimize))
        diagonal[...] = found.reshape(diagonal.shape)
        return total

    value = np.einsum(f"{given}->{out}", *arrays, optimize=optimize)
    return attach(value, operands, lambda g, wanted: [adjoint(g, i) for i in wanted])


@_rule(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Traced:
    a, b = _operand(a), _operand(b)
    first, second = (range(-axes, 0), range(axes)) if isinstance(axes, int | np.integer) else axes
    first, second = (
        normalize_axis_tuple(first, np.ndim(a)),
        normalize_axis_tuple(second, np.ndim(b)),
    )
    a, b = np.moveaxis(a, first, range(len(first))), np.moveaxis(b, second, range(len(second)))
    if (shared := a.shape[: len(first)]) != b.shape[: len(second)]:
        raise InputError(f"cannot contract the sizes {shared} with {b.shape[: len(second)]}")
    product = a.reshape(math.prod(shared), -1).T @ b.reshape(math.prod(shared), -1)
    return product.reshape(a.shape[len(first) :] + b.shape[len(second) :])


@_rule(np.dot)
def _dot(a: Any, b: Any) -> Traced:
    if not (np.ndim(a) and np.ndim(b)):
        return np.multiply(a, b)
    return _tensordot(a, b, (-1, max(np.ndim(b) - 2, 0)))


@_rule(np.inner)
def _inner(a: Any, b: Any) -> Traced:
    return _tensordot(a, b, (-1, -1)) if np.ndim(a) and np.ndim(b) else np.multiply(a, b)


@_rule(np.vdot)
def _vdot(a: Any, b: Any) -> Any:
    return np.conj(np.ravel(a)) @ np.ravel(b)


@_rule(np.outer)
def _outer(a: Any, b: Any) -> Any:
    return np.ravel(a)[:, None] * np.ravel(b)


@_rule(np.kron)
def _kron(a: Any, b: Any) -> Traced:
    left = _moved(lambda numbers: np.kron(numbers[0], np.ones(np.shape(b), int)), [a])
    return left * _moved(lambda numbers: np.kron(np.ones(np.shape(a), int), numbers[0]), [b])

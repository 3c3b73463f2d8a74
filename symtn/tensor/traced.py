"""A traced array: the value of an array or a number, and how it was computed.

NumPy hands every call on a traced array to `RULES`, which `numpy_rules.py` fills. Whatever has no
rule raises, and so does the conversion to a plain array, so no derivative is lost in silence.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from ..replay.symbols import Symbol, contiguous

# From the result's cotangent and the positions of the traced inputs, to their cotangents.
Adjoint = Callable[[Any, Sequence[int]], Sequence[Any]]

NESTED = (
    "a function that is differentiated uses a tensor of an enclosing `value_and_grad`; "
    "there are no second derivatives"
)
WRITING = "writing into an array, as `+=` and `out=` do,"
# For a function or ufunc of NumPy, what stands for it on traced arrays.
RULES: dict[Callable[..., Any], Callable[..., Any]] = {}


class Operand:
    """A type whose own arithmetic applies where it meets a traced number, on either side."""

    __slots__ = ()


@dataclass(eq=False, slots=True)
class Node:
    """A step on the tape. An argument of the recorded function has no parents."""

    parents: Sequence[Node] = ()
    adjoint: Adjoint = lambda *_: ()
    positions: Sequence[int] = ()  # of the parents among the adjoint's inputs
    is_complex: Sequence[bool] = ()

    def pull(self, cotangent: Any, chosen: Sequence[int]) -> list[Any]:
        """The cotangents of only these parents."""
        found = self.adjoint(contiguous(cotangent), [self.positions[k] for k in chosen])
        return [
            contiguous(g, complex) if self.is_complex[k] else g.real for k, g in zip(chosen, found)
        ]


class Part(Node):
    """One of several results of a step. It hands its cotangent to their `Whole`, by its number."""

    __slots__ = ()

    def pull(self, cotangent: Any, chosen: Sequence[int]) -> list[Any]:
        return [{self.positions[0]: contiguous(cotangent)}]


class Whole(Node):
    """A step with several results, whose adjoint takes the cotangents of all at once."""

    __slots__ = ()

    def pull(self, cotangent: Any, chosen: Sequence[int]) -> list[Any]:
        (found,) = self.adjoint(cotangent, chosen)
        return [contiguous(found, complex) if self.is_complex[0] else found.real]


def refuse(what: str) -> NoReturn:
    raise InputError(
        f"inside a function that is differentiated, {what} is not available; the manual's page on "
        "gradients lists what is"
    )


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    __slots__ = ("node", "tape", "value")

    def __init__(self, value: Any, tape: object, node: Node) -> None:
        self.value, self.tape, self.node = value, tape, node

    shape = property(lambda self: np.shape(self.value))
    ndim = property(lambda self: np.ndim(self.value))
    size = property(lambda self: np.size(self.value))
    dtype = property(lambda self: np.result_type(self.value))
    T, real, imag = property(np.transpose), property(np.real), property(np.imag)
    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(map(_takes_over, inputs)):
            return NotImplemented
        if method != "__call__":
            refuse(f"`{ufunc.__name__}.{method}`")
        if "out" in options:
            refuse(WRITING)
        if options or ufunc not in RULES:
            refuse(f"`{ufunc.__name__}`" + "".join(f" with `{name}`" for name in options))
        return RULES[ufunc](*inputs)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: dict) -> Any:
        if function not in RULES:
            refuse(f"`{function.__module__}.{function.__name__}`")
        if options.get("out") is not None:
            refuse(WRITING)
        given = {k: v for k, v in options.items() if v is not None or k not in ("out", "dtype")}
        return RULES[function](*arguments, **given)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "inside a function that is differentiated, a float or a NumPy array would lose the "
            "derivative; use `item()` or `to_dense()`, NumPy's functions in place of math's, and "
            "`np.stack` to make an array of a list"
        )

    __float__ = __complex__ = __int__ = __array__

    def __bool__(self) -> bool:
        return bool(self.value)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Traced]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Traced:
        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            np.add.at(total := np.zeros(shape, cotangent.dtype), index, cotangent)
            return total

        shape, index = self.shape, copy.deepcopy(index)  # the caller may go on to change it
        return mapped(self.value[index], self, adjoint)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)

    def __repr__(self) -> str:
        return f"Traced({self.value})"

    def __deepcopy__(self, _: dict) -> Traced:
        return self

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def item(self) -> Traced:
        return self.reshape(())

    def __getattr__(self, name: str) -> Any:
        """An array's methods are NumPy's functions of the same name."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"a traced array has no attribute {name!r}")
        if name not in _METHODS.split():
            refuse(f"an array's `{name}`")
        return partial(getattr(np, "ravel" if name == "flatten" else name), self)


_METHODS = """all any argmax argmin argsort astype clip conj conjugate copy cumsum diagonal dot
flatten max mean min nonzero prod ravel repeat round squeeze std sum swapaxes take trace var"""


def _takes_over(other: Any) -> bool:
    """Whether it has its own way with ufuncs, as a tensor does. A replay's symbol is an array."""
    return not isinstance(other, Traced | np.ndarray | Symbol) and hasattr(other, "__array_ufunc__")


def _deferring(name: str) -> Callable[[Any, Any], Any]:
    method = getattr(Traced, f"__{name}__")
    return lambda self, other: NotImplemented if isinstance(other, Operand) else method(self, other)


def _in_place(self: Traced, _: Any) -> Any:
    """A number is bound anew. An array would change for everyone who holds it, or a view of it."""
    return refuse(WRITING) if self.ndim else NotImplemented


for _name in "add", "sub", "mul", "truediv", "pow", "mod", "floordiv", "matmul":
    setattr(Traced, f"__{_name}__", _deferring(_name))
    setattr(Traced, f"__i{_name}__", _in_place)


def is_traced(value: Any) -> bool:
    return type(value) is Traced


def plain(value: Any) -> Any:
    if type(value) is not Traced:
        return value
    if type(value.value) is Traced:
        raise InputError(NESTED)
    return value.value


def untraced(value: Any) -> Any:
    """Return a plain value, and refuse a traced one, whose derivative would be lost."""
    return np.asarray(value) if is_traced(value) else value


def attach(value: Any, inputs: Sequence[Any], adjoint: Adjoint) -> Any:
    """`value`, which was computed from the plain `inputs`, as a traced function of them."""
    if positions := [i for i, given in enumerate(inputs) if type(given) is Traced]:
        traced = [inputs[i] for i in positions]
        if len({given.tape for given in traced}) > 1:
            raise InputError(NESTED)
        kinds = [is_complex(given.value) for given in traced]
        node = Node([given.node for given in traced], adjoint, positions, kinds)
        return Traced(value, traced[0].tape, node)
    return value


def mapped(value: Any, source: Any, adjoint: Callable[[Any], Any]) -> Any:
    """`attach` for a function of one input."""
    return attach(value, [source], lambda g, _: [adjoint(g)]) if is_traced(source) else value


def mapped_to_several(values: Sequence[Any], source: Any, adjoint: Callable[[list], Any]) -> list:
    """`mapped` for a function with several results. The adjoint takes a cotangent for each."""
    if not is_traced(source):
        return list(values)
    forms = [(value.shape, value.dtype) for value in values]

    def pull(given: dict[int, Any], _: Sequence[int]) -> list[Any]:
        return [adjoint([given[i] if i in given else np.zeros(*f) for i, f in enumerate(forms)])]

    whole = Whole([source.node], pull, [0], [is_complex(source.value)])
    return [Traced(v, source.tape, Part([whole], positions=[i])) for i, v in enumerate(values)]


def conj(value: Any) -> Any:
    """The complex conjugate. A real array is not copied."""
    return np.conj(value) if is_complex(plain(value)) else value


def is_complex(value: Any) -> bool:
    return value.dtype.kind == "c" if type(value) is np.ndarray else np.iscomplexobj(value)

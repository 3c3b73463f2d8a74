"""The block-sparse tensor."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..errors import InputError
from ..replay.symbols import Symbol, contiguous
from ..symmetry.groups import Charge, Group, Trivial
from ..symmetry.legs import Leg
from . import tape
from .blas import norm_of
from .layout import Axes, move_from_stored, plan_transpose
from .product import plan_tensordot
from .scalar import Scalar, as_number, is_number
from .signs import Signs, reversal, twists
from .structure import Structure, structure

Seed = int | np.random.Generator | None

# Forbidden entries below this fraction of the largest entry are rounding errors.
FORBIDDEN_TOLERANCE = 1e-12
PRINTED_BLOCKS = 20


class Tensor(Scalar):
    """A tensor that stores only the blocks with Σ flow × charge equal to its total `charge`.

    Make one with `zeros`, `random`, `identity`, `from_blocks` or `from_dense`. It has `+`, `-`,
    `@`, and `*` and `/` by a number. A tensor without legs also acts as a number.

    Args:
        legs: One for each index.
        data: The flat float64 or complex128 buffer of the blocks. Operations return new tensors,
            which may share it, so treat it as read-only.
        charge: The total charge; by default the neutral one.
        group: Needed only for a tensor without legs.

    Examples:
        >>> spin = st.Leg(st.U1, [1, -1])
        >>> raising = st.Tensor.from_dense([[0, 1], [0, 0]], [spin, spin.dual], charge=2)
        >>> raising.shape, raising.data.size
        ((2, 2), 1)
    """

    __slots__ = ("data", "legs", "structure")

    def __init__(
        self, legs: Iterable[Leg], data: ArrayLike, charge: Charge = None, group: Group = Trivial
    ) -> None:
        self.legs = tuple(legs)
        self.structure = _structure(self.legs, charge, group)
        self.data: np.ndarray = np.ravel(data if tape.is_traced(data) else _numbers(data))
        if self.data.size != self.structure.size:
            raise InputError(f"these legs hold {self.structure.size} entries, not {self.data.size}")

    @classmethod
    def wrap(cls, blocks: Structure, legs: tuple[Leg, ...], data: np.ndarray) -> Tensor:
        """The constructor without its checks, for buffers that come from a plan."""
        tensor = object.__new__(cls)
        tensor.structure, tensor.legs, tensor.data = blocks, legs, data
        return tensor

    @classmethod
    def zeros(
        cls,
        legs: Sequence[Leg],
        charge: Charge = None,
        dtype: DTypeLike = float,
        group: Group = Trivial,
    ) -> Tensor:
        """Every entry zero."""
        size = _structure(tuple(legs), charge, group).size
        return cls(legs, np.zeros(size, dtype), charge, group)

    @classmethod
    def random(
        cls,
        legs: Sequence[Leg],
        charge: Charge = None,
        dtype: DTypeLike = float,
        group: Group = Trivial,
        *,
        seed: Seed = None,
    ) -> Tensor:
        """Every allowed entry drawn from the standard normal distribution."""
        tensor = cls.zeros(legs, charge, dtype, group)
        np.random.default_rng(seed).standard_normal(out=tensor.data.view(float))
        return tensor

    @classmethod
    def identity(cls, leg: Leg) -> Tensor:
        """The identity matrix, with legs (leg, leg.dual). A graded one of flow −1 is twisted."""
        blocks = {(q, q): np.eye(size) for q, size in leg.sectors.items()}
        plain = cls.from_blocks([leg, leg.dual], blocks)
        return signed(plain, twists([leg], [0], -1)) if leg.group.fermionic else plain

    @classmethod
    def from_blocks(
        cls, legs: Sequence[Leg], blocks: Mapping[Any, ArrayLike], charge: Charge = None
    ) -> Tensor:
        """From arrays keyed by one charge for each leg. Blocks that are not given are zero."""
        arrays = {key: _numbers(block) for key, block in blocks.items()}
        tensor = cls.zeros(legs, charge, np.result_type(float, *{a.dtype for a in arrays.values()}))
        allowed = tensor.blocks
        for key, array in arrays.items():
            if key not in allowed:
                raise InputError(f"no block {key} has the total charge {tensor.charge} on {legs}")
            if array.shape != allowed[key].shape:
                raise InputError(f"block {key} needs shape {allowed[key].shape}, not {array.shape}")
            allowed[key][...] = array
        return tensor

    @classmethod
    def from_dense(
        cls,
        array: ArrayLike,
        legs: Sequence[Leg] | None = None,
        charge: Charge = None,
        *,
        tolerance: float = FORBIDDEN_TOLERANCE,
    ) -> Tensor:
        """From a NumPy array; without `legs`, a tensor with no symmetry.

        An entry that the charges forbid is an error if it exceeds `tolerance` times the largest
        entry. With `tolerance=1` forbidden entries are simply dropped.
        """
        if tape.is_traced(array):
            value = cls.from_dense(tape.plain(array), legs, charge, tolerance=tolerance)
            return value.like(tape.mapped(value.data, array, lambda g: value.like(g).to_dense()))
        rest = _numbers(array).copy()
        if not np.isfinite(rest).all():
            index = tuple(np.argwhere(~np.isfinite(rest))[0].tolist())
            raise InputError(f"entry {index} is {rest[index]}, but all entries must be finite")
        legs = [Leg.dense(dim) for dim in rest.shape] if legs is None else legs
        tensor = cls.zeros(legs, charge, rest.dtype)
        if rest.shape != tensor.shape:
            raise InputError(f"the array has shape {rest.shape}, but the legs {tensor.shape}")
        if tensor.group == Trivial:
            return tensor.like(rest.reshape(-1))
        largest = np.abs(rest).max(initial=0)
        for key, block in tensor.blocks.items():
            block[...] = rest[tensor.structure.dense_index(key)]
            rest[tensor.structure.dense_index(key)] = 0
        if np.abs(rest).max(initial=0) > tolerance * largest:
            index = tuple(map(int, np.unravel_index(np.abs(rest).argmax(), rest.shape)))
            raise InputError(
                f"entry {index} = {rest[index]:.3g} is forbidden: its charges "
                f"{[leg.charges[i] for leg, i in zip(legs, index)]} with flows "
                f"{[leg.flow for leg in legs]} do not add up to {tensor.charge}"
            )
        return tensor

    def to_dense(self) -> np.ndarray:
        """The NumPy array, with zeros where the charges forbid an entry."""
        array, legs, charge = np.zeros(self.shape, self.dtype), self.legs, self.charge
        for key, block in self.like(tape.plain(self.data)).blocks.items():
            array[... if self.group == Trivial else self.structure.dense_index(key)] = block

        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            if not np.isfinite(cotangent).all():  # whoever asked for the gradient reports that
                return np.full(self.structure.size, np.nan)
            return Tensor.from_dense(cotangent, legs, charge, tolerance=1).data

        return tape.mapped(array, self.data, adjoint)

    def like(self, data: np.ndarray) -> Tensor:
        """A tensor with these legs and this charge, and another flat buffer."""
        if (shape := tape.plain(data).shape) != (self.structure.size,):
            raise InputError(f"the buffer needs shape {self.data.shape}, not {shape}")
        return Tensor.wrap(
            self.structure, self.legs, data if tape.is_traced(data) else _numbers(data)
        )

    def astype(self, dtype: DTypeLike) -> Tensor:
        """The same tensor with real or with complex entries."""
        data = tape.plain(self.data).astype(dtype, copy=False)
        return self.like(
            tape.mapped(data, self.data, lambda g: g if data.dtype.kind == "c" else g.real)
        )

    @property
    def group(self) -> Group:
        """The symmetry of the legs."""
        return self.structure.group

    @property
    def charge(self) -> Charge:
        """The total charge."""
        return self.structure.charge

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the dense form."""
        return tuple(leg.dim for leg in self.legs)

    @property
    def ndim(self) -> int:
        """The number of legs."""
        return len(self.legs)

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return tape.plain(self.data).dtype

    @property
    def blocks(self) -> dict[tuple[Charge, ...], np.ndarray]:
        """Views of the blocks, keyed by one charge for each leg."""
        places = self.structure.blocks.items()
        return {key: self.data[where].reshape(shape) for key, (where, shape) in places}

    @property
    def dual(self) -> Tensor:
        """The same numbers with every flow, and so the total charge, reversed. Copies nothing."""
        return Tensor.wrap(self.structure.dual, tuple([leg.dual for leg in self.legs]), self.data)

    def conj(self) -> Tensor:
        """The complex conjugate, with every flow reversed. Graded legs take a reversal's signs."""
        plain = self.dual if self.dtype.kind == "f" else self.dual.like(tape.conj(self.data))
        return signed(plain, reversal(range(self.ndim))) if self.group.fermionic else plain

    @property
    def real(self) -> Tensor:
        """The real part."""
        return self.like(self.data.real)

    @property
    def imag(self) -> Tensor:
        """The imaginary part."""
        return self.like(self.data.imag)

    def transpose(self, *axes: Any) -> Tensor:
        """Reorder the legs, as `numpy.transpose` does. Two odd graded legs anticommute."""
        order = axes[0] if len(axes) == 1 and not isinstance(axes[0], numbers.Integral) else axes
        if order is None or not axes:
            order = reversed(range(self.ndim))
        order = checked_axes(order, self.ndim)
        if len(order) != self.ndim:
            raise InputError(f"{order} is not a permutation of {self.ndim} legs")
        return self._permuted(order)

    def _permuted(self, order: Axes) -> Tensor:
        move, blocks = plan_transpose(self.structure, order)
        data = tape.mapped(move.apply(tape.plain(self.data)), self.data, move.undo)
        return Tensor.wrap(blocks, tuple([self.legs[axis] for axis in order]), data)

    @property
    def T(self) -> Tensor:
        """The legs in reverse order."""
        return self._permuted(tuple(range(self.ndim))[::-1])

    def norm(self) -> float:
        """The Frobenius norm, without overflow."""
        data = tape.plain(self.data)
        norm = norm_of(data)
        return tape.mapped(norm, self.data, lambda g: g / (norm or 1) * data)

    def normalized(self) -> Tensor:
        """Scaled to norm 1."""
        return self / self.norm()

    def inner(self, other: Tensor) -> Any:
        """Σ conj(self) × other."""
        buffers = self.data, self._matching(other)
        a, b = map(tape.plain, buffers)
        return tape.attach(
            np.vdot(a, b),
            buffers,
            lambda g, wanted: [g * a if i else np.conj(g) * b for i in wanted],
        )

    def item(self) -> Any:
        """The value of a tensor with one entry."""
        if any(dim != 1 for dim in self.shape):
            raise InputError(f"a tensor of shape {self.shape} is not a number")
        total = self.data.sum()
        return total if tape.is_traced(total) else total.item()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(tape.untraced(self.to_dense()), dtype)

    def _matching(self, other: object) -> np.ndarray:
        if not isinstance(other, Tensor):
            raise InputError(
                f"cannot combine a tensor entry by entry with {type(other).__name__}: "
                "that would fill entries which its charges forbid"
            )
        if other.structure is not self.structure and other.structure != self.structure:
            raise InputError(
                f"the tensors need the same legs and charge, but one has {self.legs} with charge "
                f"{self.charge} and the other {other.legs} with charge {other.charge}"
            )
        return other.data

    def __add__(self, other: Any) -> Any:
        if self._meets_number(other):
            return self.item() + as_number(other)
        return self.like(self.data + self._matching(other))

    def __sub__(self, other: Any) -> Any:
        if self._meets_number(other):
            return self.item() - as_number(other)
        return self.like(self.data - self._matching(other))

    def _meets_number(self, other: Any) -> bool:
        return (
            not self.legs and is_number(other) and getattr(other, "structure", 0) != self.structure
        )

    def __neg__(self) -> Tensor:
        return self.like(-self.data)

    def __mul__(self, factor: Any) -> Tensor:
        if not self.legs and isinstance(factor, Tensor) and factor.legs:
            return factor * self
        return self.like(self.data * _scalar(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Tensor:
        return self.like(self.data / _scalar(divisor))

    def __matmul__(self, other: Tensor) -> Tensor:
        """Contract the last leg with the first leg of `other`."""
        if not isinstance(other, Tensor):
            return NotImplemented
        if not (self.legs and other.legs):
            raise InputError("@ needs two tensors with legs; scale by a number with *")
        return contracted(self, other, (len(self.legs) - 1,), (0,))

    def __reduce__(self) -> tuple[Any, ...]:
        return Tensor, (self.legs, self.data, self.charge, self.group)

    def __repr__(self) -> str:
        return (
            f"<Tensor {self.shape} over {self.group}, charge {self.charge}, {self.dtype}, "
            f"{self.structure.size} entries in {len(self.structure.sectors)} blocks>"
        )

    def __str__(self) -> str:
        lines = [repr(self), *(f"  leg {axis}: {leg}" for axis, leg in enumerate(self.legs))]
        blocks = list(self.blocks.items())
        for key, block in blocks[:PRINTED_BLOCKS]:
            lines.append(f"  block {key}: shape {block.shape}, norm {np.linalg.norm(block):.4g}")
        if len(blocks) > PRINTED_BLOCKS:
            lines.append(f"  and {len(blocks) - PRINTED_BLOCKS} more blocks")
        return "\n".join(lines)


def tensordot(a: Tensor, b: Tensor, axes: Any = 2) -> Tensor:
    """Contract two tensors, as `numpy.tensordot` does.

    Args:
        a: The first tensor.
        b: The second. Each contracted leg must be dual to its partner.
        axes: A list of legs for each tensor, or a number of last legs of `a` and first of `b`.

    Returns:
        The tensor with the other legs of `a`, and then those of `b`.

    Examples:
        >>> leg = st.Leg(st.U1, [0, 1, 1])
        >>> a = st.Tensor.random([leg, leg, leg.dual], seed=0)
        >>> st.tensordot(a, a.conj(), ((0, 1), (0, 1))).shape
        (3, 3)
    """
    if isinstance(axes, int | np.integer):
        axes = range(-axes, 0), range(axes)
    axes_a, axes_b = (checked_axes(np.ravel(some), t.ndim) for some, t in zip(axes, (a, b)))
    if len(axes_a) != len(axes_b):
        raise InputError(f"cannot contract {len(axes_a)} legs with {len(axes_b)}")
    return contracted(a, b, axes_a, axes_b)


def contracted(a: Tensor, b: Tensor, axes_a: Axes, axes_b: Axes) -> Tensor:
    """`tensordot`, for legs that are counted from the front."""
    product, finish, kept = plan_tensordot(a.structure, b.structure, axes_a, axes_b)
    data, saved = product.forward((tape.plain(a.data), tape.plain(b.data)), (0, 1))

    def adjoint(cotangent: np.ndarray, wanted: Sequence[int]) -> list[np.ndarray]:
        return product.backward(saved, finish.undo(cotangent), wanted)

    data, legs = tape.attach(finish.apply(data), (a.data, b.data), adjoint), a.legs + b.legs
    return Tensor.wrap(product.layout.structure, tuple([legs[i] for i in kept]), data)


def signed(tensor: Tensor, signs: Signs) -> Tensor:
    move = move_from_stored(tensor.structure, tuple(range(tensor.ndim)), (), signs)
    return tensor.like(tape.mapped(move.apply(tape.plain(tensor.data)), tensor.data, move.undo))


def checked_axes(axes: Iterable[int], ndim: int) -> Axes:
    """Distinct legs, counted from the front."""
    given = [int(axis) for axis in axes]
    checked = tuple(axis % ndim for axis in given if -ndim <= axis < ndim)
    if len(set(checked)) != len(given):
        raise InputError(f"{given} does not name distinct legs of a tensor with {ndim}")
    return checked


def _structure(legs: tuple[Leg, ...], charge: Charge, group: Group) -> Structure:
    for leg in legs:
        if not isinstance(leg, Leg):
            raise InputError(f"legs must be Leg objects, such as Leg.dense(3), not {leg!r}")
    group = legs[0].group if legs else group
    return structure(group, legs, group.charge(charge))


def _numbers(data: ArrayLike) -> np.ndarray:
    array = data if isinstance(data, Symbol) else np.asarray(data)
    if array.dtype.kind not in "biufc":
        raise InputError(f"a tensor holds real or complex numbers, not {array.dtype}")
    return contiguous(array, complex if array.dtype.kind == "c" else float)


def _scalar(value: Any) -> Any:
    if not is_number(value):
        raise InputError("a tensor is scaled by a number; contract tensors with @ or tensordot")
    return as_number(value)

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
    """A block-sparse tensor with an abelian symmetry.

    It stores only the blocks in which Σ flow × charge, summed over the legs, equals its total
    `charge`. Make one with `zeros`, `random`, `identity`, `from_blocks` or `from_dense`.

    Tensors can be added and subtracted, and multiplied or divided by a number. `a @ b` contracts
    the last leg of `a` with the first leg of `b`. A tensor without legs also acts as a number.

    Args:
        legs: A `Leg` for each index.
        data: The flat float64 or complex128 buffer of the blocks. Operations return new tensors,
            which may share it, so treat it as read-only.
        charge: The total charge; by default the neutral one.
        group: The symmetry group, which is needed only for a tensor without legs.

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
        """Make a tensor whose entries are all zero.

        Args:
            legs: A `Leg` for each index.
            charge: The total charge; by default the neutral one.
            dtype: `float` or `complex`.
            group: The symmetry group, which is needed only for a tensor without legs.

        Returns:
            The tensor, with a block of zeros wherever the charges allow one.

        Examples:
            An operator that conserves Sz has two free entries on a spin 1/2.

            >>> spin = st.Leg(st.U1, [1, -1])
            >>> st.Tensor.zeros([spin, spin.dual]).data.tolist()
            [0.0, 0.0]
        """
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
        """Make a tensor whose allowed entries are drawn from the standard normal distribution.

        Args:
            legs: A `Leg` for each index.
            charge: The total charge; by default the neutral one.
            dtype: `float` or `complex`. Real and imaginary parts each have the variance 1.
            group: The symmetry group, which is needed only for a tensor without legs.
            seed: An integer or a NumPy generator. With None, each call gives other numbers.

        Returns:
            The random tensor, which is not normalised.

        Examples:
            With the charge 2·Sz = 2, only the entry of S⁺ is allowed.

            >>> spin = st.Leg(st.U1, [1, -1])
            >>> (st.Tensor.random([spin, spin.dual], charge=2, seed=0).to_dense() != 0).tolist()
            [[False, True], [False, False]]
        """
        tensor = cls.zeros(legs, charge, dtype, group)
        np.random.default_rng(seed).standard_normal(out=tensor.data.view(float))
        return tensor

    @classmethod
    def identity(cls, leg: Leg) -> Tensor:
        """Make the identity operator on a leg.

        On a fermionic leg of flow −1 its odd entries are −1. That cancels the sign of the
        contraction, so that it still acts as the identity.

        Args:
            leg: The leg on which it acts.

        Returns:
            A real tensor with the legs `(leg, leg.dual)`.

        Examples:
            >>> st.Tensor.identity(st.Leg(st.U1, [1, -1])).to_dense().tolist()
            [[1.0, 0.0], [0.0, 1.0]]
        """
        blocks = {(q, q): np.eye(size) for q, size in leg.sectors.items()}
        plain = cls.from_blocks([leg, leg.dual], blocks)
        return signed(plain, twists([leg], [0], -1)) if leg.group.fermionic else plain

    @classmethod
    def from_blocks(
        cls, legs: Sequence[Leg], blocks: Mapping[Any, ArrayLike], charge: Charge = None
    ) -> Tensor:
        """Make a tensor from its blocks. Blocks that are not given are zero.

        Args:
            legs: A `Leg` for each index.
            blocks: A dict from a tuple with one charge for each leg to an array. Each axis of the
                array has as many entries as its leg has states of that charge.
            charge: The total charge; by default the neutral one.

        Returns:
            The tensor, which is complex if any block is.

        Examples:
            >>> spin = st.Leg(st.U1, [1, -1])
            >>> sz = st.Tensor.from_blocks([spin, spin.dual], {(1, 1): [[0.5]], (-1, -1): [[-0.5]]})
            >>> sz.to_dense().tolist()
            [[0.5, 0.0], [0.0, -0.5]]
        """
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
        """Make a tensor from a dense array.

        Args:
            array: The entries, which must be finite. They are copied.
            legs: A `Leg` for each axis of the array. Without them the tensor has no symmetry.
            charge: The total charge; by default the neutral one.
            tolerance: An entry that the charges forbid is dropped if it is at most this fraction of
                the largest entry. With `tolerance=1` all forbidden entries are dropped.

        Returns:
            The tensor with the allowed entries of the array.

        Raises:
            InputError: If a forbidden entry exceeds the tolerance.

        Examples:
            Two spins have two states with Sz = 0, so a singlet stores two numbers.

            >>> spin = st.Leg(st.U1, [1, -1])
            >>> st.Tensor.from_dense([[0, 1], [-1, 0]], [spin, spin]).data.size
            2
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
        """Convert the tensor to a dense NumPy array.

        Returns:
            A new array, with zeros where the charges forbid an entry. Each axis lists the states in
                the order of its leg's `charges`.

        Examples:
            >>> spin = st.Leg(st.U1, [1, -1])
            >>> raising = st.Tensor.from_blocks([spin, spin.dual], {(1, -1): [[1]]}, charge=2)
            >>> raising.to_dense().tolist()
            [[0.0, 1.0], [0.0, 0.0]]
        """
        array, legs, charge = np.zeros(self.shape, self.dtype), self.legs, self.charge
        for key, block in self.like(tape.plain(self.data)).blocks.items():
            array[... if self.group == Trivial else self.structure.dense_index(key)] = block

        def adjoint(cotangent: np.ndarray) -> np.ndarray:
            if not np.isfinite(cotangent).all():  # whoever asked for the gradient reports that
                return np.full(self.structure.size, np.nan)
            return Tensor.from_dense(cotangent, legs, charge, tolerance=1).data

        return tape.mapped(array, self.data, adjoint)

    def like(self, data: np.ndarray) -> Tensor:
        """Make a tensor with the legs and the charge of this one, but with other entries.

        Args:
            data: A flat array of the allowed entries, with the size and the order of this tensor's
                `data`. The new tensor may share its memory.

        Returns:
            The tensor with these entries.

        Examples:
            >>> spin = st.Leg(st.U1, [1, -1])
            >>> sz = st.Tensor.from_dense(np.diag([0.5, -0.5]), [spin, spin.dual])
            >>> sz.like(sz.data**2).to_dense().tolist()
            [[0.25, 0.0], [0.0, 0.25]]
        """
        if (shape := tape.plain(data).shape) != (self.structure.size,):
            raise InputError(f"the buffer needs shape {self.data.shape}, not {shape}")
        return Tensor.wrap(
            self.structure, self.legs, data if tape.is_traced(data) else _numbers(data)
        )

    def astype(self, dtype: DTypeLike) -> Tensor:
        """Convert the entries to real or to complex numbers.

        Args:
            dtype: `float` or `complex`. Entries are always stored in double precision. To drop an
                imaginary part without NumPy's warning, use `real` instead.

        Returns:
            A tensor with the same legs and charge.

        Examples:
            >>> print(st.Tensor.identity(st.Leg.dense(2)).astype(complex).dtype)
            complex128
        """
        if np.dtype(dtype).char not in "dD":
            raise InputError(f"a tensor's entries are float or complex, not {np.dtype(dtype)}")
        data = tape.plain(self.data).astype(dtype, copy=False)
        return self.like(
            tape.mapped(data, self.data, lambda g: g if data.dtype.kind == "c" else g.real)
        )

    @property
    def group(self) -> Group:
        """The symmetry group of the legs."""
        return self.structure.group

    @property
    def charge(self) -> Charge:
        """The total charge, which is Σ flow × charge over the legs of any stored block."""
        return self.structure.charge

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of states on each leg, which is the shape of the dense array."""
        return tuple(leg.dim for leg in self.legs)

    @property
    def ndim(self) -> int:
        """The number of legs."""
        return len(self.legs)

    @property
    def dtype(self) -> np.dtype:
        """The type of the entries: float64 or complex128."""
        return tape.plain(self.data).dtype

    @property
    def blocks(self) -> dict[tuple[Charge, ...], np.ndarray]:
        """Views of the blocks, keyed by one charge for each leg."""
        places = self.structure.blocks.items()
        return {key: self.data[where].reshape(shape) for key, (where, shape) in places}

    @property
    def dual(self) -> Tensor:
        """The tensor with every flow and the total charge reversed. It shares these entries."""
        return Tensor.wrap(self.structure.dual, tuple([leg.dual for leg in self.legs]), self.data)

    def conj(self) -> Tensor:
        """Take the complex conjugate, which turns a ket into a bra.

        The legs keep their order. A fermionic tensor also takes the signs that reversing the order
        of its legs would give.

        Returns:
            The conjugate tensor, with every flow and the total charge reversed.

        Examples:
            >>> ket = st.Tensor.from_dense([1j, 0], [st.Leg(st.U1, [1, -1])], charge=1)
            >>> bra = ket.conj()
            >>> bra.charge, bra.legs[0].flow, (bra @ ket).item().real
            (-1, -1, 1.0)
        """
        plain = self.dual if self.dtype.kind == "f" else self.dual.like(tape.conj(self.data))
        return signed(plain, reversal(range(self.ndim))) if self.group.fermionic else plain

    @property
    def real(self) -> Tensor:
        """The tensor of the real parts of the entries."""
        return self.like(self.data.real)

    @property
    def imag(self) -> Tensor:
        """The tensor of the imaginary parts of the entries."""
        return self.like(self.data.imag)

    def transpose(self, *axes: Any) -> Tensor:
        """Reorder the legs, as `numpy.transpose` does.

        In a fermionic tensor, each exchange of two odd legs gives a minus sign.

        Args:
            *axes: The old position of each new leg, as separate numbers or as one sequence. Without
                them the order is reversed.

        Returns:
            The tensor whose leg i is the leg `axes[i]` of this one.

        Examples:
            A singlet is odd under the exchange of its two spins.

            >>> singlet = st.Tensor.from_dense([[0, 1], [-1, 0]])
            >>> singlet.transpose(1, 0).to_dense().tolist()
            [[0.0, -1.0], [1.0, 0.0]]
        """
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
        """The tensor with its legs in reverse order, without complex conjugation."""
        return self._permuted(tuple(range(self.ndim))[::-1])

    def norm(self) -> float:
        """Compute the Frobenius norm, in a way that avoids overflow.

        Returns:
            The square root of the sum of |entry|² over all entries.

        Examples:
            >>> print(f"{st.Tensor.from_dense([3, 4]).norm():.1f}")
            5.0
        """
        data = tape.plain(self.data)
        norm = norm_of(data)
        return tape.mapped(norm, self.data, lambda g: g / (norm or 1) * data)

    def normalized(self) -> Tensor:
        """Divide the tensor by its Frobenius norm.

        Returns:
            A tensor of norm 1 with the same legs and charge.

        Examples:
            >>> st.Tensor.from_dense([3, 4]).normalized().to_dense().round(6).tolist()
            [0.6, 0.8]
        """
        return self / self.norm()

    def inner(self, other: Tensor) -> Any:
        """Compute the inner product ⟨self|other⟩.

        Args:
            other: A tensor with the same legs and the same total charge.

        Returns:
            The number Σ conj(self) × other, summed over all entries.

        Examples:
            >>> singlet = st.Tensor.from_dense([[0, 1], [-1, 0]]).normalized()
            >>> print(f"{singlet.inner(singlet.transpose(1, 0)):.1f}")
            -1.0
        """
        buffers = self.data, self._matching(other)
        a, b = map(tape.plain, buffers)
        return tape.attach(
            np.vdot(a, b),
            buffers,
            lambda g, wanted: [g * a if i else np.conj(g) * b for i in wanted],
        )

    def item(self) -> Any:
        """Convert a tensor without legs, or with only legs of size 1, to a number.

        Returns:
            The single entry as a Python float or complex. It is zero if the charges forbid it.

        Examples:
            >>> st.trace(st.Tensor.identity(st.Leg.dense(3))).item()
            3.0
        """
        if any(dim != 1 for dim in self.shape):
            raise InputError(f"a tensor of shape {self.shape} is not a number")
        total = self.data.reshape(()) if self.structure.size else self.data.sum()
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
        b: The second tensor. Each contracted leg must be dual to its partner in `a`.
        axes: A pair of lists, with the positions of the legs to contract in `a` and in `b`. A
            number n stands for the last n legs of `a` and the first n legs of `b`.

    Returns:
        The tensor with the remaining legs of `a`, and then those of `b`.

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

"""The contraction of two tensors as one matrix product for each charge, and its adjoint."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..symmetry.groups import Group
from ..symmetry.legs import mismatch
from .layout import Axes, Layout, Move, stored
from .multiplication import Factor, Multiplication
from .plans import planned
from .signs import NO_SIGNS, Signs, exchanges, twists
from .structure import Structure, structure

# An operand this many times smaller than the result is cheap to put in any order.
SMALL_OPERAND = 4


@dataclass(frozen=True)
class Product:
    """A planned contraction. The result has the free legs of a, then those of b."""

    move_a: Move
    move_b: Move
    layout: Layout  # of the result
    multiply: Multiplication

    @property
    def operations(self) -> int:
        return self.multiply.operations

    @cached_property
    def _alike(self) -> bool:
        """Whether both operands are moved in the same way."""
        pairs = (self.move_a.source, self.move_b.source), (self.move_a.target, self.move_b.target)
        return not (self.move_a.signs or self.move_b.signs) and all(
            np.array_equal(a.structure.shapes, b.structure.shapes)
            and np.array_equal(a.places, b.places)
            for a, b in pairs
        )

    def forward(
        self, buffers: Sequence[np.ndarray], varied: Collection[int]
    ) -> tuple[np.ndarray, Sequence]:
        """The result, and what `backward` needs for the operands in `varied`.

        A real tensor and its conjugate are moved only once.
        """
        a = self.move_a.apply(buffers[0])
        b = a if buffers[0] is buffers[1] and self._alike else self.move_b.apply(buffers[1])
        return self.multiply(a, b), (a if 1 in varied else None, b if 0 in varied else None)

    def backward(
        self, saved: Sequence[np.ndarray], cotangent: np.ndarray, wanted: Sequence[int]
    ) -> list[np.ndarray]:
        """cotangent · b† for operand 0, and a† · cotangent for operand 1."""
        return [
            self.move_b.undo(self.multiply.for_right(saved[0].conj(), cotangent))
            if slot
            else self.move_a.undo(self.multiply.for_left(cotangent, saved[1].conj()))
            for slot in wanted
        ]


def plan_product(
    a: Layout,
    b: Layout,
    axes_a: Axes,
    axes_b: Axes,
    in_order: bool = False,
    signs: Sequence[Signs] = (NO_SIGNS, NO_SIGNS),
) -> Product:
    """Choose the layouts that need no copy, or else the cheapest copy.

    A copy is fast if long runs of entries stay together. So each operand keeps its order in
    memory as far as it can, and the result gets a long leg as its fastest one, unless
    it is wanted `in_order`. Each operand takes its `signs` on the way.
    """
    first, second = a.structure, b.structure
    group = first.group
    check_groups(group, second.group)
    for i, j in zip(axes_a, axes_b):
        if reason := mismatch(first.legs[i], second.legs[j]):
            raise InputError(f"cannot contract leg {i} with leg {j}: {reason}")

    kept_a = [i for i in range(len(first.legs)) if i not in axes_a]
    kept_b = [j for j in range(len(second.legs)) if j not in axes_b]
    legs = tuple(first.legs[i] for i in kept_a) + tuple(second.legs[j] for j in kept_b)
    result = structure(group, legs, group.add(first.charge, second.charge))

    larger, side = (a, 0) if first.size >= second.size else (b, 1)
    pairs = sorted(zip(axes_a, axes_b), key=lambda pair: _order(larger).index(pair[side]))
    free_a, layout_a = _operand(a, tuple(i for i, _ in pairs), result.size)
    free_b, layout_b = _operand(b, tuple(j for _, j in pairs), result.size)
    from_a = tuple(kept_a.index(i) for i in free_a)
    from_b = tuple(len(kept_a) + kept_b.index(j) for j in free_b)
    longer = bool(from_a) and (not from_b or legs[from_a[-1]].dim > legs[from_b[-1]].dim)
    swap = longer and not in_order
    layout = Layout(result, from_b, from_a) if swap else Layout(result, from_a, from_b)

    # A row charge q of a leaves first.charge - q on its shared legs, and the opposite on b's.
    shapes_a, rows_b = (
        Layout(first, free_a, axes_a).matrices,
        Layout(second, axes_b, free_b).matrices,
    )
    meeting = {q: p for q in shapes_a if (p := group.add(q, first.charge, -1)) in rows_b}
    multiply = Multiplication(
        Factor.of(layout_a, list(meeting), transposed=layout_a.rows != free_a),
        Factor.of(layout_b, list(meeting.values()), transposed=layout_b.columns != free_b),
        Factor.of(layout, list(meeting), transposed=swap),
    )
    return Product(Move(a, layout_a, signs[0]), Move(b, layout_b, signs[1]), layout, multiply)


@planned(4096)
def plan_tensordot(
    a: Structure, b: Structure, axes_a: Axes, axes_b: Axes
) -> tuple[Product, Move, Axes]:
    """The product, the move of its result, and which of the legs of both are left."""
    signs = NO_SIGNS, NO_SIGNS
    if a.group.fermionic:  # the pairs meet between the two tensors, from the inside out
        free_a = (i for i in range(len(a.legs)) if i not in axes_a)
        free_b = (j for j in range(len(b.legs)) if j not in axes_b)
        inner = exchanges([*free_a, *axes_a]) ^ twists(a.legs, axes_a, 1)
        signs = inner, exchanges([*axes_b[::-1], *free_b])
    product = plan_product(stored(a), stored(b), axes_a, axes_b, True, signs)
    shared = {*axes_a, *(len(a.legs) + axis for axis in axes_b)}
    kept = tuple(i for i in range(len(a.legs) + len(b.legs)) if i not in shared)
    return product, Move(product.layout, stored(product.layout.structure)), kept


def check_groups(first: Group, second: Group) -> None:
    if first != second:
        why = ": one is graded and the other is not" if first.fermionic != second.fermionic else ""
        raise InputError(f"cannot contract a tensor over {first} with one over {second}{why}")


def _order(layout: Layout) -> Axes:
    return layout.rows + layout.columns


def _operand(layout: Layout, shared: Axes, result_size: int) -> tuple[Axes, Layout]:
    """The order of an operand's free legs, and its layout as a matrix."""
    whole, order = layout.structure, _order(layout)
    free = tuple(axis for axis in order if axis not in shared)
    if SMALL_OPERAND * whole.size < result_size:
        free = tuple(sorted(free, key=lambda axis: whole.legs[axis].dim))
    if order and order[-1] in shared:
        return free, Layout(whole, free, shared)
    return free, Layout(whole, shared, free)

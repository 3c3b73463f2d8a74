"""The TensorNetwork backend "symtn". This is the only module that relies on its internals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensornetwork as tn
from tensornetwork.backends import abstract_backend, backend_factory

from ..errors import InputError
from ..symmetry.groups import Group, Trivial
from ..symmetry.legs import Leg
from ..tensor import factorisations, operations
from ..tensor.matrices import to_matrices
from ..tensor.tensor import Tensor, tensordot


class _FusedSize(int):
    """A product of sizes that remembers how many, since sizes of 1 leave no trace in it."""

    count: int


def _dense_only(name: str, why: str) -> Callable[..., Any]:
    """An operation that NumPy does for tensors without symmetry, and that others refuse."""

    def method(self: Backend, *args: Any, **kwargs: Any) -> Any:
        for arg in args:
            if isinstance(arg, Tensor) and arg.group != Trivial:
                raise InputError(f"a tensor over {arg.group} has no {name}: {why}")
        arrays = [arg.to_dense() if isinstance(arg, Tensor) else arg for arg in args]
        dense = getattr(backend_factory.get_backend("numpy"), name)
        return Tensor.from_dense(dense(*arrays, **kwargs))

    return method


_FILLS = "it would fill the entries that the charges forbid"
_MIXES = "it would mix states of different charge"
_SHARES = "an index on more than two legs does not conserve charge"


class Backend(abstract_backend.AbstractBackend):
    def __init__(self) -> None:
        super().__init__()
        self.name = "symtn"

    cos = _dense_only("cos", _FILLS)
    exp = _dense_only("exp", _FILLS + "; symtn.expm is the matrix exponential")
    log = _dense_only("log", _FILLS)
    sum = _dense_only("sum", _MIXES)
    slice = _dense_only("slice", "cut its blocks instead, and build new legs for them")
    diagonal = _dense_only("diagonal", _MIXES)
    matmul = _dense_only("matmul", _SHARES)
    einsum = _dense_only("einsum", _SHARES)
    _add = _dense_only("addition", "only a tensor with the same legs and charge can be added")
    _multiply = _dense_only("multiply", "the other side is a number or has the same legs")
    _divide = _dense_only("divide", "it would divide by the entries that the charges forbid")

    def convert_to_tensor(self, tensor: Any) -> Tensor:
        if isinstance(tensor, tn.BlockSparseTensor):
            return from_block_sparse(tensor)
        return tensor if isinstance(tensor, Tensor) else Tensor.from_dense(tensor)

    def jit(self, fun: Callable[..., Any], *args: Any, **kwargs: Any) -> Callable[..., Any]:
        return fun

    def shape_tuple(self, tensor: Tensor) -> tuple[int, ...]:
        return tensor.shape

    shape_tensor = shape_tuple

    def sparse_shape(self, tensor: Tensor) -> tuple[Leg, ...]:
        return tensor.legs

    def shape_concat(self, values: Sequence[Sequence[int]], axis: int) -> list[int]:
        return [size for shape in values for size in shape]

    def shape_prod(self, values: Sequence[int]) -> int:
        size = _FusedSize(math.prod(values))
        size.count = len(values)
        return size

    def reshape(self, tensor: Tensor, shape: Sequence[int]) -> Tensor:
        counts = [size.count if isinstance(size, _FusedSize) else 1 for size in shape]
        if sum(counts) != tensor.ndim:
            # ncon fuses two equal groups of legs at the back before it takes their trace.
            each = (tensor.ndim - len(shape)) // 2 + 1
            front, back = tensor.legs[-2 * each : -each], tensor.legs[-each:]
            halves = [math.prod(leg.dim for leg in front)] * 2
            traced = each > 1 and front == tuple(leg.dual for leg in back)
            if not traced or list(shape) != [*tensor.shape[: -2 * each], *halves]:
                return operations.reshape(tensor, shape)
            counts[-2:] = each, each
        for at, count in enumerate(counts):
            if count > 1:
                tensor = operations.fuse(tensor, range(at, at + count))
        return operations.reshape(tensor, shape)

    def transpose(self, tensor: Tensor, perm: Sequence[int] | None = None) -> Tensor:
        return tensor.transpose(perm)

    def tensordot(self, a: Tensor, b: Tensor, axes: Any) -> Tensor:
        return tensordot(a, b, axes)

    def outer_product(self, tensor1: Tensor, tensor2: Tensor) -> Tensor:
        return operations.outer(tensor1, tensor2)

    def trace(self, tensor: Tensor, offset: int = 0, axis1: int = -2, axis2: int = -1) -> Tensor:
        if offset:
            raise InputError(f"a trace with an offset is not available: {_MIXES}")
        return operations.trace(tensor, axis1, axis2)

    def conj(self, tensor: Tensor) -> Tensor:
        return tensor.conj()

    def norm(self, tensor: Tensor) -> float:
        return tensor.norm()

    def item(self, tensor: Tensor) -> Any:
        return tensor.item()

    def sqrt(self, tensor: Tensor) -> Tensor:
        return tensor.like(np.sqrt(tensor.data))

    def abs(self, tensor: Tensor) -> Tensor:
        return tensor.like(np.abs(tensor.data))

    def sign(self, tensor: Tensor) -> Tensor:
        return tensor.like(np.sign(tensor.data))

    def sin(self, tensor: Tensor) -> Tensor:
        return tensor.like(np.sin(tensor.data))

    # Node arithmetic passes plain numbers on unconverted, as the second operand.

    def addition(self, tensor1: Tensor, tensor2: Any) -> Tensor:
        if isinstance(tensor2, Tensor) and tensor1.group == tensor2.group != Trivial:
            return tensor1 + tensor2
        return self._add(tensor1, tensor2)

    def subtraction(self, tensor1: Tensor, tensor2: Any) -> Tensor:
        return self.addition(tensor1, -tensor2)

    def multiply(self, tensor1: Tensor, tensor2: Any) -> Tensor:
        if not isinstance(tensor2, Tensor):
            return tensor1 * tensor2
        if tensor1.group == tensor2.group and not (tensor1.ndim and tensor2.ndim):
            return operations.outer(tensor1, tensor2)
        if tensor1.structure == tensor2.structure:
            return tensor1.like(tensor1.data * tensor2.data)
        return self._multiply(tensor1, tensor2)

    def divide(self, tensor1: Tensor, tensor2: Any) -> Tensor:
        return self._divide(tensor1, tensor2) if np.ndim(tensor2) else tensor1 / tensor2

    def svd(
        self,
        tensor: Tensor,
        pivot_axis: int = -1,
        max_singular_values: int | None = None,
        max_truncation_error: float | None = None,
        relative: bool | None = False,
    ) -> tuple[Tensor, Tensor, Tensor, np.ndarray]:
        """The kept values come as a diagonal matrix, because a vector cannot hold all charges."""
        rows = _rows(tensor, pivot_axis)
        sectors = [np.linalg.svdvals(matrix) for matrix in to_matrices(tensor, rows).values()]
        values = np.sort(np.concatenate([np.zeros(0), *sectors]))[::-1]
        if relative and max_truncation_error is not None:
            max_truncation_error *= values.max(initial=0)
        U, S, Vh = factorisations.svd(
            tensor, rows, max_size=max_singular_values, max_error=max_truncation_error
        )
        return U, S, Vh, values[S.shape[0] :]

    def diagflat(self, tensor: Tensor, k: int = 0) -> Tensor:
        if tensor.ndim == 2 and k == 0:  # the singular values, which are a matrix already
            return tensor
        return _dense_only("diagflat", _MIXES)(self, tensor, k)

    def broadcast_right_multiplication(self, tensor1: Tensor, tensor2: Tensor) -> Tensor:
        return tensor1 @ self.diagflat(tensor2)

    def broadcast_left_multiplication(self, tensor1: Tensor, tensor2: Tensor) -> Tensor:
        return self.diagflat(tensor1) @ tensor2

    def qr(
        self, tensor: Tensor, pivot_axis: int = -1, non_negative_diagonal: bool = False
    ) -> tuple[Tensor, Tensor]:
        return factorisations.qr(tensor, _rows(tensor, pivot_axis))

    def rq(
        self, tensor: Tensor, pivot_axis: int = -1, non_negative_diagonal: bool = False
    ) -> tuple[Tensor, Tensor]:
        rows = _rows(tensor, pivot_axis)
        swapped = tensor.transpose(*range(rows, tensor.ndim), *range(rows))
        Q, R = factorisations.qr(swapped, tensor.ndim - rows)
        return R.transpose(*range(1, R.ndim), 0), Q.transpose(-1, *range(Q.ndim - 1))

    def eigh(self, matrix: Tensor) -> tuple[Tensor, Tensor]:
        return factorisations.eigh(matrix)

    def inv(self, matrix: Tensor) -> Tensor:
        return factorisations.inv(matrix)

    def expm(self, matrix: Tensor) -> Tensor:
        return factorisations.expm(matrix)


def _rows(tensor: Tensor, pivot_axis: int) -> int:
    return pivot_axis + tensor.ndim if pivot_axis < 0 else pivot_axis


def to_block_sparse(tensor: Tensor) -> tn.BlockSparseTensor:
    """The same tensor for TensorNetwork's own symmetric backend."""
    if tensor.charge != tensor.group.zero or not tensor.ndim:
        raise InputError(
            "a tn.BlockSparseTensor needs legs and has no total charge; put the charge "
            f"{tensor.charge} on an extra leg of size 1"
        )
    orders = tensor.group.orders
    types = [tn.ZNCharge(order) if order > 1 else tn.U1Charge for order in orders]
    charges = [np.array(leg.charges).reshape(leg.dim, len(orders)) for leg in tensor.legs]
    if sum(np.abs(q).max(initial=0) for q in charges) > np.iinfo(np.int16).max:
        raise InputError("these charges would wrap around in TensorNetwork's 16-bit integers")
    # Its `fromdense` and `todense` fail on some small tensors. It stores the allowed entries in
    # row-major order.
    return tn.BlockSparseTensor(
        tensor.to_dense()[_allowed(tensor.legs)],
        [tn.BaseCharge(q.astype(np.int16), charge_types=types) for q in charges],
        [leg.flow < 0 for leg in tensor.legs],
    )


def from_block_sparse(tensor: tn.BlockSparseTensor) -> Tensor:
    """A tensor of TensorNetwork's own symmetric backend as a symtn tensor."""
    legs = []
    for charge, outgoing in zip(tensor._charges, tensor._flows):
        # The inverse of the charge 1 is n - 1 in Zn and -1 in U(1), whose order is 0 here.
        inverses = [kind.dual_charges(np.array([1]))[0] for kind in charge.charge_types]
        group = Group(tuple(int(inverse) + 1 for inverse in inverses))
        labels = np.reshape(charge.charges, (-1,) if len(inverses) == 1 else (-1, len(inverses)))
        legs.append(Leg(group, labels.tolist(), -1 if outgoing else 1))
    array = np.zeros([leg.dim for leg in legs], tensor.dtype)
    array[_allowed(legs)] = tensor.data
    # Its transpositions and reshapes are lazy: `_order` lists the stored legs in each visible one.
    result = Tensor.from_dense(array, legs).transpose([i for some in tensor._order for i in some])
    for at, some in enumerate(tensor._order):
        result = operations.fuse(result, range(at, at + len(some))) if len(some) > 1 else result
    return result


def _allowed(legs: Sequence[Leg]) -> np.ndarray:
    empty = Tensor.zeros(legs)
    return empty.like(np.ones(empty.data.size)).to_dense() != 0


# `tn.contract` and node arithmetic look the backend up by name in this table.
backend_factory._BACKENDS["symtn"] = Backend

"""Conversion to and from TensorNetwork's own symmetric tensors, by their internal fields."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import tensornetwork as tn

from ..errors import InputError
from ..symmetry.groups import Group
from ..symmetry.legs import Leg
from ..tensor import operations
from ..tensor.tensor import Tensor


def to_block_sparse(tensor: Tensor) -> tn.BlockSparseTensor:
    """Convert a tensor to the symmetric backend of the TensorNetwork library.

    Args:
        tensor: A symtn tensor with at least one leg, no total charge and no fermionic group.

    Returns:
        A `tensornetwork.BlockSparseTensor` with the same entries and charges.

    Examples:
        >>> st.to_block_sparse(st.Tensor.identity(st.Leg(st.U1, [0, 1]))).todense().tolist()
        [[1.0, 0.0], [0.0, 1.0]]
    """
    if tensor.group.fermionic:
        raise InputError("a tn.BlockSparseTensor cannot hold the signs of a fermionic tensor")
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
    """Convert a tensor from the symmetric backend of the TensorNetwork library.

    Args:
        tensor: A `tensornetwork.BlockSparseTensor`.

    Returns:
        A symtn tensor with the same entries and charges.

    Examples:
        >>> theirs = st.to_block_sparse(st.Tensor.identity(st.Leg(st.U1, [0, 1])))
        >>> st.from_block_sparse(theirs).to_dense().tolist()
        [[1.0, 0.0], [0.0, 1.0]]
    """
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

"""The TensorNetwork backend "symtn". Importing this module registers it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partialmethod
from typing import Any

import numpy as np
import tensornetwork as tn
from tensornetwork.backends import abstract_backend, backend_factory

from ..errors import InputError, check_integer
from ..symmetry.groups import Charge, Trivial
from ..symmetry.legs import Leg
from ..tensor import factorisations, functions, operations, serial
from ..tensor.grading import acting, is_odd
from ..tensor.operations import relabelled
from ..tensor.scalar import as_number, is_number
from ..tensor.tensor import Tensor, tensordot
from ..tensor.truncation import leading_counts
from . import block_sparse, solvers
from .values import Values, ordered

Shape = Sequence[Leg | int] | int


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
        found = getattr(backend_factory.get_backend("numpy"), name)(*arrays, **kwargs)
        return found if isinstance(found, Values) else Tensor.from_dense(found)

    return method


def _keeping_zeros(function: np.ufunc) -> Callable[..., Any]:
    """A function of each entry that leaves the forbidden ones zero."""

    def method(self: Backend, tensor: Any) -> Any:
        return (
            tensor.like(function(tensor.data)) if isinstance(tensor, Tensor) else function(tensor)
        )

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
    index_update = _dense_only("index_update", _FILLS)
    _diagonal = _dense_only("diagonal", _MIXES)
    _diagflat = _dense_only("diagflat", _MIXES)
    _power = _dense_only("power", _FILLS)
    matmul = _dense_only("matmul", _SHARES)
    einsum = _dense_only("einsum", _SHARES)
    _add = _dense_only("addition", "only a tensor with the same legs and charge can be added")
    _multiply = _dense_only("multiply", "the other side is a number or has the same legs")
    _divide = _dense_only("divide", "it would divide by the entries that the charges forbid")

    def convert_to_tensor(self, tensor: Any) -> Any:
        if isinstance(tensor, tn.BlockSparseTensor):
            return block_sparse.from_block_sparse(tensor)
        return tensor if isinstance(tensor, Tensor | Values) else Tensor.from_dense(tensor)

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
        tensor = _tensor(tensor)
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

    def transpose(self, tensor: Tensor, perm: Sequence[int] | None = None) -> Any:
        return tensor if isinstance(tensor, Values) else tensor.transpose(perm)

    def tensordot(self, a: Tensor, b: Tensor, axes: Any) -> Tensor:
        if is_odd(a := _tensor(a)) & is_odd(b := _tensor(b)):
            raise InputError(
                "two odd tensors anticommute, and TensorNetwork does not keep its nodes in order; "
                "use a symtn Network, or put each one's charge on a further leg of size 1"
            )
        return tensordot(a, b, axes)

    def outer_product(self, tensor1: Tensor, tensor2: Tensor) -> Tensor:
        return self.tensordot(tensor1, tensor2, 0)

    def trace(self, tensor: Tensor, offset: int = 0, axis1: int = -2, axis2: int = -1) -> Tensor:
        if offset:
            raise InputError(f"a trace with an offset is not available: {_MIXES}")
        return operations.trace(tensor, axis1, axis2)

    def conj(self, tensor: Tensor | Values) -> Any:
        return np.conj(tensor) if isinstance(tensor, Values) else tensor.conj()

    def norm(self, tensor: Tensor) -> float:
        return (tensor.matrix if isinstance(tensor, Values) else tensor).norm()

    def item(self, tensor: Tensor) -> Any:
        return tensor.item()

    sqrt, abs, sign, sin = map(_keeping_zeros, (np.sqrt, np.abs, np.sign, np.sin))

    def power(self, a: Any, b: Any) -> Any:
        if not isinstance(a, Tensor):
            return a**b
        return a.like(a.data ** as_number(b)) if is_number(b) and b > 0 else self._power(a, b)

    def eps(self, dtype: Any) -> float:
        return np.finfo(dtype).eps

    # A shape lists legs, or sizes for a tensor without symmetry. Only allowed entries are filled.

    def zeros(self, shape: Shape, dtype: Any = None) -> Tensor:
        return Tensor.zeros(_legs(shape), None, dtype or float)

    def ones(self, shape: Shape, dtype: Any = None) -> Tensor:
        tensor = self.zeros(shape, dtype)
        return tensor.like(np.ones_like(tensor.data))

    def randn(self, shape: Shape, dtype: Any = None, seed: int | None = None) -> Tensor:
        return Tensor.random(_legs(shape), None, dtype or float, seed=seed)

    def random_uniform(
        self,
        shape: Shape,
        boundaries: tuple[float, float] = (0.0, 1.0),
        dtype: Any = None,
        seed: int | None = None,
    ) -> Tensor:
        tensor = self.zeros(shape, dtype)
        parts = tensor.data.view(float)
        parts[:] = np.random.default_rng(seed).uniform(*boundaries, parts.size)
        return tensor

    def eye(self, N: Leg | int, dtype: Any = None, M: Leg | int | None = None) -> Tensor:
        (rows,) = _legs([N])
        tensor = self.zeros([rows, rows.dual if M is None else M], dtype)
        for block in tensor.blocks.values():
            np.fill_diagonal(block, 1)
        return acting(tensor)

    # Node arithmetic passes plain numbers on unconverted, as the second operand.

    def addition(self, tensor1: Any, tensor2: Any) -> Any:
        if not isinstance(tensor1, Tensor) or not tensor1.ndim:
            return tensor1 + tensor2
        if isinstance(tensor2, Tensor) and tensor1.group == tensor2.group != Trivial:
            return tensor1 + tensor2
        return self._add(tensor1, tensor2)

    def subtraction(self, tensor1: Tensor, tensor2: Any) -> Tensor:
        return self.addition(tensor1, -tensor2)

    def multiply(self, tensor1: Any, tensor2: Any) -> Any:
        if not (isinstance(tensor1, Tensor) and isinstance(tensor2, Tensor)):
            return tensor1 * tensor2
        if tensor1.group == tensor2.group and not (tensor1.ndim and tensor2.ndim):
            return operations.outer(tensor1, tensor2)
        if tensor1.structure == tensor2.structure:
            return tensor1.like(tensor1.data * tensor2.data)
        return self._multiply(tensor1, tensor2)

    def divide(self, tensor1: Tensor, tensor2: Any) -> Tensor:
        return self._divide(tensor1, tensor2) if not is_number(tensor2) else tensor1 / tensor2

    def svd(
        self,
        tensor: Tensor,
        pivot_axis: int = -1,
        max_singular_values: int | None = None,
        max_truncation_error: float | None = None,
        relative: bool | None = False,
    ) -> tuple[Tensor, Values, Tensor, np.ndarray]:
        """The values fall over all charges. Unlike `st.svd`, this may split a multiplet."""
        dropped: list[np.ndarray] = []

        def choose(sectors: Mapping[Charge, np.ndarray]) -> dict[Charge, int]:
            values = np.sort(np.concatenate([np.zeros(0), *sectors.values()]))
            count = len(values) if max_singular_values is None else max_singular_values
            if max_truncation_error is not None:
                limit = max_truncation_error * (values.max(initial=0) if relative else 1)
                count = min(count, max(int(np.sum(np.hypot.accumulate(values) > limit)), 1))
            dropped.append(values[::-1][check_integer("max_singular_values", count, 0) :])
            return leading_counts(sectors, count)

        U, S, Vh = factorisations.truncated_svd(tensor, _rows(tensor, pivot_axis), choose)
        bond = ordered(S, -1)
        values = Values(relabelled(S, [bond, bond.dual]))
        left, right = [*U.legs[:-1], bond.dual], [bond, *Vh.legs[1:]]
        return relabelled(U, left), values, relabelled(Vh, right), dropped[0]

    def eigh(self, matrix: Tensor) -> tuple[Values, Tensor]:
        """The values rise over all charges."""
        W, U = factorisations.sorted_eigh(matrix, np.real)
        bond = ordered(W, 1)
        return Values(relabelled(W, [bond, bond.dual])), relabelled(U, [*U.legs[:-1], bond.dual])

    def diagonal(self, tensor: Tensor, offset: int = 0, axis1: int = -2, axis2: int = -1) -> Any:
        square = tensor.ndim == 2 and tensor.legs[0] == tensor.legs[1].dual
        if square and not offset and tensor.group != Trivial and tensor.charge == tensor.group.zero:
            return Values.of(Values(tensor, is_real=False).vector, tensor.legs[0])
        return self._diagonal(tensor, offset, axis1, axis2)

    def diagflat(self, tensor: Tensor | Values, k: int = 0) -> Tensor:
        if isinstance(tensor, Values) and not k:
            return tensor.matrix
        if tensor.ndim == 2 and not k:  # as the values of `st.svd`, which are a matrix already
            return _tensor(tensor)
        return self._diagflat(tensor, k)

    def broadcast_right_multiplication(self, tensor1: Tensor, tensor2: Tensor | Values) -> Tensor:
        return tensor1 @ self._scaling(tensor2, tensor1.legs[-1].dual)

    def broadcast_left_multiplication(self, tensor1: Tensor | Values, tensor2: Tensor) -> Tensor:
        return self._scaling(tensor1, tensor2.legs[0]) @ tensor2

    def _scaling(self, vector: Any, leg: Leg) -> Tensor:
        """The diagonal matrix on a leg, whichever flow the vector's own bond has."""
        if isinstance(vector, Values) or vector.ndim == 2:
            matrix = self.diagflat(vector)
            return matrix if matrix.legs[0] == leg else matrix.T
        if vector.shape != (leg.dim,) or getattr(vector, "group", Trivial) != Trivial:
            raise InputError(f"{leg} is scaled by {leg.dim} numbers, not by {vector!r}")
        return acting(Values.of(_tensor(vector).data, leg).matrix)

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

    def cholesky(
        self, tensor: Tensor, pivot_axis: int = -1, non_negative_diagonal: bool = False
    ) -> Tensor:
        try:
            return functions.matrix_function(tensor, np.linalg.cholesky)
        except np.linalg.LinAlgError as error:
            raise InputError("the tensor is not positive definite") from error

    def inv(self, matrix: Tensor) -> Tensor:
        return functions.inv(matrix)

    def expm(self, matrix: Tensor) -> Tensor:
        return functions.expm(matrix)

    def eigs(
        self,
        A: Callable[..., Tensor],
        args: Sequence | None = None,
        initial_state: Tensor | None = None,
        shape: Shape | None = None,
        dtype: Any = None,
        num_krylov_vecs: int = 50,
        numeig: int = 1,
        tol: float = 1e-8,
        which: str = "LR",
        maxiter: int | None = None,
        *,
        hermitian: bool = False,
    ) -> solvers.Eigenpairs:
        start = self._start(initial_state, shape, dtype)
        operator = solvers.operator(solvers.bound(A, args), start)
        options = {"ncv": num_krylov_vecs, "tol": tol, "maxiter": maxiter}
        return solvers.arnoldi(operator, start, numeig, which, hermitian, **options)

    eigsh = partialmethod(eigs, hermitian=True)

    def eigsh_lanczos(
        self,
        A: Callable[..., Tensor],
        args: Sequence | None = None,
        initial_state: Tensor | None = None,
        shape: Shape | None = None,
        dtype: Any = None,
        *more: Any,
        **options: Any,
    ) -> solvers.Eigenpairs:
        """The NumPy backend's solver, on the allowed entries."""
        start = self._start(initial_state, shape, dtype)
        operator = solvers.operator(solvers.bound(A, args), start)
        values, vectors = backend_factory.get_backend("numpy").eigsh_lanczos(
            operator.matvec, [], start.data.astype(operator.dtype), None, None, *more, **options
        )
        return values.real, [*map(start.like, vectors)]

    def gmres(
        self,
        A_mv: Callable[..., Tensor],
        b: Tensor,
        A_args: Sequence | None = None,
        A_kwargs: Mapping[str, Any] | None = None,
        x0: Tensor | None = None,
        tol: float = 1e-5,
        atol: float | None = None,
        num_krylov_vectors: int | None = 20,
        maxiter: int | None = 1,
        M: Any = None,
    ) -> tuple[Tensor, int]:
        operator = solvers.operator(solvers.bound(A_mv, A_args, **(A_kwargs or {})), b)
        restart = min(b.data.size, 100) if num_krylov_vectors is None else num_krylov_vectors
        limits = {"rtol": tol, "atol": tol if atol is None else atol, "maxiter": maxiter}
        return solvers.gmres(operator, b, x0, M, restart=restart, **limits)

    def _start(self, given: Tensor | None, shape: Shape | None, dtype: Any) -> Tensor:
        if given is None and (shape is None or dtype is None):
            raise InputError("a solver needs an `initial_state`, or else `shape` and `dtype`")
        return self.randn(shape or (), dtype, 0) if given is None else _tensor(given)

    def serialize_tensor(self, tensor: Tensor) -> str:
        return json.dumps(serial.encoded(_tensor(tensor)))

    def deserialize_tensor(self, s: str) -> Tensor:
        return serial.decoded(json.loads(s))


def _tensor(given: Any) -> Tensor:
    """Values that are contracted like any vector have no charges."""
    if isinstance(given, Tensor):
        return given
    return Tensor.from_dense(given.vector if isinstance(given, Values) else given)


def _legs(shape: Shape) -> list[Leg]:
    listed = shape if isinstance(shape, Sequence | np.ndarray) else [shape]
    return [size if isinstance(size, Leg) else Leg.dense(size) for size in listed]


def _rows(tensor: Tensor, pivot_axis: int) -> int:
    return pivot_axis + tensor.ndim if pivot_axis < 0 else pivot_axis


def _save_node(node: tn.Node, group: Any, save: Callable = tn.Node._save_node) -> None:
    """`tn.save_nodes` writes a dense array. The charges go beside it."""
    save(node, group)
    if isinstance(node.tensor, Tensor):
        group["symtn"] = json.dumps(serial.description(node.tensor))


def _load_node(node_data: Any, load: Callable = tn.Node._load_node) -> tn.Node:
    node = load(node_data)
    if "symtn" in node_data:
        blank = serial.zeros_like(json.loads(node_data["symtn"][()]))
        node.tensor = Tensor.from_dense(node.tensor.to_dense(), blank.legs, blank.charge)
    return node


tn.Node._save_node, tn.Node._load_node = _save_node, staticmethod(_load_node)
# `tn.contract` and node arithmetic look the backend up by name in this table.
backend_factory._BACKENDS["symtn"] = Backend

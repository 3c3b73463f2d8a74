"""States and operators on the infinite square lattice."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..network.network import Network
from ..symmetry.discovery import find_charges
from ..symmetry.groups import PARITY, U1, Charge, Group, Trivial
from ..symmetry.legs import Leg, mismatch
from ..tensor.c4v import CHIRAL, c4v_project, permute_square
from ..tensor.grading import least
from ..tensor.operations import on_leg
from ..tensor.tensor import Tensor
from .cell import CHECKERBOARD, ONE_SITE, Cell, CellSpec
from .embedding import BARE, Embedding
from .fermions import check_flows
from .frame import UNTURNED, Frame, is_phase
from .geometry import Lattice
from .mpo import MPO, SYMMETRY_TOLERANCE
from .tiling import Tiling, check_bonds

MAX_TORUS_ENTRIES = 10**8

Tensors = Sequence[Tensor | ArrayLike] | Mapping[str, Tensor | ArrayLike]


def symmetry_name(group: Group) -> str:
    """How a result record spells a group."""
    return {Trivial: "none", PARITY: "parity", U1: "u1"}.get(group, repr(group))


def _site_tensor(tensor: Tensor | ArrayLike, kind: str, names: str) -> Tensor:
    tensor = tensor if isinstance(tensor, Tensor) else Tensor.from_dense(tensor)
    if tensor.ndim != len(names.split()):
        raise InputError(
            f"a {kind} tensor has the legs [{names}], but this has shape {tensor.shape}"
        )
    if not np.isfinite(tensor.data).all():
        raise InputError(f"the {kind} tensor has NaN or infinite entries")
    if not tensor.data.any():
        raise InputError(f"the {kind} tensor is zero")
    return tensor if tensor.data.imag.any() else tensor.real


def _site_tensors(given: Any, cell: Cell | None, kind: str, names: str) -> tuple[Tensor, ...]:
    if cell is None:
        tensor = _site_tensor(given, kind, names)
        up, left, down, right = tensor.legs[-4:]
        if (down, right) not in ((up, left), (up.dual, left.dual)):
            raise InputError(f"opposite legs of a {kind} must match, unlike {tensor.legs[-4:]}")
        return (tensor,)
    alone = getattr(given, "ndim", 0) == len(names.split())
    listed = cell.listed("tensors", [given] if alone else given)
    tensors = [_site_tensor(tensor, kind, names) for tensor in listed]
    if len({tensor.shape[:-4] for tensor in tensors}) > 1:
        raise InputError(f"the physical legs of a {kind} need one size on all sites")
    check_bonds(cell, tensors)
    dtype = np.result_type(*{tensor.dtype for tensor in tensors})
    return tuple(tensor.astype(dtype) for tensor in tensors)


def _only(tensors: Sequence[Tensor], cell: Cell | None) -> Tensor:
    if len(tensors) > 1:
        raise InputError(f"the cell {cell} has {len(tensors)} tensors; use `tensors`")
    return tensors[0]


def _partner(A: Tensor, rotation: np.ndarray | None) -> Tensor | None:
    """The tensor on every second site of a state without a cell, unless it is A itself."""
    B = A if A.legs[1] == A.legs[3].dual else A.dual
    if rotation is None or is_phase(turn := rotation):
        return None if B is A else B
    # The rotated states have the charges of those that they come from, up to a shift.
    old, group = B.legs[0], B.group
    signs = old.flow * A.legs[0].flow
    origins = [old.charges[i] for i in np.abs(turn).argmax(axis=1)]
    charges = [group.add(group.zero, q, signs) for q in origins]
    shift = group.add(old.charges[0], charges[0], -1)
    leg = Leg(group, [group.add(q, shift) for q in charges], A.legs[0].flow)
    total = group.add(group.zero, shift, leg.flow)
    return Tensor.from_dense(turn, [leg, old.dual], total) @ B


def c4v_error(tensor: Tensor) -> float:
    """The relative size of the part outside A1 (for a complex tensor, A1 + iA2)."""
    if len(set(tensor.legs[-4:])) > 1:
        return 1.0
    return (tensor - c4v_project(tensor, CHIRAL)).norm() / tensor.norm()


class PEPS:
    """An infinite PEPS on the square lattice, with tensors `A[s, up, left, down, right]`.

    If a tensor has both C4v symmetry and charges, its four virtual legs are equal, and the lattice
    is a checkerboard of the tensor and its `dual`. Tensors with a `Fermionic` group make a state of
    fermions; the flows of their legs must be +1, +1, +1, −1 and −1.

    Args:
        tensor: The tensor that stands on every site. With a cell, give one for each of its sites,
            as a list or as a dict by label, in the basis in which the model is written.
        cell: The unit cell, in any form that `Cell.of` takes.
        rotation: For a state without a cell, a unitary that acts on the physical leg of the sites
            with odd x + y, so that one tensor can describe Néel order. The state keeps it under
            every model. If it is left out, the state takes the `rotation` of its model.

    Attributes:
        tensors: A tuple with the `Tensor` of each site, in the order of the cell's `labels`. A
            state without a cell has one.
        cell: The unit cell as a `Cell`, or None. A fermionic state always has one.

    Examples:
        >>> up, down = np.eye(2).reshape(2, 2, 1, 1, 1, 1)
        >>> neel = st.PEPS([up, down], cell="checkerboard")
        >>> print(f"{measure(neel, 1, st.models.Heisenberg()).energy:.2f}")
        -0.50
    """

    _embedding = Embedding(origin=BARE)
    # One tensor in a frame, and its copies. They count as long as they are the state's `tensors`.
    _folded: tuple[PEPS, Sequence[Tensor]] | None = None

    def __init__(
        self,
        tensor: Tensor | ArrayLike | Tensors,
        cell: CellSpec | None = None,
        rotation: ArrayLike | None = None,
    ) -> None:
        self.cell = None if cell is None else Cell.of(cell)
        self.tensors = _site_tensors(tensor, self.cell, "PEPS", "s up left down right")
        if (physical := self.tensors[0].legs[0]).group.fermionic:
            for own in self.tensors:
                check_flows(own)
            if len({own.legs[0] for own in self.tensors}) > 1:
                raise InputError("a fermionic PEPS needs the same physical leg on all sites")
            self.cell = cell = self.cell or ONE_SITE
            check_bonds(self.cell, self.tensors)
            parities = tuple(map(physical.group.parity, physical.charges))
            self._embedding = replace(self._embedding, parities=parities)
        if rotation is not None:
            one, turn = np.eye(self.tensors[0].shape[0]), np.asarray(rotation)
            if cell is not None:
                raise InputError("a state with a cell has no rotation; turn its tensors instead")
            if turn.shape != one.shape or not _close(turn @ turn.conj().T, one):
                raise InputError(f"the rotation must be a unitary matrix of shape {one.shape}")
            self._embedding = self._embedding.with_frame(Frame.staggered(turn))

    @property
    def rotation(self) -> np.ndarray | None:
        """The unitary on every second site of a state without a cell, if it has been given one."""
        return self._embedding.frame.rotation

    def _like(self, other: PEPS) -> PEPS:
        return embedded(other, self._embedding)

    @property
    def lattice(self) -> Lattice:
        """The lattice of the model that made the state, or else the square lattice."""
        return self._embedding.lattice

    @property
    def tensor(self) -> Tensor:
        """The tensor of a state that has only one. A state with several raises an `InputError`."""
        return _only(self.tensors, self.cell)

    @property
    def D(self) -> int:
        """The bond dimension, or the largest one if the bonds differ."""
        return max(max(tensor.shape[1:]) for tensor in self.tensors)

    @property
    def symmetry(self) -> str:
        """The name of the tensors' symmetry: "none", "parity", "u1", or the group as it prints."""
        return symmetry_name(self.tensors[0].group)

    def __repr__(self) -> str:
        cell = "" if self.cell is None else f" on the cell {self.cell}"
        cell += ", turned into a spiral," * self._embedding.frame.is_spiral
        return f"<PEPS{cell} with D = {self.D}, symmetry {self.symmetry}, {self.tensors[0].dtype}>"

    def on(self, cell: CellSpec, rotation: ArrayLike | None = None) -> PEPS:
        """Write the same state with one tensor for each site of a unit cell.

        A rotation on every second site is multiplied into the tensors, so that they are in the
        basis in which the model is written.

        Args:
            cell: A unit cell with which the state repeats, in any form that `Cell.of` takes.
            rotation: For a state without a cell, a unitary on every second site that replaces the
                state's own. It is ignored for a state that has a cell.

        Returns:
            A state with one tensor for each site of the cell.

        Examples:
            >>> neel = st.PEPS(np.eye(2)[0].reshape(2, 1, 1, 1, 1), rotation=[[0, 1], [1, 0]])
            >>> [A.to_dense().ravel().tolist() for A in neel.on("checkerboard").tensors]
            [[1.0, 0.0], [0.0, 1.0]]
        """
        if rotation is not None and self.cell is None:
            return in_frame(self, frame_of(PEPS(self.tensor, None, rotation))).on(cell)
        cell, (own, tensors), frame = Cell.of(cell), self._copies(), frame_of(self)
        if not cell.holds(own):
            raise InputError(f"the cell {cell} cannot hold a state with the cell {own}")
        left = frame if frame.is_spiral else UNTURNED
        return embedded(PEPS(own.spread(tensors, cell), cell), self._embedding.with_frame(left))

    def smallest_cell(self) -> Cell:
        """The state's cell, or for a state without one, the cell that it amounts to."""
        return self._copies()[0]

    def _copies(self) -> tuple[Cell, Sequence[Tensor]]:
        """The smallest cell, with its tensors in the user's basis unless the frame is a spiral."""
        frame = frame_of(self)
        if self.cell is None and (frame.rotation is not None or not frame.turns):
            other = _partner(self.tensor, frame.rotation)
            return (
                (ONE_SITE, self.tensors) if other is None else (CHECKERBOARD, [self.tensor, other])
            )
        if frame.turns:
            return frame.cell, [on_leg(self.tensor, 0, turn) for turn in frame.turns]
        return self.cell or ONE_SITE, self.tensors

    def without_charges(self) -> PEPS:
        """Convert the state to dense tensors. A fermionic state keeps its parity symmetry.

        Returns:
            The same physical state without its other charges, or this very object if it has none.

        Examples:
            >>> spin, bond = st.Leg(st.U1, [1, -1]), st.Leg(st.U1, [0])
            >>> up = st.PEPS(st.Tensor([spin, bond, bond, bond, bond], [1.0], charge=1))
            >>> up.symmetry, up.without_charges().symmetry
            ('u1', 'none')
        """
        if (tensors := [*map(least, self.tensors)])[0].group == self.tensors[0].group:
            return self
        return self._like(PEPS(tensors if self.cell else tensors[0], self.cell))

    def with_charges(self, tolerance: float = 1e-8) -> PEPS:
        """Find the U(1) charges that the tensor respects, and convert it to block-sparse form.

        The charges are sought in the tensor's present basis, with the same charges on all four
        virtual legs. No gauge transformation is tried.

        Args:
            tolerance: Entries up to this fraction of the largest count as zero.

        Returns:
            The state with a block-sparse tensor. Its group has one factor U(1) for each independent
                symmetry that was found.

        Raises:
            InputError: If the state has a cell, or if its tensor has no such symmetry.

        Examples:
            The nearest-neighbour RVB tensor passes its spin to one of its four bonds.

            >>> A = np.zeros((2, 3, 3, 3, 3))
            >>> for s in 0, 1:
            ...     A[s, s, 2, 2, 2] = A[s, 2, s, 2, 2] = A[s, 2, 2, s, 2] = A[s, 2, 2, 2, s] = 1
            >>> A.size, st.PEPS(A).with_charges().tensor.data.size
            (162, 8)
        """
        if self.cell is not None:
            raise InputError("charges can be found only for a state without a cell")
        array = self.tensor.to_dense()
        legs, charge = find_charges(array, [(1, 2, 3, 4)], tolerance)
        if legs[0].group == Trivial:
            raise InputError(
                f"the tensor has no U(1) symmetry in its basis, to a tolerance of {tolerance:g}"
            )
        tensor = Tensor.from_dense(array, legs, charge, tolerance=tolerance)
        return self._like(PEPS(tensor))

    def layer(self, *operators: PEPO) -> MPO | Tiling:
        """Build the two-dimensional network of ⟨ψ|ψ⟩, or of ⟨ψ|T|ψ⟩ for a PEPO T.

        Each PEPS tensor is first scaled to norm 1. The ket, operator and bra layers are kept apart,
        and are not multiplied out.

        Args:
            *operators: The PEPOs between ket and bra, if any. The first acts on the ket first.

        Returns:
            The network, which `find_boundary` and `finite_patch` take. For a state without a cell
                it is an `MPO`.

        Examples:
            The operator 2·1 on each site multiplies the norm by 2 per site.

            >>> state = st.PEPS(np.ones((2, 1, 1, 1, 1)))
            >>> doubling = st.PEPO(2 * np.eye(2).reshape(2, 2, 1, 1, 1, 1))
            >>> print(f"{st.finite_patch(state.layer(doubling), 2, 2, periodic=True)().item():.1f}")
            16.0
        """
        kets = [tensor.normalized() for tensor in self.tensors]
        if self.cell is None:
            return MPO(kets[0], *(operator.tensor for operator in operators), kets[0].conj())
        middles = [*zip(*(operator.spread(self.cell) for operator in operators))]
        return Tiling.between(self.cell, kets, middles)


def embedded(state: PEPS, embedding: Embedding) -> PEPS:
    """The same tensors with another meaning."""
    embedding.check(state.tensors[0].shape[0])
    if embedding.frame.is_spiral and (state.cell is None or state.symmetry != "none"):
        raise InputError("a spiral needs dense tensors on a cell")
    state = copy.copy(state)
    state._embedding = replace(embedding, parities=state._embedding.parities)
    return state


def embedding_in(state: PEPS) -> Embedding:
    return state._embedding


def frame_of(state: PEPS) -> Frame:
    return state._embedding.frame


def in_frame(state: PEPS, frame: Frame) -> PEPS:
    """The same tensors in another frame, which makes them another state."""
    return embedded(state, state._embedding.with_frame(frame))


def unfolded(state: PEPS) -> PEPS:
    """The state as users get it: with a rotation, as a spiral, or else laid out on its cell."""
    frame = frame_of(state)
    if not frame.turns or (state.cell is None and frame.rotation is not None):
        return state
    laid_out = state.on(frame.cell)
    laid_out._folded = state, laid_out.tensors
    return laid_out


def folded(state: PEPS) -> PEPS:
    """The inverse of `unfolded`: as few tensors as are known to make up the state."""
    one, copies = state._folded or (state, ())
    if copies is not state.tensors:
        return state
    return embedded(one, state._embedding.with_frame(frame_of(one)))


class PEPO:
    """An infinite PEPO on the square lattice, with tensors `T[s_out, s_in, up, left, down, right]`.

    `optimize` can find its leading eigenvector only if it is Hermitian, which `check` tests.

    Args:
        tensor: The tensor that stands on every site. With a cell, give one for each of its sites,
            as a list or as a dict by label.
        X: The unitary on the physical leg that accompanies a reflection; by default the identity.
            The operator counts as symmetric under a reflection if reflecting the virtual legs of T
            and conjugating it gives X·T·X†.
        cell: The unit cell, in any form that `Cell.of` takes.

    Attributes:
        tensors: A tuple with the `Tensor` of each site, in the order of the cell's `labels`. An
            operator without a cell has one.
        cell: The unit cell as a `Cell`, or None.

    Examples:
        >>> dimers = st.PEPO(np.indices([2] * 6).sum(axis=0) == 1)
        >>> dimers.is_c4v
        True
    """

    # The tensor may be in the basis of a Hamiltonian's rotation, which its states then have.
    _rotation: np.ndarray | None = None

    def __init__(
        self,
        tensor: Tensor | ArrayLike | Tensors,
        X: ArrayLike | None = None,
        cell: CellSpec | None = None,
    ) -> None:
        self.cell = None if cell is None else Cell.of(cell)
        self.tensors = _site_tensors(tensor, self.cell, "PEPO", "s_out s_in up left down right")
        for site in self.tensors:
            if site.group.fermionic:
                raise InputError(
                    "a PEPO cannot have graded tensors; write fermions as a Hamiltonian"
                )
            if reason := mismatch(*site.legs[:2]):
                raise InputError(f"the two physical legs of a PEPO must be dual: {reason}")
        identity = np.eye(self.tensors[0].shape[0])
        self.X = identity if X is None else np.asarray(X)
        if self.X.shape != identity.shape or not _close(self.X @ self.X.conj().T, identity):
            raise InputError(f"X must be a unitary matrix of shape {identity.shape}")

    @property
    def tensor(self) -> Tensor:
        """The tensor of an operator that has only one. With several it raises an `InputError`."""
        return _only(self.tensors, self.cell)

    def spread(self, cell: Cell) -> list[Tensor]:
        """One tensor for each site of a cell that holds the operator."""
        own, tensors = self.cell or ONE_SITE, list(self.tensors)
        if self.cell is None and self.tensor.legs[2] != self.tensor.legs[4].dual:
            own, tensors = CHECKERBOARD, [self.tensor, self.tensor.dual]
        if not cell.holds(own):
            raise InputError(f"the cell {cell} cannot hold an operator with the cell {own}")
        return own.spread(tensors, cell)

    @property
    def is_real(self) -> bool:
        """Whether every tensor is real."""
        return self.tensors[0].dtype.kind == "f" and _close(self.X, np.eye(len(self.X)))

    @property
    def is_c4v(self) -> bool:
        """Whether the operator has no cell, X = 1, and a real tensor with C4v symmetry."""
        return self.cell is None and self.is_real and c4v_error(self.tensor) < SYMMETRY_TOLERANCE

    def has_mirror(self, element: Sequence[int]) -> bool:
        """Whether a reflection with conjugation acts as X·T·X†."""
        mirrored = permute_square(self.tensor, element).to_dense().conj()
        turned = np.einsum("as,st...,bt->ab...", self.X, self.tensor.to_dense(), self.X.conj())
        return _close(mirrored, turned)

    def check(self) -> None:
        """Check that a PEPS can be optimised as the leading eigenvector of this operator.

        The operator must be Hermitian. If its tensors are not Hermitian one by one, that is tested
        with random product states on two small tori.

        Raises:
            InputError: If the operator is not Hermitian or too large to test, or if `X` is not a
                symmetric matrix.

        Examples:
            >>> st.PEPO(np.reshape([[0, 1], [1, 0]], (2, 2, 1, 1, 1, 1))).check()
            >>> raising = st.PEPO(np.reshape([[0, 1], [0, 0]], (2, 2, 1, 1, 1, 1)))
            >>> raising.check()  # doctest: +ELLIPSIS
            Traceback (most recent call last):
            symtn.errors.InputError: the PEPO is not Hermitian, ...
        """
        if not _close(self.X.conj() @ self.X, np.eye(len(self.X))):
            raise InputError("X must be symmetric, or no PEPS tensor can have its reflection")
        arrays = [tensor.to_dense() for tensor in self.tensors]
        by_site = all(_close(array, array.swapaxes(0, 1).conj()) for array in arrays)
        if not (by_site or _hermitian_on_tori(self.cell or ONE_SITE, arrays)):
            raise InputError("the PEPO is not Hermitian, so its leading eigenvector is no optimum")


def c4v_legs(group: Group, physical: Sequence[Charge], virtual: Sequence[Charge]) -> list[Leg]:
    return [Leg(group, physical), *[Leg(group, virtual)] * 4]


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.abs(a - b).max() <= SYMMETRY_TOLERANCE * np.abs(a).max())


def _hermitian_on_tori(cell: Cell, arrays: Sequence[np.ndarray]) -> bool:
    """Compare ⟨x|T|y⟩ with ⟨y|T|x⟩ between product states, on a wide torus and on a tall one."""
    height, width = np.shape(cell.rows)

    def element(x: np.ndarray, y: np.ndarray) -> complex:
        rows, columns = x.shape[:2]
        nodes, tensors = {}, []
        for i, j in np.ndindex(rows, columns):
            up, left = f"v{(i - 1) % rows},{j}", f"h{i},{(j - 1) % columns}"
            nodes[f"{i},{j}"] = [up, left, f"v{i},{j}", f"h{i},{j}"]
            site = np.einsum("s,st...,t", x[i, j].conj(), arrays[cell.site(j, i)], y[i, j])
            tensors.append(Tensor.from_dense(site))
        network = Network("", **nodes)
        if network.plan(*tensors).largest > MAX_TORUS_ENTRIES:
            raise InputError("the PEPO is too large to be tested, unless each tensor is Hermitian")
        return complex(network(*tensors))

    random = np.random.default_rng(0)
    for rows, columns in (2, 3), (3, 2):
        shape = height * -(-rows // height), width * -(-columns // width), len(arrays[0])
        x, y = random.standard_normal((2, *shape, 2)) @ (1, 1j)
        if not _close(np.array(element(x, y)), np.conj(element(y, x))):
            return False
    return True

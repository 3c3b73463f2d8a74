"""Uniform states and operators on the square lattice, with one site in the unit cell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..symmetry.c4v import UP_DOWN
from ..symmetry.discovery import find_charges
from ..symmetry.groups import U1, Charge, Group, Trivial
from ..symmetry.legs import Leg, mismatch
from ..tensor.c4v import CHIRAL, c4v_project, permute_square
from ..tensor.tensor import Tensor
from .mpo import MPO, SYMMETRY_TOLERANCE


def symmetry_name(group: Group) -> str:
    """How a result record spells a group."""
    return {Trivial: "none", U1: "u1"}.get(group, repr(group))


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
    up, left, down, right = tensor.legs[-4:]
    if (down, right) not in ((up, left), (up.dual, left.dual)):
        raise InputError(f"opposite legs of a {kind} must match, unlike {tensor.legs[-4:]}")
    return tensor if tensor.data.imag.any() else tensor.real


def c4v_error(tensor: Tensor) -> float:
    """The relative size of the part outside A1 (for a complex tensor, A1 + iA2)."""
    if len(set(tensor.legs[-4:])) > 1:
        return 1.0
    return (tensor - c4v_project(tensor, CHIRAL)).norm() / tensor.norm()


class PEPS:
    """The state with A[s, up, left, down, right] on every site.

    With C4v and charges together, all four virtual legs are equal, and the lattice is a
    checkerboard of the tensor and its `dual`.
    """

    def __init__(self, tensor: Tensor | ArrayLike) -> None:
        self.tensor = _site_tensor(tensor, "PEPS", "s up left down right")

    @property
    def D(self) -> int:
        return max(self.tensor.shape[1:])

    @property
    def symmetry(self) -> str:
        return symmetry_name(self.tensor.group)

    def __repr__(self) -> str:
        return f"<PEPS with D = {self.D}, symmetry {self.symmetry}, {self.tensor.dtype}>"

    def without_charges(self) -> PEPS:
        return PEPS(self.tensor.to_dense())

    def with_charges(self, tolerance: float = 1e-8) -> PEPS:
        """The block-sparse form of a state whose basis respects a U(1) up to `tolerance`."""
        array = self.tensor.to_dense()
        legs, charge = find_charges(array, [(1, 2, 3, 4)], tolerance)
        if legs[0].group == Trivial:
            raise InputError(
                f"the tensor has no U(1) symmetry in its basis, to a tolerance of {tolerance:g}"
            )
        return PEPS(Tensor.from_dense(array, legs, charge, tolerance=tolerance))

    def layer(self, *operators: PEPO) -> MPO:
        """The row of ⟨ψ|ψ⟩, or of ⟨ψ|T|ψ⟩, for the tensor scaled to norm 1."""
        ket = self.tensor.normalized()
        return MPO(ket, *(operator.tensor for operator in operators), ket.conj())


class PEPO:
    """The operator with T[s_out, s_in, up, left, down, right] on every site.

    To be optimised over, it must be Hermitian, and swapping up with down and conjugating must
    give X·T·X† for one unitary `X`, by default the identity.
    """

    def __init__(self, tensor: Tensor | ArrayLike, X: ArrayLike | None = None) -> None:
        self.tensor = _site_tensor(tensor, "PEPO", "s_out s_in up left down right")
        if reason := mismatch(*self.tensor.legs[:2]):
            raise InputError(f"the two physical legs of a PEPO must be dual: {reason}")
        identity = np.eye(self.tensor.shape[0])
        self.X = identity if X is None else np.asarray(X)
        if self.X.shape != identity.shape or not _close(self.X @ self.X.conj().T, identity):
            raise InputError(f"X must be a unitary matrix of shape {identity.shape}")

    @property
    def is_real(self) -> bool:
        return self.tensor.dtype.kind == "f" and _close(self.X, np.eye(len(self.X)))

    @property
    def is_c4v(self) -> bool:
        return self.is_real and c4v_error(self.tensor) < SYMMETRY_TOLERANCE

    def has_mirror(self, element: Sequence[int]) -> bool:
        """Whether a reflection with conjugation acts as X·T·X†."""
        mirrored = permute_square(self.tensor, element).to_dense().conj()
        turned = np.einsum("as,st...,bt->ab...", self.X, self.tensor.to_dense(), self.X.conj())
        return _close(mirrored, turned)

    def check(self) -> None:
        """Raise an error unless a PEPS can be optimised for this operator."""
        if not self.has_mirror(UP_DOWN):
            raise InputError(
                "the PEPO lacks the reflection symmetry that the exact gradient needs: swapping "
                "up with down and conjugating must give X·T·X†"
            )
        if not _close(self.X.conj() @ self.X, np.eye(len(self.X))):
            raise InputError("X must be symmetric, or no PEPS tensor can have its reflection")
        array = self.tensor.to_dense()
        adjoint = array.swapaxes(0, 1).conj()
        if not (_close(array, adjoint) or _hermitian_on_tori(array)):
            raise InputError("the PEPO is not Hermitian, so its leading eigenvector is no optimum")


def c4v_legs(group: Group, physical: Sequence[Charge], virtual: Sequence[Charge]) -> list[Leg]:
    return [Leg(group, physical), *[Leg(group, virtual)] * 4]


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.abs(a - b).max() <= SYMMETRY_TOLERANCE * np.abs(a).max())


def _hermitian_on_tori(T: np.ndarray) -> bool:
    """Compare ⟨x|T|y⟩ with ⟨y|T|x⟩ between product states on a 2 × 3 and a 3 × 2 torus."""
    vectors = np.random.default_rng(0).standard_normal((2, 6, len(T), 2)) @ (1, 1j)

    def element(x: np.ndarray, y: np.ndarray, T: np.ndarray) -> np.ndarray:
        sites = np.einsum("ns,st...,nt->n...", x.conj(), T, y).reshape(3, 2, *T.shape[2:])
        rows = np.einsum("nuldm,nUmDl->nuUdD", sites[:, 0], sites[:, 1], optimize=True)
        return np.einsum("abcd,cdef,efab->", *rows, optimize=True)

    return all(
        _close(element(vectors[0], vectors[1], site), element(vectors[1], vectors[0], site).conj())
        for site in (T, T.transpose(0, 1, 3, 2, 5, 4))
    )

"""The tensors that have the point group of the square lattice, or the mirrors of a PEPO."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..symmetry.c4v import LEFT_RIGHT, UP_DOWN
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg
from ..tensor.c4v import c4v_basis, orbit_basis
from ..tensor.tensor import Tensor
from .peps import PEPO

# A stored state may miss its symmetry by this much, relatively, from rounding in its file.
STORED_TOLERANCE = 1e-7

_IDENTITY, _HALF_TURN = (0, 1, 2, 3), (2, 3, 0, 1)


@dataclass(frozen=True, eq=False)
class SymmetricTensors:
    """The tensors A(x) = basis · x for real x. The basis is orthonormal over the real numbers."""

    template: Tensor
    basis: np.ndarray
    symmetry: str

    @classmethod
    def of(cls, legs: Sequence[Leg], charge: Charge, pepo: PEPO | None) -> SymmetricTensors:
        """Real C4v tensors; or, for a PEPO that has less symmetry, those with its reflections."""
        if pepo is None or pepo.is_c4v:
            symmetry, basis = "real C4v", c4v_basis(legs, charge)
        elif pepo.is_real:
            both = [LEFT_RIGHT, _HALF_TURN] if pepo.has_mirror(LEFT_RIGHT) else []
            group = [_IDENTITY, UP_DOWN, *both]
            symmetry = "real reflection"
            basis = orbit_basis(legs, charge, dict.fromkeys(group, 1 / len(group)))
        else:
            even = orbit_basis(legs, charge, {_IDENTITY: 0.5, UP_DOWN: 0.5})
            odd = orbit_basis(legs, charge, {_IDENTITY: 0.5, UP_DOWN: -0.5})
            turn = Tensor.from_dense(_inverse_root(pepo.X), [legs[0], legs[0].dual])
            symmetry, basis = "reflection", [turn @ b for b in even] + [1j * turn @ b for b in odd]
        if not basis:
            raise InputError(
                f"no tensor has physical charges {legs[0].charges}, virtual charges "
                f"{legs[1].charges} and the total charge {charge}"
            )
        return cls(basis[0], np.array([b.data for b in basis]).T.copy(), symmetry)

    def tensor(self, x: np.ndarray) -> Tensor:
        return self.template.like(self.basis @ x)

    def project(self, tensor: Tensor) -> np.ndarray:
        """The coordinates of the symmetric part of a tensor."""
        return (tensor.data.conj() @ self.basis).real

    def coordinates(self, tensor: Tensor) -> np.ndarray:
        """The coordinates of a tensor that must have the symmetry, scaled to norm 1."""
        x = self.project(tensor := tensor.normalized())
        if (error := (tensor - self.tensor(x)).norm()) > STORED_TOLERANCE:
            raise InputError(
                f"the state breaks its {self.symmetry} symmetry, by {error:.1e} of its norm"
            )
        return x


def _inverse_root(X: np.ndarray) -> np.ndarray:
    """S with conj(S) = X·S. The two parts of a symmetric unitary share real eigenvectors."""
    _, vectors = np.linalg.eigh(X.real + np.pi * X.imag)
    return vectors / np.sqrt(np.diag(vectors.T @ X @ vectors) + 0j) @ vectors.T

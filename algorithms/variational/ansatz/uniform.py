"""Real coordinates for the PEPS tensors that have a model's symmetries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symtn.errors import InputError
from symtn.lattice.mpo import MPO
from symtn.lattice.peps import PEPO, PEPS
from symtn.network.network import Network
from symtn.symmetry.c4v import LEFT_RIGHT, UP_DOWN
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.c4v import c4v_basis, orbit_basis
from symtn.tensor.tensor import Tensor

from ...environments.environment import Environment

# The one-site environment of ⟨ψ|ψ⟩ between two basis tensors.
METRIC = Network(N="u U l L d D r R", ket="s u l d r k", bra="s U L D R m", out="m k")

# A stored state may miss its symmetry by this much, relatively, from rounding in its file.
SYMMETRY_TOLERANCE = 1e-7
# With less damping, the inverse metric takes long steps in directions that the boundary does not
# see, where other sectors of the state can grow.
MIN_DAMPING = 1e-5

_IDENTITY, _HALF_TURN = (0, 1, 2, 3), (2, 3, 0, 1)


@dataclass(frozen=True, eq=False)
class Ansatz:
    """A(x) = basis · x, where the basis is orthonormal over the real numbers."""

    template: Tensor
    basis: np.ndarray
    symmetry: str

    @classmethod
    def of(cls, legs: Sequence[Leg], charge: Charge, pepo: PEPO | None) -> Ansatz:
        """Real C4v tensors; or with the reflections of a PEPO that has no more."""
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

    def tensors(self, x: np.ndarray) -> list[Tensor]:
        return [self.tensor(x)]

    def state(self, tensors: Sequence[Tensor]) -> PEPS:
        return PEPS(tensors[0])

    def layers(self, x: np.ndarray, operators: Sequence[Sequence[Tensor]]) -> list[MPO]:
        A = self.tensor(x)
        return [MPO(A, A.conj()), *(MPO(A, T, A.conj()) for (T,) in operators)]

    def retracted(self, x: np.ndarray) -> np.ndarray:
        """The coordinates of the same state, normalised."""
        return x / np.linalg.norm(x)

    def slope(self, x: np.ndarray, gradients: Sequence[Tensor]) -> np.ndarray:
        """The gradient among the normalised symmetric tensors, from that by all entries."""
        gradient = self.project(gradients[0].data)
        return gradient - gradient @ x * x

    def project(self, data: np.ndarray) -> np.ndarray:
        """The coordinates of the symmetric part of a flat buffer."""
        return (data.conj() @ self.basis).real

    def nearest(self, tensors: Sequence[Tensor]) -> np.ndarray:
        return self.project(tensors[0].data)

    def coordinates(self, tensors: Sequence[Tensor]) -> np.ndarray:
        """Those of one tensor, scaled to norm 1, that must have the symmetry."""
        x = self.nearest([tensor := tensors[0].normalized()])
        error = (tensor - self.tensor(x)).norm()
        if error > SYMMETRY_TOLERANCE:
            raise InputError(
                f"the state breaks its {self.symmetry} symmetry, by {error:.1e} of its norm"
            )
        return x

    def metric(self, environment: Environment) -> np.ndarray:
        """N[i, j] = ⟨basis i|N|basis j⟩, with ⟨A|N|A⟩ = 1."""
        index = Leg(self.template.group, {self.template.group.zero: self.basis.shape[1]})
        ket = Tensor([*self.template.legs, index], self.basis, self.template.charge)
        N = METRIC(environment.norm.site_environment(), ket, ket.conj()).to_dense()
        x = self.project(environment.tensor.data)
        N = (N / (x @ N @ x)).real
        return (N + N.T) / 2

    def inverse_metric(self, environment: Environment, damping: float) -> np.ndarray:
        """(N + damping)⁻¹, at right angles to the tensor, whose length means nothing.

        A truncated boundary can give N small negative values.
        """
        values, vectors = np.linalg.eigh(self.metric(environment))
        x = self.project(environment.tensor.data)
        vectors -= np.outer(x, x @ vectors)
        return vectors / (np.abs(values) + max(damping, MIN_DAMPING)) @ vectors.T


def _inverse_root(X: np.ndarray) -> np.ndarray:
    """S with conj(S) = X·S. The two parts of a symmetric unitary share real eigenvectors."""
    _, vectors = np.linalg.eigh(X.real + np.pi * X.imag)
    return vectors / np.sqrt(np.diag(vectors.T @ X @ vectors) + 0j) @ vectors.T

"""Uniform matrix product states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..errors import ConvergenceError, InputError, check_integer
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg
from ..tensor.factorisations import polar, svd
from ..tensor.krylov import fixed_point
from ..tensor.tensor import Seed, Tensor, tensordot
from .cell_mps import CellMPS, acted, shift_of, transfer_map

GAUGE_TOLERANCE = 1e-13
MAX_GAUGE_STEPS = 200
# Schmidt values below this fraction of the largest are rounding errors.
SCHMIDT_CUTOFF = 1e-13


@dataclass(frozen=True, eq=False)
class MPS:
    """A uniform MPS in the mixed gauge: AL·C = C·AR = AC. Make one with `from_tensor` or `random`.

    Tensors have the legs (left, physical..., right). If left and right are equal rather than dual,
    the chain alternates between a tensor and its `dual`.

    Args:
        AL: The left isometry.
        C: The matrix on a bond, of norm 1.
        AR: The right isometry.
        AC: The tensor at the centre.

    Examples:
        The AKLT state has ξ = 1/ln 3.

        >>> aklt = st.MPS.from_tensor(np.stack(st.models.spin_operators(), axis=1))
        >>> print(f"{aklt.correlation_length():.4f}")
        0.9102
    """

    AL: Tensor
    C: Tensor
    AR: Tensor
    AC: Tensor

    @classmethod
    def from_tensor(cls, tensor: Tensor | ArrayLike) -> MPS:
        """Bring any site tensor to the mixed gauge, dropping states that carry no weight."""
        A = tensor if isinstance(tensor, Tensor) else Tensor.from_dense(tensor)
        if A.ndim < 3 or A.legs[0] not in (A.legs[-1], A.legs[-1].dual):
            raise InputError(f"an MPS tensor has legs [bond, physical, ..., bond], not {A.legs}")
        if A.group.fermionic:
            raise InputError("an MPS takes no graded tensors; `ground_state` solves fermions")
        if A.charge != A.group.zero or not 0 < A.norm() < np.inf:
            raise InputError("an MPS tensor must be finite, not zero, and have no total charge")
        AL, left = _left_gauge(A.normalized())
        mirrored, right = _left_gauge(mirror(A.normalized()))
        C = left @ shift_of(A)(right).T
        return cls(AL, C, mirror(mirrored), AL @ C).truncated()

    @classmethod
    def of(cls, chain: CellMPS) -> MPS:
        """From a cell of one site."""
        return cls(chain.AL[0], chain.C[0], chain.AR[0], chain.AC[0])

    @property
    def chain(self) -> CellMPS:
        """The same state as a cell of one site."""
        return CellMPS([self.AL], [self.C], [self.AR], [self.AC])

    @classmethod
    def random(cls, physical: Leg, bond: Leg, dtype: DTypeLike = float, seed: Seed = None) -> MPS:
        """A random state with these legs."""
        return cls.from_tensor(Tensor.random([bond, physical, bond.dual], None, dtype, seed=seed))

    @property
    def chi(self) -> int:
        """The size of a bond."""
        return self.C.shape[0]

    def truncated(self, chi: int | None = None, cutoff: float = SCHMIDT_CUTOFF) -> MPS:
        """The state in its Schmidt basis. It is canonical up to the weight that was dropped."""
        return self.of(self.chain.in_basis([svd(self.C, max_size=chi, cutoff=cutoff)]))

    def schmidt_values(self) -> dict[Charge, np.ndarray]:
        """The entanglement spectrum in each charge sector. The squares add up to 1."""
        return self.chain.schmidt_values()

    def entropy(self) -> float:
        """The entanglement entropy of half the chain."""
        return self.chain.entropy()

    def overlap(self, other: MPS) -> complex:
        """⟨self|other⟩ for one site; its modulus is the fidelity."""
        transfer = transfer_map(other.AL, self.AL)
        values = [v for q in transfer.charges for v in transfer.eigenvalues(q, 1)]
        return complex(max(values, key=abs))

    def transfer_spectrum(self, count: int = 4) -> dict[Charge, np.ndarray]:
        """The leading eigenvalues of the transfer matrix in each charge sector."""
        transfer = transfer_map(self.AL, self.AL)
        return {q: transfer.eigenvalues(q, check_integer("count", count)) for q in transfer.charges}

    def correlation_length(self) -> float:
        """ξ in sites, over all charge sectors."""
        return self.chain.correlation_length()

    def expectation(self, operator: ArrayLike) -> Any:
        """⟨O⟩ for a matrix on the (first) physical leg."""
        kets = acted(operator, self.AC)
        return sum(self.AC.inner(ket) for ket in kets if ket.charge == self.AC.charge) + 0.0

    def correlator(self, first: ArrayLike, second: ArrayLike, distance: int) -> np.ndarray:
        """⟨first(0) second(r)⟩ for r = 1 to `distance`."""
        return self.chain.correlator(first, second, distance)


def mirror(tensor: Tensor) -> Tensor:
    """The tensor with its first and last legs exchanged."""
    return tensor.transpose(-1, *range(1, tensor.ndim - 1), 0)


def _left_gauge(A: Tensor) -> tuple[Tensor, Tensor]:
    """An isometry AL and L with L·A ∝ AL·L. The square root of a fixed point would lose digits."""
    shift, rows = shift_of(A), A.ndim - 1
    L = Tensor.identity(A.legs[0]).normalized().astype(A.dtype)
    for _ in range(MAX_GAUGE_STEPS):
        AL = polar(L @ A, rows)
        R = tensordot(AL.conj(), L @ A, (range(rows), range(rows))).normalized()
        if (shift(R) - L).norm() < GAUGE_TOLERANCE:
            return AL, R
        # A chain whose bond charges alternate has the eigenvalue −λ beside λ.
        L = fixed_point(transfer_map(A, AL).step, shift(R).T, positive=True).T
        L = polar(L).conj().T @ L
    raise ConvergenceError("the MPS has no unique mixed gauge; it may be a sum of several states")

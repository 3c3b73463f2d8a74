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
    """A uniform infinite MPS in the mixed canonical form, AL·C = C·AR = AC.

    Make one with `from_tensor` or `random`. The site tensors have the legs (left, physical...,
    right). If the left and the right leg are equal rather than dual, the chain alternates between a
    tensor and its `dual`.

    Args:
        AL: The left-canonical site tensor.
        C: The matrix on a bond, of norm 1. Its singular values are the Schmidt values.
        AR: The right-canonical site tensor.
        AC: The site tensor at the orthogonality centre.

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
        """Bring the uniform MPS of any site tensor to the mixed canonical form.

        Args:
            tensor: The site tensor `A[left, physical..., right]`, in any gauge and of any norm. It
                must have no total charge, and must not be fermionic.

        Returns:
            The normalised state in its Schmidt basis, without bond states that have no weight.

        Raises:
            ConvergenceError: If no canonical form is found, as can happen for a sum of several
                states.

        Examples:
            The spin matrices are the tensor of the AKLT state.

            >>> aklt = st.MPS.from_tensor(np.stack(st.models.spin_operators(), axis=1))
            >>> aklt.AL.shape
            (2, 3, 2)
        """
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
        """Make a uniform MPS from a cell of one site."""
        return cls(chain.AL[0], chain.C[0], chain.AR[0], chain.AC[0])

    @property
    def chain(self) -> CellMPS:
        """The same state as a cell of one site."""
        return CellMPS([self.AL], [self.C], [self.AR], [self.AC])

    @classmethod
    def random(cls, physical: Leg, bond: Leg, dtype: DTypeLike = float, seed: Seed = None) -> MPS:
        """Make a uniform MPS from a site tensor with normally distributed entries.

        Args:
            physical: The physical leg.
            bond: The left virtual leg. The right one is its dual.
            dtype: `float` or `complex`.
            seed: An integer or a NumPy generator. With None, each call gives another state.

        Returns:
            The normalised state in the mixed canonical form.

        Examples:
            >>> state = st.MPS.random(st.Leg.dense(2), st.Leg.dense(3), seed=0)
            >>> print(state.chi, f"{state.expectation(np.eye(2)):.3f}")
            3 1.000
        """
        return cls.from_tensor(Tensor.random([bond, physical, bond.dual], None, dtype, seed=seed))

    @property
    def chi(self) -> int:
        """The bond dimension χ."""
        return self.C.shape[0]

    def truncated(self, chi: int | None = None, cutoff: float = SCHMIDT_CUTOFF) -> MPS:
        """Truncate the bonds to their largest Schmidt values.

        Degenerate values are kept or dropped together, unless nothing would be left.

        Args:
            chi: The largest bond dimension to keep; by default there is no limit.
            cutoff: Schmidt values up to this fraction of the largest are dropped.

        Returns:
            The state in its Schmidt basis. It is not brought to the canonical form again, so it is
                canonical only up to the weight that was dropped.

        Examples:
            >>> state = st.MPS.random(st.Leg.dense(2), st.Leg.dense(4), seed=0)
            >>> state.truncated(chi=2).chi
            2
        """
        return self.of(self.chain.in_basis([svd(self.C, max_size=chi, cutoff=cutoff)]))

    def schmidt_values(self) -> dict[Charge, np.ndarray]:
        """Compute the Schmidt values of a cut between two halves of the chain.

        Returns:
            A dict from each charge on the bond to its Schmidt values, in falling order. The squares
                of all values add up to 1. Without symmetry the only key is 0.

        Examples:
            >>> aklt = st.MPS.from_tensor(np.stack(st.models.spin_operators(), axis=1))
            >>> (aklt.schmidt_values()[0] ** 2).round(6).tolist()
            [0.5, 0.5]
        """
        return self.chain.schmidt_values()

    def entropy(self) -> float:
        """Compute the von Neumann entanglement entropy between two halves of the chain.

        Returns:
            −Σ s² ln s² over the Schmidt values s, with the natural logarithm.

        Examples:
            The AKLT state has the entropy ln 2.

            >>> aklt = st.MPS.from_tensor(np.stack(st.models.spin_operators(), axis=1))
            >>> print(f"{aklt.entropy():.4f}")
            0.6931
        """
        return self.chain.entropy()

    def overlap(self, other: MPS) -> complex:
        """Compute the overlap ⟨self|other⟩ per site.

        Args:
            other: A uniform MPS with the same physical legs. Its bond dimension may differ.

        Returns:
            The eigenvalue of largest modulus of the mixed transfer matrix. Its modulus is the
                fidelity per site, which is 1 for equal states.

        Examples:
            Spins along z and spins along x have the overlap 1/√2.

            >>> along_z = st.MPS.from_tensor(np.reshape([1, 0], (1, 2, 1)))
            >>> along_x = st.MPS.from_tensor(np.reshape([1, 1], (1, 2, 1)))
            >>> print(f"{abs(along_z.overlap(along_x)):.4f}")
            0.7071
        """
        transfer = transfer_map(other.AL, self.AL)
        values = [v for q in transfer.charges for v in transfer.eigenvalues(q, 1)]
        return complex(max(values, key=abs))

    def transfer_spectrum(self, count: int = 4) -> dict[Charge, np.ndarray]:
        """Compute the leading eigenvalues of the transfer matrix in each charge sector.

        If the chain alternates between a tensor and its `dual`, the values of a charged sector are
        square roots of those for two sites, and their sign means nothing.

        Args:
            count: The largest number of eigenvalues in each sector.

        Returns:
            A dict from each charge to its eigenvalues, by falling magnitude. The largest of all is
                1. Without symmetry the only key is 0.

        Examples:
            >>> aklt = st.MPS.from_tensor(np.stack(st.models.spin_operators(), axis=1))
            >>> aklt.transfer_spectrum(2)[0].real.round(4).tolist()
            [1.0, -0.3333]
        """
        transfer = transfer_map(self.AL, self.AL)
        return {q: transfer.eigenvalues(q, check_integer("count", count)) for q in transfer.charges}

    def correlation_length(self) -> float:
        """Compute the correlation length ξ = −1 / ln |λ₁/λ₀|, in sites.

        λ₀ and λ₁ are the two leading eigenvalues of the transfer matrix over all charge sectors.

        Returns:
            The length. It is 0 for a product state, and infinite if |λ₁| = |λ₀|.

        Examples:
            The AKLT state has ξ = 1/ln 3.

            >>> aklt = st.MPS.from_tensor(np.stack(st.models.spin_operators(), axis=1))
            >>> print(f"{aklt.correlation_length():.4f}")
            0.9102
        """
        return self.chain.correlation_length()

    def expectation(self, operator: ArrayLike) -> Any:
        """Compute the expectation value of an operator on one site.

        Args:
            operator: A dense matrix on the physical leg, or on the first one if there are several.

        Returns:
            The expectation value. Its type is complex if the state or the operator is complex.

        Examples:
            >>> sx, _, _ = st.models.spin_operators()
            >>> along_x = st.MPS.from_tensor(np.ones((1, 2, 1)))
            >>> print(f"{along_x.expectation(sx):.3f}")
            0.500
        """
        kets = acted(operator, self.AC)
        return sum(self.AC.inner(ket) for ket in kets if ket.charge == self.AC.charge) + 0.0

    def correlator(self, first: ArrayLike, second: ArrayLike, distance: int) -> np.ndarray:
        """Compute the two-point function ⟨first(0) second(r)⟩, without subtracting the means.

        Args:
            first: A dense matrix on the site 0. It may change the charge, as S⁺ does.
            second: A dense matrix on the site r.
            distance: The largest r.

        Returns:
            An array with the values for r = 1 to `distance`.

        Examples:
            The AKLT state has ⟨Sz(0) Sz(r)⟩ = (4/3) (−1/3)^r.

            >>> x, y, z = st.models.spin_operators()
            >>> aklt = st.MPS.from_tensor(np.stack([x + 1j * y, -np.sqrt(2) * z, 1j * y - x], 1))
            >>> sz = np.diag([1, 0, -1])
            >>> aklt.correlator(sz, sz, 3).round(4).tolist()
            [-0.4444, 0.1481, -0.0494]
        """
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

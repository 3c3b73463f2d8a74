"""Infinite matrix product states with a cell of several sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..symmetry.groups import Charge
from ..tensor.factorisations import polar, truncated_svd
from ..tensor.matrices import singular_values
from ..tensor.tensor import Tensor, tensordot
from ..tensor.truncation import leading_counts
from .mps import bond_entropy, chain_correlator, passed
from .spectrum import Levels, TransferMap


@dataclass(frozen=True, eq=False, repr=False)
class CellMPS:
    """In the mixed gauge: AL[i]·C[i] = C[i − 1]·AR[i] = AC[i], with legs [left, physical, right].

    Bond i lies on the right of site i. Sites and bonds count on round the cell.
    """

    AL: Sequence[Tensor]
    C: Sequence[Tensor]
    AR: Sequence[Tensor]
    AC: Sequence[Tensor]

    @classmethod
    def gauged(cls, AC: Sequence[Tensor], C: Sequence[Tensor]) -> CellMPS:
        """With the isometries that fit these centres best."""
        inverses = [polar(centre).conj().T for centre in C]
        AL = [polar(A, 2) @ inverse for A, inverse in zip(AC, inverses)]
        AR = [inverses[i - 1] @ polar(A) for i, A in enumerate(AC)]
        return cls(AL, C, AR, AC)

    def __len__(self) -> int:
        return len(self.AL)

    def __repr__(self) -> str:
        return f"<CellMPS of {len(self)} sites with χ = {self.chi}, over {self.C[0].group}>"

    @property
    def chi(self) -> int:
        return max(C.shape[0] for C in self.C)

    def truncated(self, chi: int, cutoff: float = 0.0) -> CellMPS:
        """In the Schmidt basis. It is canonical up to the weight that was dropped."""

        def choose(values: Any) -> dict[Charge, int]:
            above = sum(int(np.sum(sector > cutoff)) for sector in values.values())
            return leading_counts(values, min(chi, max(above, 1)))

        U, S, Vh = zip(*(truncated_svd(C, 1, choose) for C in self.C))
        AL = [U[i - 1].conj().T @ A @ U[i] for i, A in enumerate(self.AL)]
        AR = [Vh[i - 1] @ A @ Vh[i].conj().T for i, A in enumerate(self.AR)]
        C = [values.normalized().astype(AL[0].dtype) for values in S]
        return CellMPS(AL, C, AR, [A @ centre for A, centre in zip(AL, C)])

    def schmidt_values(self, bond: int = 0) -> dict[Charge, np.ndarray]:
        """The entanglement spectrum in each charge sector. The squares add up to 1."""
        return singular_values(self.C[bond % len(self)])

    def entropy(self, bond: int | None = None) -> float:
        """Of half of the chain, cut at this bond; by default the mean over the bonds."""
        bonds = self.C if bond is None else [self.C[bond % len(self)]]
        return float(np.mean([*map(bond_entropy, bonds)]))

    @property
    def _transfer(self) -> TransferMap:
        bond = self.AL[0].legs[0]
        vector = Tensor.zeros([bond.dual, bond], None, self.AL[0].dtype)
        return TransferMap(lambda left: reduce(passed, self.AL, left), vector, period=len(self))

    def correlation_length(self) -> float:
        """In sites."""
        return self._transfer.correlation_length()

    def spectrum(self, count: int = 4) -> dict[Charge, Levels]:
        """The leading eigenvalues of the transfer matrix for one site, by charge."""
        return self._transfer.spectrum(count)

    def density_matrix(self, site: int = 0, count: int = 1) -> np.ndarray:
        """Of some neighbouring sites, in the order of `np.kron`."""
        following = (self.AR[(site + i) % len(self)] for i in range(1, count))
        psi = reduce(Tensor.__matmul__, following, self.AC[site % len(self)])
        rho = tensordot(psi, psi.conj(), ((0, -1), (0, -1))).to_dense()
        return rho.reshape(self.AL[0].shape[1] ** count, -1)

    def expectation(self, operator: ArrayLike, site: int = 0) -> Any:
        """⟨O⟩ for a matrix on one site, or on this and the next few, as from `np.kron`."""
        matrix, d = np.asarray(operator), self.AL[0].shape[1]
        count = round(np.log(max(matrix.size, 1)) / np.log(d) / 2) if d > 1 else 1
        if count < 1 or matrix.shape != (d**count,) * 2:
            raise InputError(
                f"an operator on n sites has the shape ({d}ⁿ, {d}ⁿ), not {matrix.shape}"
            )
        return np.real_if_close(np.sum(self.density_matrix(site, count).T * matrix), 1e4).item()

    def correlator(
        self, first: ArrayLike, second: ArrayLike, distance: int, site: int = 0
    ) -> np.ndarray:
        """⟨first(site) second(site + r)⟩ for r = 1 to `distance`, in constant memory."""
        following = [self.AR[(site + 1 + i) % len(self)] for i in range(len(self))]
        values = chain_correlator(following, self.AC[site % len(self)], first, second, distance)
        return np.real_if_close(values, 1e4)

"""Infinite matrix product states with a cell of several sites."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..symmetry.groups import Charge
from ..tensor.factorisations import polar, truncated_svd
from ..tensor.matrices import singular_values
from ..tensor.operations import charged_parts, trace
from ..tensor.tensor import Tensor, tensordot
from ..tensor.truncation import leading_counts
from .correlations import along_a_line
from .diagrams import Diagram
from .spectrum import Levels, TransferMap

#     +--a-- ket --c--
#   left      |P
#     +--b-- bra --d--
TRANSFER = Diagram(left="a b", ket="a P c", bra="b P d", out="c d")


@dataclass(frozen=True, eq=False, repr=False)
class CellMPS:
    """An infinite MPS with a unit cell, such as the `state` of a chain's ground state.

    It is in the mixed gauge AL[i]·C[i] = C[i − 1]·AR[i] = AC[i], with legs [left, physical, right].
    Bond i lies on the right of site i. Sites and bonds count on round the cell. If the two
    bonds of a tensor have one flow, the cell has one site, which alternates with its `dual`.

    Fermions are held as spins, after a Jordan-Wigner transformation. The states of a site then
    have `parities`, and measurements put the string back.
    """

    AL: Sequence[Tensor]
    C: Sequence[Tensor]
    AR: Sequence[Tensor]
    AC: Sequence[Tensor]
    parities: tuple[int, ...] = ()

    @classmethod
    def gauged(cls, AC: Sequence[Tensor], C: Sequence[Tensor]) -> CellMPS:
        """The MPS whose isometries fit these centres best."""
        shift, inverses = shift_of(AC[0]), [polar(centre).conj().T for centre in C]
        AL = [polar(A, A.ndim - 1) @ inverse for A, inverse in zip(AC, inverses)]
        AR = [shift(inverses[i - 1]) @ polar(A) for i, A in enumerate(AC)]
        return cls(AL, C, AR, AC)

    def shifted(self, tensor: Tensor) -> Tensor:
        """A tensor as it stands one site further on."""
        return shift_of(self.AL[0])(tensor)

    def misfit(self, AC: Sequence[Tensor], C: Sequence[Tensor]) -> float:
        """How far these centres are from fitting the isometries."""
        fits = ((A @ C[i], self.shifted(C[i - 1]) @ self.AR[i]) for i, A in enumerate(self.AL))
        return max((centre - fit).norm() for centre, pair in zip(AC, fits) for fit in pair)

    def __len__(self) -> int:
        return len(self.AL)

    def __repr__(self) -> str:
        return f"<CellMPS of {len(self)} sites with χ = {self.chi}, over {self.C[0].group}>"

    @property
    def chi(self) -> int:
        return max(C.shape[0] for C in self.C)

    def truncated(self, chi: int, cutoff: float = 0.0) -> CellMPS:
        """The state with at most χ Schmidt values on each bond. It is only nearly canonical."""

        def choose(values: Any) -> dict[Charge, int]:
            above = sum(int(np.sum(sector > cutoff)) for sector in values.values())
            return leading_counts(values, min(chi, max(above, 1)))

        return self.in_basis([truncated_svd(C, 1, choose) for C in self.C])

    def in_basis(self, factors: Sequence[tuple[Tensor, Tensor, Tensor]]) -> CellMPS:
        """The state in the basis of the singular vectors of each C, or of the leading ones."""
        U, S, Vh = zip(*factors)
        AL = [self.shifted(U[i - 1]).conj().T @ A @ U[i] for i, A in enumerate(self.AL)]
        AR = [self.shifted(Vh[i - 1]) @ A @ Vh[i].conj().T for i, A in enumerate(self.AR)]
        C = [values.normalized().astype(AL[0].dtype) for values in S]
        return CellMPS(AL, C, AR, [A @ centre for A, centre in zip(AL, C)], self.parities)

    def schmidt_values(self, bond: int = 0) -> dict[Charge, np.ndarray]:
        """The entanglement spectrum in each charge sector. The squares add up to 1."""
        return singular_values(self.C[bond % len(self)])

    def entropy(self, bond: int | None = None) -> float:
        """The entanglement entropy across this bond, or by default its mean over the bonds."""
        bonds = self.C if bond is None else [self.C[bond % len(self)]]
        weights = np.concatenate([s for C in bonds for s in singular_values(C).values()]) ** 2
        return float(-weights[weights > 0] @ np.log(weights[weights > 0])) / len(bonds) + 0.0

    @property
    def _transfer(self) -> TransferMap:
        def step(left: Tensor) -> Tensor:
            return self.shifted(reduce(passed, self.AL, left))

        bond = self.AL[0].legs[0]
        vector = Tensor.zeros([bond.dual, bond], None, self.AL[0].dtype)
        return TransferMap(step, vector, period=len(self))

    def correlation_length(self) -> float:
        """The correlation length, in sites."""
        return self._transfer.correlation_length()

    def spectrum(self, count: int = 4) -> dict[Charge, Levels]:
        """The leading eigenvalues of the transfer matrix for one site, by charge."""
        return self._transfer.spectrum(count)

    def density_matrix(self, site: int = 0, count: int = 1) -> np.ndarray:
        """The density matrix of `count` neighbouring sites, in the order of `np.kron`."""
        following = (self.AR[(site + i) % len(self)] for i in range(1, count))
        psi = reduce(Tensor.__matmul__, following, self.AC[site % len(self)])
        rho = tensordot(psi, psi.conj(), ((0, -1), (0, -1))).to_dense()
        rho = rho.reshape(self.AL[0].shape[1] ** count, -1)
        # The spins may break the parity, which fermions cannot.
        odd = np.sum([*itertools.product(self.parities or [0], repeat=count)], axis=1) % 2
        return rho * np.equal.outer(odd, odd)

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
        self,
        first: ArrayLike,
        second: ArrayLike,
        distance: int,
        site: int = 0,
        string: ArrayLike | None = None,
    ) -> np.ndarray:
        """⟨first(site) second(site + r)⟩ for r = 1 to `distance`, in constant memory.

        A `string` is a neutral matrix that acts on each site between the two. Without one, odd
        operators of fermions get that of their parity.
        """
        if string is not None or not self.parities:
            return self._correlator(first, second, distance, site, string)
        signs, d = np.power(-1.0, self.parities), len(self.parities)
        if np.shape(first) != (d, d) or np.shape(second) != (d, d):
            raise InputError(f"the operators of a correlator need the shape ({d}, {d})")
        is_even = np.equal.outer(signs, signs)
        even = self._correlator(is_even * first, is_even * second, distance, site, None)
        odd = ~is_even * first * signs, ~is_even * second
        return even + self._correlator(*odd, distance, site, np.diag(signs))

    def _correlator(
        self,
        first: ArrayLike,
        second: ArrayLike,
        distance: int,
        site: int,
        string: ArrayLike | None,
    ) -> np.ndarray:
        centre, ends = self.AC[site % len(self)], [acted(second, A) for A in self.AR]
        between = self.AR if string is None else [acted(string, A)[0] for A in self.AR]

        def step(r: int, left: Tensor, kets: Sequence[Tensor] = self.AR) -> Tensor:
            at = (site + r) % len(self)
            return passed(self.shifted(left), self.AR[at], kets[at])

        def marked(r: int, left: Tensor) -> Any:
            parts = ends[(site + r) % len(self)]
            return sum(trace(step(r, left, [ket] * len(self))).item() for ket in parts)

        one = Tensor.identity(centre.legs[0].dual)
        lefts = [passed(one, centre, ket) for ket in (centre, *acted(first, centre))]
        steps = step, lambda _, left: trace(left).item(), marked
        values = along_a_line(lefts, *steps, distance, partial(step, kets=between))
        return np.real_if_close(values, 1e4)


def passed(left: Tensor, A: Tensor, ket: Tensor | None = None) -> Tensor:
    """One step of the transfer matrix to the right, perhaps with another ket."""
    return TRANSFER(left=left, ket=A if ket is None else ket, bra=A.conj())


def acted(operator: ArrayLike, A: Tensor) -> list[Tensor]:
    """A matrix on the first physical leg, as a sum of tensors of one charge each."""
    parts = charged_parts(np.asarray(operator), A.legs[1])
    return [tensordot(part, A, (1, 1)).transpose(1, 0, *range(2, A.ndim)) for part in parts]


def shift_of(A: Tensor) -> Callable[[Tensor], Tensor]:
    """What happens to a tensor from one site to the next."""
    return (lambda tensor: tensor.dual) if A.legs[0].flow == A.legs[-1].flow else (lambda t: t)


def transfer_map(ket: Tensor, bra: Tensor, hermitian: bool = False) -> TransferMap:
    shift, conjugate = shift_of(ket), bra.conj()
    vector = Tensor.zeros([ket.legs[0].dual, bra.legs[0]], None, np.result_type(ket.data, bra.data))
    return TransferMap(
        lambda left: shift(TRANSFER(left=left, ket=ket, bra=conjugate)), vector, hermitian
    )

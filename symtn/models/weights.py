"""The PEPO of spins with a Boltzmann weight on each bond of the cubic lattice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError

# Eigenvalues of a bond matrix below this fraction of the largest are rounding errors.
WEIGHT_CUTOFF = 1e-14
# A PEPO between two planes has n¹⁰ entries.
MAX_STATES_BETWEEN = 4

# The axis of each leg of T[above, below, up, left, down, right], and its end of the bond.
_LEGS = ((2, 0), (2, 1), (1, 0), (0, 0), (1, 1), (0, 1))


@dataclass(frozen=True, eq=False)
class SpinNetwork:
    """The transfer matrix must be Hermitian, which allows two forms.

    If the weights along some axis have no negative eigenvalue, that is the transfer direction.
    The PEPO is then one plane of spins, with the roots of those weights on both sides. Otherwise
    it lies `between` two planes, and takes half of the energy of each.
    """

    bonds: np.ndarray
    site: np.ndarray
    axes: list[int]  # which of the given axes are x, y and the transfer direction
    between: bool

    @classmethod
    def of(cls, bonds: np.ndarray, site: np.ndarray) -> SpinNetwork:
        positive = [axis for axis in range(3) if np.array_equal(*bond_roots(bonds[axis]))]
        axes = sorted(range(3), key=lambda axis: axis == max(positive, default=2))
        if not positive and (min(bonds.min(), site.real.min()) < 0 or np.iscomplexobj(site)):
            raise InputError("weights that are antiferromagnetic along all axes cannot be negative")
        if not positive and len(site) > MAX_STATES_BETWEEN:
            raise InputError(
                f"an antiferromagnet's spins have at most {MAX_STATES_BETWEEN} states, "
                f"not {len(site)}"
            )
        return cls(bonds[axes], site, axes, not positive)

    def tensor(self, values: np.ndarray) -> np.ndarray:
        """The PEPO with a value for each state of its spin, or a stack of them."""
        if values.ndim > 1:
            return np.array([self.tensor(row) for row in values])
        return self._assembled(values, self._roots())

    def bond_sum(self, terms: np.ndarray) -> np.ndarray:
        """The PEPO with half of a quantity on each of its spin's six bonds."""
        terms, roots, ones = terms[self.axes], self._roots(), np.ones(len(self.site))
        total = self._assembled(ones, roots, terms[2]) if self.between else np.zeros(())
        for leg, (axis, end) in list(enumerate(_LEGS))[2 * self.between :]:
            # One leg of a bond takes the whole term: (term · root⁻¹) · root = term.
            other = bond_roots(self._shared(axis))[1 - end]
            half = self._shared(axis) * terms[axis] @ np.linalg.pinv(other, 1e-8, hermitian=True)
            total = total + self._assembled(ones, [*roots[:leg], half, *roots[leg + 1 :]]) / 2
        return total

    def _shared(self, axis: int) -> np.ndarray:
        return np.sqrt(self.bonds[axis]) if self.between else self.bonds[axis]

    def _roots(self) -> list[np.ndarray]:
        return [bond_roots(self._shared(axis))[end] for axis, end in _LEGS]

    def _assembled(
        self, values: np.ndarray, roots: list[np.ndarray], vertical: np.ndarray | int = 1
    ) -> np.ndarray:
        if not self.between:
            first, second = (
                np.einsum("na,nb,nc->nabc", *three) for three in (roots[:3], roots[3:])
            )
            return np.tensordot(
                np.einsum("n,nabc->nabc", self.site * values, first), second, (0, 0)
            )
        plane, n = "n,nu,nl,nd,nr->nuldr", len(values)
        upper = np.einsum(plane, np.sqrt(self.site) * values, *roots[2:])
        lower = np.einsum(plane, np.sqrt(self.site), *self._roots()[2:])
        both = np.einsum("ab,auldr,bULDR->abuUlLdDrR", self.bonds[2] * vertical, upper, lower)
        return both.reshape(n, n, *[n * n] * 4)


def bond_roots(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two symmetric matrices whose product is a bond's weights; equal ones, if that is possible."""
    if np.iscomplexobj(weights) or not np.allclose(weights, weights.T, 1e-12, 0):
        raise InputError("the weights of a bond must form a real symmetric matrix")
    values, vectors = np.linalg.eigh(weights)
    values = np.where(np.abs(values) > WEIGHT_CUTOFF * np.abs(values).max(), values, 0)
    roots = np.sqrt(np.abs(values))
    return vectors * roots @ vectors.T, vectors * np.copysign(roots, values) @ vectors.T

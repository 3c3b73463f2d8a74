"""Spectra of transfer matrices, in each charge sector."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..symmetry.groups import Charge
from ..tensor.krylov import leading_eigenpairs
from ..tensor.structure import fusion
from ..tensor.tensor import Tensor

# A rough search finds each sector's eigenvalue to this accuracy; only the contenders are refined.
ROUGH = 0.03
FINE = 1e-10
# Two leading eigenvalues this close are degenerate: the correlation length is infinite.
DEGENERATE = 1e-9


@dataclass(frozen=True)
class TransferMap:
    """One site of a transfer matrix, acting on tensors with the legs of the neutral `vector`."""

    step: Callable[[Tensor], Tensor]
    vector: Tensor
    hermitian: bool = False

    @property
    def charges(self) -> list[Charge]:
        return sorted(fusion(self.vector.group, self.vector.legs).charges)

    def eigenvalues(self, charge: Charge, count: int, tol: float = FINE) -> np.ndarray:
        """The leading eigenvalues in one sector.

        On a checkerboard one site takes a charge to its opposite and only two sites map a sector
        to itself. The values are then square roots, whose sign means nothing.
        """
        start = Tensor.random(self.vector.legs, charge, self.vector.dtype, seed=0)
        if not start.data.size:
            return np.zeros(0)
        if self.step(start).structure == start.structure:
            return leading_eigenpairs(self.step, start, count, tol, self.hermitian)[0]
        squares, _ = leading_eigenpairs(
            lambda v: self.step(self.step(v)), start, count, tol, self.hermitian
        )
        return np.emath.sqrt(squares)

    def correlation_length(self) -> float:
        """-1 / ln |λ₁/λ₀|, with λ₁ sought in every sector."""
        group = self.vector.group
        # Opposite charges have eigenvalues of equal magnitude.
        charged = [q for q in self.charges if q != group.zero and q >= group.negate(q)]
        values = list(np.abs(self.eigenvalues(group.zero, 2)))
        rough = {q: abs(self.eigenvalues(q, 1, ROUGH)[0]) for q in charged}
        for charge in sorted(charged, key=lambda q: -rough[q]):
            if rough[charge] > (1 - 10 * ROUGH) * sorted([0, *values])[-2]:
                values.append(abs(self.eigenvalues(charge, 1)[0]))
        second, first = sorted([0, *values])[-2:]
        if second > (1 - DEGENERATE) * first:
            return math.inf
        return -1 / math.log(second / first) if second else 0.0

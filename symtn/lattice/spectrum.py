"""Spectra of transfer matrices, in each charge sector."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..errors import check_integer
from ..symmetry.groups import Charge
from ..tensor.krylov import leading_eigenpairs
from ..tensor.structure import fusion
from ..tensor.tensor import Tensor

# A rough search finds each sector's eigenvalue to this accuracy; only the contenders are refined.
ROUGH = 0.03
FINE = 1e-10
# Two leading eigenvalues this close are degenerate: the correlation length is infinite.
DEGENERATE = 1e-9
# An eigenvalue below this share of the largest is a rounding error.
NOISE = 1e-14


class Levels(np.ndarray):
    """Eigenvalues λ = exp(−1/length + i·momentum) of a transfer matrix, falling in magnitude."""

    @property
    def lengths(self) -> np.ndarray:
        gaps = -np.log(np.abs(np.asarray(self)))
        return np.where(gaps > DEGENERATE, 1 / np.maximum(gaps, DEGENERATE), np.inf)

    @property
    def momenta(self) -> np.ndarray:
        return np.angle(np.asarray(self))


@dataclass(frozen=True)
class TransferMap:
    """A transfer matrix over the length `period`, acting on tensors like the neutral `vector`."""

    step: Callable[[Tensor], Tensor]
    vector: Tensor
    hermitian: bool = False
    period: float = 1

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
        return -self.period / math.log(second / first) if second > NOISE * first else 0.0

    def spectrum(self, count: int, charges: Iterable[Charge] | None = None) -> dict[Charge, Levels]:
        """The leading eigenvalues of each charge for one site, divided by the largest of all."""
        zero, found = self.vector.group.zero, {}
        for q in {zero, *(self.charges if charges is None else charges)}:
            found[q] = self.eigenvalues(q, check_integer("count", count)) + 0j
        ratios = {q: found[q] / found[zero][0] for q in sorted(found)}
        levels = {q: (w[abs(w) > NOISE] ** (1 / self.period)) for q, w in ratios.items()}
        return {q: values.view(Levels) for q, values in levels.items() if values.size}

"""The boundary that CTMRG finds for a cell."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symtn.lattice.cell import UP, Cell
from symtn.lattice.pairs import paired, unpaired
from symtn.lattice.tiling import Tiling
from symtn.symmetry.groups import Charge
from symtn.tensor.matrices import singular_values
from symtn.tensor.tensor import Tensor

from ...solvers.convergence import Convergence
from ..corners import Corners, Tensors
from ..fixed_point import FixedPoint, Variables
from .selection import FLOOR
from .sweep import Sweep


@dataclass(frozen=True, eq=False, repr=False)
class CellBoundary(Corners, FixedPoint):
    """The CTMRG corners and edges of an infinite two-dimensional network with a unit `cell`.

    Get one from `find_boundary`. Sites are (x, y), with y growing downwards. Observables are given
    as impurities: tensors that take the place of the tensor on one site.

    Attributes:
        convergence: How the iteration ended: whether it has `converged`, its last `error`, its
            number of `steps`, and the `problem` if it has not converged.

    Examples:
        >>> site = np.ones((2, 2, 2, 2))
        >>> boundary = find_boundary([site, 4 * site], chi=2, cell="checkerboard", restarts=0)
        >>> print(f"{np.exp(boundary.log_z):.3f}")
        8.000
    """

    _variables: Variables
    convergence: Convergence
    _capacity: int
    cut: str

    @classmethod
    def of(
        cls, mpo: Tiling, variables: Variables, convergence: Convergence, chi: int, cut: str
    ) -> CellBoundary:
        """The variables may be those of the paired layer."""
        C, E, _ = by_key(variables)
        if variables[0].group != mpo.group:
            C, E = ({key: unpaired(tensor) for key, tensor in some.items()} for some in (C, E))
        return cls(mpo, mpo.table(C), mpo.table(E), variables, convergence, chi, cut)

    def corners(self, chi: int) -> Corners:
        return self

    @property
    def variables(self) -> Variables:
        return self._variables

    @property
    def chi(self) -> int:
        """The bond dimension in use, which is the largest rank of any corner matrix."""
        return int(max(np.linalg.matrix_rank(C.to_dense()) for C in self.C.values()))

    @cached_property
    def truncation(self) -> float:
        (sweep, bases), smallest = sweep_of(self.mpo, self.variables), FLOOR
        for key, V in bases.items():
            L, R = sweep.sides(key)
            blocks = singular_values(L @ (R @ V)).values()
            values = np.sort(np.concatenate([*blocks]))[-self._capacity :]
            if 2 * len(values) > self._capacity:  # else the cut has no more states: it is exact
                smallest = max(smallest, values[0] / np.linalg.norm(values))
        return float(smallest)

    def schmidt_values(self) -> dict[Charge, np.ndarray]:
        half = self.corner_pair((UP, 0))
        values = {q: s / half.norm() for q, s in singular_values(half).items()}
        return {q: s[s > FLOOR / 100] for q, s in values.items() if s[0] > FLOOR / 100}

    def on(self, cell: Cell) -> CellBoundary:
        """The same boundary on a larger cell."""
        if cell == self.cell:
            return self
        sites = self.cell.spread(range(len(self.cell)), cell)
        C, E, *own = (
            {(k, s): tensors[k, old] for k in range(4) for s, old in enumerate(sites)}
            for tensors in (self.C, self.E, *by_key(self.variables))
        )
        return replace(self, mpo=self.mpo.on(cell), C=C, E=E, _variables=in_order(*own))

    def __repr__(self) -> str:
        return f"<CellBoundary of the cell {self.cell} with χ = {self.chi}>"


def in_order(*groups: Tensors) -> list[Tensor]:
    return [tensors[key] for tensors in groups for key in sorted(tensors)]


def by_key(variables: Variables) -> tuple[Tensors, Tensors, Tensors]:
    """The corners, the edges and the bases, from their list `in_order`."""
    keys = [(k, s) for k in range(4) for s in range(len(variables) // 12)]
    C, E, V = (dict(zip(keys, variables[i * len(keys) :])) for i in range(3))
    return C, E, V


def swept_layer(mpo: Tiling, variables: Variables) -> Tiling:
    """The one that the variables surround: that given, or its paired form."""
    return mpo if variables[0].group == mpo.group else paired(mpo)


def sweep_of(mpo: Tiling, variables: Variables) -> tuple[Sweep, Tensors]:
    """The sweep that these variables describe, and their bases V."""
    C, E, V = by_key(variables)
    return Sweep(swept_layer(mpo, variables), C, E), V

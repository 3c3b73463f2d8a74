"""The boundary that CTMRG finds for a cell."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symtn.lattice.cell import UP, Cell
from symtn.lattice.pairs import Paired, unpaired_edge, without_parities
from symtn.lattice.spectrum import TransferMap
from symtn.lattice.tiling import Tiling
from symtn.symmetry.groups import Charge
from symtn.tensor.matrices import singular_values
from symtn.tensor.tensor import Tensor

from ...solvers.convergence import Convergence
from ..corners import Corners, Key, Tensors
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
    capacity: int  # the χ that it was asked to have
    cut: str

    @classmethod
    def of(
        cls, mpo: Tiling, variables: Variables, convergence: Convergence, chi: int, cut: str
    ) -> CellBoundary:
        """The variables may be those of the paired layer."""
        C, E, _ = by_key(variables)
        if is_paired(mpo, variables):
            C, E = _Unpaired(C, mpo), _Unpaired(E, mpo)
        return cls(mpo, mpo.table(C), mpo.table(E), variables, convergence, chi, cut)

    @cached_property
    def swept(self) -> Corners:
        layer, (C, E, _) = swept_layer(self.mpo, self.variables), by_key(self.variables)
        return Corners(layer, layer.table(C), layer.table(E))

    @property
    def log_z(self) -> float:
        """The log of the partition function per site, averaged over the unit cell."""
        return self.swept.log_z

    def transfer_maps(self) -> dict[Key, TransferMap]:
        """The transfer matrix of each boundary MPS along x and y, by its line's first site."""
        has_own_charges = self.variables[0].group == self.mpo.group
        return self.swept.transfer_maps() if has_own_charges else super().transfer_maps()

    @cached_property
    def traced_cuts(self) -> dict:
        """Where a contraction keeps what the energy and the guard of one gradient share."""
        return {}

    def sweep(self) -> tuple[Sweep, Tensors]:
        """The next sweep, and the bases V of its cuts."""
        return sweep_of(self.swept.mpo, self.variables)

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
        (sweep, bases), smallest = self.sweep(), FLOOR
        for key, V in bases.items():
            L, R = sweep.sides(key)
            blocks = singular_values(L @ (R @ V)).values()
            values = np.sort(np.concatenate([*blocks]))[-self.capacity :]
            if 2 * len(values) > self.capacity:  # else the cut has no more states: it is exact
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


class _Unpaired(Mapping[Key, Tensor]):
    """The corners or the edges of a paired layer as those of the given one, made when asked for."""

    def __init__(self, paired: Tensors, given: Tiling) -> None:
        self._paired, self._given, self._found = paired, given, dict[Key, Tensor]()

    def __getitem__(self, key: Key) -> Tensor:
        if key not in self._found:
            tensor = self._paired[key]
            if tensor.ndim > 2:
                tensor = unpaired_edge(tensor, self._given.turned[key])
            elif tensor.group != self._given.group:
                tensor = without_parities(tensor)
            self._found[key] = tensor
        return self._found[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._paired)

    def __len__(self) -> int:
        return len(self._paired)


def in_order(*groups: Tensors) -> list[Tensor]:
    return [tensors[key] for tensors in groups for key in sorted(tensors)]


def by_key(variables: Variables) -> tuple[Tensors, Tensors, Tensors]:
    """The corners, the edges and the bases, from their list `in_order`."""
    keys = [(k, s) for k in range(4) for s in range(len(variables) // 12)]
    C, E, V = (dict(zip(keys, variables[i * len(keys) :])) for i in range(3))
    return C, E, V


def is_paired(mpo: Tiling, variables: Variables) -> bool:
    """Whether the edges have one leg for both the ket and the bra of this layer."""
    return variables[len(variables) // 3].ndim < 2 + len(mpo.stacks[0].sheets)


def swept_layer(mpo: Tiling, variables: Variables) -> Tiling:
    """The one that the variables surround: that given, or its paired form."""
    return Paired.from_layer(mpo) if is_paired(mpo, variables) else mpo


def sweep_of(mpo: Tiling, variables: Variables) -> tuple[Sweep, Tensors]:
    """The sweep that these variables describe, and their bases V."""
    C, E, V = by_key(variables)
    return Sweep(swept_layer(mpo, variables), C, E), V

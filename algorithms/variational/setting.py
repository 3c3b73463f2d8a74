"""The networks of a state at (D, χ), and how they are contracted. They need no model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import symtn
from symtn.errors import InputError
from symtn.lattice.cell import ONE_SITE, Cell, Place
from symtn.lattice.peps import PEPO, PEPS, c4v_error
from symtn.lattice.tiling import Layer
from symtn.resources import check_memory
from symtn.symmetry.groups import Group, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.c4v import CHIRAL, c4v_project
from symtn.tensor.tensor import Tensor

from ..contraction import memory
from ..contraction.cell.ctmrg import CellCTMRG, SmoothCellCTMRG
from ..contraction.method import Contraction
from ..contraction.search import check_method, choose_contraction
from ..options import Options, SmoothCut
from ..starts.on_cell import MUST_BE_DENSE
from .ansatz.cell import CellAnsatz
from .ansatz.uniform import SYMMETRY_TOLERANCE, Ansatz
from .check import CHECKED_CHI

# The buffers of the size of an enlarged corner that a gradient records: with C4v, and on a cell for
# each site and physical state.
GRADIENT_BUFFERS, CELL_GRADIENT_BUFFERS = 30, 10


@dataclass(frozen=True, eq=False)
class Setting(ABC):
    """There is one layer for the norm, and one for each of the `pepos`."""

    dimension: int
    D: int
    chi: int
    options: Options
    rotation: np.ndarray | None
    pepos: tuple[PEPO, ...] = ()
    cell: Cell = ONE_SITE
    name: ClassVar[str]  # of the ansatz

    @abstractmethod
    def contractions(self, smooth: bool = False) -> tuple[Contraction, ...]: ...

    @abstractmethod
    def ansatz(self, tensors: Sequence[Tensor]) -> Ansatz | CellAnsatz:
        """Coordinates for the states with the legs of these tensors."""

    @abstractmethod
    def operators(self, physical: Leg) -> list[list[Tensor]]:
        """For each layer after the norm, the middle sheet of each site."""

    @abstractmethod
    def _on_cell(self, state: PEPS) -> PEPS: ...

    @abstractmethod
    def _peak(self, corners: list[float], largest: tuple[float, int], cost: float) -> float:
        """From the bytes of each layer's corner, of the largest with its width, and of the cost."""

    @property
    def method(self) -> str:
        return self.contractions()[0].method

    @property
    def can_be_smooth(self) -> bool:
        return self.contractions(smooth=True)[0].cut == SmoothCut.name

    @property
    def sizes(self) -> list[tuple[int, int]]:
        """For each layer, χ and the number of states on one side of its site."""
        widths = [self.D**2 * max(pepo.tensors[0].shape[2:]) for pepo in self.pepos]
        return [(self.chi, self.D**2), *((self.options.chi_triple or self.chi, w) for w in widths)]

    def adopted(self, state: PEPS) -> PEPS:
        """A given state in the form of this ansatz, with the symmetry that was asked for."""
        if (size := state.tensors[0].shape[0]) != self.dimension:
            raise InputError(
                f"the state's physical leg has size {size}, but the model's has {self.dimension}"
            )
        if self.options.symmetry == "none":
            state = state.without_charges()
        elif (self.options.symmetry, state.symmetry) == ("u1", "none"):
            state = state.with_charges()
        return self._on_cell(state)

    def layers(self, state: PEPS) -> Sequence[Layer]:
        """Those of an adopted state, in the gauge of the ansatz and without rounding errors."""
        ansatz = self.ansatz(state.tensors)
        x = ansatz.retracted(ansatz.coordinates(state.tensors))
        return ansatz.layers(x, self.operators(state.tensors[0].legs[0]))

    def bytes_needed(
        self, group: Group, itemsize: int, optimising: bool, cost_buffers: float = 0
    ) -> float:
        """An estimate of the peak. The cost needs so many buffers of a corner's size."""
        cut = self.options.chosen_cut
        smooth = isinstance(cut, SmoothCut) or (cut is None and optimising and self.can_be_smooth)
        scale = memory.SMOOTH_STATES**2 if smooth else 1

        def corner(chi: int, width: int) -> float:
            return scale * memory.corner_bytes(chi, width, group, itemsize)

        corners = [corner(*size) for size in self.sizes]
        checked = CHECKED_CHI / scale**0.5 if optimising else 1  # with a sharp cut
        largest = max((checked**2 * corner(chi, w), w) for chi, w in self.sizes)
        peak = self._peak(corners if optimising else [0], largest, cost_buffers * corners[0])
        # The preconditioner: the environment of each site, and what it acts on.
        fill = memory.fill(group)
        metric = itemsize * fill * float(min(self.D, 10**9)) ** 8
        return peak + (
            metric * (3 + len(self.cell) + self.dimension**2 * fill) if optimising else 0
        )

    def check_memory(self, needed: float) -> None:
        sites = f" on {len(self.cell)} sites" if len(self.cell) > 1 else ""
        what, advice = f"D = {self.D} with χ = {self.chi}{sites}", "lower D or χ"
        if (triple := self.options.chi_triple) is not None:
            what, advice = f"{what} and `chi_triple={triple}`", "lower D, χ or `chi_triple`"
        check_memory(needed, what, advice)

    def header(self, state: PEPS, **more: Any) -> dict[str, Any]:
        """The part of a record that says what was asked."""
        sizes = {"D": self.D, **dict(zip(("chi", "chi_triple"), (chi for chi, _ in self.sizes)))}
        last = {"seed": int(self.options.seed), "version": symtn.__version__}
        return sizes | {"symmetry": state.symmetry, "boundary": self.method, **more, **last}


class Uniform(Setting):
    """One tensor with the point group."""

    name = "c4v"

    def contractions(self, smooth: bool = False) -> tuple[Contraction, ...]:
        method, has_c4v = self.options.boundary, all(pepo.is_c4v for pepo in self.pepos)
        found = tuple(choose_contraction(method, chi, has_c4v, smooth) for chi, _ in self.sizes)
        if smooth and isinstance(self.options.chosen_cut, SmoothCut) and found[0].cut != "smooth":
            raise InputError(
                f"the smooth cut needs the corners of CTMRG, which {self.method} lacks"
            )
        return found

    def ansatz(self, tensors: Sequence[Tensor]) -> Ansatz:
        return Ansatz.of(tensors[0].legs, tensors[0].charge, next(iter(self.pepos), None))

    def operators(self, physical: Leg) -> list[list[Tensor]]:
        if physical.group == Trivial:
            return [[Tensor.from_dense(pepo.tensor.to_dense())] for pepo in self.pepos]
        for T in (pepo.tensor for pepo in self.pepos):
            if T.legs[0] != physical or T.charge != T.group.zero or T.legs[2:4] != T.legs[4:]:
                raise InputError(
                    f"a state with the physical leg {physical} needs a neutral PEPO with that leg "
                    "and equal opposite legs, unlike the model's; use symmetry 'none'"
                )
        return [[pepo.tensor] for pepo in self.pepos]

    def layers(self, state: PEPS) -> Sequence[Layer]:
        """The norm alone can also be that of a chiral state, which the real ansatz lacks."""
        if self.pepos:
            return super().layers(state)
        if (error := c4v_error(A := state.tensor.normalized())) > SYMMETRY_TOLERANCE:
            raise InputError(f"the state breaks C4v symmetry, by {error:.1e} of its norm")
        return [PEPS(c4v_project(A, CHIRAL)).layer()]

    def _on_cell(self, state: PEPS) -> PEPS:
        if state.cell is not None:
            raise InputError(f"a state with the cell {state.cell} needs the general ansatz")
        return state

    def _peak(self, corners: list[float], largest: tuple[float, int], cost: float) -> float:
        scale = max(self.dimension, 2) / 2
        recorded = GRADIENT_BUFFERS * scale * corners[0] + cost if corners[0] else 0
        return memory.peak_bytes(scale * largest[0], largest[1], 0, recorded)


@dataclass(frozen=True, eq=False)
class OnCell(Setting):
    """A tensor for each site, without a point group. A PEPO's bra is moved by `shift`."""

    shift: Place = (0, 0)
    name = "general"

    @property
    def method(self) -> str:
        return "ctmrg"

    def contractions(self, smooth: bool = False) -> tuple[Contraction, ...]:
        check_method(method := self.options.boundary)
        if method not in ("auto", self.method):
            raise InputError(f"the general ansatz needs CTMRG; {method} has no unit cells")
        return tuple((SmoothCellCTMRG if smooth else CellCTMRG)(chi) for chi, _ in self.sizes)

    def ansatz(self, tensors: Sequence[Tensor]) -> CellAnsatz:
        return CellAnsatz.of(self.cell, tensors, self.shift)

    def operators(self, physical: Leg) -> list[list[Tensor]]:
        if self.pepos and physical.group != Trivial:
            raise InputError(MUST_BE_DENSE)
        return [[Tensor.from_dense(T.to_dense()) for T in p.spread(self.cell)] for p in self.pepos]

    def _on_cell(self, state: PEPS) -> PEPS:
        return state.on(self.cell, self.rotation)

    def _peak(self, corners: list[float], largest: tuple[float, int], cost: float) -> float:
        step, sites = CELL_GRADIENT_BUFFERS * (self.dimension + 2) * max(corners), len(self.cell)
        return memory.peak_bytes(*largest, sites, sites * max(step, cost) if step else cost)

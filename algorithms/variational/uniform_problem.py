"""Problems with the C4v ansatz: one tensor with the model's point group."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import cast

import numpy as np

from symtn.errors import InputError
from symtn.lattice.mpo import MPO
from symtn.lattice.peps import PEPS, c4v_error
from symtn.models.couplings import ALONG_X, DIAGONAL, Couplings
from symtn.models.model import Terms, Transfer
from symtn.symmetry.groups import Charge, Group, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.c4v import CHIRAL, c4v_project
from symtn.tensor.tensor import Tensor

from ..contraction import memory
from ..contraction.c4v.energy import check_patch
from ..contraction.method import Contraction
from ..contraction.search import choose_contraction
from ..starts.legs import choose_legs, uses_charges, with_symmetry
from ..starts.noise import start_vector
from ..starts.phases import Phases
from .ansatz import SYMMETRY_TOLERANCE, Ansatz, uniform_layers
from .audit import larger_chi
from .costs import Cost, energy_cost, free_energy_cost
from .objective import Objective
from .options import SmoothCut
from .problem import Problem, Start

# From D = 3 on, a few in a hundred random starts of a dense tensor end in a poor local minimum of
# the energy. So two starts race.
RACE_FROM_D, RACE_STEPS = 3, 60


@dataclass(frozen=True, eq=False)
class UniformProblem(Problem):
    ansatz = "c4v"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.options.chosen_cut, SmoothCut) and not self.can_be_smooth:
            raise InputError("the smooth cut needs the corners of CTMRG, which vumps lacks")
        if self.model.terms is not None:
            check_patch(self.patch, self.model.terms)
            if self.patch == "2x2" and self.method == "vumps":
                raise InputError("the 2x2 patch needs the corners of CTMRG")

    @abstractmethod
    def operators(self, physical: Leg) -> list[list[Tensor]]:
        """The middle sheet of each layer after the norm."""

    @abstractmethod
    def symmetrised(self, A: Tensor) -> Tensor:
        """A tensor without its rounding errors, if it has the symmetry to be measured."""

    @abstractmethod
    def rivals(self) -> list[np.ndarray]:
        """Dense tensors to start near, beside the model's own."""

    def contractions(self, smooth: bool = False) -> tuple[Contraction, ...]:
        method, has_c4v = self.options.boundary, self.pepo is None or self.pepo.is_c4v
        return tuple(
            choose_contraction(method, chi, has_c4v, smooth) for chi, _ in self.layer_sizes
        )

    @property
    def method(self) -> str:
        return self.contractions()[0].method

    @property
    def race_steps(self) -> int:
        return RACE_STEPS

    @property
    def patch(self) -> str:
        return self.options.patch or ("2x1" if self.method == "vumps" else "2x2")

    def adopted(self, state: PEPS) -> PEPS:
        if state.cell is not None:
            raise InputError(f"a state with the cell {state.cell} needs the general ansatz")
        return with_symmetry(state, self.model, self.options.symmetry)

    def group(self, init: PEPS | None = None) -> Group:
        if init is not None:
            return init.tensor.group
        charged = uses_charges(self.model, self.D, self.options.symmetry, self.options.charges)
        return self.model.charges.group if charged and self.model.charges else Trivial

    def legs(self, init: PEPS | None = None) -> tuple[list[Leg], Charge]:
        return choose_legs(self.model, self.D, self.options.symmetry, self.options.charges, init)

    def check(self, init: PEPS | None = None) -> None:
        self.legs(init)

    def objective(self, init: PEPS | None = None) -> Objective:
        self.check_memory(self.group(init))
        legs, charge = self.legs(init)
        ansatz = Ansatz.of(legs, charge, self.pepo)
        return Objective(ansatz, self.contractions(), self.cost, self.operators(legs[0]))

    def starts(self, init: PEPS | None, random: np.random.Generator) -> list[Start]:
        objective, noise = self.objective(init), self.options.noise
        ansatz = cast(Ansatz, objective.ansatz)
        arrays = [self.model.start, *(self.rivals() if init is None else [])]
        return [(objective, start_vector(array, ansatz, init, noise, random)) for array in arrays]

    def layers(self, state: PEPS) -> list[MPO]:
        A = self.symmetrised(state.tensor.normalized())
        return uniform_layers(A, self.operators(A.legs[0]))

    @property
    def gradient_buffers(self) -> float:
        return memory.GRADIENT_BUFFERS

    def bytes_needed(self, group: Group, optimising: bool = True) -> float:
        d, itemsize = self.model.dimension, 8 if self.pepo is None or self.pepo.is_real else 16
        scale = max(d, 2) / 2 * (memory.SMOOTH_STATES**2 if self.may_be_smooth(optimising) else 1)

        def corner(chi: int, width: int) -> float:
            return scale * memory.corner_bytes(chi, width, group, itemsize)

        sizes = [(larger_chi(chi) if optimising else chi, width) for chi, width in self.layer_sizes]
        needed = memory.BOUNDARY_BUFFERS * max(corner(*size) for size in sizes)
        if optimising:
            gradient = self.gradient_buffers * corner(*self.layer_sizes[0])
            # The preconditioner: the one-site environment, and the basis it acts on.
            fill = memory.fill(group)
            metric = itemsize * fill * float(min(self.D, 10**9)) ** 8 * (3 + d**2 * fill)
            needed = max(needed, gradient) + metric
        return memory.BASE_BYTES + needed


@dataclass(frozen=True, eq=False)
class GroundState(UniformProblem):
    terms: Terms

    @property
    def cost(self) -> Cost:
        return energy_cost(self.terms, self.patch)

    @property
    def gradient_buffers(self) -> float:
        d = self.model.dimension
        products = np.linalg.matrix_rank(self.terms.diagonal.swapaxes(1, 2).reshape(d * d, -1))
        return memory.GRADIENT_BUFFERS + memory.DIAGONAL_BUFFERS * int(products) * 2 / max(d, 2)

    def operators(self, physical: Leg) -> list[list[Tensor]]:
        return []

    def symmetrised(self, A: Tensor) -> Tensor:
        if (error := c4v_error(A)) > SYMMETRY_TOLERANCE:
            raise InputError(f"the state breaks C4v symmetry, by {error:.1e} of its norm")
        return PEPS(c4v_project(A, CHIRAL)).tensor

    def rivals(self) -> list[np.ndarray]:
        return [self.model.start] * (self.D >= RACE_FROM_D and self.group() == Trivial)

    def legs(self, init: PEPS | None = None) -> tuple[list[Leg], Charge]:
        if self.method == "vumps":
            raise InputError(
                "the exact gradient of an energy needs CTMRG; vumps can only measure it"
            )
        legs, charge = super().legs(init)
        self._check_conserved(legs[0])
        return legs, charge

    def _check_conserved(self, physical: Leg) -> None:
        """Every second site has its flows reversed, so its charge counts with the other sign."""
        group, charges, written = physical.group, physical.charges, self.model.couplings
        rotated = Couplings.of(
            {ALONG_X: self.terms.nearest, DIAGONAL: self.terms.diagonal},
            names={ALONG_X: "the nearest term", DIAGONAL: "the diagonal term"},
        )
        if term := rotated.breaking(group, charges, staggered=True):
            term = (written and written.breaking(group, charges)) or f"after the rotation, {term}"
            raise InputError(f"{term} does not conserve the charges {charges}; use symmetry 'none'")


@dataclass(frozen=True, eq=False)
class LeadingEigenvector(UniformProblem):
    transfer: Transfer

    @property
    def cost(self) -> Cost:
        return free_energy_cost(self.transfer)

    def operators(self, physical: Leg) -> list[list[Tensor]]:
        T = self.transfer.pepo.tensor
        if physical.group == Trivial:
            return [[Tensor.from_dense(T.to_dense())]]
        if T.legs[0] != physical or T.charge != T.group.zero or T.legs[2:4] != T.legs[4:]:
            raise InputError(
                f"a state with the physical leg {physical} needs a neutral PEPO with that leg and "
                f"equal opposite legs, unlike that of {self.model.name}; use symmetry 'none'"
            )
        return [[T]]

    def symmetrised(self, A: Tensor) -> Tensor:
        ansatz = Ansatz.of(A.legs, A.charge, self.pepo)
        return ansatz.tensor(ansatz.coordinates(A))

    def rivals(self) -> list[np.ndarray]:
        """Near a first-order transition, each phase."""
        phases = Phases.of(self.transfer.pepo)
        states = phases.states if len(phases.states) > 1 and len(phases.cell) == 1 else ()
        return [state.vectors.reshape(-1, 1, 1, 1, 1) for state in states]

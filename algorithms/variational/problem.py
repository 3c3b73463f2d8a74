"""What is to be optimised, checked in full before any long work."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

import symtn
from symtn.errors import InputError, check_integer
from symtn.lattice.peps import PEPO, PEPS, c4v_error
from symtn.models.model import Model, Terms, Transfer
from symtn.symmetry.groups import Charge, Group, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.c4v import CHIRAL, c4v_project
from symtn.tensor.tensor import Tensor

from ..boundary import memory
from ..boundary.contraction import Contraction
from ..boundary.energy import check_patch
from ..boundary.environment import Environment
from ..boundary.observables import classical_observables, quantum_observables
from ..boundary.search import choose_contraction
from .ansatz import SYMMETRY_TOLERANCE, Ansatz
from .audit import larger_chi
from .costs import Cost, energy_cost, free_energy_cost
from .legs import choose_legs, uses_charges
from .objective import Objective
from .options import Options, SmoothCut
from .result import own_key


def pose(model: Model, D: int, chi: int, options: Options) -> Problem:
    if not isinstance(model, Model):
        raise InputError(f"a model is needed, such as symtn.models.Heisenberg(), not {model!r}")
    sizes = check_integer("D", D), check_integer("chi", chi)
    if model.transfer is not None:
        return LeadingEigenvector(model, *sizes, options, model.transfer)
    assert model.terms is not None
    return GroundState(model, *sizes, options, model.terms)


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """Chooses the ansatz, the contractions and the cost for a model."""

    model: Model
    D: int
    chi: int
    options: Options

    def __post_init__(self) -> None:
        if isinstance(self.options.chosen_cut, SmoothCut) and not self.can_be_smooth:
            raise InputError("the smooth cut needs the corners of CTMRG, which vumps lacks")
        if self.model.terms is not None:
            check_patch(self.patch, self.model.terms)
            if self.patch == "2x2" and self.method == "vumps":
                raise InputError("the 2x2 patch needs the corners of CTMRG")
        elif self.options.patch is not None:
            raise InputError(f"patch applies to a Hamiltonian, and {self.model.name} has none")

    @property
    @abstractmethod
    def cost(self) -> Cost: ...

    @property
    @abstractmethod
    def pepo(self) -> PEPO | None:
        """The operator whose symmetries the state takes; without one it is real and has C4v."""

    @property
    @abstractmethod
    def layer_sizes(self) -> list[tuple[int, int]]:
        """For each layer, χ and the number of states on one side of its site."""

    @abstractmethod
    def operators(self, physical: Leg) -> tuple[Tensor, ...]:
        """The middle sheet of each layer after the norm."""

    @abstractmethod
    def symmetrised(self, A: Tensor) -> Tensor:
        """A tensor without its rounding errors, if it has the symmetry to be measured."""

    def contractions(self, smooth: bool = False) -> tuple[Contraction, ...]:
        method, has_c4v = self.options.boundary, self.pepo is None or self.pepo.is_c4v
        return tuple(
            choose_contraction(method, chi, has_c4v, smooth) for chi, _ in self.layer_sizes
        )

    @property
    def method(self) -> str:
        return self.contractions()[0].method

    @property
    def can_be_smooth(self) -> bool:
        return self.contractions(smooth=True)[0].cut == SmoothCut.name

    @property
    def patch(self) -> str:
        return self.options.patch or ("2x1" if self.method == "vumps" else "2x2")

    def group(self, init: PEPS | None = None) -> Group:
        if init is not None:
            return init.tensor.group
        charged = uses_charges(self.model, self.D, self.options.symmetry, self.options.charges)
        return self.model.charges.group if charged and self.model.charges else Trivial

    def legs(self, init: PEPS | None = None) -> tuple[list[Leg], Charge]:
        return choose_legs(self.model, self.D, self.options.symmetry, self.options.charges, init)

    def objective(self, init: PEPS | None = None) -> Objective:
        """With a sharp cut, and without a penalty."""
        self.check_memory(self.group(init))
        legs, charge = self.legs(init)
        ansatz = Ansatz.of(legs, charge, self.pepo)
        return Objective(ansatz, self.contractions(), self.cost, self.operators(legs[0]))

    def observe(self, environment: Environment) -> dict[str, float]:
        if self.model.terms is not None:
            return quantum_observables(self.model, environment, self.patch)
        return classical_observables(self.model, environment)

    @property
    def gradient_buffers(self) -> float:
        return memory.GRADIENT_BUFFERS

    def bytes_needed(self, group: Group, optimising: bool = True) -> float:
        """An estimate of the peak memory."""
        cut, d = self.options.chosen_cut, self.model.dimension
        smooth = isinstance(cut, SmoothCut) or (cut is None and optimising and self.can_be_smooth)
        itemsize = 8 if self.pepo is None or self.pepo.is_real else 16
        scale = max(d, 2) / 2 * (memory.SMOOTH_STATES**2 if smooth else 1)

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

    def check_memory(self, group: Group, optimising: bool = True) -> None:
        memory.check_memory(
            self.bytes_needed(group, optimising), f"D = {self.D} with χ = {self.chi}"
        )

    def header(self, state: PEPS, **method: Any) -> dict[str, Any]:
        """The part of the record that says what was asked, and by which `method` it was done."""
        model = self.model
        record = {"model": model.name, **model.parameters, "D": self.D, "chi": self.chi}
        if self.pepo is not None:
            record["chi_triple"] = self.layer_sizes[1][0]
        record |= {"symmetry": state.symmetry, "boundary": self.method}
        if model.terms is not None:
            record["patch"] = self.patch
        record |= {own_key(key, model): value for key, value in method.items()}
        return record | {"seed": int(self.options.seed), "version": symtn.__version__}


@dataclass(frozen=True, eq=False)
class GroundState(Problem):
    terms: Terms

    def __post_init__(self) -> None:
        if self.options.chi_triple is not None:
            raise InputError(f"chi_triple applies to a PEPO, and {self.model.name} has none")
        super().__post_init__()

    @property
    def cost(self) -> Cost:
        return energy_cost(self.terms, self.patch)

    @property
    def pepo(self) -> None:
        return None

    @property
    def layer_sizes(self) -> list[tuple[int, int]]:
        return [(self.chi, self.D**2)]

    @property
    def gradient_buffers(self) -> float:
        d = self.model.dimension
        products = np.linalg.matrix_rank(self.terms.diagonal.swapaxes(1, 2).reshape(d * d, -1))
        return memory.GRADIENT_BUFFERS + memory.DIAGONAL_BUFFERS * int(products) * 2 / max(d, 2)

    def operators(self, physical: Leg) -> tuple[Tensor, ...]:
        return ()

    def symmetrised(self, A: Tensor) -> Tensor:
        if (error := c4v_error(A)) > SYMMETRY_TOLERANCE:
            raise InputError(f"the state breaks C4v symmetry, by {error:.1e} of its norm")
        return PEPS(c4v_project(A, CHIRAL)).tensor

    def legs(self, init: PEPS | None = None) -> tuple[list[Leg], Charge]:
        if self.method == "vumps":
            raise InputError(
                "the exact gradient of an energy needs CTMRG; vumps can only measure it"
            )
        return super().legs(init)


@dataclass(frozen=True, eq=False)
class LeadingEigenvector(Problem):
    transfer: Transfer

    @property
    def cost(self) -> Cost:
        return free_energy_cost(self.transfer)

    @property
    def pepo(self) -> PEPO:
        return self.transfer.pepo

    @property
    def layer_sizes(self) -> list[tuple[int, int]]:
        width = self.D**2 * max(self.pepo.tensor.shape[2:])
        return [(self.chi, self.D**2), (self.options.chi_triple or self.chi, width)]

    def operators(self, physical: Leg) -> tuple[Tensor, ...]:
        T = self.pepo.tensor
        if physical.group == Trivial:
            return (Tensor.from_dense(T.to_dense()),)
        if T.legs[0] != physical or T.charge != T.group.zero or T.legs[2:4] != T.legs[4:]:
            raise InputError(
                f"a state with the physical leg {physical} needs a neutral PEPO with that leg and "
                f"equal opposite legs, unlike that of {self.model.name}; use symmetry 'none'"
            )
        return (T,)

    def symmetrised(self, A: Tensor) -> Tensor:
        ansatz = Ansatz.of(A.legs, A.charge, self.pepo)
        return ansatz.tensor(ansatz.coordinates(A))

"""What is to be optimised, checked in full before any long work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import symtn
from symtn.errors import InputError, check_integer, check_real
from symtn.lattice.peps import PEPS
from symtn.models.model import Model
from symtn.symmetry.groups import Charge, Group, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

from ..boundary import memory
from ..boundary.boundary import Boundary
from ..boundary.energy import check_patch
from ..boundary.observables import classical_observables, quantum_observables
from ..boundary.search import choose_solver
from ..boundary.solver import Solver
from ..boundary.vumps import VUMPS
from .ansatz import Ansatz
from .audit import larger_chi
from .costs import Cost, Energy, FreeEnergy
from .start import choose_legs, uses_charges


@dataclass(frozen=True)
class Options:
    """The choices of `optimize`, which documents them."""

    symmetry: str = "auto"
    charges: Sequence[Charge] | None = None
    noise: float | None = None
    seed: int = 0
    tol: float = 1e-6
    max_iter: int = 2000
    chi_triple: int | None = None
    boundary: str = "auto"
    patch: str | None = None

    def __post_init__(self) -> None:
        check_integer("seed", self.seed, 0)
        check_integer("max_iter", self.max_iter, 0)
        check_real("tol", self.tol, positive=True)
        if self.noise is not None and check_real("noise", self.noise) < 0:
            raise InputError(f"noise cannot be negative, as {self.noise} is")
        if self.chi_triple is not None:
            check_integer("chi_triple", self.chi_triple)


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    D: int
    chi: int
    options: Options

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(
                f"a model is needed, such as symtn.models.Heisenberg(), not {self.model!r}"
            )
        object.__setattr__(self, "D", check_integer("D", self.D))
        object.__setattr__(self, "chi", check_integer("chi", self.chi))
        if self.model.transfer is None and self.options.chi_triple is not None:
            raise InputError(f"chi_triple applies to a PEPO, and {self.model.name} has none")
        if self.model.terms is None and self.options.patch is not None:
            raise InputError(f"patch applies to a Hamiltonian, and {self.model.name} has none")
        if self.model.terms is not None:
            check_patch(self.patch, self.model.terms)
            if self.patch == "2x2" and isinstance(self.solvers[0], VUMPS):
                raise InputError("the 2x2 patch needs the corners of CTMRG")

    @property
    def solvers(self) -> tuple[Solver, ...]:
        transfer, method = self.model.transfer, self.options.boundary
        if transfer is None:
            return (choose_solver(method, self.chi, has_c4v=True),)
        chis = self.chi, self.options.chi_triple or self.chi
        return tuple(choose_solver(method, chi, transfer.pepo.is_c4v) for chi in chis)

    @property
    def patch(self) -> str:
        return self.options.patch or ("2x1" if isinstance(self.solvers[0], VUMPS) else "2x2")

    def group(self, init: PEPS | None = None) -> Group:
        if init is not None:
            return init.tensor.group
        charged = uses_charges(self.model, self.D, self.options.symmetry, self.options.charges)
        return self.model.charges.group if charged and self.model.charges else Trivial

    def bytes_needed(self, group: Group, optimising: bool = True) -> float:
        """An estimate of the peak memory."""
        D, d, transfer = min(self.D, 10**9), self.model.dimension, self.model.transfer
        widths = [D**2] + ([D**2 * max(transfer.pepo.tensor.shape[2:])] if transfer else [])
        itemsize = 8 if transfer is None or transfer.pepo.is_real else 16
        chis = [larger_chi(s.chi) if optimising else s.chi for s in self.solvers]
        corner = max(memory.corner_bytes(*size, group, itemsize) for size in zip(chis, widths))
        needed = memory.BOUNDARY_BUFFERS * corner * max(d, 2) / 2
        if optimising:
            if transfer is None:
                own = memory.corner_bytes(self.chi, D**2, group) * max(d, 2) / 2
                needed = max(needed, memory.GRADIENT_BUFFERS * own)
            # The preconditioner: the one-site environment, and the basis it acts on.
            needed += (
                itemsize * memory.fill(group) * float(D) ** 8 * (3 + d**2 * memory.fill(group))
            )
        return memory.BASE_BYTES + needed

    def check_memory(self, group: Group, optimising: bool = True) -> None:
        memory.check_memory(
            self.bytes_needed(group, optimising), f"D = {self.D} with χ = {self.chi}"
        )

    def legs(self, init: PEPS | None = None) -> tuple[list[Leg], Charge]:
        if self.model.transfer is None and isinstance(self.solvers[0], VUMPS):
            raise InputError(
                "the exact gradient of an energy needs CTMRG; vumps can only measure it"
            )
        return choose_legs(self.model, self.D, self.options.symmetry, self.options.charges, init)

    def cost(self, init: PEPS | None = None) -> Cost:
        self.check_memory(self.group(init))
        legs, charge = self.legs(init)
        model = self.model
        if model.transfer is None:
            assert model.terms is not None
            return Energy(Ansatz.of(legs, charge, None), self.solvers, model.terms, self.patch)
        ansatz = Ansatz.of(legs, charge, model.transfer.pepo)
        return FreeEnergy(ansatz, self.solvers, self.pepo_tensor(legs[0]), model.transfer.unit)

    def pepo_tensor(self, physical: Leg) -> Tensor:
        assert self.model.transfer is not None
        T = self.model.transfer.pepo.tensor
        if physical.group == Trivial:
            return Tensor.from_dense(T.to_dense())
        if T.legs[0] != physical or T.charge != T.group.zero or T.legs[2:4] != T.legs[4:]:
            raise InputError(
                f"a state with the physical leg {physical} needs a neutral PEPO with that leg and "
                f"equal opposite legs, unlike that of {self.model.name}; use symmetry 'none'"
            )
        return T

    def observe(self, boundaries: Sequence[Boundary]) -> dict[str, float]:
        if self.model.terms is not None:
            return quantum_observables(self.model, boundaries[0], self.patch)
        return classical_observables(self.model, *boundaries)

    def header(self, state: PEPS) -> dict[str, Any]:
        """The part of the record that says what was asked."""
        record = {"model": self.model.name, **self.model.parameters, "D": self.D, "chi": self.chi}
        if self.model.transfer is not None:
            record["chi_triple"] = self.solvers[1].chi
        record |= {"symmetry": state.symmetry, "boundary": type(self.solvers[0]).__name__.lower()}
        if self.model.terms is not None:
            record["patch"] = self.patch
        return record | {"seed": int(self.options.seed), "version": symtn.__version__}

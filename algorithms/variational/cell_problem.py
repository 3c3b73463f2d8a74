"""Problems with the general ansatz: a tensor for each site of a cell, and no point group."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symtn.errors import InputError, check_choice
from symtn.lattice.cell import CHECKERBOARD, Place
from symtn.lattice.peps import PEPS
from symtn.lattice.tiling import Tiling
from symtn.models.couplings import Couplings, is_bond
from symtn.models.model import Transfer
from symtn.symmetry.groups import U1, Group, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

from ..contraction import memory
from ..contraction.c4v.energy import PATCHES
from ..contraction.cell.ctmrg import CellCTMRG, SmearedCellCTMRG
from ..contraction.method import Contraction
from ..contraction.search import METHODS
from ..evolution.simple_update import Bond, bonds_of, evolved, product_tensors, widened
from ..starts.legs import SYMMETRIES, check_sizes, with_symmetry
from ..starts.noise import EVOLVED_NOISE, GROWTH_NOISE, NEARBY_NOISE, SCRATCH_NOISE, kicked
from ..starts.order import Order
from ..starts.phases import Phases
from ..starts.product import Product
from .audit import larger_chi
from .cell_ansatz import CellAnsatz
from .costs import Cost, cell_energy_cost, free_energy_cost
from .objective import Objective
from .problem import Problem, Start

# Starts and ansätze race at this D. Terms beyond nearest neighbours frustrate a model and give
# it many local minima, so more random starts race for longer then.
SMALL_D = 2
RANDOM_STARTS, FRUSTRATED_STARTS, RANDOM_NOISE = 2, 24, 0.3
SHORT_RACE, LONG_RACE, FRUSTRATED_RACE = 12, 22, 30

_MUST_BE_DENSE = "a PEPO's state on a cell must be dense; use symmetry 'none'"

# Tensors to start from, with the noise that they get by default.
Seed = tuple[Sequence[Tensor], float]


@dataclass(frozen=True, eq=False)
class CellProblem(Problem):
    ansatz = "general"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("symmetry", self.options.symmetry, SYMMETRIES)
        check_choice("boundary method", self.options.boundary, METHODS)
        check_choice("patch", self.patch, PATCHES)
        if self.options.boundary == "vumps":
            raise InputError("the general ansatz needs CTMRG; vumps has no unit cells")

    @abstractmethod
    def seeds(self, init: PEPS | None) -> list[Seed]: ...

    @abstractmethod
    def operators(self, physical: Leg) -> list[list[Tensor]]:
        """For each layer after the norm, the middle sheet of each site."""

    @property
    @abstractmethod
    def dtype(self) -> np.dtype:
        """Complex if the model or its order is."""

    @property
    def shift(self) -> Place:
        """Of the bra against the ket, in a PEPO's layer."""
        return 0, 0

    @property
    def method(self) -> str:
        return "ctmrg"

    @property
    def race_steps(self) -> int:
        return LONG_RACE

    @property
    def patch(self) -> str:
        return self.options.patch or "2x1"

    def contractions(self, smooth: bool = False) -> tuple[Contraction, ...]:
        kind = SmearedCellCTMRG if smooth else CellCTMRG
        return tuple(kind(chi) for chi, _ in self.layer_sizes)

    def adopted(self, state: PEPS) -> PEPS:
        state = with_symmetry(state, self.model, self.options.symmetry)
        return state.on(self.cell, self.model.rotation)

    def check(self, init: PEPS | None = None) -> None:
        check_sizes(self.D, self.options.charges, init)
        self.group(init)

    def starts(self, init: PEPS | None, random: np.random.Generator) -> list[Start]:
        self.check(init)
        self.check_memory(self.group(init))
        starts = []
        for tensors, default in self.seeds(init):
            tensors = [t.astype(np.result_type(t.dtype, self.dtype)) for t in tensors]
            ansatz = CellAnsatz.of(self.cell, tensors, self.shift)
            noise = default if self.options.noise is None else self.options.noise
            x = ansatz.retracted(kicked(ansatz.coordinates(tensors), noise, random))
            operators = self.operators(tensors[0].legs[0])
            starts.append((Objective(ansatz, self.contractions(), self.cost, operators), x))
        return starts

    def layers(self, state: PEPS) -> list[Tiling]:
        """In the balanced gauge, so that the truncation does not depend on the one given."""
        ansatz = CellAnsatz.of(self.cell, state.tensors, self.shift)
        x = ansatz.retracted(ansatz.coordinates(state.tensors))
        return ansatz.layers(x, self.operators(state.tensors[0].legs[0]))

    @property
    def patch_buffers(self) -> float:
        """Those of the size of an enlarged corner that the cost needs for each site."""
        return 0

    def bytes_needed(self, group: Group, optimising: bool = True) -> float:
        scale = memory.SMOOTH_STATES**2 if self.may_be_smooth(optimising) else 1
        itemsize, sites, d = self.dtype.itemsize, len(self.cell), self.model.dimension

        def corners(chi: int, width: int) -> float:
            return scale * memory.corner_bytes(chi, width, group, itemsize)

        sizes = [(larger_chi(chi) if optimising else chi, width) for chi, width in self.layer_sizes]
        # Anderson's and GMRES's vectors each hold all edges and bases.
        thin = max(corners(chi, width) / width for chi, width in sizes) * memory.CELL_VECTORS
        needed = max(corners(*size) for size in sizes) * (4 * sites + memory.BOUNDARY_BUFFERS)
        needed = max(needed, self.patch_buffers * corners(*sizes[0]))
        if optimising:
            step = memory.CELL_STEP_BUFFERS * (d + 2) * max(corners(*s) for s in self.layer_sizes)
            cost = self.patch_buffers * corners(*self.layer_sizes[0])
            metric = itemsize * memory.fill(group) * float(min(self.D, 10**9)) ** 8 * (sites + 4)
            needed = max(needed, sites * max(step, cost)) + metric
        return memory.BASE_BYTES + needed + sites * thin


@dataclass(frozen=True, eq=False)
class CellGroundState(CellProblem):
    couplings: Couplings

    @property
    def cost(self) -> Cost:
        return cell_energy_cost(self.couplings, self.patch)

    @property
    def race_steps(self) -> int:
        if self.D > SMALL_D:
            return LONG_RACE
        return FRUSTRATED_RACE if self.is_frustrated else SHORT_RACE

    @property
    def order(self) -> Order:
        return Order.of(self.model)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.couplings.dtype, self._product(False).vectors)

    @property
    def patch_buffers(self) -> float:
        d, places = self.model.dimension, self.couplings.folded
        on_squares = [sites for sites in places if self.patch == "2x2" or not is_bond(sites)]
        halves = (d ** (2 * ((len(sites) + 1) // 2)) for sites in on_squares)
        return 8 * d**2 + memory.CELL_SQUARE_BUFFERS * sum(halves)

    def operators(self, physical: Leg) -> list[list[Tensor]]:
        return []

    def group(self, init: PEPS | None = None) -> Group:
        known, options = self.model.charges, self.options
        required = options.symmetry == "u1" or options.charges is not None
        dense = options.symmetry == "none" or (init is not None and init.symmetry == "none")
        if dense and (self.order.filling or required):
            what = "a filling needs charges" if self.order.filling else "charges were given"
            lack = "the state to start from has none" if init else "symmetry is 'none'"
            raise InputError(f"{what}, but {lack}")
        if init is not None:
            return init.tensors[0].group
        if required and (known is None or (options.symmetry == "u1" and known.group != U1)):
            raise InputError(f"{self.model!r} has no known U(1) charges; use symmetry 'none'")
        if known is None or options.symmetry == "none":
            return Trivial
        if required or self.order.filling:
            return known.group
        if known.min_D > self.D:
            return Trivial
        self._check_conserved(Leg(known.group, known.physical))
        return Trivial if self.order.breaks_charges(self.cell) else known.group

    def check(self, init: PEPS | None = None) -> None:
        super().check(init)
        if not self.cell.holds(self.order.cell):
            raise InputError(f"the cell {self.cell} cannot hold the filling of {self.model.name}")
        if init is None:
            self._check_conserved(self._physical())
            self._given_bonds([Leg(self.group(), [self.group().zero], -1)] * 2 * len(self.cell))
        else:
            self._check_conserved(init.tensors[0].legs[0])

    def _check_conserved(self, physical: Leg) -> None:
        if term := self.couplings.breaking(physical.group, physical.charges):
            charges = physical.charges
            raise InputError(f"{term} does not conserve the charges {charges}; use symmetry 'none'")

    def _physical(self) -> Leg:
        known, dense = self.model.charges, Leg.dense(self.model.dimension)
        return Leg(known.group, known.physical) if known and self.group() != Trivial else dense

    def _product(self, definite: bool) -> Product:
        return self.order.within(self.cell, definite or bool(self.order.filling)).on(self.cell)

    def _given_bonds(self, legs: Sequence[Leg]) -> dict[Bond, Leg] | None:
        """The user's charges, with the flows of these legs.

        They flow into the even sites of a checkerboard, and else rightwards and downwards.
        """
        if self.options.charges is None:
            return None
        bonds, staggered = {}, self.cell.holds(CHECKERBOARD)
        for (site, side), leg in zip(bonds_of(self.cell), legs):
            group, even = leg.group, staggered and sum(self.cell.places[site]) % 2 == 0
            sign = leg.flow * (1 if even else -1)
            charges = [group.add(group.zero, group.charge(q), sign) for q in self.options.charges]
            if not set(leg.charges) <= set(charges):
                raise InputError(f"the charges {self.options.charges} lack those of the start")
            bonds[site, side] = Leg(group, charges, leg.flow)
        return bonds

    def seeds(self, init: PEPS | None) -> list[Seed]:
        """The start as it is, widened to D, and the same after the simple update."""
        if init is not None and all(set(t.shape[1:]) == {self.D} for t in init.tensors):
            return [(init.tensors, NEARBY_NOISE)]
        charged = self.group(init) != Trivial
        product = self._product(charged and self.model.charges is not None)
        small = product_tensors(product, self._physical()) if init is None else init.tensors
        given = self._given_bonds([small[s].legs[1 + side] for s, side in bonds_of(self.cell)])
        grown = evolved(self.couplings, self.cell, small, self.D, given)
        grown = widened(self.cell, grown, self.D, given)
        wanted = {(s, side): grown[s].legs[1 + side] for s, side in bonds_of(self.cell)}
        plain = widened(self.cell, small, self.D, wanted)
        if init is not None or self.D != SMALL_D:
            return [(grown, EVOLVED_NOISE), (plain, GROWTH_NOISE if init else SCRATCH_NOISE)]
        count = FRUSTRATED_STARTS if self.is_frustrated else RANDOM_STARTS
        return [(grown, EVOLVED_NOISE), *[(plain, RANDOM_NOISE)] * count]


@dataclass(frozen=True, eq=False)
class CellEigenvector(CellProblem):
    transfer: Transfer

    @property
    def cost(self) -> Cost:
        return free_energy_cost(self.transfer)

    @property
    def phases(self) -> Phases:
        return Phases.of(self.transfer.pepo)

    @property
    def shift(self) -> Place:
        return (self.cell.holds(self.phases.cell) and self.phases.shift) or (0, 0)

    @property
    def dtype(self) -> np.dtype:
        return self.transfer.pepo.tensors[0].dtype

    def operators(self, physical: Leg) -> list[list[Tensor]]:
        if physical.group != Trivial:
            raise InputError(_MUST_BE_DENSE)
        return [[Tensor.from_dense(T.to_dense()) for T in self.transfer.pepo.spread(self.cell)]]

    def group(self, init: PEPS | None = None) -> Group:
        if self.options.symmetry == "u1" or self.options.charges is not None:
            raise InputError(_MUST_BE_DENSE)
        return Trivial if init is None else init.tensors[0].group

    def seeds(self, init: PEPS | None) -> list[Seed]:
        if init is not None:
            noise = NEARBY_NOISE if init.D == self.D else GROWTH_NOISE
            return [(widened(self.cell, init.tensors, self.D), noise)]
        d = self.model.dimension
        own = self.model.start.reshape(d, -1)
        vectors = [np.tile(own[:, np.linalg.norm(own, axis=0).argmax()], (len(self.cell), 1))]
        if self.phases.states and self.cell.holds(self.phases.cell):
            vectors = [state.on(self.cell).vectors for state in self.phases.states]
        products = (product_tensors(Product(self.cell, v), Leg.dense(d)) for v in vectors)
        return [(widened(self.cell, tensors, self.D), SCRATCH_NOISE) for tensors in products]

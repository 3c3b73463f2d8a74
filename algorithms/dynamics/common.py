"""What thermal states and real time share: their input, their cell and their measurement."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import symtn
from symtn.errors import InputError, check_integer, check_real
from symtn.lattice.cell import Cell, CellSpec
from symtn.lattice.peps import PEPS, embedded
from symtn.lattice.tiling import Tiling
from symtn.models.couplings import Couplings
from symtn.models.model import Model, check_planar, couplings_of
from symtn.resources import check_memory, memory_limit
from symtn.symmetry.groups import Group
from symtn.tensor.operations import fuse

from ..contraction import memory
from ..contraction.cell.ctmrg import CellCTMRG
from ..contraction.fixed_point import REPORT_TOLERANCE
from ..contraction.search import RESTARTS, dominant, purified
from ..environments.cell_energy import cell_energy, corners_needed
from ..environments.environment import Environment
from ..environments.observables import operator_means
from ..environments.order import order_entries
from ..evolution.trotter import Evolving, separates
from ..flags import MAX_SCHMIDT_VALUE, STEP, TRUNCATION
from ..result import Result, record_of
from ..starts.cells import small_cells

logger = logging.getLogger("symtn")

# Of τ in exp(−τH), in the model's unit: the default step, and the longest without a flag.
USUAL_STEP, LONG_STEP = 0.05, 0.25
MAX_STEPS = 100_000
# Beyond this summed error of the bonds a result is flagged.
MAX_ERROR = 1e-2
TOLERANCE = 1e-8
# A χ that is left out doubles within these limits, until the smallest Schmidt value is `HELD`.
FIRST_CHI, LAST_CHI, HELD = 8, 64, 1e-3


def terms_of(model: Any) -> Couplings:
    check_planar(model)
    return couplings_of(model)


def chosen_cell(couplings: Couplings, held: Cell, given: CellSpec | None) -> Cell:
    """One that holds the model and the `held` cell, and on which no gate meets a tensor twice."""
    held = held.refined(couplings.cell)
    if given is not None:
        if not (cell := Cell.of(given)).holds(held):
            raise InputError(
                f"the cell {cell} cannot hold the model or the state, which need {held}"
            )
        if not separates(cell, couplings):
            raise InputError(f"on the cell {cell} a term meets a tensor twice; take a larger one")
        return cell
    width, height = 1 + np.max([(0, 0), *itertools.chain(*couplings.folded)], axis=0)
    cells = [*small_cells(held), held.refined(Cell.of(f"{width}x{height}"))]
    return next(cell for cell in cells if separates(cell, couplings))


@dataclass(frozen=True, eq=False)
class Method:
    """The `step` is one of the user's variable, of which τ is this `share`."""

    D: int
    chi: int
    step: float
    share: float
    unit: float
    seed: int
    raises_chi: bool = False

    @classmethod
    def of(
        cls,
        D: int,
        chi: int | None,
        step: float | None,
        share: float,
        couplings: Couplings,
        seed: int,
    ) -> Method:
        unit = couplings.unit * couplings.embedding.count
        step = (
            USUAL_STEP / unit / share if step is None else check_real("step", step, positive=True)
        )
        sizes = check_integer("D", D), FIRST_CHI if chi is None else check_integer("chi", chi)
        return cls(*sizes, step, share, unit, check_integer("seed", seed, 0), chi is None)

    def count(self, span: float) -> int:
        """Equal steps, none of which is longer than its own."""
        if not span / self.step <= MAX_STEPS:
            raise InputError(
                f"that takes {span / self.step:.2g} steps, past the limit of {MAX_STEPS}"
            )
        return max(math.ceil(round(span / self.step, 9)), int(span > 0))

    def bytes_needed(self, couplings: Couplings, cell: Cell, group: Group, itemsize: int) -> float:
        """The memory of the boundary or of the metric of one bond, whichever is larger."""
        D, d = min(self.D, 10**9), couplings.dimension
        corner = memory.corner_bytes(self.chi, D * D, group, itemsize)
        metric = 3 * itemsize * memory.fill(group) * float(D) ** 6 * d**2
        windows = corner * corners_needed(couplings, "2x1", D)
        return memory.peak_bytes(corner, D * D, len(cell), max(metric, windows))

    def check_start(self, state: PEPS) -> None:
        if state.D > self.D:
            raise InputError(f"the state has D = {state.D}, more than the {self.D} asked for")

    def check_memory(self, needed: float) -> None:
        check_memory(needed, f"D = {self.D} with χ = {self.chi}", "lower D or χ")

    def surrounded(self, state: Evolving, model: Model) -> Environment:
        """The environment in one pure phase.

        The `model` acts on the physical leg and the ancilla together.
        """
        found, chi = self._surrounded(state, model, self.chi), self.chi
        while self.raises_chi and chi < LAST_CHI and (found.problem or found.truncation > HELD):
            if memory.layer_bytes(found.norm.mpo, chi := 2 * chi) > memory_limit():
                break
            found = self._surrounded(state, model, chi)
        return found

    def _surrounded(self, state: Evolving, model: Model, chi: int) -> Environment:
        contractions, random = (CellCTMRG(chi),), np.random.default_rng(self.seed)
        layer = Tiling.between(state.cell, as_peps(state).tensors)
        (boundary,) = dominant(contractions, [layer], TOLERANCE, random, pure=True)
        if not boundary.convergence.is_fixed_point:
            # Where ξ is long, a boundary can be given up while it is still growing towards it.
            (ctmrg,) = contractions
            if (later := ctmrg.follow(layer, boundary, TOLERANCE)).convergence.converged:
                later = ctmrg.settle(later, TOLERANCE)
                boundary, _ = purified(ctmrg, later, TOLERANCE, random, RESTARTS) or (later, 0)
        found = Environment(contractions, (boundary,), embedding=model.embedding)
        return found.refined(REPORT_TOLERANCE)

    def result(
        self,
        state: Evolving,
        found: Environment,
        model: Model,
        point: dict,
        values: dict,
        problems: Sequence[str] = (),
    ) -> Result:
        """`point` says where it was measured, and `values` are what only this kind has.

        `problems` are the reasons, besides the boundary's, why it has not converged.
        """
        peps, error = embedded(as_peps(state), found.embedding), state.error / found.embedding.count
        if found.problem:
            problems = [
                f"the boundary is no fixed point, as {found.problem}; try another χ",
                *problems,
            ]
        for problem in problems:
            logger.warning("%s = %g has not converged: %s", *next(iter(point.items())), problem)
        flags = {
            TRUNCATION: error > MAX_ERROR,
            STEP: self.step * self.share * self.unit > LONG_STEP,
            "chi": found.truncation > MAX_SCHMIDT_VALUE,
        }
        asked = {**point, "D": self.D, "chi": found.contractions[0].chi, "symmetry": peps.symmetry}
        asked |= {"cell": str(state.cell), "step": self.step, "seed": self.seed}
        asked |= {"version": symtn.__version__, "chi_used": found.norm.chi, **values}
        observed = operator_means(found, model.observables) | found.lengths()
        outcome = {
            **order_entries(found, model),
            "truncation": error,
            "seconds": 0.0,
            "converged": not problems,
        }
        record = record_of(model, asked, observed, outcome, [*filter(flags.get, flags)])
        return Result(record, peps, found, (), model)


def as_peps(state: Evolving) -> PEPS:
    return PEPS([fuse(tensor, (0, 1)) for tensor in state.tensors], state.cell)


def energy(found: Environment, model: Model) -> float:
    return float(cell_energy(found, couplings_of(model), "2x1"))

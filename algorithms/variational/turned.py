"""One C4v tensor for a model that has that form only once each site is turned.

The XY model is one: it needs a half turn on every second site, and a complex change of basis on
all. The run is that of a real tensor, and its result an ordinary state on the order's cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from symtn.io.states import Stored
from symtn.lattice.cell import Cell
from symtn.lattice.peps import PEPS, c4v_error
from symtn.models.hamiltonian import Hamiltonian
from symtn.models.model import couplings_of
from symtn.tensor.tensor import Tensor

from ..starts.frames import Frames, uniform_bases
from ..starts.order import Order
from .ansatz.uniform import SYMMETRY_TOLERANCE
from .choice import posed
from .costs import cell_energy_cost
from .objective import Objective
from .problem import Problem
from .result import own_key


@dataclass(frozen=True, eq=False)
class Turned(Problem):
    """The model and all that is reported are the user's; the rest belongs to the one tensor."""

    frames: Frames

    @property
    def cell(self) -> Cell:
        return self.frames.cell

    def holds(self, state: PEPS) -> bool:
        if state.cell != self.cell or not self.frames.hold(state.tensors):
            return False
        tensor = self.frames.original(state.tensors[0])
        return max(tensor.imag.norm() / tensor.norm(), c4v_error(tensor)) < SYMMETRY_TOLERANCE

    def adopted(self, state: PEPS) -> PEPS:
        return PEPS(self.frames.original(state.tensors[0]).real)

    def objective(self, tensors: Sequence[Tensor]) -> Objective:
        return replace(super().objective(tensors), frames=self.frames)


def turned(general: Problem) -> Turned | None:
    """The same problem for one C4v tensor, if a basis lets that pass its tests."""
    setting = general.setting
    if (frames := general.starts.frames) is None:
        return None
    for candidate in uniform_bases(frames):
        model = Hamiltonian.from_terms(
            {s: h.dense() for s, (h,) in candidate.couplings.terms.items()}
        )
        if not (Order.of(model).refusal or Order.of(model).doubt):
            inner = posed(model, setting.D, setting.chi, setting.options, None)
            reported = cell_energy_cost(couplings_of(general.model), inner.choices["patch"])
            own = inner.setting, inner.starts, inner.cost, reported
            return Turned(general.model, *own, general.means, inner.choices, candidate)
    return None


def turned_for(general: Problem, given: Stored) -> Turned | None:
    """The turned problem that a state is the result of, if its record says that it is one."""
    said = [given.record.get(own_key(key, general.model)) for key in ("ansatz", "cell")]
    if said != ["c4v", str(given.state.cell)]:
        return None
    found = turned(general)
    return found if found and found.holds(given.state) else None

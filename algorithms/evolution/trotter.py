"""Steps of exp(−τH), of second order, on a state with an ancilla, which may be trivial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell import Cell
from symtn.models.couplings import Couplings
from symtn.symmetry.legs import Leg
from symtn.tensor.factorisations import polar
from symtn.tensor.grading import ungraded
from symtn.tensor.operations import on_leg
from symtn.tensor.tensor import Tensor, tensordot

from .gates import Gate, bond_at, end_of, threaded, tree
from .neighbourhood import cut

# Each with the site of the cell at its upper left.
Gates = Sequence[tuple[int, Gate]]


def trotter_step(couplings: Couplings, cell: Cell, tau: complex, physical: Leg) -> Gates:
    for sites, own in couplings.folded.items():
        if not own[0].is_small:
            name = couplings.names.get(sites, "a bond")
            raise InputError(f"{name} has too many states for its exponential")
    if not (terms := [*couplings.each(cell)]):
        return []
    halves = [(site, Gate.of(term, tau / 2, physical)) for site, term in terms[:-1]]
    return [*halves, (terms[-1][0], Gate.of(terms[-1][1], tau, physical)), *halves[::-1]]


def separates(cell: Cell, couplings: Couplings) -> bool:
    """Whether the repetitions of each gate share no tensor, and so commute."""
    spans = ({place for link in tree(sites) for place in link} for sites in couplings.folded)
    return all(len({cell.site(*place) for place in span}) == len(span) for span in spans)


@dataclass(frozen=True, eq=False)
class Evolving:
    """T[s, ancilla, up, left, down, right] of norm 1, with what has been taken out of them.

    The logarithm of the norm and the sum of the cuts' errors are for one tensor.
    """

    cell: Cell
    tensors: tuple[Tensor, ...]
    log_norm: float = 0.0
    error: float = 0.0

    def after(self, gates: Gates, D: int | None) -> Evolving:
        """Without a D the bonds keep their legs, and as far as they can their bases."""
        state = self
        for origin, gate in gates:
            state = state._after(origin, gate, D)
        return state

    def weighted(self, exponents: np.ndarray) -> Evolving:
        """With the exponential of a number for each physical state."""
        factors = np.diag(np.exp(exponents - exponents.max()))
        tensors = [on_leg(tensor, 0, factors) for tensor in self.tensors]
        return self._with(tensors, exponents.max() * len(tensors))

    def _after(self, origin: int, gate: Gate, D: int | None) -> Evolving:
        cell, error = self.cell, 0.0
        tensors = threaded(cell, self.tensors, origin, gate)
        for link in gate.links:
            site, side = bond = bond_at(cell, *end_of(cell, origin, link[1], link))
            size = D or self.tensors[site].legs[2 + side]
            tensors[site], tensors[cell.neighbour(*bond)], lost = cut(
                cell, tensors, bond, gate.whole, size
            )
            error += lost
        for link in () if D else reversed(gate.links):
            self._align(tensors, *end_of(cell, origin, link[0], link))
        return self._with(tensors, gate.log_norm, error)

    def _align(self, tensors: list[Tensor], site: int, side: int) -> None:
        """Turn the basis of a bond, so that the tensor at this end is closest to the present."""
        new, old, axis = tensors[site], self.tensors[site], 2 + side
        if new.structure != old.structure:
            return
        others = [k for k in range(6) if k != axis]
        turn = polar(tensordot(ungraded(new).conj(), ungraded(old), (others, others))).to_dense()
        other = self.cell.neighbour(site, side)
        tensors[site] = on_leg(tensors[site], axis, turn.T)
        tensors[other] = on_leg(tensors[other], 2 + (side + 2) % 4, turn.conj().T)

    def _with(self, tensors: Sequence[Tensor], log_norm: float, error: float = 0.0) -> Evolving:
        norms = [tensor.norm() for tensor in tensors]
        return replace(
            self,
            tensors=tuple(map(Tensor.__truediv__, tensors, norms)),
            log_norm=self.log_norm + (log_norm + sum(map(math.log, norms))) / len(norms),
            error=self.error + error / len(norms),
        )

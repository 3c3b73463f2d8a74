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
from symtn.tensor.operations import on_leg
from symtn.tensor.tensor import Tensor

from .gates import Gate, bond_at, end_of, threaded, tree
from .neighbourhood import absorb, cut

# Each with the site of the cell at its upper left.
Gates = Sequence[tuple[int, Gate]]


def check_gates(couplings: Couplings) -> None:
    """Refuse a term whose exponential cannot be formed."""
    for sites, own in couplings.folded.items():
        if not own[0].is_small:
            name = couplings.names.get(sites, "a bond")
            raise InputError(f"{name} has too many states for its exponential")


def trotter_step(couplings: Couplings, cell: Cell, tau: complex, physical: Leg) -> Gates:
    check_gates(couplings)
    if not (terms := [*couplings.each(cell)]):
        return []
    halves = [(site, Gate.of(term, tau / 2, physical)) for site, term in terms[:-1]]
    return [*halves, (terms[-1][0], Gate.of(terms[-1][1], tau, physical)), *halves[::-1]]


def first_order_step(couplings: Couplings, cell: Cell, tau: float, physical: Leg) -> Gates:
    """One gate for each term, for a step so short that their order does not matter."""
    return [(site, Gate.of(term, tau, physical)) for site, term in couplings.each(cell)]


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

    def after(self, gates: Gates, D: int) -> Evolving:
        """The state after the gates, with each bond cut to at most D states."""
        state = self
        for origin, gate in gates:
            state = state._after(origin, gate, D)
        return state

    def change_under(self, gates: Gates) -> list[Tensor]:
        """What gates near the identity add to each tensor, if the bonds keep their states.

        The gauge stays as it is, so this is a tangent vector, which a gradient can act on. It is
        of first order, so each gate acts on this very state, and their changes add up.
        """
        cell, changes = self.cell, [tensor * 0 for tensor in self.tensors]
        for origin, gate in gates:
            tensors = threaded(cell, self.tensors, origin, gate)
            for link in gate.links:
                site, side = bond = bond_at(cell, *end_of(cell, origin, link[1], link))
                wide, own = tensors[site].legs[2 + side], self.tensors[site].legs[2 + side]
                kept = _leading(wide, own, gate.weights[link]) if gate.weights else None
                tensors[site], tensors[cell.neighbour(*bond)] = absorb(
                    cell, tensors, bond, gate.whole, kept
                )
            for site, (old, new) in enumerate(zip(self.tensors, tensors)):
                if new is not old:
                    changes[site] = changes[site] + (new / old.inner(new) - old)
        return changes

    def weighted(self, exponents: np.ndarray) -> Evolving:
        """The state with each physical basis state multiplied by the exponential of a number."""
        factors = np.diag(np.exp(exponents - exponents.max()))
        tensors = [on_leg(tensor, 0, factors) for tensor in self.tensors]
        return self._with(tensors, exponents.max() * len(tensors))

    def _after(self, origin: int, gate: Gate, D: int) -> Evolving:
        cell, error = self.cell, 0.0
        tensors = threaded(cell, self.tensors, origin, gate)
        for link in gate.links:
            bond = bond_at(cell, *end_of(cell, origin, link[1], link))
            tensors[bond[0]], tensors[cell.neighbour(*bond)], lost = cut(
                cell, tensors, bond, gate.whole, D
            )
            error += lost
        return self._with(tensors, gate.log_norm, error)

    def _with(self, tensors: Sequence[Tensor], log_norm: float, error: float = 0.0) -> Evolving:
        norms = [tensor.norm() for tensor in tensors]
        return replace(
            self,
            tensors=tuple(map(Tensor.__truediv__, tensors, norms)),
            log_norm=self.log_norm + (log_norm + sum(map(math.log, norms))) / len(norms),
            error=self.error + error / len(norms),
        )


def _leading(wide: Leg, own: Leg, weights: np.ndarray) -> Tensor:
    """The isometry that keeps only the largest state of a link that was fused into a bond."""
    state = np.eye(len(weights))[:, [weights.argmax()]]
    return Tensor.from_dense(np.kron(np.eye(own.dim), state), [wide.dual, own])

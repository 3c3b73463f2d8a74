"""The energy of a state on a cell. Each term is divided by the norm of its own window.

The *patch* is the window of nearest neighbours. "2x1" holds just their two sites, "2x2" is the mean
of the two squares that hold them, and "2x3" has them between wings. That costs little more than
the first, and for a given state errs less than the second.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from symtn.models.couplings import ALONG_X, DIAGONAL, Couplings, is_bond
from symtn.models.terms import Term, total
from symtn.tensor import tape

from ..contraction.cell.wings import Winged
from .boxes import Box
from .environment import Environment
from .marks import link_states, term_mean
from .windows import Window

PATCHES = ("2x3", "2x2", "2x1")


def usual_patch(couplings: Couplings) -> str:
    """Wings serve a model of nearest neighbours. In any other, the bonds share the squares.

    An optimiser gains from the different errors of unlike windows. With wings, the triangular
    lattice at D = 3 and χ = 9 needs four times the guard, and ends 2e-4 higher.
    """
    has_only_bonds = all(map(is_bond, couplings.folded))
    return "2x3" if has_only_bonds else "2x2"


def cell_energy(environment: Environment, couplings: Couplings, patch: str) -> float:
    """The energy for one site."""
    contraction: Any = environment.contractions[0]
    given, energy = environment.norm.corners(contraction.chi), 0.0
    couplings = couplings.in_frame(frame := environment.embedding.frame)
    # A complex spiral would mix the symmetric operators with the antisymmetric ones.
    corners = given if frame.is_spiral and not frame.is_real else given.swept
    winged = Winged.of(corners, *contraction.cuts(given)) if patch == "2x3" else corners
    shared: dict = {}
    for place in corners.cell.places:
        for box, terms in _boxes(couplings, patch)[couplings.cell.site(*place)].items():
            window = Window(winged if box.shape == (2, 1) else corners, box, place, shared)
            energy += sum(term_mean(window, term, frame, halves=True) for term in terms)
    return tape.real(energy) / len(corners.cell)


def corners_needed(couplings: Couplings, patch: str, D: int) -> float:
    """The memory of its gradient for one site of a cell, in enlarged corners."""
    needs = (
        box.corners_needed(D, couplings.dimension, 1 + sum(map(link_states, terms)), recorded=True)
        for boxes in _boxes(couplings, patch)
        for box, terms in boxes.items()
    )
    return sum(needs) / len(couplings.cell)


@lru_cache(maxsize=32)
def _boxes(couplings: Couplings, patch: str) -> list[dict[Box, list[Term]]]:
    """For each site of the model's cell, the windows that have it at their upper left."""
    cell = couplings.cell
    found: list[dict[Box, list[Term]]] = [{} for _ in cell.places]
    for site, term in couplings.each(cell):
        if patch == "2x2" and is_bond(term.sites):  # it belongs to two squares
            dx, dy = (0, 1) if term.sites == ALONG_X else (1, 0)
            for own, offset in (site, (0, 0)), (cell.moved(site, (-dx, -dy)), (dx, dy)):
                found[own].setdefault(Box.round(DIAGONAL), []).append(term.moved(offset) * 0.5)
        else:
            found[site].setdefault(Box.round(term.sites), []).append(term)
    return [{box: _sorted_out(terms) for box, terms in own.items()} for own in found]


def _sorted_out(terms: Sequence[Term]) -> list[Term]:
    """The terms of a window, with all that acts on one of its sites alone as one term.

    Within a bond's term that would take two more states of its link.
    """
    by_sites: dict[tuple, list[Term]] = {}
    for term in terms:
        for part in term.separated() if len(term.sites) == 2 else [term]:
            by_sites.setdefault(part.sites, []).append(part)
    return [*map(total, by_sites.values())]

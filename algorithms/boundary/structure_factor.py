"""Correlations summed over the whole lattice.

Beside each corner and edge stands its *sum*: the same tensor with the operator on one of the sites
that it holds, added over those sites with the phase of their distance. A sweep maps the sums
linearly to the next ones, so GMRES finds them for the infinite lattice.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from symtn.errors import ConvergenceError
from symtn.lattice.cell import DOWN, LEFT, RIGHT, STEPS, UP
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import Stack
from symtn.symmetry.groups import Charge
from symtn.tensor.tensor import Tensor

from .cell_boundary import HALF_PLANE, ROW, SEAM, CellBoundary
from .cell_corners import ABSORBED, Key, Sweep, Tensors, turned
from .cell_ctmrg import CellCTMRG
from .surroundings import TOLERANCE, Surroundings, converged

#    corner --a-- top --e--+
#      |b          |U      right --y--
#    left  --L-- site --R--+
#      |c          |D
#      +-- below --+
#            |x
NEXT_CORNER = Diagram(
    corner="b a", top="a U e", right="e R y", site="U L D R", left="c L b", below="x c D", out="x y"
)

MAX_KRYLOV, MAX_RESTARTS = 40, 25
# An operator on each site of the cell, for each side up.
Sources = dict[Key, Stack]


@dataclass(frozen=True, eq=False)
class Summation:
    around: Surroundings
    chi: int

    @cached_property
    def _boundary(self) -> CellBoundary:
        """With the projectors of a sharp cut, which only the general contraction has."""
        given = self.around.boundary
        return converged(CellCTMRG(self.chi).follow(given.mpo, given, TOLERANCE))

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep(self._boundary.mpo, self._boundary.C, self._boundary.E)

    @cached_property
    def _projectors(self) -> tuple[Tensors, Tensors]:
        return CellCTMRG(self.chi).projectors(self._boundary)

    def structure_factor(self, first: np.ndarray, second: np.ndarray, q: np.ndarray) -> complex:
        """Σ_r exp(i q·r) ⟨first(0) second(r)⟩, connected, as the mean over the cell."""
        boundary, sites, total = self._boundary, range(len(self._boundary.cell)), 0j
        firsts, seconds = ([self._centred(O, s) for s in sites] for O in (first, second))
        sources: dict[Charge, Sources] = {}
        for key, stack in boundary.mpo.turned.items():
            for part in self.around.acted(stack, key[1], seconds[key[1]]):
                sources.setdefault(part.charge, {})[key] = part
        for charge, own in sources.items():
            centres = [
                (s, part)
                for s in sites
                for part in self.around.acted(boundary.mpo.turned[UP, s], s, firsts[s])
                if part.charge == part.group.negate(charge)
            ]
            if centres:
                sums = self._solve(own, charge, q)
                total += sum(self._closed(s, part, *sums) for s, part in centres)
        return (total + sum(self._mean(firsts[s] @ seconds[s], s) for s in sites)) / len(sites)

    def _mean(self, operator: np.ndarray, s: int) -> complex:
        boundary = self._boundary
        parts = self.around.acted(boundary.mpo.stacks[s], s, operator)
        return sum(boundary.expectation(part, boundary.cell.places[s]) for part in parts)

    def _centred(self, operator: np.ndarray, s: int) -> np.ndarray:
        return operator - self._mean(operator, s) * np.eye(len(operator))

    def _solve(self, sources: Sources, charge: Charge, q: np.ndarray) -> tuple[Tensors, Tensors]:
        boundary = self._boundary
        keys = list(boundary.C)
        plain = [tensors[key] for tensors in (boundary.C, boundary.E) for key in keys]
        blanks = [Tensor.zeros(tensor.legs, charge, complex) for tensor in plain]
        cuts = np.cumsum([blank.data.size for blank in blanks])

        def unpacked(vector: np.ndarray) -> tuple[Tensors, Tensors]:
            parts = [*map(Tensor.like, blanks, np.split(vector, cuts[:-1]))]
            return dict(zip(keys, parts)), dict(zip(keys, parts[len(keys) :]))

        def swept(vector: np.ndarray, operators: Sources) -> np.ndarray:
            C, E = self._swept(*unpacked(vector), operators, q)
            sums = [*map(C.__getitem__, keys), *map(E.__getitem__, keys)]
            # A multiple of the plain tensor would grow without end, and adds nothing to the result.
            if charge == boundary.mpo.group.zero:
                sums = [x - unit * unit.inner(x) for x, unit in zip(sums, plain)]
            return np.concatenate([x.data for x in sums])

        source = swept(np.zeros(cuts[-1], complex), sources)
        operator = LinearOperator((cuts[-1],) * 2, lambda x: x - swept(x, {}), dtype=complex)
        limits = {"rtol": TOLERANCE, "restart": MAX_KRYLOV, "maxiter": MAX_RESTARTS}
        found, failed = gmres(operator, source, **limits)
        if failed:
            raise ConvergenceError("the sum over the lattice did not converge; ξ may be infinite")
        return unpacked(found)

    def _corner(self, key: Key) -> dict:
        (lefts, rights), sweep = self._projectors, self._sweep
        below = lefts[turned(sweep.beside(key, DOWN), LEFT)]
        edges = {"top": sweep.E[key], "left": sweep.E[turned(key, LEFT)]}
        site = sweep.layer.turned[key]
        return {"corner": sweep.C[key], "site": site, "below": below, "right": rights[key], **edges}

    def _edge(self, key: Key) -> dict:
        (lefts, rights), sweep = self._projectors, self._sweep
        left, site = lefts[sweep.beside(key, LEFT)], sweep.layer.turned[key]
        return {"left": left, "edge": sweep.E[key], "site": site, "right": rights[key]}

    @cached_property
    def _growth(self) -> dict[Key, tuple[complex, complex]]:
        """The factors by which a sweep multiplies the corner and the edge that it makes."""
        sweep = self._sweep
        return {
            key: (
                sweep.C[sweep.beside(key, DOWN, RIGHT)].inner(NEXT_CORNER(**self._corner(key))),
                sweep.E[sweep.beside(key, DOWN)].inner(ABSORBED(**self._edge(key))),
            )
            for key in sweep.C
        }

    def _swept(
        self, C: Tensors, E: Tensors, sources: Sources, q: np.ndarray
    ) -> tuple[Tensors, Tensors]:
        corners, edges = {}, {}
        for key, (corner_growth, edge_growth) in self._growth.items():
            down, right = (np.exp(-1j * q @ STEPS[(key[0] + side) % 4]) for side in (DOWN, RIGHT))
            source = {"site": sources[key]} if key in sources else {}
            sums = {"corner": C[key], "top": E[key], "left": E[turned(key, LEFT)], **source}
            corner = _linearised(NEXT_CORNER, self._corner(key), sums)
            edge = _linearised(ABSORBED, self._edge(key), {"edge": E[key], **source})
            corners[self._sweep.beside(key, DOWN, RIGHT)] = corner * (down * right / corner_growth)
            edges[self._sweep.beside(key, DOWN)] = edge * (down / edge_growth)
        return corners, edges

    def _closed(self, s: int, centre: Stack, C: Tensors, E: Tensors) -> complex:
        """`centre` on the site s, and the sum in one of the eight tensors round it."""
        boundary, key = self._boundary, (UP, s)

        def half_plane(own: Key) -> Tensor:
            def parts(C: Tensors, E: Tensors) -> dict:
                return {"first": C[own], "edge": E[own], "second": C[turned(own, RIGHT)]}

            return _linearised(HALF_PLANE, parts(boundary.C, boundary.E), parts(C, E))

        plain = {"above": boundary.half_planes[key], **boundary.flanks(key)}
        sums = {"above": half_plane(key), "left": E[LEFT, s], "right": E[RIGHT, s]}
        below = boundary.half_planes[DOWN, s]
        total = SEAM(above=_linearised(ROW, {**plain, "site": centre}, sums), below=below)
        total += SEAM(above=ROW(site=centre, **plain), below=half_plane((DOWN, s)))
        norm = SEAM(above=ROW(site=boundary.mpo.turned[key], **plain), below=below)
        return total.item() / norm.item()


def _linearised(diagram: Diagram, plain: dict, sums: dict) -> Tensor:
    """The diagram with each of the sums in turn in place of its plain tensor, added up."""
    first, *others = (diagram(**plain | {name: tensor}) for name, tensor in sums.items())
    return sum(others, first)

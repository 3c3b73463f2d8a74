"""Correlations summed over the whole lattice.

Under the projectors of the norm, GMRES finds the `Sums` of the infinite lattice at once. Sweeps
with joint projectors then add what those drop, which matters only for the sites nearby.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from symtn.errors import ConvergenceError
from symtn.lattice.cell import CHECKERBOARD, DOWN, LEFT, RIGHT, UP, Place
from symtn.lattice.frame import closes
from symtn.lattice.mpo import Stack
from symtn.models.arrays import differ
from symtn.replay.routines import Sequel, replayed
from symtn.symmetry.groups import Charge
from symtn.tensor.derivatives import joined, parted
from symtn.tensor.tensor import Tensor

from ..contraction.cell.boundary import CellBoundary
from ..contraction.cell.ctmrg import CellCTMRG
from ..contraction.cell.sums import Projected, Sums, linearised
from ..contraction.cell.sweep import Sweep, normalised
from ..contraction.corners import HALF_PLANE, ROW, SEAM, Key, Tensors, turned
from ..contraction.replays import replay_key
from ..solvers.convergence import Watch
from ..solvers.gmres import gmres
from .fourier import IDENTITY, INVERSION, SQUARE, Symmetries, interpolated
from .given import OnSites
from .surroundings import Surroundings, centred, own_mean

TOLERANCE = 1e-10
# A shell of sites can add nothing by symmetry, so this many sweeps in a row must add nothing.
QUIET_SWEEPS = 3
# From sweep to sweep the result scatters by up to ten times the largest value that a cut drops.
SCATTER = 100
# A wave vector at which no shell of sites cancels.
GENERAL_K = np.array([0.9, 0.4])

# The parts of the first operator, each with its site.
Centres = Sequence[tuple[int, Stack]]
Matrices = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class Summation:
    around: Surroundings
    chi: int
    has_c4v: bool  # whether the state is one real tensor with the point group
    # The accuracy of each sum, and that of the interpolation between wave vectors.
    tolerance: float = TOLERANCE
    tail: float = 2e-5
    # The shares by which the latest sums still moved from sweep to sweep.
    _scatters: list[float] = field(default_factory=list)

    @cached_property
    def boundary(self) -> CellBoundary:
        """The boundary with the projectors of a sharp cut, which only CTMRG on a cell has."""
        return CellCTMRG(self.chi).regrown(self.around.corners, TOLERANCE).checked()

    @cached_property
    def _step(self) -> Projected:
        sweep, cuts = CellCTMRG(self.chi).cuts(self.boundary)
        return Projected(sweep, *sweep.projectors(cuts))

    @cached_property
    def _plain_step(self) -> tuple[tuple[Tensors, Tensors], tuple[Tensors, Tensors]]:
        """The corners and edges of the norm, before a sweep and after it."""
        return (self.boundary.C, self.boundary.E), self._step.plain()

    def for_a_picture(self) -> Summation:
        """A summation with no more accuracy than colours can show."""
        return replace(self, tolerance=1e-5, tail=1e-2)

    def dot_product(self, pairs: Sequence[tuple[OnSites, OnSites]], q: np.ndarray) -> np.ndarray:
        """The structure factors of some pairs of operators, added up, for an array of vectors."""
        rows = q.reshape(-1, q.shape[-1])
        return np.reshape(sum(self._structure_factor(*pair, rows) for pair in pairs), q.shape[:-1])

    def _symmetries(self, first: OnSites, second: OnSites) -> Symmetries:
        lattice, cell = self.around.embedding.lattice, self.around.corners.cell
        if self.has_c4v and len(lattice.sites) == 1 and CHECKERBOARD.holds(cell):
            return SQUARE
        sites = [(*place, b) for place in cell.places for b in range(len(lattice.basis))]
        if any(differ(first(s), second(s)) or differ(first(s), first(s).conj().T) for s in sites):
            return [IDENTITY]
        return [IDENTITY, INVERSION]

    def _structure_factor(self, first: OnSites, second: OnSites, qs: np.ndarray) -> np.ndarray:
        """Σ_r exp(i q·r) ⟨first(0) second(r)⟩ for each row q, connected, as the mean over sites.

        The sum between two sublattices has the period of the grid's zone.
        """
        embedding, lattice = self.around.embedding, self.around.embedding.lattice
        ks = embedding.pitch(qs)
        offsets = np.array([*map(lattice.position, lattice.sites)])[:, : qs.shape[1]]
        phases = np.exp(1j * (qs @ offsets.T - ks @ np.array(lattice.sites)[:, :2].T))
        units = np.eye(len(offsets))

        def table_at(k: np.ndarray, refines: bool) -> np.ndarray:
            return np.array([self._at(first, second, k, units, unit, refines) for unit in units])

        @cache
        def needs_refining() -> bool:
            """Whether the joint projectors add more than the interpolation may lose anyway."""
            plain, refined = (table_at(GENERAL_K, refines) for refines in (False, True))
            return np.abs(plain - refined).max() > self.tail / 2 * np.abs(refined).max()

        def between_sublattices(k: np.ndarray) -> tuple[np.ndarray, float]:
            refines = needs_refining()
            self._scatters.clear()
            table = table_at(k, refines)
            return table, max(self._scatters, default=0.0) * np.abs(table).max()

        distinct, places = np.unique(qs, axis=0, return_index=True, return_inverse=True)[1:]
        symmetries, budget = self._symmetries(first, second), len(distinct) / len(units)
        table = interpolated(between_sublattices, ks, symmetries, budget, self.tail)
        if table is not None:
            return np.einsum("qs,qsf,qf->q", phases, table, phases.conj())
        found = (self._at(first, second, ks[i], phases[[i]].conj(), phases[i]) for i in distinct)
        return np.concatenate([np.zeros(0), *found])[places]

    def _at(
        self,
        first: OnSites,
        second: OnSites,
        k: np.ndarray,
        mixtures: np.ndarray,
        factors: np.ndarray,
        refines: bool = True,
    ) -> np.ndarray:
        """The sum on the grid, with `factors` on the sites of the lattice's cell for the second.

        There is one for each row of `mixtures`, which are such factors for the first operator.
        """
        around, cell, embedding = self.around, self.boundary.cell, self.around.embedding

        def waves(operator: OnSites, factors: np.ndarray, place: Place) -> dict[int, np.ndarray]:
            own = factors.reshape(-1, embedding.count)[embedding.lattice.cell.site(*place)]
            matrices = [operator((*place, b)) for b in range(embedding.count)]
            return embedding.frame.waves(np.tensordot(np.real_if_close(own), matrices, 1), place)

        def total(parts: Mapping[int, np.ndarray], m: int, place: Place) -> np.ndarray:
            """Over the lattice, the phases of other pairs of waves cancel."""
            kept = (n for n in parts if closes((m + n) * around.pitch, cell))
            terms = (np.exp(-1j * (m + n) * around.pitch @ place) * parts[n] for n in kept)
            return np.real_if_close(sum(terms, zero))

        firsts = [[waves(first, own, place) for place in cell.places] for own in mixtures]
        seconds = [waves(second, factors, place) for place in cell.places]
        zero, found = np.zeros((around.dimension,) * 2), np.zeros(len(mixtures), complex)
        for m in set().union(*seconds):
            own = [[total(parts, m, p) for parts, p in zip(each, cell.places)] for each in firsts]
            matrices = [parts.get(m, zero) for parts in seconds]
            found += self._summed(own, matrices, k - m * around.pitch, refines)
        return found / embedding.count

    def _summed(
        self, firsts: Sequence[Matrices], second: Matrices, q: np.ndarray, refines: bool
    ) -> np.ndarray:
        """The sums for a matrix in the basis of each tensor: one for each of the `firsts`."""
        boundary, corners, total = (
            self.boundary,
            self.around.corners,
            np.zeros(len(firsts), complex),
        )
        sizes = np.array(
            [max(np.linalg.norm(O, 2) for O in own) or 1.0 for own in (second, *firsts)]
        )
        seconds, *each = (
            [centred(corners, O / size, s) for s, O in enumerate(own)]
            for own, size in zip((second, *firsts), sizes)
        )
        sources: dict[Charge, dict[Key, Stack]] = {}
        for key, stack in boundary.mpo.turned.items():
            for part in stack.acted(seconds[key[1]]):
                sources.setdefault(part.charge, {})[key] = part
        for charge, own in sources.items():
            centres = [
                [
                    (s, part)
                    for s, operator in enumerate(first)
                    for part in boundary.mpo.turned[UP, s].acted(operator)
                    if part.charge == part.group.negate(charge)
                ]
                for first in each
            ]
            if any(centres):
                close = self._refined if refines else partial(closed_round, self._step.sweep)
                total += close(self._solved(own, charge, q), centres)
        total += [
            sum(own_mean(corners, a @ seconds[s], s) for s, a in enumerate(own)) for own in each
        ]
        return total * sizes[0] * sizes[1:] / len(seconds)

    def _solved(self, sources: dict[Key, Stack], charge: Charge, q: np.ndarray) -> Sums:
        boundary, (units, grown) = self.boundary, self._plain_step
        keys, sign = list(boundary.C), -1 if next(iter(sources.values())).is_odd else 1
        blanks = [Tensor.zeros(own[key].legs, charge, complex) for own in units for key in keys]
        sizes = [blank.data.size for blank in blanks]

        def unpacked(vector: np.ndarray, operators: dict[Key, Stack], q: np.ndarray) -> Sums:
            parts = [*map(Tensor.like, blanks, parted(vector, sizes))]
            C, E = dict(zip(keys, parts)), dict(zip(keys, parts[len(keys) :]))
            return Sums(C, E, operators, q, sign)

        def swept(operators: dict[Key, Stack], q: np.ndarray, vector: np.ndarray) -> np.ndarray:
            sums = unpacked(vector, operators, q).swept(self._step).beside(units, grown)
            return joined([own[key].data for own in (sums.C, sums.E) for key in keys])

        def routine(q: np.ndarray) -> tuple[list, list[Sequel]]:
            return [], [Sequel(partial(swept, {}, q), source)]

        source = swept(sources, q, np.zeros(sum(sizes), complex))
        key = replay_key((self._step, charge), (boundary.mpo, boundary.variables))
        with replayed(key, routine, [q]) as (_, (step,)):
            found, outcome = gmres(step, source, self.tolerance * np.linalg.norm(source))
        if not outcome.converged:
            raise ConvergenceError("the sum over the lattice did not converge; ξ may be infinite")
        return unpacked(found, sources, q)

    def _refined(self, sums: Sums, centres: Sequence[Centres]) -> np.ndarray:
        """Sweep until the result only scatters with what the cuts drop."""
        boundary, watch = self._step.sweep, Watch(tol=1)
        values, losses = [closed_round(boundary, sums, centres)], []
        while watch.goes_on:
            step, dropped = sums.joint(boundary, self.chi)
            C, E = map(normalised, grown := step.plain())
            boundary, sums = replace(boundary, C=C, E=E), sums.swept(step).beside((C, E), grown)
            values.append(closed_round(boundary, sums, centres))
            losses.append(dropped)
            if len(losses) >= QUIET_SWEEPS:
                moved = np.abs(np.diff(values, axis=0)[-QUIET_SWEEPS:]).max() / max(
                    *abs(values[-1]), 1
                )
                watch.note(moved / max(SCATTER * max(losses[-QUIET_SWEEPS:]), self.tolerance))
        if watch.lowest > 1:
            raise ConvergenceError("the sum over the lattice does not settle; raise χ")
        self._scatters.append(moved)
        return values[-1]


def closed_round(boundary: Sweep, sums: Sums, centres: Sequence[Centres]) -> np.ndarray:
    """For each list: its centres on their sites, with the sum in one of the tensors round each.

    The string of an odd centre leaves below the left edge. Those that leave after it, going
    counterclockwise from the top, belong to an operator that acts after it.
    """
    C, E = dict(sums.C), dict(sums.E)
    for s in range(len(boundary.cell)):
        for own, side in (C, LEFT), (E, DOWN), (C, DOWN), (E, RIGHT), (C, RIGHT):
            own[side, s] = own[side, s] * sums.sign

    def half_plane(key: Key) -> Tensor:
        def parts(C: Tensors, E: Tensors) -> dict:
            return {"first": C[key], "edge": E[key], "second": C[turned(key, RIGHT)]}

        return linearised(HALF_PLANE, parts(boundary.C, boundary.E), parts(C, E))

    def closed(s: int, centre: Stack) -> complex:
        plain = {"above": boundary.half_planes[UP, s], **boundary.flanks((UP, s))}
        summed = {"above": half_plane((UP, s)), "left": E[LEFT, s], "right": E[RIGHT, s]}
        below = boundary.half_planes[DOWN, s]
        total = SEAM(above=linearised(ROW, {**plain, "site": centre}, summed), below=below)
        total += SEAM(above=ROW(site=centre, **plain), below=half_plane((DOWN, s)))
        norm = SEAM(above=ROW(site=boundary.mpo.turned[UP, s], **plain), below=below)
        return total.item() / norm.item()

    return np.array([sum(closed(s, centre) for s, centre in own) for own in centres])

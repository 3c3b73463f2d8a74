"""C4v CTMRG: select a subspace, follow it with accelerated cheap steps, and verify it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symtn.errors import ConvergenceError, InputError
from symtn.lattice.mpo import MPO
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.factorisations import left_factor
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.tensor import Tensor
from symtn.tensor.truncation import kept_counts

from .anderson import Anderson
from .boundary import Boundary
from .convergence import Watch
from .corners import ENLARGED_CORNER, CornerBoundary, hermitian_part, new_edge, step
from .solver import Solver, rim
from .subspace import Spectrum, resolve

# Corner values below this fraction of the largest are dominated by rounding.
RANK_CUTOFF = 1e-12
# Selecting must not split the doublets of a dense tensor, so its vectors are this accurate.
SELECT_TOLERANCE = 1e-10
VERIFY_TOLERANCE = 1e-5
# Acceleration also finds unstable fixed points. So plain steps run until the corner's values
# move by less than this.
SELECT_UNTIL = 1e-3
# Once they move slowly, so does the subspace, and cheap steps fill in between the selections.
CHEAP_BELOW, CHEAP_STEPS = 0.05, 3
MAX_SELECT_STEPS = 30


@dataclass(frozen=True)
class CTMRG(Solver):
    def start(self, mpo: MPO, tol: float, seed: int | None = None) -> Boundary:
        x, vector = Leg(mpo.group, [mpo.group.zero], flow=-1), rim(mpo, seed)
        C = Tensor([x, x], np.ones(1, mpo.dtype))
        E = Tensor([x.dual, *vector.legs, x.dual], vector.data.astype(mpo.dtype))
        return self.settle(self._follow(mpo, *self._select(mpo, C, E), tol), tol)

    def follow(self, mpo: MPO, previous: Boundary, tol: float) -> Boundary:
        assert isinstance(previous, CornerBoundary)
        return self._follow(mpo, previous.C, previous.E, tol)

    def reselect(self, boundary: Boundary, tol: float) -> Boundary | None:
        assert isinstance(boundary, CornerBoundary)
        mpo, stalled = boundary.mpo, not boundary.convergence.converged
        if not stalled and self._is_dominant(boundary):
            return None
        return self._follow(mpo, *self._select(mpo, boundary.C, boundary.E, stalled), tol)

    def _select(
        self, mpo: MPO, C: Tensor, E: Tensor, stalled: bool = False
    ) -> tuple[Tensor, Tensor]:
        """Textbook steps, which keep the leading eigenvectors of the enlarged corner.

        Acceleration stalls just past the end of a branch. Plain steps leave that place slowly
        at first, so they go on until their moves shrink again.
        """
        last = 0.0 if stalled else np.inf
        for _ in range(MAX_SELECT_STEPS):
            before = _values(C)
            C, E = self._select_step(mpo, C, E)
            after = _values(C)
            change = np.linalg.norm(after - before) if len(before) == len(after) else np.inf
            if change < min(SELECT_UNTIL, last):
                break
            last = float(change)
            for _ in range(CHEAP_STEPS if change < CHEAP_BELOW else 0):
                C, E = step(mpo, C, E)
        return C, E

    def _select_step(self, mpo: MPO, C: Tensor, E: Tensor) -> tuple[Tensor, Tensor]:
        M, rows = _enlarged(mpo, C, E), E.ndim - 1
        matrices = to_matrices(M, rows)
        spectra = _spectra(mpo, matrices)
        resolve(spectra, self.chi + 1, SELECT_TOLERANCE)
        counts = self._counts({q: spectrum.values for q, spectrum in spectra.items()})
        if not any(counts.values()):
            if not M.data.any():
                raise ConvergenceError("the partition function vanishes on the rim it started from")
            raise InputError(f"χ = {self.chi} is too small for the corner's leading multiplet")
        columns = {}
        for q, spectrum in spectra.items():
            left, right = spectrum.vectors(counts[q])
            columns[q] = left if spectrum.matrix is matrices[q] else right
        U = left_factor(M, rows, columns)
        blocks = {
            mpo.group.negate(q): u.conj().T @ (matrices[q] @ columns[mpo.group.negate(q)])
            for q, u in columns.items()
        }
        corner = from_matrices(blocks, [U.legs[-1]] * 2, 1)
        edge = new_edge(mpo, E, U)
        return hermitian_part(corner).normalized(), hermitian_part(edge).dual.normalized()

    def _counts(self, values: dict[Charge, np.ndarray]) -> dict[Charge, int]:
        return kept_counts(values, self.chi, RANK_CUTOFF)

    def _is_dominant(self, boundary: CornerBoundary) -> bool:
        """Whether selecting would keep the very states that the boundary has."""
        mpo, rows = boundary.mpo, boundary.E.ndim - 1
        matrices = to_matrices(_enlarged(mpo, boundary.C, boundary.E), rows)
        U = to_matrices(boundary.mps.AL, rows)
        kept = {q: np.zeros(0) for q in matrices}
        for q in U:
            if q >= (opposite := mpo.group.negate(q)):
                inside = U[q].conj().T @ matrices[q]
                kept[q] = kept[opposite] = np.linalg.svdvals(inside)
                matrices[q] -= U[q] @ inside
        spectra = _spectra(mpo, matrices, hermitian=False)
        largest = max(values.max(initial=0) for values in kept.values())
        resolve(spectra, max(self.chi - boundary.chi, 0) + 1, VERIFY_TOLERANCE, largest)
        merged = {q: np.sort([*kept[q], *spectra[q].values])[::-1] for q in kept}
        counts = self._counts(merged)
        smallest = min(values.min(initial=np.inf) for values in kept.values())
        discarded = max(spectrum.values[0] for spectrum in spectra.values())
        return discarded < smallest and all(counts[q] == len(kept[q]) for q in kept)

    def _follow(self, mpo: MPO, C: Tensor, E: Tensor, tol: float) -> CornerBoundary:
        weights, cut = _weights(C, E), C.data.size
        x = np.concatenate([C.data, E.data]).astype(np.result_type(C.data, mpo.dtype))
        anderson = Anderson(x.size, x.dtype)
        best, watch = x, Watch(tol)
        while watch.goes_on:
            image = np.concatenate([t.data for t in step(mpo, C.like(x[:cut]), E.like(x[cut:]))])
            residual = weights * (image - x)
            watch.note(error := float(np.linalg.norm(residual)))
            if error == watch.lowest:
                best = image
            if watch.goes_on:
                x = anderson.mix(image, residual, error / watch.lowest)
        convergence = watch.outcome(watch.lowest)
        return CornerBoundary.of(mpo, C.like(best[:cut]), E.like(best[cut:]), convergence)


def _enlarged(mpo: MPO, C: Tensor, E: Tensor) -> Tensor:
    """The enlarged corner, with the flows that give its rows the legs of U."""
    return ENLARGED_CORNER(corner=C, top=E, left=E, site=mpo).dual


def _spectra(
    mpo: MPO, matrices: dict[Charge, np.ndarray], hermitian: bool = True
) -> dict[Charge, Spectrum]:
    """The matrices of opposite charges are adjoints, and share one spectrum of exact doublets."""
    negate = mpo.group.negate
    own = {
        q: Spectrum(m, hermitian and q == negate(q)) for q, m in matrices.items() if q >= negate(q)
    }
    return {q: own[max(q, negate(q))] for q in matrices}


def _values(C: Tensor) -> np.ndarray:
    return np.sort(np.concatenate([np.linalg.svdvals(m) for m in to_matrices(C, 1).values()]))


def _weights(C: Tensor, E: Tensor) -> np.ndarray:
    """How much each entry of C and E matters. An edge always stands between two corners."""
    roots = {q: np.sqrt(np.linalg.norm(block, axis=1)) for (q, _), block in C.blocks.items()}
    weights = E.like(np.empty(E.data.size))
    for (first, *_, last), block in weights.blocks.items():
        block[...] = roots[first].reshape(-1, *[1] * (E.ndim - 1)) * roots[last]
    return np.concatenate([np.ones(C.data.size), weights.data])

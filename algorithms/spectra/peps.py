"""Waves on a PEPS. Each product with a, b and N is a difference of ordinary gradients.

The ket gets a small wave and the bra none. The boundary follows, projectors included, which is what
makes a small χ enough. The first harmonic of the energy's gradient by the bra is then a·X, and that
of its gradient by the ket b·X.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from symtn.errors import ConvergenceError
from symtn.lattice.cell import ONE_SITE
from symtn.lattice.frame import UNTURNED
from symtn.lattice.peps import PEPS, embedding_in, frame_of, in_frame
from symtn.lattice.tiling import Tiling
from symtn.models.couplings import Couplings
from symtn.replay.routines import replayed_call
from symtn.tensor.derivatives import flat, record, unflat
from symtn.tensor.grading import least, ungraded
from symtn.tensor.tensor import Tensor, tensordot

from ..contraction.cell.boundary import CellBoundary
from ..contraction.cell.ctmrg import ACCURACY, CellCTMRG
from ..contraction.cell.waves import PHASES, Wave
from ..contraction.memory import Sizes
from ..contraction.replays import replay_key
from ..contraction.search import dominant
from ..environments.cell_energy import cell_energy, corners_needed
from ..environments.environment import Environment
from ..environments.gradient import differentiate
from ..environments.metric import site_inverse
from .tangents import Tangents

# The size of the wave, for tensors of norm 1, and the accuracy of the response to it.
AMPLITUDE, RESOLUTION = 1e-4, 1e-4
DAMPING = 1e-3
# Levels are checked at so many times the χ.
GROWTH = 1.5


class PEPSTangents(Tangents):
    """A wave can add charge, so the tensors keep only their parity, and `sectors` the rest."""

    most_corrections, accuracy = 12, 1e-3

    def __init__(self, state: PEPS, couplings: Couplings, chi: int, patch: str) -> None:
        """The `state` has as few tensors as the couplings allow, in the gauge of an optimiser."""
        self.has_c4v, self._given = state.cell is None, state
        dense = state.without_charges()
        if self.has_c4v:
            dense = in_frame(in_frame(dense, UNTURNED).on(ONE_SITE), frame_of(state))
        assert dense.cell is not None
        self.cell, self.embedding, self.chi = dense.cell, embedding_in(dense), chi
        self.dimension, self.unit, self.is_product = (
            couplings.dimension,
            couplings.unit,
            state.D == 1,
        )
        self._couplings, self._patch, frame = couplings, patch, self.embedding.frame
        dtype = np.result_type(dense.tensors[0].dtype, couplings.in_frame(frame).dtype)
        self.is_real = dtype.kind == "f" and (frame.is_real or not frame.is_spiral)
        self._kets = [A.astype(float if self.is_real else complex) for A in dense.tensors]
        self._starts = np.cumsum([A.data.size for A in self._kets])[:-1]
        self.sectors = _sectors(state.tensors)
        A, D = self._kets[0], state.D
        sizes = Sizes(self.dimension, D, len(PHASES) * len(self.cell), A.group, A.dtype.itemsize)
        self.bytes_needed = sizes.peak_bytes(
            [(math.ceil(GROWTH * chi), D**2)], False, True, corners_needed(couplings, patch, D)
        )

    def prepare(self) -> None:
        gradient, sites = self._rest[0] / self.unit, len(self.cell) * self.embedding.count
        self.slack = float(np.vdot(gradient, self.preconditioned(gradient)).real) / sites

    @cached_property
    def _boundary(self) -> CellBoundary:
        """Ket and bra stay apart in it, since only one of them will change."""
        contraction, random = CellCTMRG(self.chi), np.random.default_rng(0)
        layer = Tiling.between(self.cell, self._kets)
        (found,) = dominant([contraction], [layer], ACCURACY, random, pure=True)
        boundary = contraction.regrown(found.corners(self.chi), ACCURACY)
        if not boundary.convergence.converged:
            raise ConvergenceError(
                f"the boundary at χ = {self.chi} did not converge: {boundary.convergence.problem}; "
                "try another χ"
            )
        return boundary

    def _energy(self, environment: Environment) -> tuple[float, float]:
        energy = cell_energy(environment, self._couplings, self._patch)
        return energy / self.unit, energy

    @cached_property
    def _rest(self) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        """The gradient by the bras without a wave, and the solution of its adjoint equation."""
        gradient, solutions = self._gradients(self._wave(np.zeros(2), None), ())
        return gradient[:, 1].mean(axis=0), solutions

    def _wave(self, k: np.ndarray, X: np.ndarray | None) -> Environment:
        """The converged environment of the four copies."""
        boundary, contraction = self._boundary, CellCTMRG(self.chi)
        wave, sheets = Wave.zero(boundary.mpo, k), []
        for phase in PHASES:
            change = (
                np.zeros(len(self.sectors)) if X is None else AMPLITUDE * X * np.exp(1j * phase)
            )
            parts = np.split(change.real if self.is_real else change, self._starts)
            for (ket, bra), part in zip((s.sheets for s in boundary.mpo.stacks), parts):
                sheets += [ket.like(ket.data + part), bra]
        count = len(self.cell)
        groups = (boundary.variables[i : i + count] for i in range(0, 12 * count, count))
        start = [tensor for group in groups for tensor in [*group] * len(PHASES)]
        found = contraction.converged(wave.with_kets(sheets), start, AMPLITUDE * RESOLUTION)
        if not found.convergence.converged:
            raise ConvergenceError(
                f"the boundary does not follow a wave: {found.convergence.problem}; try another χ"
            )
        return Environment((contraction,), (found,), self.embedding)

    def _gradients(
        self, environment: Environment, guess: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        """For each copy, the derivatives of the energy of one cell by the kets and by the bras."""
        sites = len(environment.norm.cell) * self.embedding.count
        key, tol = (self._couplings, self._patch, "waves"), AMPLITUDE * RESOLUTION
        found = differentiate(self._energy, key, environment, tol, guess, trusts_guess=True)
        return self._by_copy(found.gradients) * sites * self.unit, found.solutions

    def _by_copy(self, gradients: Sequence[Tensor]) -> np.ndarray:
        """The derivatives [copy, ket or bra, entry], from the tape's gradients by the sheets."""
        kets, bras = (np.concatenate([g.data for g in gradients[i::2]]) for i in (0, 1))
        by_sheet = np.reshape([kets, bras], (2, len(PHASES), -1)).swapaxes(0, 1).conj()
        return by_sheet * [np.ones_like(self._bra_signs), self._bra_signs]

    @cached_property
    def _bra_signs(self) -> np.ndarray:
        """The signs by which a bra of fermions differs from the conjugate of its ket."""
        ones = Tiling.between(self.cell, [A.like(np.ones(A.data.size)) for A in self._kets])
        return np.concatenate([stack.sheets[1].data for stack in ones.stacks])

    def _norm_gradients(self, boundary: CellBoundary) -> np.ndarray:
        """The derivatives of ln λ, which is stationary in the boundary and needs no adjoint."""
        wave, like = boundary.mpo, boundary.variables

        def gradient(sheets: np.ndarray, variables: np.ndarray) -> np.ndarray:
            layer = wave.with_sheets(unflat(sheets, wave.sheets))
            around = CellCTMRG(self.chi).boundary(
                layer, unflat(variables, like), boundary.convergence
            )

            def log_weights(*tensors: Tensor) -> float:
                stacks = enumerate(layer.with_kets(tensors).stacks)
                return sum(np.log(abs(around.weight(s, stack))) for s, stack in stacks)

            return record(log_weights, *layer.kets)[1](1.0)

        key = replay_key("weights", (wave, like))
        return self._by_copy(
            unflat(replayed_call(key, gradient, flat(wave.sheets), flat(like)), wave.kets)
        )

    def images(self, k: np.ndarray, X: np.ndarray) -> np.ndarray:
        environment = self._wave(k, X)
        energy, _ = self._gradients(environment, self._rest[1])
        norm = self._norm_gradients(environment.norm)  # type: ignore[arg-type]
        harmonic = np.exp(-1j * PHASES) * (1 + self.is_real) / (len(PHASES) * AMPLITUDE)
        return harmonic @ np.array([energy[:, 1], energy[:, 0], norm[:, 1]])

    def acted(self, k: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
        arrays = (np.tensordot(O, A.to_dense(), 1) for O, A in zip(matrices, self._kets))
        pairs = zip(arrays, self._kets)
        tensors = (Tensor.from_dense(a, A.legs, A.charge, tolerance=1) for a, A in pairs)
        return self.across(np.concatenate([tensor.data for tensor in tensors]))

    def across(self, X: np.ndarray) -> np.ndarray:
        parts = zip(np.split(X, self._starts), (A.data for A in self._kets))
        return np.concatenate([part - A * np.vdot(A, part) for part, A in parts])

    @cached_property
    def _inverses(self) -> list[Tensor]:
        return [site_inverse(self._boundary, s, DAMPING) for s in range(len(self.cell))]

    def preconditioned(self, residual: np.ndarray) -> np.ndarray:
        parts = zip(self._kets, np.split(residual, self._starts), self._inverses)
        images = (tensordot(ungraded(A.like(part)), inverse, 4) for A, part, inverse in parts)
        return self.across(np.concatenate([image.data for image in images]))

    def larger(self) -> Tangents | None:
        return None if self.is_product else self._larger

    @cached_property
    def _larger(self) -> Tangents:
        return PEPSTangents(self._given, self._couplings, math.ceil(GROWTH * self.chi), self._patch)


def _sectors(tensors: Sequence[Tensor]) -> np.ndarray:
    """For the entries of the `least` tensors, a number for each pair of opposite charges."""
    group, numbers, found = tensors[0].group, dict[frozenset, int](), []
    for A in tensors:
        steps = [leg.flow * np.reshape(leg.charges, (leg.dim, -1)) for leg in A.legs]
        totals = sum(step[grid] for step, grid in zip(steps, np.ix_(*map(range, A.shape))))
        added, places = np.unique(
            np.reshape(totals, (-1, len(group.orders))), axis=0, return_inverse=True
        )
        charges = (
            group.add(group.charge(q if len(q) > 1 else q[0]), A.charge, -1) for q in added.tolist()
        )
        own = [numbers.setdefault(frozenset([q, group.negate(q)]), len(numbers)) for q in charges]
        blank = least(A)
        array = np.array(own, float)[places].reshape(A.shape)
        found.append(Tensor.from_dense(array, blank.legs, blank.charge, tolerance=1).data)
    return np.concatenate(found).astype(int)

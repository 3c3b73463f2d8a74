"""Real coordinates for the tensors of a cell, without a point group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symtn.lattice.cell import Cell, Place
from symtn.lattice.peps import PEPS
from symtn.lattice.tiling import Tiling
from symtn.tensor.functions import matrix_function
from symtn.tensor.grading import ungraded
from symtn.tensor.tensor import Tensor, tensordot

from ...environments.environment import Environment
from .gauge import Gauge
from .uniform import MIN_DAMPING


@dataclass(frozen=True, eq=False)
class CellAnsatz:
    """x holds every allowed entry, and has norm 1 if each tensor has. The gauge is balanced.

    In a PEPO's layer the bra is moved by `shift`.
    """

    gauge: Gauge
    shift: Place = (0, 0)

    @classmethod
    def of(cls, cell: Cell, templates: Sequence[Tensor], shift: Place = (0, 0)) -> CellAnsatz:
        return cls(Gauge.of(cell, templates), shift)

    @property
    def cell(self) -> Cell:
        return self.gauge.cell

    @property
    def templates(self) -> Sequence[Tensor]:
        return self.gauge.templates

    def tensors(self, x: np.ndarray) -> list[Tensor]:
        return self.gauge.tensors(self._buffer(x))

    def state(self, tensors: Sequence[Tensor]) -> PEPS:
        return PEPS(tensors, self.cell)

    def layers(self, x: np.ndarray, operators: Sequence[Sequence[Tensor]]) -> list[Tiling]:
        kets = self.tensors(x)
        triples = (Tiling.between(self.cell, kets, [*zip(T)], self.shift) for T in operators)
        return [Tiling.between(self.cell, kets), *triples]

    def coordinates(self, tensors: Sequence[Tensor]) -> np.ndarray:
        """Of the tensors as they are, each scaled to norm 1."""
        return self._vector(np.concatenate([tensor.normalized().data for tensor in tensors]))

    nearest = coordinates

    def retracted(self, x: np.ndarray) -> np.ndarray:
        """The coordinates of the same state, normalised and balanced."""
        return self._vector(self.gauge.balanced(self._buffer(x)))

    def slope(self, x: np.ndarray, gradients: Sequence[Tensor]) -> np.ndarray:
        """The gradient among the balanced tensors, from that by all entries."""
        buffer = np.concatenate([gradient.data for gradient in gradients])
        return len(self.cell) * self._vector(self.gauge.projector(self._buffer(x))(buffer))

    def inverse_metric(self, environment: Environment, damping: float) -> LinearOperator:
        """(N + damping)⁻¹ site by site, where N is the site's environment in ⟨ψ|ψ⟩."""
        boundary, kets = environment.norm, environment.norm.mpo.kets
        project = self.gauge.projector(np.concatenate([ket.data for ket in kets]))

        def invert(matrix: np.ndarray) -> np.ndarray:
            values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
            return vectors / (np.abs(values) + max(damping, MIN_DAMPING)) @ vectors.conj().T

        inverses = []
        for s, ket in enumerate(kets):
            N = boundary.site_environment(s).transpose(0, 2, 4, 6, 1, 3, 5, 7)
            inverses.append(matrix_function(N / ket.inner(tensordot(ket, N, 4)), invert))

        def apply(vector: np.ndarray) -> np.ndarray:
            parts = zip(self.gauge.tensors(project(self._buffer(vector))), inverses)
            images = [tensordot(ungraded(part), inverse, 4).data for part, inverse in parts]
            return self._vector(project(np.concatenate(images)))

        size = len(self.coordinates(kets))
        return LinearOperator((size, size), apply, dtype=float)

    def _buffer(self, x: np.ndarray) -> np.ndarray:
        return (x * np.sqrt(len(self.cell))).view(self.templates[0].dtype)

    def _vector(self, buffer: np.ndarray) -> np.ndarray:
        return buffer.astype(self.templates[0].dtype).view(float) / np.sqrt(len(self.cell))

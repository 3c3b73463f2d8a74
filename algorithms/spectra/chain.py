"""Waves on the MPS of a chain, whose environments are exact.

This follows Vanderstraeten, Haegeman and Verstraete, arXiv:1810.07006. A wave's tensor is B = V·X,
where V completes AL to a unitary. It has AL on its left and AR on its right, so N is the identity.

      +--a-- ket --c--
      |       |s                 A channel G[a, l, b] passes a site from the left. One from the
      G --l-- W --r--            right passes the mirrored chain in the same way.
      |       |t
      +--b-- bra --d--
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from symtn.errors import ConvergenceError
from symtn.lattice.cell import Cell
from symtn.lattice.cell_mps import CellMPS
from symtn.lattice.embedding import Embedding

from ..contraction.memory import BASE_BYTES
from ..solvers.gmres import KRYLOV, gmres
from .tangents import Tangents

TOLERANCE = 1e-9
# Schmidt values below this are rounding errors, and are never divided by.
SMALLEST = 1e-8

Arrays = Sequence[np.ndarray]


def _opened(G: np.ndarray, ket: np.ndarray, W: np.ndarray) -> np.ndarray:
    """A channel with the ket and W, as [b, t, c, r]."""
    half = np.tensordot(np.tensordot(G, ket, (0, 0)), W, ((2, 0), (0, 1)))
    return half.transpose(0, 2, 1, 3)


def _passed(G: np.ndarray, ket: np.ndarray, W: np.ndarray, bra: np.ndarray) -> np.ndarray:
    return np.tensordot(_opened(G, ket, W), bra.conj(), ((0, 1), (0, 1)))


def _applied(left: np.ndarray, ket: np.ndarray, W: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The derivative by the bra."""
    return np.tensordot(_opened(left, ket, W), right, 2)


@dataclass(frozen=True)
class _Side:
    """The chain as it is passed from one end. `near` are the isometries of that side.

    `bond` is the C at which the cell begins, with its leg towards that end first.
    """

    W: Arrays
    near: Arrays
    far: Arrays
    bond: np.ndarray

    def summed(
        self, sources: Arrays, kets: Arrays, phase: complex, fixed: Arrays
    ) -> list[np.ndarray]:
        """The channel before each site, with the `sources` that each earlier site has added.

        The state itself would add up without end, in the first and the last state of the MPO. It
        is taken out: `fixed` are the eigenvector of the transfer matrix that holds it and its dual.
        """

        def through(G: np.ndarray, added: Sequence[np.ndarray | float]) -> list[np.ndarray]:
            found = [G]
            for ket, W, bra, source in zip(kets, self.W, self.near, added):
                found.append(_passed(found[-1], ket, W, bra) + source)
            return found

        def step(G: np.ndarray, added: Sequence[np.ndarray | float]) -> np.ndarray:
            G = phase * through(G.reshape(shape), added)[-1]
            for end in {0, shape[1] - 1}:
                G[:, end] -= fixed[0] * np.sum(fixed[1] * G[:, end])
            return G.ravel()

        shape, nothing = sources[-1].shape, [0.0] * len(kets)
        source = step(np.zeros(shape, complex), sources)
        tol = TOLERANCE * np.linalg.norm(source)
        G, outcome = gmres(lambda G: step(G, nothing), source, float(tol))
        if not outcome.converged:
            raise ConvergenceError(f"a sum along the chain did not converge: {outcome.problem}")
        return through(G.reshape(shape), sources)[:-1]

    def channels(self) -> list[np.ndarray]:
        """The Hamiltonian before each site."""
        begun = [
            np.einsum("ab,l->alb", np.eye(len(A)), np.eye(W.shape[1])[0])
            for A, W in zip(self.near, self.W)
        ]
        steps = zip(begun, self.near, self.W, [*begun[1:], begun[0]])
        sources = [_passed(G, A, W, A) - following for G, A, W, following in steps]
        fixed = np.eye(len(self.bond)), self.bond @ self.bond.conj().T
        return [*map(np.add, begun, self.summed(sources, self.near, 1, fixed))]

    def energy(self) -> float:
        """The mean energy that one site adds to the terms that are finished."""
        first, *_, last = 2 * self.channels()
        added = _passed(last, self.near[-1], self.W[-1], self.near[-1]) - first
        return np.sum(self.bond @ self.bond.conj().T * added[:, -1]).real / len(self.W)

    def marked(self, channels: Arrays, Bs: Arrays, phase: complex) -> list[np.ndarray]:
        """The channels with the wave on any earlier site of the ket."""
        sources = [*map(_passed, channels, Bs, self.W, self.near)]
        return self.summed(sources, self.far, phase, (self.bond.T, self.bond.T.conj()))


class ChainTangents(Tangents):
    most_corrections, accuracy = 200, 1e-7

    def __init__(self, mps: CellMPS, mpo: Arrays, embedding: Embedding, unit: float) -> None:
        """The `mpo` has W[in, left, out, right] for one period, with the energy for one site."""
        self.cell, self.embedding, self.unit = Cell.of(f"{len(mps)}x1"), embedding, unit
        self.dimension, self.is_product, self.chi = len(mpo[0]), mps.chi == 1, mps.chi
        self._mps, self._mpo = mps, mpo
        self.is_real = not any(np.iscomplexobj(a) for a in (*mpo, *(A.data for A in mps.AL)))
        channel = 16 * self.chi**2 * max(max(W.shape) for W in mpo)
        vectors = 64 * self.most_corrections * len(mps) * self.dimension * self.chi**2
        self.bytes_needed = BASE_BYTES + channel * (KRYLOV + 10 * len(mps)) + 4 * vectors

    def prepare(self) -> None:
        mps, count = self._mps, len(self.cell)
        AL, C, AR, AC = ([T.to_dense() for T in own] for own in (mps.AL, mps.C, mps.AR, mps.AC))
        W = [self._mpo[x % len(self._mpo)].copy() for x in range(count)]
        energy = _Side(W, AL, AR, C[-1]).energy()
        for own in W:
            own[:, 0, :, -1] -= energy * np.eye(self.dimension)
            own[:, 0, :, 1:] *= self.embedding.count  # a level is the energy of all sites
        mirrored = [own.transpose(0, 3, 2, 1)[:, ::-1, :, ::-1] for own in W[::-1]]
        self._left = _Side(W, AL, AR, C[-1])
        self._right = _Side(mirrored, _mirror(AR), _mirror(AL), C[-1].T)
        self._AC, self._inverses = AC, [np.linalg.pinv(own, SMALLEST) for own in C]
        self._V = [scipy.linalg.null_space(A.reshape(-1, A.shape[2]).conj().T) for A in AL]
        self._GL, self._GR = self._left.channels(), self._right.channels()
        # H is meant without the ground state's energy, of which the two sides have left a constant.
        constant = np.vdot(AC[0], _applied(self._GL[0], AC[0], W[0], _from_right(self._GR)[0]))
        for G in self._GL:
            G[:, -1] -= constant * np.eye(len(G))
        gradient = self._packed([*map(_applied, self._GL, AC, W, _from_right(self._GR))])
        self.sectors = np.zeros(len(gradient), int)
        self.slack = float(np.linalg.norm(gradient) / self.unit) ** 2 / count

    def _packed(self, tensors: Arrays) -> np.ndarray:
        parts = (V.conj().T @ T.reshape(len(V), -1) for V, T in zip(self._V, tensors))
        return np.concatenate([part.ravel() for part in parts])

    def _unpacked(self, X: np.ndarray) -> list[np.ndarray]:
        sizes = [V.shape[1] * A.shape[2] for V, A in zip(self._V, self._AC)]
        parts = zip(self._V, np.split(X, np.cumsum(sizes)[:-1]), self._AC)
        return [(V @ x.reshape(-1, A.shape[2])).reshape(A.shape) for V, x, A in parts]

    def images(self, k: np.ndarray, X: np.ndarray) -> np.ndarray:
        Bs, phase, left = self._unpacked(X), np.exp(1j * k[0] * len(self.cell)), self._left
        before = left.marked(self._GL, Bs, 1 / phase)
        after = _from_right(self._right.marked(self._GR, _mirror(Bs), phase))
        a, b = [], []
        for x, (GL, W, GR) in enumerate(zip(self._GL, left.W, _from_right(self._GR))):
            own = _applied(GL, Bs[x], W, GR) + _applied(before[x], left.far[x], W, GR)
            a.append(own + _applied(GL, left.near[x], W, after[x]))
            # With the ket left open. A second wave's tensor has one C too many beside the first.
            bra, adjoint = self._AC[x].conj(), W.transpose(2, 1, 0, 3)
            earlier = _applied(before[x].T, bra, adjoint, GR.T)
            later = _applied(GL.T, bra, adjoint, after[x].T)
            earlier = np.tensordot(self._inverses[x - 1], earlier, (0, 0))
            b.append(earlier + later @ self._inverses[x].T)
        return np.array([self._packed(a), self._packed([T.conj() for T in b]).conj(), X])

    def acted(self, k: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
        """O·A in the gauge of the waves, which moves its part along AL to later sites."""
        left, one = self._left, np.eye(self.dimension)[:, None, :, None]
        Bs = [np.einsum("st,atc->asc", O, A) for O, A in zip(matrices, self._AC)]
        Bs = [B - A * np.vdot(A, B) for B, A in zip(Bs, self._AC)]
        plain, ends = replace(left, W=[one] * len(Bs)), [np.eye(len(A))[:, None] for A in Bs]
        before = plain.marked(ends, Bs, np.exp(-1j * k[0] * len(Bs)))
        moved = (np.tensordot(G[:, 0], A, (0, 0)) for G, A in zip(before, left.far))
        return self._packed([*map(np.add, Bs, moved)])

    def preconditioned(self, residual: np.ndarray) -> np.ndarray:
        return residual


def _mirror(tensors: Arrays) -> list[np.ndarray]:
    return [tensor.T for tensor in tensors[::-1]]


def _from_right(channels: Arrays) -> list[np.ndarray]:
    """Channels of the mirrored chain, as they stand on the right of each site of the chain."""
    return [G[:, ::-1] for G in channels[::-1]]

"""The symmetry between ket and bra, which halves the work of a real network.

Exchanging the sheets of a real layer leaves it as it is. On the bond of its boundary the exchange
is an orthogonal matrix S with S² = 1, which maps the charge Q to −Q. If the states W and S·W
together span the bond, a contraction for W alone gives the rest by that symmetry.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from symtn.lattice.mpo import MPO
from symtn.network.network import Network, contract
from symtn.replay.symbols import atomic
from symtn.symmetry.legs import Leg
from symtn.tensor.derivatives import constant, with_adjoint
from symtn.tensor.factorisations import overlap, polar
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.tensor import Tensor

from .corners import isometry

# Below this many entries in the enlarged corner, the symmetry costs more time than it saves.
MIN_ENTRIES = 300_000
# A layer or a boundary is symmetric if it is so to this accuracy.
TOLERANCE = 1e-8


class NoSwap:
    """The stand-in for a boundary without the symmetry, whose half is the whole."""

    def symmetrised(self, tensor: Tensor) -> Tensor:
        return tensor

    def symmetric(self, tensor: Tensor) -> Tensor:
        return tensor

    def halved(self, U: Tensor) -> Tensor:
        return U

    def completed(self, half: Tensor) -> Tensor:
        return half


@dataclass(frozen=True, eq=False)
class Swap(NoSwap):
    """The exchange of ket and bra.

    It acts on tensors with one leg for each sheet, or none, between two bonds.
    """

    S: Tensor  # with the legs of the corner

    def symmetrised(self, tensor: Tensor) -> Tensor:
        return self._doubled(tensor) / 2

    def symmetric(self, tensor: Tensor) -> Tensor:
        """A tensor that is symmetric, and whose changes are so too."""
        return with_adjoint(constant(tensor), tensor, self.symmetrised)

    def halved(self, U: Tensor) -> Tensor:
        """U with only the states W on its last leg."""
        return U @ self._half

    def completed(self, half: Tensor) -> Tensor:
        """The symmetric tensor, from its part that has the states W on its first leg."""
        return self._doubled(self._half.dual @ half)

    def _doubled(self, tensor: Tensor) -> Tensor:
        """A tensor plus its image."""
        ends = [self.S if tensor.legs[i] == self.S.legs[0] else self.S.dual for i in (0, -1)]
        return tensor + contract(_sandwich(tensor.ndim - 2), [ends[0], tensor.dual, ends[1]])

    @cached_property
    def _half(self) -> Tensor:
        """W, scaled so that W·Wᵀ + S·W·Wᵀ·S = 1. Each even state of S is paired with an odd one."""
        bond, columns = self.S.legs[0], {}
        for (q, opposite), block in self.S.blocks.items():
            if q > opposite:
                columns[q] = np.eye(len(block))
            elif q == opposite:
                columns[q] = _paired(block)
        half = Leg(bond.group, {q: w.shape[1] for q, w in columns.items()}, bond.flow)
        rows = {bond.group.add(bond.group.zero, q, -bond.flow): w for q, w in columns.items()}
        return from_matrices(rows, [bond.dual, half], 1)


@atomic
def _paired(block: np.ndarray) -> np.ndarray:
    signs, vectors = np.linalg.eigh(block + block.T)
    fewer, more = sorted([vectors[:, signs < 0], vectors[:, signs > 0]], key=np.size)
    more[:, : fewer.shape[1]] += fewer
    return more / np.sqrt(2)


def find_swap(mpo: MPO, C: Tensor, E: Tensor, U: Tensor | None = None) -> NoSwap:
    """The symmetry of a corner and an edge, if they have it. U is their `isometry`.

    S is the fixed point of S → U†·(S ⊗ exchange)·U. From the corner's leading state, which is even,
    each step gives S times a positive matrix, whose rank grows by the width of the layer.
    """
    width = math.prod(leg.dim for leg in mpo.legs(0))
    entries = E.structure.size * width
    if entries < MIN_ENTRIES or C.dtype.kind == "c" or not _is_symmetric(mpo):
        return NoSwap()
    C, zero = constant(C), C.group.zero
    if zero not in (blocks := to_matrices(C, 1)):
        return NoSwap()
    U = isometry(C, C @ constant(E)) if U is None else constant(U)
    exchanged = U.transpose(0, *range(U.ndim - 2, 0, -1), -1).dual

    def step(S: Tensor) -> Tensor:
        return overlap(U, S @ exchanged).dual

    values, vectors = np.linalg.eigh(blocks[zero])
    leading = vectors[:, np.abs(values).argmax()]
    S = from_matrices({zero: np.outer(leading, leading)}, C.legs, 1)
    for _ in range(2 + math.ceil(math.log(C.shape[0], width))):
        S = step(S)
    S = polar(S + S.T)
    return Swap(S) if (step(S) - S).norm() < TOLERANCE else NoSwap()


def _is_symmetric(mpo: MPO) -> bool:
    if len(mpo.sheets) == 1 or mpo.dtype.kind == "c":
        return False
    for sheet, other in zip(map(constant, mpo.sheets), map(constant, reversed(mpo.sheets))):
        image = (other.transpose(1, 0, 2, 3, 4, 5) if other.ndim == 6 else other).dual
        if image.structure != sheet.structure or (image - sheet).norm() > 1e-14 * sheet.norm():
            return False
    return True


@cache
def _sandwich(count: int) -> Network:
    sheets = [f"s{i}" for i in range(count)]
    return Network(["a", *sheets[::-1], "b"], left="a i", middle=["i", *sheets, "j"], right="j b")

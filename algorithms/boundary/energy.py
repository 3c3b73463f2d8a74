"""The energy on a patch of a C4v environment, and its gradient with the environment held fixed.

A two-site term is split into products Σ w O ⊗ O. Each is then the patch without operators with
O·A for two of its kets, so no tensor ever has open physical legs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

from symtn.errors import InputError, check_choice
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import MPO
from symtn.models.model import Terms
from symtn.network.network import Recording
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

from .corners import ENLARGED_CORNER, CornerBoundary

# Two enlarged corners side by side: half of the 2×2 patch. They are Hermitian, so the second is
# written as an adjoint; BLAS needs half the work for a matrix times its own transpose.
PAIR = Diagram(first="i I j J", second="k K j J", out="i I k K")

#   corner --a-- top ---e--
#     |b          |U
#   left  --L-- site ---R--
#     |c          |D
#   under --d-- bottom --f--
HALF = Diagram(
    corner="b a",
    top="a U e",
    left="c L b",
    site="U L D R",
    under="d c",
    bottom="f D d",
    out="e R f",
)

PATCHES = ("2x2", "2x1")
BONDS_PER_SITE = 2
# Products with less than this fraction of the largest weight are rounding errors.
PRODUCT_CUTOFF = 1e-14


@dataclass
class Partials:
    """Gradients by the flat buffers of the corner, the edge and the PEPS tensor."""

    C: np.ndarray
    E: np.ndarray
    A: np.ndarray


def check_patch(patch: str, terms: Terms) -> None:
    check_choice("patch", patch, PATCHES)
    if patch == "2x1" and terms.diagonal.any():
        raise InputError("next-nearest terms need the 2x2 patch, and with it CTMRG")


def products(term: np.ndarray, leg: Leg, diagonal: bool = False) -> list[tuple[float, Tensor]]:
    """Weights w and operators O of one charge each, with term = Σ w O ⊗ O.

    Diagonal neighbours have the same flows, so there it is Σ w O ⊗ Oᵀ. Parts of the term that
    change the total charge are left out: they vanish in a symmetric state.
    """
    matrix = term.transpose((0, 2, 3, 1) if diagonal else (0, 2, 1, 3)).reshape(leg.dim**2, -1)
    steps = [
        leg.group.add(leg.group.zero, leg.group.add(q, p, -1), leg.flow)
        for q in leg.charges
        for p in leg.charges
    ]
    found = []
    for charge in sorted(set(steps)):
        chosen = np.eye(leg.dim**2)[[step == charge for step in steps]]
        weights, vectors = np.linalg.eigh(chosen @ matrix @ chosen.T)
        for weight, vector in zip(weights, vectors.T @ chosen):
            if abs(weight) > PRODUCT_CUTOFF * np.abs(matrix).max():
                operator = Tensor.from_dense(vector.reshape(leg.dim, -1), [leg, leg.dual], charge)
                found.append((float(weight), operator))
    return found


def energy(boundary: CornerBoundary, terms: Terms, patch: str) -> float:
    """The energy for one site."""
    return _Patch(boundary, terms, None).energy(patch)


def energy_and_partials(
    boundary: CornerBoundary, terms: Terms, patch: str
) -> tuple[float, Partials]:
    """The same for a real state, with its gradients."""
    tensors = boundary.C, boundary.E, boundary.mpo.sheets[0]
    partials = Partials(*(np.zeros(tensor.data.size) for tensor in tensors))
    return _Patch(boundary, terms, partials).energy(patch), partials


@dataclass
class _Patch:
    boundary: CornerBoundary
    terms: Terms
    partials: Partials | None

    def energy(self, patch: str) -> float:
        return self._two_by_two() if patch == "2x2" else self._two_by_one()

    def _products(self, diagonal: bool = False) -> list[tuple[float, Tensor]]:
        term = self.terms.diagonal if diagonal else self.terms.nearest
        return products(BONDS_PER_SITE * term, self.boundary.mpo.sheets[0].legs[0], diagonal)

    def _two_by_one(self) -> float:
        plain = self._record(HALF)
        norm, total = plain.value.norm() ** 2, 0.0
        for weight, operator in self._products():
            half = self._record(HALF, operator)
            total += weight * half.value.norm() ** 2 / norm
            self._add(half, 2 * weight / norm, half.value, operator)
        self._add(plain, -2 * total / norm, plain.value)
        return total

    def _two_by_two(self) -> float:
        """The patch is a ring of four enlarged corners: M without an operator, and Q with one.

        Each pair's two members contribute alike to the gradient, which saves half the products.
        """
        wanted = self.partials is not None
        plain = self._record(ENLARGED_CORNER)
        M = plain.value
        pair = PAIR.record(["first"] * wanted, first=M, second=M.conj())
        P = pair.value
        norm, total = P.inner(P).real, 0.0
        # daxpy adds to these in place, without a temporary of their size.
        by_P, by_M = np.zeros(P.data.size * wanted), np.zeros(M.data.size * wanted)

        for weight, operator in self._products():
            Q = self._record(ENLARGED_CORNER, operator)
            bond = PAIR.record(["first"] * wanted, first=Q.value, second=Q.value.conj())
            total += weight / norm * P.inner(bond.value).real
            if wanted:
                by_P = daxpy(bond.value.data, by_P, a=weight / norm)
                self._add(Q, 2 * weight / norm, bond.gradients(P)[0], operator)
            del Q, bond

        for weight, operator in self._products(diagonal=True):
            partner = self._record(ENLARGED_CORNER, operator.T.dual).value
            lower = PAIR(first=M, second=partner.conj())
            Q = self._record(ENLARGED_CORNER, operator)
            upper = PAIR.record(["first", "second"] * wanted, first=Q.value, second=M.conj())
            total += weight / norm * lower.inner(upper.value).real
            if wanted:
                by_Q, by_second = upper.gradients(lower)
                by_M = daxpy(by_second.data, by_M, a=2 * weight / norm)
                self._add(Q, 2 * weight / norm, by_Q, operator)

        if wanted:
            by_P = daxpy(P.data, by_P, a=-2 * total / norm)
            by_M = daxpy(pair.gradients(P.like(by_P))[0].data, by_M, a=2.0)
            self._add(plain, 1.0, M.like(by_M))
        return float(total)

    def _record(self, diagram: Diagram, operator: Tensor | None = None) -> Recording:
        C, E, (ket, bra) = self.boundary.C, self.boundary.E, self.boundary.mpo.sheets
        site = self.boundary.mpo if operator is None else MPO(operator @ ket, bra)
        nodes = {"corner": C, "top": E, "left": E}
        if diagram is HALF:
            nodes |= {"under": C, "bottom": E}
        varied = [] if self.partials is None else ["sheet0", "sheet1", "corner", "top", "left"]
        varied += ["under", "bottom"] * (diagram is HALF and bool(varied))
        return diagram.record(varied, site=site, **nodes)

    def _add(
        self, recording: Recording, factor: float, cotangent: Tensor, operator: Tensor | None = None
    ) -> None:
        """`factor` scales the gradients, which are far smaller than the cotangent."""
        if self.partials is None:
            return
        ket, bra, *environment = (factor * g for g in recording.gradients(cotangent))
        self.partials.A += bra.data + (ket if operator is None else operator.conj().T @ ket).data
        for gradient in environment:
            target = self.partials.C if gradient.ndim == 2 else self.partials.E
            target += gradient.data

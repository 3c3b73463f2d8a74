"""The energy on a patch of an environment.

A two-site term is split into products Σ ± O ⊗ O. The operators O·A stand side by side on one more
leg k of the ket, so no tensor ever has open physical legs.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from symtn.errors import InputError, check_choice
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mps import mirror
from symtn.models.model import Terms
from symtn.network.network import Network
from symtn.symmetry.legs import Leg
from symtn.tensor import tape
from symtn.tensor.derivatives import constant, twice
from symtn.tensor.operations import outer
from symtn.tensor.tensor import Tensor

from .boundary import Boundary
from .corners import ENLARGED_CORNER, CornerBoundary
from .environment import Environment

# O·A for each operator.
ACTED = Network(operators="t s k", ket="s u l d r", out="t u l d r k")

#   corner --a-- top --e--
#     |b          |uU
#   left --lL-- ket, bra --rR--
#     |c          |dD
ACTED_CORNER = Network(
    corner="b a",
    top="a u U e",
    left="c l L b",
    ket="s u l d r k",
    bra="s U L D R",
    out="c d D e r R k",
)

# Two enlarged corners side by side: half of the 2×2 patch. They are Hermitian, so the second is
# written as an adjoint; BLAS needs half the work for a matrix times its own transpose.
PAIR = Diagram(first="i I j J", second="n N j J", out="i I n N")
BOND = Network(first="i x X j y Y k", second="n z Z j y Y k", out="i x X n z Z")
ACTED_PAIR = Network(first="i x X j y Y k", second="n z Z j y Y", out="i x X n z Z k")
PAIR_ACTED = Network(first="i x X j y Y", second="n z Z j y Y k", out="i x X n z Z k")

#     +--a-- top ----e--      Either half of the 2×1 patch.
#     |        |uU
#   left --lL-- ket, bra --rR--
#     |        |dD
#     +--b-- bottom --f--
HALF = Network(
    left="a l L b",
    top="a u U e",
    ket="s u l d r k",
    bra="s U L D R",
    bottom="b d D f",
    out="e r R f k",
)
OTHER_HALF = Network(
    right="e r R f",
    top="a u U e",
    ket="s u l d r k",
    bra="s U L D R",
    bottom="b d D f",
    out="a l L b k",
)

PATCHES = ("2x2", "2x1")
BONDS_PER_SITE = 2
# Products with less than this fraction of the largest weight are rounding errors.
PRODUCT_CUTOFF = 1e-14


def check_patch(patch: str, terms: Terms) -> None:
    check_choice("patch", patch, PATCHES)
    if patch == "2x1" and terms.diagonal.any():
        raise InputError("next-nearest terms need the 2x2 patch, and with it CTMRG")


def energy(environment: Environment, terms: Terms, patch: str) -> float:
    """The energy for one site."""
    on_patch = _two_by_two if patch == "2x2" else _two_by_one
    return BONDS_PER_SITE * (terms.mean + on_patch(environment.norm, terms.traceless))


def products(term: np.ndarray, leg: Leg, diagonal: bool = False) -> list[tuple[int, Tensor]]:
    """For each sign, operators O[:, :, k] of one charge each, with term = Σ ± Σ_k O ⊗ O.

    Diagonal neighbours have the same flows, so there it is O ⊗ Oᵀ. Parts of the term that change
    the total charge are left out: they vanish in a symmetric state.
    """
    matrix = term.transpose((0, 2, 3, 1) if diagonal else (0, 2, 1, 3)).reshape(leg.dim**2, -1)
    steps = [
        leg.group.add(leg.group.zero, leg.group.add(q, p, -1), leg.flow)
        for q in leg.charges
        for p in leg.charges
    ]
    found: dict[int, list[tuple[Any, np.ndarray]]] = {}
    for charge in sorted(set(steps)):
        chosen = np.eye(leg.dim**2)[[step == charge for step in steps]]
        weights, vectors = np.linalg.eigh(chosen @ matrix @ chosen.T)
        for weight, vector in zip(weights, vectors.T @ chosen):
            if abs(weight) > PRODUCT_CUTOFF * np.abs(matrix).max():
                operator = np.sqrt(abs(weight)) * vector.reshape(leg.dim, -1)
                found.setdefault(int(np.sign(weight)), []).append((charge, operator))
    stacks = []
    for sign, pairs in found.items():
        charges, operators = zip(*pairs)
        legs = [leg, leg.dual, Leg(leg.group, charges, flow=-1)]
        stacks.append((sign, Tensor.from_dense(np.stack(operators, axis=-1), legs)))
    return stacks


def _two_by_two(boundary: Boundary, terms: Terms) -> float:
    """The patch is a ring of four enlarged corners: M without an operator, and Q with one."""
    assert isinstance(boundary, CornerBoundary)
    C, E, (ket, bra) = boundary.C, boundary.E, boundary.mpo.sheets

    def acted(operators: Tensor) -> Tensor:
        return ACTED_CORNER(C, E, E, ACTED(operators, ket), bra)

    def half(network: Any, corner: Tensor) -> Tensor:
        return network(first=twice(corner), second=constant(corner).conj())

    M = ENLARGED_CORNER(corner=C, top=E, left=E, site=boundary.mpo)
    P, total = half(PAIR, M), 0.0
    for sign, operators in products(terms.nearest, ket.legs[0]):
        total += sign * P.inner(half(BOND, acted(operators)))
    for sign, operators in products(terms.diagonal, ket.legs[0], diagonal=True):
        lower = PAIR_ACTED(M, acted(operators.transpose(1, 0, 2).dual).conj())
        total += sign * lower.inner(ACTED_PAIR(acted(operators), M.conj()))
    return tape.real(total) / P.norm() ** 2


def _two_by_one(boundary: Boundary, terms: Terms) -> float:
    ket, bra = boundary.mpo.sheets

    def patch(operators: Tensor) -> Any:
        acted, mps = ACTED(operators, ket), boundary.mps
        if isinstance(boundary, CornerBoundary):  # its two halves are mirror images
            return HALF(mirror(mps.AC), boundary.E, acted, bra, mirror(boundary.E)).norm() ** 2
        left = HALF(boundary.GL, mps.AL, acted, bra, boundary.below(mps.AL))
        right = OTHER_HALF(boundary.GR, mps.AC, acted, bra, boundary.below(mps.AC))
        return boundary.mpo.shifted(left).conj().inner(right)

    leg = ket.legs[0]
    total = sum(sign * patch(operators) for sign, operators in products(terms.nearest, leg))
    one = outer(Tensor.identity(leg), Tensor([Leg(leg.group, [leg.group.zero])], [1]))
    return tape.real(total / patch(one))

"""The boundary MPS of a Hermitian row, by VUMPS. It grows its own charge sectors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from symtn.errors import InputError
from symtn.lattice.cell_mps import CellMPS
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import MPO
from symtn.lattice.mps import MPS, mirror
from symtn.symmetry.groups import Charge
from symtn.symmetry.legs import Leg
from symtn.tensor.krylov import fixed_point
from symtn.tensor.structure import fusion
from symtn.tensor.tensor import Tensor, tensordot
from symtn.tensor.truncation import kept_counts

from ...solvers.convergence import MAX_STEPS, Convergence
from ..fixed_point import FixedPoint, Variables
from ..method import Contraction, rim
from .boundary import CHANNEL, CHANNEL_LEFTWARDS, ON_BOND, Boundary
from .vumps import GROWTH_TOLERANCE, Channels, Iterate, between, converge, expanded

#     +--a-- centre --c--+
#     |        |U        |
#   left --L- site --R- right
#     |b       |D        |d
ON_SITE = Diagram(left="a L b", centre="a U c", site="U L D R", right="c R d", out="b D d")

# The two halves of the row's action on two sites.
LEFT_HALF = Diagram(left="a L b", top="a U c", site="U L D R", out="b D c R")
RIGHT_HALF = Diagram(top="c U e", site="U L D R", right="e R f", out="c L D f")

# Plain steps climb to a maximum of λ. So many come before acceleration, and follow each growth.
PLAIN_STEPS = 12
ESCAPE_ROUNDS = 3
# States with a smaller Schmidt value are noise, and would give a false correlation length.
SCHMIDT_CUTOFF = 1e-11
# A change of sectors must raise log_z by more than rounding, so that the search ends.
MIN_GAIN = 1e-13


@dataclass(frozen=True)
class VUMPS(Contraction[MPO, Boundary]):
    """VUMPS, for any Hermitian row. Its cut is sharp."""

    method = "vumps"
    fixes_gauge = False

    def start(self, mpo: MPO, tol: float, seed: int | None = None) -> Boundary:
        boundary = _converge(_smallest(mpo, seed), GROWTH_TOLERANCE, PLAIN_STEPS)
        return self.settle(_converge(self._resized(boundary), tol, MAX_STEPS), tol)

    def follow(self, mpo: MPO, previous: FixedPoint, tol: float) -> Boundary:
        assert isinstance(previous, Boundary)
        old, dtype = previous.mps, np.result_type(mpo.dtype, previous.GL.dtype)
        tensors = [
            t.astype(dtype) for t in (old.AL, old.C, old.AR, old.AC, previous.GL, previous.GR)
        ]
        return _converge(self.boundary(mpo, tensors, previous.convergence), tol, MAX_STEPS)

    def boundary(self, mpo: MPO, variables: Variables, convergence: Convergence) -> Boundary:
        *chain, GL, GR = variables
        return Boundary(mpo, MPS(*chain), GL, GR, convergence)

    def reselect(self, boundary: Boundary, tol: float) -> Boundary | None:
        if not boundary.convergence.is_fixed_point:
            # Acceleration sticks where a branch has just ended; plain steps get past that place.
            for _ in range(ESCAPE_ROUNDS):
                boundary = _converge(boundary, tol, PLAIN_STEPS)
            return _converge(boundary, tol, MAX_STEPS)
        usable = boundary.chi <= self.chi and boundary.truncation > SCHMIDT_CUTOFF / 100
        if usable and boundary.chi == self.chi and len(boundary.mpo.vertical_charges) == 1:
            return None
        resized = self._resized(boundary)
        if usable and resized.mps.C.legs == boundary.mps.C.legs:
            return None
        other = _converge(resized, tol, MAX_STEPS)
        return None if usable and other.log_z < boundary.log_z + MIN_GAIN else other

    def _resized(self, boundary: Boundary) -> Boundary:
        """Grow past χ and cut back, so that the sectors compete for its states."""
        target = self.chi + max(2, self.chi // 4)
        while boundary.chi < target:
            larger = _expanded(boundary, min(target - boundary.chi, max(boundary.chi, 4)))
            if larger.chi == boundary.chi:
                break
            boundary = _converge(larger, GROWTH_TOLERANCE, PLAIN_STEPS)
        mps = boundary.mps.truncated(self.chi, SCHMIDT_CUTOFF)
        if not mps.AC.data.any():
            raise InputError(f"χ = {self.chi} is too small for the boundary's leading multiplet")
        return _around(boundary.mpo, mps)


def _around(mpo: MPO, mps: MPS) -> Boundary:
    """An MPS with a first guess for the channel's fixed points."""
    bottom = mpo.shifted(mps.AL.conj())

    def guess(end: int, side: int) -> Tensor:
        legs = [leg.dual for leg in (mps.AL.legs[end], *mpo.legs(side), bottom.legs[end])]
        tensor = Tensor.random(legs, seed=0)
        return tensor.like(np.abs(tensor.data).astype(mps.AL.dtype))

    return Boundary(mpo, mps, guess(0, 1), guess(-1, 3), Convergence(1.0, 0, "it has not begun"))


def _swaps_classes(mpo: MPO) -> bool:
    """Whether a row turns a boundary into one with other bond charges, as it does for dimers.

    On a checkerboard a site's two bonds share the charge p of its upward leg, so their charges
    are -p/2 up to the steps between different p. Upper and lower bond together must cancel the
    charge of the horizontal leg.
    """
    vertical = mpo.vertical_charges
    horizontal = fusion(mpo.group, mpo.legs(1)).charges
    return mpo.group.zero not in vertical and not any(-p in horizontal for p in vertical)


def _smallest(mpo: MPO, seed: int | None) -> Boundary:
    """A product state; or where a row swaps classes of charges, the sum of one for each."""
    group, charges = mpo.group, mpo.vertical_charges
    if group.zero in charges:
        bonds = {group.zero: group.zero}
    else:
        horizontal = fusion(group, mpo.legs(1)).charges
        bonds = {p: -p // 2 for p in [p for p in charges if -p in horizontal][:1] or charges}
    right = Leg(group, sorted(bonds.values()), flow=-1)
    left = right if mpo.checkerboard else right.dual
    A = Tensor.zeros([left, *(leg.dual for leg in mpo.legs(0)), right], None, mpo.dtype)
    for charge, bond in bonds.items():
        for key, block in rim(mpo, seed, group.negate(charge)).blocks.items():
            A.blocks[bond, *key, bond][0, ..., 0] = block
    C = Tensor.identity(right.dual).normalized().astype(mpo.dtype)
    boundary = _around(mpo, MPS(A, C, A, A @ C))
    if not boundary.GL.data.size:
        raise InputError("no uniform boundary can carry these charges; use a dense tensor")
    return boundary


@dataclass(frozen=True)
class Row:
    """A row as an `Operator`."""

    mpo: MPO
    inner = 1e-2

    def channels(self, mps: CellMPS, guess: Channels | None, tol: float) -> Channels:
        assert guess is not None
        (AL,), (C,), (AR,), mpo, shift = mps.AL, mps.C, mps.AR, self.mpo, self.mpo.shifted
        left = partial(CHANNEL, top=AL, site=mpo, bottom=shift(AL.conj()))
        right = partial(CHANNEL_LEFTWARDS, top=AR, site=mpo, bottom=shift(AR.conj()))
        GL = self._leading(lambda G: left(left=G), guess.GL[0], tol)
        GR = self._leading(lambda G: right(right=G), guess.GR[0], tol)
        if _swaps_classes(mpo):  # their halves are independent, until the up-down mirror ties them
            GL, GR = (G + G.like(mirror(G).data.conj()) for G in (GL, GR))
            GR = GR * np.sign(C.inner(shift(ON_BOND(left=shift(GL), centre=C, right=GR))))
        return Channels([GL], [GR])

    def centres(self, mps: CellMPS, channels: Channels, tol: float) -> list[Tensor]:
        (GL,), (GR,), mpo = channels.GL, channels.GR, self.mpo
        return [
            self._leading(lambda x: ON_SITE(left=GL, centre=x, site=mpo, right=GR), mps.AC[0], tol),
            self._leading(
                lambda x: ON_BOND(left=mpo.shifted(GL), centre=x, right=GR), mps.C[0], tol
            ),
        ]

    def on_two_sites(self, mps: CellMPS, channels: Channels, i: int) -> Tensor:
        mpo, shift = self.mpo, self.mpo.shifted
        left = LEFT_HALF(left=channels.GL[0], top=mps.AL[0], site=mpo).normalized()
        right = shift(RIGHT_HALF(top=mps.AC[0], site=mpo, right=channels.GR[0])).normalized()
        return shift(tensordot(left, right, mps.AL[0].ndim - 1))

    def _leading(self, apply: Callable[[Tensor], Tensor], start: Tensor, tol: float) -> Tensor:
        """The leading eigenvector.

        If a row swaps two classes of charges, its eigenvalues come in pairs ±λ.
        """
        paired = _swaps_classes(self.mpo)
        return fixed_point(lambda x: self.mpo.shifted(apply(x)), start, tol, positive=paired)


def _converge(old: Boundary, tol: float, max_steps: int) -> Boundary:
    guess = Channels([old.GL], [old.GR])
    found = converge(Row(old.mpo), old.mps.chain, guess, tol, max_steps, PLAIN_STEPS)
    (GL,), (GR,) = found.channels.GL, found.channels.GR
    return Boundary(old.mpo, MPS.of(found.mps), GL, GR, found.convergence)


def _expanded(old: Boundary, extra: int) -> Boundary:
    found = Iterate(old.mps.chain, Channels([old.GL], [old.GR]), old.convergence)
    mps = MPS.of(expanded(Row(old.mpo), found, old.chi + extra, _whole_multiplets))
    GL, GR = (between(G, *mps.C.legs) for G in (old.GL, old.GR))
    return Boundary(old.mpo, mps, GL, GR, old.convergence)


def _whole_multiplets(values: Mapping[Charge, np.ndarray], extra: int) -> dict[Charge, int]:
    """The leading one is taken even if it is larger than asked for."""
    values = {q: own[own > SCHMIDT_CUTOFF / 10] for q, own in values.items()}
    counts = kept_counts(values, extra)
    return counts if any(counts.values()) else kept_counts(values, cutoff=1 - 1e-6)

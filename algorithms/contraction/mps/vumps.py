"""VUMPS for Hermitian transfer matrices. It grows the charge sectors of its bond itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from symtn.errors import InputError
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import MPO
from symtn.lattice.mps import MPS, mirror
from symtn.symmetry.legs import Leg
from symtn.tensor.factorisations import polar
from symtn.tensor.krylov import fixed_point
from symtn.tensor.matrices import from_matrices, to_matrices
from symtn.tensor.operations import padded
from symtn.tensor.structure import fusion
from symtn.tensor.tensor import Tensor, tensordot
from symtn.tensor.truncation import kept_counts

from ...solvers.anderson import Anderson
from ...solvers.convergence import MAX_STEPS, Convergence, Watch
from ...solvers.subspace import Spectrum, resolve
from ..fixed_point import FixedPoint, Variables
from ..method import Contraction, rim
from .boundary import CHANNEL, CHANNEL_LEFTWARDS, ON_BOND, Boundary

#     +--a-- centre --c--+
#     |        |U        |
#   left --L- site --R- right
#     |b       |D        |d
ON_SITE = Diagram(left="a L b", centre="a U c", site="U L D R", right="c R d", out="b D d")

# The two halves of the row's action on two sites.
LEFT_HALF = Diagram(left="a L b", top="a U c", site="U L D R", out="b D c R")
RIGHT_HALF = Diagram(top="c U e", site="U L D R", right="e R f", out="c L D f")

# While the bond grows, the boundary only has to be good enough to rank its states.
GROWTH_TOLERANCE = 1e-6
GROWTH_STEPS = 12
# Plain steps climb to a maximum of λ. Acceleration would also find saddles, so it starts late.
PLAIN_STEPS = 12
ESCAPE_ROUNDS = 3
# The eigenvalue problems are solved this much better than the current error.
INNER = 1e-2
# States with a smaller Schmidt value are noise, and would give a false correlation length.
SCHMIDT_CUTOFF = 1e-11
# A change of sectors must raise log_z by more than rounding, so that the search ends.
MIN_GAIN = 1e-13


@dataclass(frozen=True)
class VUMPS(Contraction[MPO, Boundary]):
    """For any Hermitian row. Its cut is sharp."""

    method = "vumps"
    fixes_gauge = False

    def start(self, mpo: MPO, tol: float, seed: int | None = None) -> Boundary:
        boundary = _converge(_smallest(mpo, seed), GROWTH_TOLERANCE, GROWTH_STEPS)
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
            boundary = _converge(larger, GROWTH_TOLERANCE, GROWTH_STEPS)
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


def _converge(boundary: Boundary, tol: float, max_steps: int) -> Boundary:
    error, watch = GROWTH_TOLERANCE / INNER, Watch(tol, max_steps)
    anderson = Anderson()
    while watch.goes_on:
        inner, old = max(INNER * error, 1e-15), _flat(boundary.mps)
        boundary, error = _step(boundary, inner)
        watch.note(error := max(error, inner))
        if watch.steps > PLAIN_STEPS and watch.goes_on:
            mps = boundary.mps
            mixed = anderson.mix(_flat(mps), _flat(mps) - old, error / watch.lowest)
            AC, C = np.split(mixed, [mps.AC.data.size])
            boundary = replace(boundary, mps=_gauged(boundary.mpo, mps.AC.like(AC), mps.C.like(C)))
    return replace(boundary, convergence=watch.outcome(error))


def _flat(mps: MPS) -> np.ndarray:
    return np.concatenate([mps.AC.data, mps.C.data])


def _gauged(mpo: MPO, AC: Tensor, C: Tensor) -> MPS:
    inverse = polar(C).conj().T
    return MPS(polar(AC, AC.ndim - 1) @ inverse, C, mpo.shifted(inverse) @ polar(AC), AC)


def _step(old: Boundary, tol: float) -> tuple[Boundary, float]:
    """One VUMPS iteration, and how far `old` was from the fixed point."""
    mpo, shift, AL, AR = old.mpo, old.mpo.shifted, old.mps.AL, old.mps.AR
    under_AL, under_AR = old.below(AL), old.below(AR)
    # If a row swaps two classes of charges, its eigenvalues come in pairs ±λ, and the two halves
    # of GL and GR are independent until the up-down mirror ties them together.
    paired = _swaps_classes(mpo)

    def solve(apply: Callable[[Tensor], Tensor], start: Tensor) -> Tensor:
        return fixed_point(lambda x: shift(apply(x)), start, tol, positive=paired)

    GL = solve(lambda G: CHANNEL(left=G, top=AL, site=mpo, bottom=under_AL), old.GL)
    GR = solve(lambda G: CHANNEL_LEFTWARDS(right=G, top=AR, site=mpo, bottom=under_AR), old.GR)
    if paired:
        GL, GR = (G + G.like(mirror(G).data.conj()) for G in (GL, GR))
        GR = GR * np.sign(
            old.mps.C.inner(shift(ON_BOND(left=shift(GL), centre=old.mps.C, right=GR)))
        )
    AC = solve(lambda x: ON_SITE(left=GL, centre=x, site=mpo, right=GR), old.mps.AC)
    C = solve(lambda x: ON_BOND(left=shift(GL), centre=x, right=GR), old.mps.C)
    error = max((AC - AL @ C).norm(), (AC - shift(C) @ AR).norm())
    return Boundary(mpo, _gauged(mpo, AC, C), GL, GR, old.convergence), error


def _expanded(boundary: Boundary, extra: int) -> Boundary:
    """The same state on a larger bond, whose new states are those a two-site step wants most."""
    mpo, mps, shift = boundary.mpo, boundary.mps, boundary.mpo.shifted
    rows = mps.AL.ndim - 1
    left = LEFT_HALF(left=boundary.GL, top=mps.AL, site=mpo).normalized()
    right = shift(RIGHT_HALF(top=mps.AC, site=mpo, right=boundary.GR)).normalized()
    wanted = to_matrices(shift(tensordot(left, right, rows)).normalized(), rows)
    following = shift(mps.AR)
    AL, AR = to_matrices(mps.AL, rows), to_matrices(following, 1)
    for q in AL:
        wanted[q] -= AL[q] @ (AL[q].conj().T @ wanted[q])
        wanted[q] -= wanted[q] @ AR[q].conj().T @ AR[q]
    spectra = {q: Spectrum(matrix) for q, matrix in wanted.items()}
    resolve(spectra, extra + 1, GROWTH_TOLERANCE, largest=1.0)
    values = {q: s.values[s.values > SCHMIDT_CUTOFF / 10] for q, s in spectra.items()}
    counts = kept_counts(values, extra)
    if not any(counts.values()):  # take a leading multiplet that is larger than asked for
        counts = kept_counts(values, cutoff=1 - 1e-6)
    for q, spectrum in spectra.items():
        u, v = spectrum.vectors(counts[q])
        AL[q] = np.hstack([AL[q], u]) if q in AL else u
        AR[q] = np.vstack([AR[q], v.conj().T]) if q in AR else v.conj().T
    bond = Leg(mpo.group, {q: AL[q].shape[1] for q in sorted(AL)}, flow=-1)
    wide = from_matrices(AL, [*mps.AL.legs[:-1], bond], rows)
    tall = shift(from_matrices(AR, [bond.dual, *following.legs[1:]], 1))

    def grown(tensor: Tensor) -> Tensor:
        first, *middle, last = tensor.legs
        ends = [bond if leg.flow == bond.flow else bond.dual for leg in (first, last)]
        return padded(tensor, [ends[0], *middle, ends[1]])

    larger = MPS(*map(grown, (wide, mps.C, tall, mps.AC)))
    return Boundary(mpo, larger, grown(boundary.GL), grown(boundary.GR), boundary.convergence)

"""The Hamiltonian of all sites to the left and to the right, and the energy's variance."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from symtn.errors import ConvergenceError
from symtn.lattice.cell_mps import CellMPS, passed
from symtn.network.network import Network
from symtn.symmetry.legs import Leg
from symtn.tensor.krylov import leading_eigenpairs
from symtn.tensor.operations import outer
from symtn.tensor.tensor import Tensor, tensordot

from ..contraction.mps.vumps import Channels
from ..solvers.gmres import gmres
from .site import Level, Site, part_of, places_of

#     +--a-- ket --c--
#     |       |s
#   left --l- W --r--
#     |       |t
#     +--b-- bra --d--
CHANNEL = Network(left="a l b", ket="a s c", W="s l t r", bra="b t d", out="c r d")
# The same in two steps, between which a whole W acts as a sparse matrix.
WITH_KET = Network(left="a l b", ket="a s c", out="s l b c")
WITH_BRA = Network(half="t r b c", bra="b t d", out="c r d")
# The part of such a half that does not leave the state.
ALONG_STATE = Network(half="s r a c", bra="a s e", ket="b t e", out="t r b c")
# A row of H†·H takes a site from its left in two steps, between which the adjoint of W acts.
WITH_ROW = Network(row="c r R d", ket="a s c", W="s l t r", out="t R a l d")
ROW_WITH_BRA = Network(half="u L a l d", bra="b u d", out="a l L b")
NORM = Network(image="t r b c", row="c r R d", conjugate="t R b d")

VARIANCE_TOLERANCE = 1e-13
# Terms that lose less than this share on each cell cannot be told from those that do not decay.
SLOWEST_DECAY = 1e-8


def opened(left: Tensor, ket: Tensor, w: Site) -> Tensor:
    """A channel without the bra, [t, r, b, c]: what the Hamiltonian makes of a site."""
    return w.act(WITH_KET(left, ket))


def channels_of(W: Sequence[Site], mps: CellMPS, guess: Channels | None, tol: float) -> Channels:
    """Both have zero mean energy. The right one is the left one of the mirrored chain."""
    left, right = (guess.GL[0], guess.GR[-1]) if guess else (None, None)
    GL, energy, first = _left(W, mps.AL, mps.C[-1], (0, -1), tol, left)
    mirrored = [w.mirrored for w in W[::-1]], [A.T for A in mps.AR[::-1]]
    GR, _, second = _left(*mirrored, mps.C[-1].T, (-1, 0), tol, right)
    return Channels(GL, GR[::-1], max(first, second), energy / len(W))


def _left(
    W: Sequence[Site],
    AL: Sequence[Tensor],
    C: Tensor,
    ends: tuple[int, int],
    tol: float,
    guess: Tensor | None,
) -> tuple[list[Tensor], float, float]:
    """A cell maps GL to itself, but for the energy that it adds to the finished terms."""
    one, leg = Tensor.identity(AL[0].legs[0].dual).astype(AL[0].dtype), W[0].legs[1].dual
    begun, finished = (_state(leg, end) for end in ends)

    def placed(matrix: Tensor, state: Tensor) -> Tensor:
        return outer(matrix, state).transpose(0, 2, 1)

    def through_cell(G: Tensor) -> list[Tensor]:
        found = [G]
        for w, A in zip(W, AL):
            found.append(WITH_BRA(opened(found[-1], A, w), A.conj()))
        return found

    start = placed(one, begun)
    under_way, first = _under_way(W, AL, _without(through_cell(start)[-1], ends), tol)
    source = tensordot(through_cell(start + under_way)[-1], finished.dual, (1, 0))
    weights = (C @ C.conj().T).conj()

    def centred(matrix: Tensor) -> Tensor:
        return matrix - one * weights.inner(matrix)

    known = None if guess is None else tensordot(guess, finished.dual, (1, 0))
    total, second = _solved(lambda X: centred(reduce(passed, AL, X)), centred(source), tol, known)
    GL = start + under_way + placed(centred(total), finished)
    energy = float(weights.inner(source).real)
    return through_cell(GL)[:-1] if len(W) > 1 else [GL], energy, max(first, second)


def _under_way(
    W: Sequence[Site], AL: Sequence[Tensor], source: Tensor, tol: float
) -> tuple[Tensor, float]:
    """The terms that began in any cell on the left, from those that began in the last one."""
    bras, bonds = [A.conj() for A in AL], range(len(W))

    def through_cell(part: Tensor) -> Tensor:
        for w, A, bra in zip(W, AL, bras):
            part = CHANNEL(part, A, w.links[0], bra)
        return part

    if W[0].loops:
        part, error = _solved(through_cell, part_of(source, level := W[0].lefts[0]), tol)
        total = np.zeros_like(source.data)
        total[places_of(source.structure, level)[1]] = part.data
        return source.like(total), error
    G = source.like(source.data.copy())
    for k in range(len(W[0].lefts) - len(W)):
        if all(k + x in W[x].links for x in bonds):
            part = part_of(G, W[0].lefts[k])
            for x in bonds:
                part = CHANNEL(part, AL[x], W[x].links[k + x], bras[x])
            G.data[places_of(G.structure, W[0].lefts[k + len(W)])[1]] += part.data
    return G, 0.0


def _state(leg: Leg, index: int) -> Tensor:
    return Tensor.from_dense(np.arange(leg.dim) == index % leg.dim, [leg])


def _without(tensor: Tensor, states: Sequence[int], axis: int = 1) -> Tensor:
    """The tensor with these states of the MPO's bond set to zero."""
    masked, leg = tensor.like(tensor.data.copy()), tensor.legs[axis]
    charges = leg.charges
    for state in states:
        place = np.searchsorted(leg.positions[charges[state]], state % leg.dim)
        for key, block in masked.blocks.items():
            if key[axis] == charges[state]:
                np.moveaxis(block, axis, 0)[place] = 0
    return masked


def _solved(
    step: Callable[[Tensor], Tensor], source: Tensor, tol: float, guess: Tensor | None = None
) -> tuple[Tensor, float]:
    """x = source + step(x), and the relative residual."""
    start = source.data if guess is None or guess.structure != source.structure else guess.data
    size = source.norm() or 1.0
    x, outcome = gmres(lambda x: step(source.like(x)).data, source.data, tol * size, start)
    return source.like(x), outcome.error / size


def variance(W: Sequence[Site], mps: CellMPS, channels: Channels) -> float:
    """⟨(H − ⟨H⟩)²⟩ for one site.

    (H − ⟨H⟩)ψ is a sum of orthogonal parts, by the first site at which they leave ψ. The terms that
    have not begun by then do not count, so the norm of each part is finite.
    """
    images, total = [], 0.0
    for w, G, AC, AL in zip(W, channels.GL, mps.AC, mps.AL):
        image = opened(G, AC, w)
        images.append(image - ALONG_STATE(image, AL.conj(), AL))
    for x, level, row in _squared(W, mps.AR, channels.GR):
        total += NORM(part_of(images[x], level), row, images[x].conj()).item().real
    return max(total / len(W), 0.0)


def _squared(
    W: Sequence[Site], AR: Sequence[Tensor], GR: Sequence[Tensor]
) -> Iterator[tuple[int, Level, Tensor]]:
    """H†·H on the right of each site x, for the terms that have begun.

    The whole would have an entry for every pair of the MPO's states. So it comes in rows
    [c, r, R, d], in which the state r of H is within one level, starting from the terms' ends.
    """
    sites, adjoints = range(len(W)), [w.mirrored.adjoint for w in W]
    ends = [(w.shape[3] - 1,) for w in W]
    # Where H has ended, the row is the right channel of H†.
    end = _state(Leg(GR[0].group, [GR[0].group.zero], GR[0].legs[1].flow), 0)
    ended = [outer(_without(G, [0]).conj(), end).transpose(2, 3, 1, 0) for G in GR]
    yield from zip(sites, ends, ended)

    def through(x: int, row: Tensor, part: Tensor) -> Tensor:
        half = adjoints[x].act(WITH_ROW(row, AR[x], part))
        return _without(ROW_WITH_BRA(half, AR[x].conj()), [0], 2)

    def left_of(x: int, k: int, row: Tensor | None) -> Tensor | None:
        """The row of level k on the left of site x, given the one that it leads to."""
        rows = []
        if W[x].lefts[k] and (ending := W[x].part(W[x].lefts[k], ends[x])).norm():
            rows.append(through(x, ended[x], ending))
        if row is not None and k in W[x].links:
            rows.append(through(x, row, W[x].links[k]))
        return reduce(operator.add, rows) if rows else None

    def passed_on(row: Tensor) -> Tensor:
        return reduce(lambda row, x: through(x, row, W[x].links[0]), sites[::-1], row)

    rows: list[Tensor | None] = [None] * len(W)  # on the right of each site
    if W[0].loops:
        source = reduce(lambda row, x: left_of(x, 0, row), sites[::-1], rows[-1])
        row = None if source is None else _series(passed_on, source)
        for x in sites[::-1]:
            if row is not None:
                yield x, W[x].rights[0], row
            row = left_of(x, 0, row)
        return
    for k in reversed(range(1, len(W[0].lefts))):
        rows = [left_of(x, k, rows[x]) for x in (*sites[1:], 0)]
        yield from ((x, W[x].rights[k - 1], row) for x, row in enumerate(rows) if row is not None)


def _series(step: Callable[[Tensor], Tensor], source: Tensor) -> Tensor:
    """source + step(source) + step(step(source)) + …"""
    total, term = source * 0, source
    for _ in range(source.shape[2]):  # terms of a finite range end within this
        if not term.norm():
            return total
        total, term = total + term, step(term)
    # The equations have a solution also where the series that they stand for diverges.
    if abs(leading_eigenpairs(step, term, 1, SLOWEST_DECAY)[0][0]) > 1 - SLOWEST_DECAY:
        raise ConvergenceError("the terms of the MPO do not decay with the distance")
    total, error = _solved(step, source, VARIANCE_TOLERANCE)
    if error > VARIANCE_TOLERANCE:
        raise ConvergenceError("the sum over the MPO's terms for the variance did not converge")
    return total

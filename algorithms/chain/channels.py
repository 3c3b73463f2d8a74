"""The Hamiltonian of all sites to the left and to the right, and the energy's variance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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

#     +--a-- ket --c--
#     |       |s
#   left --l- W --r--
#     |       |t
#     +--b-- bra --d--
CHANNEL = Network(left="a l b", ket="a s c", W="s l t r", bra="b t d", out="c r d")
# The same without the bra: what the Hamiltonian makes of a site.
OPEN_CHANNEL = Network(left="a l b", ket="a s c", W="s l t r", out="b t r c")
# H†·H on the sites to the right.
SQUARED = Network(
    right="c r R d", ket="a s c", W="s l t r", adjoint="u L t R", bra="b u d", out="a l L b"
)
NORM = Network(image="b t r c", right="c r R d", conjugate="b t R d")

VARIANCE_TOLERANCE = 1e-13
# Terms that lose less than this share on each cell cannot be told from those that do not decay.
SLOWEST_DECAY = 1e-8


def channels_of(W: Sequence[Tensor], mps: CellMPS, guess: Channels | None, tol: float) -> Channels:
    """Both have zero mean energy. The right one is the left one of the mirrored chain."""
    left, right = (guess.GL[0], guess.GR[-1]) if guess else (None, None)
    GL, energy, first = _left(W, mps.AL, mps.C[-1], (0, -1), tol, left)
    mirrored = [w.transpose(0, 3, 2, 1) for w in W[::-1]], [A.T for A in mps.AR[::-1]]
    GR, _, second = _left(*mirrored, mps.C[-1].T, (-1, 0), tol, right)
    return Channels(GL, GR[::-1], max(first, second), energy / len(W))


def _left(
    W: Sequence[Tensor],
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
            found.append(CHANNEL(found[-1], A, w, A.conj()))
        return found

    start = placed(one, begun)
    between = _masked(start, ends)
    under_way, first = _solved(
        lambda G: between(through_cell(G)[-1]), between(through_cell(start)[-1]), tol
    )
    source = tensordot(through_cell(start + under_way)[-1], finished.dual, (1, 0))
    weights = (C @ C.conj().T).conj()

    def centred(matrix: Tensor) -> Tensor:
        return matrix - one * weights.inner(matrix)

    known = None if guess is None else tensordot(guess, finished.dual, (1, 0))
    total, second = _solved(lambda X: centred(reduce(passed, AL, X)), centred(source), tol, known)
    GL = start + under_way + placed(centred(total), finished)
    energy = float(weights.inner(source).real)
    return through_cell(GL)[:-1] if len(W) > 1 else [GL], energy, max(first, second)


def _state(leg: Leg, index: int) -> Tensor:
    return Tensor.from_dense(np.eye(leg.dim)[index], [leg])


def _masked(
    like: Tensor, states: Sequence[int], axes: Sequence[int] = (1,)
) -> Callable[[Tensor], Tensor]:
    """A function that sets these states of the MPO's bond to zero."""
    mask = like.like(np.ones(like.data.size))
    for axis in axes:
        leg = like.legs[axis]
        for state in states:
            charge = leg.charges[state]
            place = np.searchsorted(leg.positions[charge], state % leg.dim)
            for key, block in mask.blocks.items():
                if key[axis] == charge:
                    np.moveaxis(block, axis, 0)[place] = 0
    return lambda tensor: tensor.like(tensor.data * mask.data)


def _solved(
    step: Callable[[Tensor], Tensor], source: Tensor, tol: float, guess: Tensor | None = None
) -> tuple[Tensor, float]:
    """x = source + step(x), and the relative residual."""
    start = source.data if guess is None or guess.structure != source.structure else guess.data
    size = source.norm() or 1.0
    x, outcome = gmres(lambda x: step(source.like(x)).data, source.data, tol * size, start)
    return source.like(x), outcome.error / size


def variance(W: Sequence[Tensor], mps: CellMPS, channels: Channels) -> float:
    """⟨(H − ⟨H⟩)²⟩ for one site.

    (H − ⟨H⟩)ψ is a sum of orthogonal parts, by the first site at which they leave ψ. The terms that
    have not begun by then do not count, so the norm of each part is finite.
    """
    right, total = _squared(W, mps.AR), 0.0
    for w, G, AC, AL, AR in reversed([*zip(W, channels.GL, mps.AC, mps.AL, mps.AR)]):
        image = OPEN_CHANNEL(G, AC, w)
        image = image - AL @ tensordot(AL.conj(), image, ((0, 1), (0, 1)))
        total += NORM(image, right, image.conj()).item().real / len(W)
        right = _through(right, w, AR)
    return max(total, 0.0)


def _through(right: Tensor, w: Tensor, A: Tensor) -> Tensor:
    right = SQUARED(right, A, w, w.conj(), A.conj())
    return _masked(right, [0], (1, 2))(right)


def _squared(W: Sequence[Tensor], AR: Sequence[Tensor]) -> Tensor:
    """H†·H on the right of the cell, for the terms that have begun."""
    end, one = _state(W[-1].legs[3].dual, -1), Tensor.identity(AR[-1].legs[2].dual)
    finished = outer(outer(one, end), end.dual).transpose(0, 2, 3, 1).astype(AR[0].dtype)
    first, second = (_masked(finished, [-1], [axis]) for axis in (1, 2))

    def under_way(right: Tensor) -> Tensor:
        for w, A in zip(W[::-1], AR[::-1]):
            right = _through(right, w, A)
        return first(right) + second(right - first(right))

    source = term = under_way(finished)
    total = finished
    for _ in range(2 * finished.shape[1]):  # terms of a finite range end within this
        if not term.norm():
            return total
        total, term = total + term, under_way(term)
    # The equations have a solution also where the series that they stand for diverges.
    if abs(leading_eigenpairs(under_way, term, 1, SLOWEST_DECAY)[0][0]) > 1 - SLOWEST_DECAY:
        raise ConvergenceError("the terms of the MPO do not decay with the distance")
    total, error = _solved(under_way, source, VARIANCE_TOLERANCE)
    if error > VARIANCE_TOLERANCE:
        raise ConvergenceError("the sum over the MPO's terms for the variance did not converge")
    return finished + total

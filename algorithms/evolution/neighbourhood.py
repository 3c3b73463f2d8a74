"""The neighbourhood update: a bond is cut in the metric of the six sites round it.

That metric is exact, Hermitian and positive, and needs no boundary (Dziarmaga, arXiv:2107.06635).
A tensor is T[s, ancilla, up, left, down, right].
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from symtn.lattice.cell import Cell
from symtn.network.network import Network
from symtn.symmetry.legs import Leg
from symtn.tensor.factorisations import qr, svd, truncated_svd
from symtn.tensor.functions import matrix_function
from symtn.tensor.grading import closing
from symtn.tensor.tensor import Tensor, tensordot

from .gates import Bond

# Values of a bond below this share of the largest are dropped, and so are those of a metric.
NULL, METRIC_NULL = 1e-11, 1e-12
# The fit goes on while a round takes this share off its squared error.
MIN_GAIN, MAX_ROUNDS = 0.02, 30

BESIDE = Network(first="u U x X", second="v V x X", out="u U v V")
GATED = Network(near="i s x", far="j t x", gate="S T s t", out="i S j T")
# A pair and its metric g[I, J, i, j], where s and t stand for the physical legs, if it has any.
WEIGHED = {"g": "I J i j", "pair": "i s j t", "out": "I s J t"}
JOINED = {"near": "i s x", "far": "j t x", "out": "i s j t"}
CURVATURE = {"g": "I J i j", "far": "j t x", "bra": "J t X", "out": "I X i x"}
STEP = {"inverse": "i x I X", "image": "I s J t", "bra": "J t X", "out": "i s x"}


def cut(
    cell: Cell, tensors: Sequence[Tensor], bond: Bond, gate: Tensor | None, D: int
) -> tuple[Tensor, Tensor, float]:
    """The two tensors of a bond after the gate, and the relative error of that cut.

    The bond keeps up to D states, without splitting a multiplet.
    """
    (Q, near), (P, _), pair = _reduced(cell, tensors, bond, gate)
    L, R = _halves(pair, near, D)
    error = (pair - _contracted(JOINED, L, R)).norm() / pair.norm()
    if error > NULL:
        L, R, error = _fitted(_metric(cell, tensors, bond, Q, P), pair, L, R)
        L, R = _halves(_contracted(JOINED, L, R), near, _labelled(L.legs[-1], near))
    L, R = _with_total(L, R, near)
    return *_restored(bond, gate, Q @ L, P @ R), error


def absorb(
    cell: Cell, tensors: Sequence[Tensor], bond: Bond, gate: Tensor | None, kept: Tensor | None
) -> tuple[Tensor, Tensor]:
    """The two tensors of a bond after a gate near the identity, in the gauge that they had.

    The fit starts from the tensors as they are, so they change only as much as the gate differs
    from the identity. If the gate was threaded through the bond, the isometry `kept` leads from
    the wider bond back to the former one.
    """
    (Q, L), (P, R), pair = _reduced(cell, tensors, bond, gate)
    if kept is not None:
        L, R = L @ kept, R @ kept.conj()
    L, R = _fitted_linearly(_metric(cell, tensors, bond, Q, P), pair, L, R)
    return _restored(bond, gate, Q @ L, P @ R)


def _reduced(
    cell: Cell, tensors: Sequence[Tensor], bond: Bond, gate: Tensor | None
) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor], Tensor]:
    """The QR decomposition of each end of a bond, and their two small factors under the gate."""
    sites, rows = (bond[0], cell.neighbour(*bond)), 4 if gate is not None else 5
    (Q, near), (P, far) = (
        qr(tensors[site].transpose(order), rows) for site, order in zip(sites, _orders(bond, gate))
    )
    pair = _contracted(JOINED, near, far) if gate is None else GATED(near, far, gate)
    return (Q, near), (P, far), pair


def _restored(bond: Bond, gate: Tensor | None, near: Tensor, far: Tensor) -> tuple[Tensor, Tensor]:
    """The two ends of a bond with their legs in the usual order."""
    first, second = map(np.argsort, _orders(bond, gate))
    return near.transpose(first), far.transpose(second)


def _orders(bond: Bond, gate: Tensor | None) -> list[list[int]]:
    return [_bond_last(bond[1], back, gate is not None) for back in (bond[1] - 2, bond[1])]


def gram(tensor: Tensor, *sides: int) -> Tensor:
    """A tensor times its conjugate, with a ket's and a bra's leg left open on these sides."""
    kept = tuple(2 + side % 4 for side in sides)
    return _gram(kept)(tensor, closing(tensor, set(range(6)) - set(kept), -1))


@cache
def _gram(kept: tuple[int, ...]) -> Network:
    bra = [label.upper() if axis in kept else label for axis, label in enumerate("sauldr")]
    out = [label for axis in kept for label in ("sauldr"[axis], bra[axis])]
    return Network(out, ket=[*"sauldr"], bra=bra)


def _bond_last(side: int, back: int, has_gate: bool) -> list[int]:
    """The legs that the gate spares, with the three other bonds last; and then those it changes."""
    others = [2 + k % 4 for k in (side - 1, back, side + 1)]
    return [*([1, *others, 0] if has_gate else [0, 1, *others]), 2 + (back + 2) % 4]


def _metric(cell: Cell, tensors: Sequence[Tensor], bond: Bond, Q: Tensor, P: Tensor) -> Tensor:
    """
    .        +---- one side ----+
    .        |u                 |v
    back --l-- Q --i      j-- P --r-- front
    .        |d                 |e
    .        +--- other side ---+
    """
    site, side = bond

    def at(*steps: int) -> Tensor:
        return tensors[cell.neighbour(site, *steps)]

    flanks = (
        BESIDE(gram(at(k), k + 2, side), gram(at(k, side), k + 2, side + 2))
        for k in (side - 1, side + 1)
    )
    ends = gram(at(side + 2), side), gram(at(side, side), side + 2)
    bras = (closing(T, range(T.ndim - 4), -1) for T in (Q, P))
    return _around(Q.ndim - 4)(Q, P, *bras, *ends, *flanks)


@cache
def _around(closed: int) -> Network:
    a, b = ("s a", "t b") if closed > 1 else ("a", "b")
    kets = {"Q": f"{a} u l d i", "P": f"{b} v r e j", "Q_": f"{a} U L D I", "P_": f"{b} V R E J"}
    return Network("I J i j", **kets, back="l L", front="r R", one="u U v V", other="d D e E")


def _fitted(g: Tensor, pair: Tensor, L: Tensor, R: Tensor) -> tuple[Tensor, Tensor, float]:
    """Alternating least squares. Each step is a correction, so what g does not see stays."""
    half = L.ndim - 1
    swap = [*range(half, 2 * half), *range(half)]
    problems = (g, pair), (g.transpose(1, 0, 3, 2), pair.transpose(swap))

    def weighed(metric: Tensor, part: Tensor) -> tuple[Tensor, float]:
        image = _contracted(WEIGHED, metric, part)
        return image, abs(tensordot(part.conj(), image, part.ndim).item())

    whole, errors = weighed(g, pair)[1], [np.inf, np.inf]
    for number in range(2 * MAX_ROUNDS + 1):
        metric, goal = problems[number % 2]
        image, error = weighed(metric, goal - _contracted(JOINED, L, R))
        if number % 2 == 0 and (error >= (1 - MIN_GAIN) * errors[-2] or number == 2 * MAX_ROUNDS):
            break
        bra = closing(R, [half], 1)
        inverse = matrix_function(_contracted(CURVATURE, metric, R, bra), _pseudo_inverse)
        L, R, errors = R, L + _contracted(STEP, inverse, image, bra), [*errors, error]
    return L, R, (error / whole) ** 0.5


def _fitted_linearly(g: Tensor, pair: Tensor, L: Tensor, R: Tensor) -> tuple[Tensor, Tensor]:
    """Alternating least squares to first order in the changes of L and R.

    A state of tiny weight can take a large change. That is harmless only while no two changes
    multiply.
    """
    half = L.ndim - 1
    swap = [*range(half, 2 * half), *range(half)]
    metrics, others, fitted = (g, g.transpose(1, 0, 3, 2)), (R, L), [L, R]
    bras = [closing(other, [half], 1) for other in others]
    inverses = [
        matrix_function(_contracted(CURVATURE, *parts), _pseudo_inverse)
        for parts in zip(metrics, others, bras)
    ]
    rest, errors = pair - _contracted(JOINED, L, R), [np.inf, np.inf]
    for number in range(2 * MAX_ROUNDS):
        image = _contracted(WEIGHED, metrics[end := number % 2], rest)
        errors.append(abs(tensordot(rest.conj(), image, rest.ndim).item()))
        if end == 0 and errors[-1] >= (1 - MIN_GAIN) * errors[-3]:
            break
        step = _contracted(STEP, inverses[end], image, bras[end])
        fitted[end] = fitted[end] + step
        rest = (rest - _contracted(JOINED, step, others[end])).transpose(swap)
    return fitted[0], fitted[1]


def _pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    kept = np.abs(values) > METRIC_NULL * np.abs(values).max()
    return vectors[:, kept] / values[kept] @ vectors[:, kept].conj().T


def _contracted(diagram: dict[str, str], *tensors: Tensor) -> Tensor:
    """Without a gate, the last tensor and all others lack s and t."""
    is_whole = tensors[-1].ndim == len([*diagram.values()][-2].split())
    return _network(tuple(diagram.items()), is_whole)(*tensors)


@cache
def _network(diagram: tuple[tuple[str, str], ...], is_whole: bool) -> Network:
    return Network(
        **{n: [e for e in own.split() if is_whole or e not in "st"] for n, own in diagram}
    )


def _halves(pair: Tensor, near: Tensor, size: int | Leg) -> tuple[Tensor, Tensor]:
    """Each has the bond last, and the roots of its values. The first is neutral."""
    if isinstance(size, Leg):
        group = pair.group
        counts = {group.add(near.charge, q, -size.flow): n for q, n in size.sectors.items()}
        U, S, Vh = truncated_svd(pair, pair.ndim // 2, lambda s: {q: counts.get(q, 0) for q in s})
    else:
        U, S, Vh = svd(pair, pair.ndim // 2, max_size=size, cutoff=NULL)
    root = S.like(np.sqrt(S.data))
    return U @ root, (root @ Vh).transpose(*range(1, Vh.ndim), 0)


def _labelled(bond: Leg, near: Tensor) -> Leg:
    """The last leg of a neutral half, with the charges that give it the total of `near`."""
    return Leg(bond.group, [bond.group.add(q, near.charge, -1) for q in bond.charges], -1)


def _with_total(L: Tensor, R: Tensor, near: Tensor) -> tuple[Tensor, Tensor]:
    """Or else the charges of the bond would drift."""
    if near.charge == L.charge:
        return L, R
    old, new = L.legs[-1], _labelled(L.legs[-1], near)
    shift = Tensor.from_dense(np.eye(old.dim), [old.dual, new], near.charge)
    return L @ shift, R @ shift.conj()

"""The exponential of a term, laid along a path of neighbouring sites."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import scipy.linalg

from symtn.lattice.cell import Cell, Place
from symtn.models.couplings import Sites
from symtn.models.terms import Term
from symtn.symmetry.legs import Leg
from symtn.tensor.factorisations import svd
from symtn.tensor.functions import inv, sqrtm
from symtn.tensor.tensor import Tensor

# A bond state with less than this share of the largest weight is not in use.
UNUSED = 1e-6
# The entries of a tensor through which a gate is threaded.
MAX_THREADED = 1 << 22


@dataclass(frozen=True)
class Gate:
    """It is `whole` on two small neighbours. Otherwise it has a factor for each site of its path.

    Each factor W[before, S, s, after] holds the roots of the `weights` of its two links.
    """

    path: Sequence[Place]
    whole: Tensor | None = None
    factors: Sequence[Tensor] = ()
    weights: Sequence[np.ndarray] = ()

    @classmethod
    def of(cls, term: Term, step: float, physical: Leg) -> Gate | None:
        """exp(−step·term), up to a factor; None if it finds no path."""
        if (path := _path(term.sites)) is None:
            return None
        gate, ends = _exponential(term, step), [physical, physical.dual]
        if len(path) == 2 and gate.is_small:
            return cls(
                path, Tensor.from_dense(gate.dense(), [physical, *ends, physical.dual], tolerance=1)
            )
        spread = gate.ordered(path.index).on(dict.fromkeys(path, physical.dim))
        cores, links = spread.neutral([physical] * len(path)) or ([], [])
        *tensors, rest = (
            Tensor.from_dense(core, [before, *ends, after.dual], tolerance=1)
            for core, before, after in zip(cores, links, links[1:])
        )
        factors, weights, undo = [], [], Tensor.identity(links[-1])
        for before in reversed(tensors):
            U, S, Vh = svd(rest, 1, cutoff=UNUSED)
            factors.append((root := sqrtm(S)) @ Vh @ undo)
            weights.append(S.to_dense().diagonal())
            rest, undo = before @ U @ S, inv(root)
        return cls(path, None, [rest @ undo, *factors[::-1]], weights[::-1])

    def fits(self, cell: Cell, D: int) -> bool:
        """A path that passes one tensor of the cell again and again makes it too large."""
        growth: dict[int, float] = defaultdict(float)
        for place, factor in zip(self.path, self.factors):
            growth[cell.site(*place)] += math.log(factor.shape[0] * factor.shape[-1])
        return all(
            g < math.log(MAX_THREADED / self.factors[0].shape[1] / D**4) for g in growth.values()
        )


def _exponential(term: Term, step: float) -> Term:
    """To first order for a large term."""
    if not term.is_small:
        return Term.identity(term.dimensions) - term.traceless() * step
    values, vectors = scipy.linalg.eigh(term.matrix())
    matrix = vectors * np.exp(-step * (values - values[0])) @ vectors.conj().T
    return Term.of(matrix.reshape([*term.dimensions.values()] * 2), term.sites)


def _path(places: Sites) -> list[Place] | None:
    """The shortest that winds through the sites line by line, and does not cross itself.

    Taking both ways round a square in turn would close a loop, which the simple update cannot see.
    """
    paths = []
    for major, turn, axes in itertools.product((0, 1), (0, 1), ((0, 1), (1, 0))):
        lines = itertools.groupby(sorted(places, key=itemgetter(major)), itemgetter(major))
        wound = (sorted(line, reverse=(n + turn) % 2 == 1) for n, (_, line) in enumerate(lines))
        first, *stops = itertools.chain(*wound)
        path = [first]
        for stop, axis in itertools.product(stops, axes):
            while distance := stop[axis] - (here := path[-1])[axis]:
                step = 1 if distance > 0 else -1
                path.append((here[0] + step * (1 - axis), here[1] + step * axis))
        paths += [path] if len(set(path)) == len(path) else []
    return min(paths, key=len, default=None)

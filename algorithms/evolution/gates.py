"""The exponential of a term, spread over a tree of neighbouring sites."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

from symtn.lattice.cell import DOWN, STEPS, Cell, Place
from symtn.models.cores import ROUNDING
from symtn.models.couplings import Sites
from symtn.models.terms import Term
from symtn.symmetry.legs import Leg
from symtn.tensor.factorisations import svd
from symtn.tensor.functions import sqrtm
from symtn.tensor.grading import acting
from symtn.tensor.operations import fuse, outer
from symtn.tensor.tensor import Tensor, tensordot

# A bond state with less than this share of the largest weight is not in use.
UNUSED = 1e-6
# The entries of a tensor through which a gate is threaded.
MAX_THREADED = 1 << 22

# From a site to its neighbour nearer the root.
Link = tuple[Place, Place]
Bond = tuple[int, int]  # a site, and its side DOWN or RIGHT


@dataclass(frozen=True)
class Gate:
    """The exponential of a term: `whole` on two neighbours, or a factor for each site of a tree.

    A factor has the legs S and s, and then those of its `links`, with the roots of their weights.
    """

    links: Sequence[Link]
    log_norm: float  # that was taken out of it
    whole: Tensor | None = None
    factors: Mapping[Place, tuple[Tensor, Sequence[Link]]] = field(default_factory=dict)
    weights: Mapping[Link, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, term: Term, step: complex, physical: Leg) -> Gate:
        """exp(−step·term) with the norm 1, for a small term."""
        values, vectors = scipy.linalg.eigh(term.matrix())
        log_norm = -step.real * values[0]
        matrix = vectors * np.exp(-step * values - log_norm) @ vectors.conj().T
        legs = [physical] * len(term.sites) + [physical.dual] * len(term.sites)
        array = matrix.reshape([physical.dim] * len(legs))
        rest = acting(Tensor.from_dense(array, legs, tolerance=1))
        if len(links := tree(term.sites)) == 1:
            return cls(links, log_norm, rest)
        # The site of each leg of the rest, and its link, if it is one.
        owners: list[tuple[Place, Link | None]] = [(place, None) for place in term.sites * 2]
        factors, weights = {}, {}
        # All that a short step does is of the order of its length, which the cutoff must follow.
        reach = abs(step) * (values[-1] - values[0])
        cutoff = min(UNUSED, max(UNUSED**0.5 * reach, ROUNDING))
        for link in *reversed(links), None:
            place = link[0] if link else term.sites[0]
            own = sorted(
                (i for i, o in enumerate(owners) if o[0] == place), key=lambda i: bool(owners[i][1])
            )
            others = [i for i in range(len(owners)) if i not in own]
            factor, ends = rest.transpose(*own, *others), [o for i in own if (o := owners[i][1])]
            if link:
                U, S, Vh = svd(factor, len(own), cutoff=cutoff)
                factor, rest, weights[link] = U @ sqrtm(S), sqrtm(S) @ Vh, S.to_dense().diagonal()
                ends, owners = [*ends, link], [(link[1], link), *(owners[i] for i in others)]
            factors[place] = (
                factor if place in term.sites else outer(Tensor.identity(physical), factor),
                ends,
            )
        return cls(links, log_norm, None, factors, weights)

    def fits(self, cell: Cell, d: int, D: int) -> bool:
        """A tree that passes one tensor of the cell again and again makes it too large."""
        growth: dict[int, float] = defaultdict(float)
        for place, (factor, _) in self.factors.items():
            growth[cell.site(*place)] += sum(math.log(max(n, 2)) for n in factor.shape[2:])
        return max(growth.values(), default=-math.inf) < math.log(MAX_THREADED / d / D**4)


def threaded(cell: Cell, given: Sequence[Tensor], origin: int, gate: Gate) -> list[Tensor]:
    """The tensors with the factors of a gate, whose links are fused into their last four legs."""
    tensors, count = list(given), given[0].ndim
    loose: dict[int, list[tuple[Place, Link]]] = defaultdict(list)  # the legs after those four
    for place, (factor, links) in gate.factors.items():
        tensor = tensors[site := cell.moved(origin, place)]
        acted, n = tensordot(tensor, factor, (0, 1)), tensor.ndim - 1
        tensors[site] = acted.transpose(n, *range(n), *range(n + 1, acted.ndim))
        loose[site] += [(place, link) for link in links]
    for link in gate.weights:
        for place in link:
            site, side = end_of(cell, origin, place, link)
            axis = count + loose[site].index((place, link))
            tensors[site] = fuse(tensors[site], (count - 4 + side, axis))
            loose[site].remove((place, link))
    return tensors


def end_of(cell: Cell, origin: int, place: Place, link: Link) -> tuple[int, int]:
    """The site at one end of a link, and its side there."""
    x, y = link[link[0] == place]
    return cell.moved(origin, place), STEPS.index((x - place[0], y - place[1]))


def bond_at(cell: Cell, site: int, side: int) -> Bond:
    return (site, side) if side >= DOWN else (cell.neighbour(site, side), side + 2)


def tree(places: Sites) -> list[Link]:
    """Links that join some sites.

    From the first, they lead to the nearest one left, along x and then y.

    Taking both ways round a square in turn would close a loop, which the simple update cannot see.
    """
    reached, links = [places[0]], []
    while left := [place for place in places if place not in reached]:
        pairs = ((here, goal) for here in reached for goal in left)
        here, goal = min(pairs, key=lambda pair: np.abs(np.subtract(*pair)).sum())
        while here != goal:
            dx, dy = np.sign(np.subtract(goal, here)).tolist()
            links.append(((here[0] + dx, here[1] + (0 if dx else dy)), here))
            reached.append(here := links[-1][0])
    return links

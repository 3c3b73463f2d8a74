"""The corners and edges from which the boundary of a cell grows."""

from __future__ import annotations

import numpy as np

from symtn.lattice.cell import DOWN, LEFT, RIGHT
from symtn.lattice.diagrams import Diagram
from symtn.lattice.pairs import Paired, can_pair, paired_vector
from symtn.lattice.tiling import Tiling
from symtn.symmetry.groups import Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

from ..corners import turned
from ..method import rim
from .sweep import Sweep

#             up
#              |U
#   left --L-- site --R-- right
#              |D
MESSAGE = Diagram(up="U", left="L", right="R", site="U L D R", out="D")

MESSAGE_ROUNDS = 6
# Where pairing a dense ket and bra pays. Below, the blocks are too small, and above, the site too
# large. With charges it pays up to a larger D, if a sector of a bond has so few states in the mean.
PAIRED_D, CHARGED_PAIRED_D, SMALL_SECTOR = range(3, 6), range(2, 7), 1.5


def smallest(layer: Tiling, seed: int | None) -> Sweep:
    """Corners and edges with one state on their bond.

    Rims that favour different phases on different sides would leave domain walls. So the sides
    first agree on one, by a few rounds of belief propagation.
    """
    random, vectors = np.random.default_rng(seed), {}
    weights = all(len(s.sheets) == 1 and _is_not_negative(s.sheets[0]) for s in layer.stacks)
    for key, site in layer.turned.items():
        vector = rim(site, None if seed is None else int(random.integers(2**32)))
        vectors[key] = vector.like(vector.data**2) if weights else vector
    for _ in range(MESSAGE_ROUNDS):
        for key, site in sorted(layer.turned.items(), key=lambda item: item[0][::-1]):
            left, right = (vectors[turned(key, side)] for side in (LEFT, RIGHT))
            message = MESSAGE(up=vectors[key], left=left, right=right, site=site)
            if message.data.any():
                k, s = key
                vectors[k, layer.cell.neighbour(s, k + DOWN)] = message.normalized()
    if can_pair(layer) and _gains_from_pairs(layer):
        layer = Paired.from_layer(layer)
        vectors = {key: paired_vector(vector) for key, vector in vectors.items()}
    x = Leg(layer.group, [layer.group.zero], flow=-1)
    corner = Tensor([x.dual, x], np.ones(1, layer.dtype))
    edges = {
        key: Tensor([x.dual, *vector.legs, x], vector.data.astype(layer.dtype))
        for key, vector in vectors.items()
    }
    return Sweep(layer, dict.fromkeys(edges, corner), edges)


def _gains_from_pairs(layer: Tiling) -> bool:
    bond = max((leg for ket in layer.kets for leg in ket.legs[1:]), key=lambda leg: leg.dim)
    if layer.group == Trivial:
        return bond.dim in PAIRED_D
    return bond.dim in CHARGED_PAIRED_D and bond.dim <= SMALL_SECTOR * len(bond.sectors)


def _is_not_negative(tensor: Tensor) -> bool:
    return tensor.dtype.kind == "f" and bool((tensor.data >= 0).all())

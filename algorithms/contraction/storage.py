"""Boundaries as state files hold them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, fields

from symtn.errors import InputError
from symtn.io.hdf5 import StoredBoundary
from symtn.lattice.pairs import Paired, can_pair
from symtn.lattice.tiling import Layer, Tiling
from symtn.tensor.tensor import Tensor

from ..solvers.convergence import Convergence
from .cell.ctmrg import CellCTMRG
from .fixed_point import FixedPoint
from .method import Contraction
from .search import kind_of


def stored(contraction: Contraction, boundary: FixedPoint) -> StoredBoundary:
    options = {"method": contraction.method, "cut": contraction.cut, **asdict(contraction)}
    return StoredBoundary(options, boundary.variables)


def restored(given: StoredBoundary, layer: Layer) -> tuple[Contraction, FixedPoint] | None:
    """A stored boundary as a start for this layer, or None if it has other legs."""
    options, variables = given
    if (kind := kind_of(options.get("method", ""), options.get("cut", ""))) is None:
        raise InputError(f"the state's environment has an unknown contraction: {options}")
    if issubclass(kind, CellCTMRG) != isinstance(layer, Tiling) or not _fits(layer, variables):
        return None
    contraction = kind(**{field.name: options[field.name] for field in fields(kind)})
    unchecked = Convergence(1.0, 0, "it was only read")
    return contraction, contraction.boundary(layer, variables, unchecked)


def _fits(layer: Layer, variables: Sequence[Tensor]) -> bool:
    """Whether the edges join the layer's sites."""
    edges = [tensor for tensor in variables if tensor.ndim > 2]
    if isinstance(layer, Tiling):
        if edges[0].ndim == 3 and can_pair(layer):  # one leg for both ket and bra
            layer = Paired.from_layer(layer)
        sites = [layer.turned[key] for key in sorted(layer.turned)]
    else:
        sites, edges = [layer], edges[:1]
    wanted = [tuple(leg.dual for leg in site.legs(0)) for site in sites]
    return [edge.legs[1:-1] for edge in edges] == wanted

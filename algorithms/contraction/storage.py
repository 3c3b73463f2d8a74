"""Environments as state files hold them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

from symtn.errors import InputError
from symtn.io.hdf5 import StoredBoundary
from symtn.lattice.mpo import MPO
from symtn.lattice.tiling import Tiling
from symtn.tensor.tensor import Tensor

from ..environments.environment import Environment
from ..solvers.convergence import Convergence
from .c4v.ctmrg import CTMRG
from .c4v.smooth import SmearedCTMRG
from .cell.ctmrg import CellCTMRG, SmearedCellCTMRG
from .mps.vumps import VUMPS

_KINDS: dict[tuple[str, str], Any] = {
    (kind.method, kind.cut): kind
    for kind in (CTMRG, SmearedCTMRG, VUMPS, CellCTMRG, SmearedCellCTMRG)
}


def stored(environment: Environment) -> list[StoredBoundary]:
    return [
        StoredBoundary({"method": c.method, "cut": c.cut, **asdict(c)}, boundary.variables)
        for c, boundary in zip(environment.contractions, environment.boundaries)
    ]


def restored(
    boundaries: Sequence[StoredBoundary], layers: Sequence[MPO | Tiling]
) -> Environment | None:
    """The stored boundaries as a start for these layers, or None if they have other legs."""
    if len(boundaries) != len(layers):
        return None
    contractions, found = [], []
    for (options, variables), layer in zip(boundaries, layers):
        if (kind := _KINDS.get((options.get("method", ""), options.get("cut", "")))) is None:
            raise InputError(f"the state's environment has an unknown contraction: {options}")
        if issubclass(kind, CellCTMRG) != isinstance(layer, Tiling) or not _fits(layer, variables):
            return None
        contractions.append(kind(**{f.name: options[f.name] for f in fields(kind)}))
        unchecked = Convergence(1.0, 0, "it was only read")
        found.append(contractions[-1].boundary(layer, variables, unchecked))
    return Environment(tuple(contractions), tuple(found))


def _fits(layer: MPO | Tiling, variables: Sequence[Tensor]) -> bool:
    """Whether the edges join the layer's sites."""
    edges = [tensor for tensor in variables if tensor.ndim > 2]
    if isinstance(layer, Tiling):
        sites = [layer.turned[key] for key in sorted(layer.turned)]
    else:
        sites, edges = [layer], edges[:1]
    wanted = [tuple(leg.dual for leg in site.legs(0)) for site in sites]
    return [edge.legs[1:-1] for edge in edges] == wanted

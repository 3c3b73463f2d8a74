"""Environments as state files hold them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, fields

from symtn.errors import InputError
from symtn.io.hdf5 import StoredBoundary
from symtn.lattice.mpo import MPO

from .convergence import Convergence
from .ctmrg import CTMRG
from .environment import Environment
from .smeared import SmearedCTMRG
from .vumps import VUMPS

_KINDS = {(kind.method, kind.cut): kind for kind in (CTMRG, SmearedCTMRG, VUMPS)}


def stored(environment: Environment) -> list[StoredBoundary]:
    return [
        StoredBoundary({"method": c.method, "cut": c.cut, **asdict(c)}, boundary.variables)
        for c, boundary in zip(environment.contractions, environment.boundaries)
    ]


def restored(boundaries: Sequence[StoredBoundary], layers: Sequence[MPO]) -> Environment | None:
    """The stored boundaries as a start for these layers, or None if they have other legs."""
    if len(boundaries) != len(layers):
        return None
    contractions, found = [], []
    for (options, variables), layer in zip(boundaries, layers):
        if (kind := _KINDS.get((options.get("method", ""), options.get("cut", "")))) is None:
            raise InputError(f"the state's environment has an unknown contraction: {options}")
        if next(t for t in variables if t.ndim > 2).legs[1:-1] != tuple(
            leg.dual for leg in layer.legs(0)
        ):
            return None
        contractions.append(kind(**{f.name: options[f.name] for f in fields(kind)}))
        unchecked = Convergence(1.0, 0, "it was only read")
        found.append(contractions[-1].boundary(layer, variables, unchecked))
    return Environment(tuple(contractions), tuple(found))

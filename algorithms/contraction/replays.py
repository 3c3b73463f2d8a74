"""When a computation on layers and their boundaries is replayed, and which program serves it."""

from __future__ import annotations

import math
from collections.abc import Hashable

from symtn.lattice.tiling import Layer, Tiling
from symtn.parallel import sharers

from .fixed_point import Variables

# With more entries in an enlarged corner, the interpreter takes a few percent of the time.
MAX_REPLAYED_ENTRIES = 300_000


def replay_key(what: Hashable, *pairs: tuple[Layer, Variables]) -> Hashable | None:
    """All that the layers and their variables are, but for their numbers.

    It is None where a replay would only hold memory. That of a cell also shares its cuts out.
    """
    key = [what]
    for layer, variables in pairs:
        geometry = (layer.cell, layer.shift) if isinstance(layer, Tiling) else None
        width = math.prod(leg.dim for leg in layer.stacks[0].legs(0))
        is_small = width * max(t.structure.size for t in variables) < MAX_REPLAYED_ENTRIES
        if not (is_small or (geometry and sharers(math.inf) > 1)):
            return None
        key += [geometry, layer.stacks[0].crossings]
        key += [(t.legs, t.charge, t.dtype) for t in (*layer.sheets, *variables)]
    return tuple(key)

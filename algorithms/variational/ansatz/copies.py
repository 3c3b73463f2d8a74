"""Between the environment of one tensor and that of a cell of its copies.

A unitary on the physical leg drops out of ⟨ψ|ψ⟩, so all copies have the same corners and edges.
"""

from __future__ import annotations

import numpy as np

from symtn.lattice.cell import ONE_SITE
from symtn.lattice.tiling import Tiling

from ...contraction.cell.ctmrg import as_cell
from ...environments.environment import Environment
from ...starts.frames import Frames


def spread(environment: Environment, frames: Frames) -> Environment:
    contraction, boundary = as_cell(environment.contractions[0], environment.norm)
    environment = Environment((contraction,), (boundary,), embedding=environment.embedding)
    layer = Tiling.between(frames.cell, frames.copies(environment.tensor))
    variables = [t.astype(layer.dtype) for t in environment.norm.variables for _ in layer.stacks]
    return environment.rebuilt(layer.kets, [variables], [layer])


def gathered(environment: Environment) -> Environment | None:
    """That of the first site, if all sites have the same."""
    variables, count = environment.norm.variables, len(environment.tensors)
    if not all(
        np.array_equal(t.data, variables[i - i % count].data) for i, t in enumerate(variables)
    ):
        return None
    layer = Tiling.between(ONE_SITE, environment.tensors[:1])
    return environment.rebuilt(layer.kets, [variables[::count]], [layer])

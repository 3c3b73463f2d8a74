"""Finite patches of a state or operator."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx

from ..errors import InputError, check_integer
from ..network.network import Network
from ..tensor.tensor import Tensor
from .cell import Cell
from .mpo import MPO
from .peps import PEPO, PEPS, frame_of
from .tiling import Tiling

MAX_SITES = 400
_STEPS = {"up": (-1, 0), "left": (0, -1), "down": (1, 0), "right": (0, 1)}


def finite_patch(
    lattice: PEPS | PEPO | MPO | Tiling, rows: int, columns: int, periodic: bool = False
) -> Network:
    """Cut a finite rectangle out of an infinite network, to be contracted exactly.

    Args:
        lattice: A `PEPS`, a `PEPO`, an `MPO`, or the network that `PEPS.layer` returns.
        rows: The number of sites along y.
        columns: The number of sites along x.
        periodic: Whether opposite sides are joined to form a torus.

    Returns:
        A `Network` with its tensors bound; call it to contract it. Its open legs are the physical
            ones, row by row, and then the virtual ones on the boundary, site by site. A node is
            called "row,column", or "row,column:layer" if a site has several layers.

    Examples:
        >>> torus = st.finite_patch(st.MPO(np.ones((2, 2, 2, 2))), 2, 2, periodic=True)
        >>> print(torus().item())  # two states on each of eight bonds
        256.0
    """
    if check_integer("rows", rows) * check_integer("columns", columns) > MAX_SITES:
        raise InputError(f"a patch has at most {MAX_SITES} sites, not {rows} × {columns}")
    if isinstance(lattice, PEPS) and frame_of(lattice).is_spiral:
        raise InputError("a finite patch cannot be cut from a spiral")
    if isinstance(lattice, Tiling) and lattice.stacks[0].crossings:
        raise InputError("a patch of a fermionic layer would lose its signs; cut it from the PEPS")
    cell, sites = _sites(lattice)
    checkerboard = cell is None and sites[0][0].legs[-4].dual != sites[0][0].legs[-2]
    if periodic and cell is not None and (rows % len(cell.rows) or columns % len(cell.rows[0])):
        raise InputError(f"a periodic patch of {rows} × {columns} does not fit the cell {cell}")
    if periodic and checkerboard and (rows % 2 or columns % 2):
        raise InputError("a periodic checkerboard of charged tensors needs even side lengths")
    grid = nx.grid_2d_graph(rows, columns)
    diagram, tensors, physical, rim = {}, [], [], []
    for i, j in grid:
        sheets = sites[0 if cell is None else cell.site(j, i)]
        for k, sheet in enumerate(sheets):
            name = f"{i},{j}:{k}" if len(sheets) > 1 else f"{i},{j}"
            if isinstance(lattice, MPO | Tiling):
                edges = [f"{i},{j}:joint{n}" for n in (k, k - 1) if 0 <= n < len(sheets) - 1]
            else:
                edges = [f"{name}:s{n}" for n in range(sheet.ndim - 4)]
                physical += edges
            for side, (di, dj) in _STEPS.items():
                if not periodic and (i + di, j + dj) not in grid:
                    rim.append(f"{name}:{side}")
                    edges.append(rim[-1])
                else:  # a bond is named after the site above it or to its left
                    owner = (i + min(di, 0)) % rows, (j + min(dj, 0)) % columns
                    edges.append(f"{owner[0]},{owner[1]}:{k}:{'down' if di else 'right'}ward")
            diagram[name] = edges
            tensors.append(sheet.dual if checkerboard and (i + j) % 2 else sheet)
    return Network(physical + rim, **diagram).bind(*tensors)


def _sites(lattice: PEPS | PEPO | MPO | Tiling) -> tuple[Cell | None, list[Sequence[Tensor]]]:
    """The cell, and the sheets of each of its sites."""
    if isinstance(lattice, MPO):
        return None, [lattice.sheets]
    if isinstance(lattice, Tiling):
        return lattice.cell, [stack.sheets for stack in lattice.stacks]
    return lattice.cell, [[tensor] for tensor in lattice.tensors]

"""Lattices in space. Their two vectors are the x and the y of the tensors' square grid."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_integer
from .cell import ONE_SITE, Cell, CellSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Site = tuple[int, int, int]
SiteSpec = int | Sequence[int]

# Distances that agree to this share are one, so that 0.866 serves for √3/2.
SAME_DISTANCE = 1e-3
MAX_PAIRS = 5_000_000
HEIGHT = math.sqrt(3) / 2  # of a triangle


class Lattice:
    """Sites (x, y, b) lie at x·vectors[0] + y·vectors[1] + basis[b]. (x, y) means b = 0.

    One PEPS tensor holds all sites of the basis.

    Args:
        vectors: Two, or one for a chain. Positions may have a third coordinate.
        basis: The positions within one tensor. Where they differ between the sites of the cell, a
            dict of them by label.
        cell: The period of the couplings, as for `Cell.of`; for a chain also a number.

    Examples:
        >>> honeycomb = st.models.Lattice.honeycomb()
        >>> honeycomb.bonds(1)[0], len(honeycomb.bonds(2))
        (((0, 0, 0), (0, 0, 1)), 6)
    """

    def __init__(
        self,
        vectors: ArrayLike,
        basis: ArrayLike | Mapping[str, ArrayLike] = ((0, 0),),
        cell: CellSpec | int | None = None,
    ) -> None:
        spec: Any = f"{cell}x1" if isinstance(cell, numbers.Integral) else cell
        self.cell = ONE_SITE if spec is None else Cell.of(spec)
        each = self.cell.listed("basis", basis) if isinstance(basis, Mapping) else [basis]
        arrays = [_points("vectors", vectors), *(_points("basis", own) for own in each)]
        size = max(2, *(array.shape[1] for array in arrays))
        self.vectors, *bases = (np.pad(a, ((0, 0), (0, size - a.shape[1]))) for a in arrays)
        if len(self.vectors) > 2 or np.linalg.matrix_rank(self.vectors) < len(self.vectors):
            raise InputError(f"a lattice has one vector or two independent ones, not {vectors!r}")
        if len({len(own) for own in bases}) > 1:
            raise InputError("the basis needs as many sites for each label of the cell")
        if len(self.vectors) == 1 and len(self.cell.rows) > 1:
            raise InputError(f"the cell of a chain has one row, unlike {self.cell}")
        self.basis, self._bases = bases[0], np.array(bases * (len(self.cell) // len(bases)))

    @staticmethod
    def square(cell: CellSpec | None = None) -> Lattice:
        """With neighbours 1 apart, like all that follow."""
        return Lattice([(1, 0), (0, 1)], cell=cell)

    @staticmethod
    def triangular(cell: CellSpec | None = None) -> Lattice:
        """The vectors are 60° apart, so the third bond joins (0, 1) and (1, 0)."""
        return Lattice([(1, 0), (0.5, HEIGHT)], cell=cell)

    @staticmethod
    def honeycomb(cell: CellSpec | None = None) -> Lattice:
        """The site (0, 0, 1) has the neighbours (0, 0, 0), (1, 0, 0) and (0, 1, 0)."""
        return Lattice([(2 * HEIGHT, 0), (HEIGHT, 1.5)], [(0, 0), (HEIGHT, 0.5)], cell)

    @staticmethod
    def kagome(cell: CellSpec | None = None) -> Lattice:
        """The basis is a triangle that points upwards."""
        return Lattice([(2, 0), (1, 2 * HEIGHT)], [(0, 0), (1, 0), (0.5, HEIGHT)], cell)

    @staticmethod
    def chain(cell: CellSpec | int | None = None) -> Lattice:
        """Its sites are (x, 0, 0), or just x."""
        return Lattice([(1, 0)], cell=cell)

    @property
    def sites(self) -> list[Site]:
        """Those of one period."""
        return [(x, y, b) for x, y in self.cell.places for b in range(len(self.basis))]

    def position(self, site: SiteSpec) -> np.ndarray:
        """The coordinates of any site."""
        x, y, b = site_of(self, site)
        return (x, y)[: len(self.vectors)] @ self.vectors + self._bases[self.cell.site(x, y), b]

    def bonds(self, n: int = 1) -> list[tuple[Site, Site]]:
        """The n-th neighbours of one period, each pair once. The first of a pair is in `sites`."""
        n, radius = check_integer("n", n), float(np.linalg.norm(self.vectors, axis=1).min())
        while True:
            pairs, distances = self._pairs_within(radius)
            ordered = np.sort(distances)
            starts = ordered[np.diff(ordered, prepend=0) > SAME_DISTANCE * ordered]
            if len(starts) > n:
                chosen = pairs[(starts[n - 1] <= distances) & (distances < starts[n])]
                return [(tuple(i), tuple(j)) for i, j in chosen.tolist()]
            radius *= 1.5

    def _pairs_within(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """With their distances. The second site comes after the first, in the order of tuples."""
        spread = np.linalg.norm(np.ptp(self._bases, axis=(0, 1)))
        reach = (radius + spread) * np.linalg.norm(np.linalg.pinv(self.vectors), axis=0)
        width, height = np.append(np.ceil(reach), 0)[:2].astype(int).tolist()
        if (width + 1) * (2 * height + 1) * len(self.basis) * len(self.sites) > MAX_PAIRS:
            raise InputError(f"these neighbours lie past the limit of {MAX_PAIRS} pairs of sites")
        grid = np.mgrid[-height : height + 1, : width + 1, : len(self.basis)].reshape(3, -1)
        steps, rows = grid[[1, 0, 2]].T, np.array(self.cell.rows)
        steps = steps[np.argsort(np.abs(steps[:, 1]), kind="stable")]
        pairs, distances = [], []
        for site in self.sites:
            (dx, dy, b), others = steps.T, steps + np.array([*site[:2], 0])
            is_after = np.where(dx, dx > 0, np.where(dy, dy > 0, b > site[2]))
            labels = rows[others[:, 1] % len(rows), others[:, 0] % rows.shape[1]]
            places = others[:, : len(self.vectors)] @ self.vectors + self._bases[labels, b]
            lengths = np.linalg.norm(places - self.position(site), axis=1)
            if (same := is_after & (lengths < 1e-9 * radius)).any():
                raise InputError(f"the sites {site} and {(*others[same][0].tolist(),)} coincide")
            chosen = is_after & (lengths <= radius)
            pairs.append(np.stack(np.broadcast_arrays(site, others[chosen]), axis=1))
            distances.append(lengths[chosen])
        return np.concatenate(pairs), np.concatenate(distances)

    def plot(
        self, result: Any = None, path: str | Path | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw the sites and the nearest bonds, or a `result` on them; saved to any `path`."""
        from .drawing import draw_lattice

        if isinstance(result, str | Path):
            result, path = None, result
        if result is None:
            return draw_lattice(self, path, ax)
        if not hasattr(result, "plot_order"):
            raise InputError(f"a lattice can show the result of a PEPS, not {result!r}")
        return result.plot_order(path, ax)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lattice) and arguments_of(self) == arguments_of(other)

    def __hash__(self) -> int:
        return hash(self.cell)

    def __repr__(self) -> str:
        return f"Lattice({', '.join(f'{k}={v!r}' for k, v in arguments_of(self).items())})"


def arguments_of(lattice: Lattice) -> dict[str, Any]:
    """Those of its constructor, as plain lists."""
    bases, cell = lattice._bases, lattice.cell
    basis = dict(zip(cell.labels, bases.tolist())) if np.ptp(bases, axis=0).any() else None
    return {
        "vectors": lattice.vectors.tolist(),
        "basis": basis or lattice.basis.tolist(),
        "cell": cell.pattern,
    }


def checked_site(given: Any) -> Site:
    parts = list(given) if isinstance(given, tuple | list) or np.ndim(given) == 1 else [given]
    if not 0 < len(parts) <= 3 or not all(isinstance(n, numbers.Integral) for n in parts):
        raise InputError(f"a site is (x, y) or (x, y, b), in whole numbers; not {given!r}")
    x, y, b = map(int, [*parts, 0, 0][:3])
    return x, y, b


def site_of(lattice: Lattice, given: SiteSpec) -> Site:
    _, y, b = site = checked_site(given)
    if not 0 <= b < (count := len(lattice.basis)):
        known = "only b = 0" if count == 1 else f"b = 0 to {count - 1}"
        raise InputError(f"the site {site} lies outside the basis, which has {known}")
    if y and len(lattice.vectors) == 1:
        raise InputError(f"the site {site} lies outside the chain, which has only y = 0")
    return site


def _points(name: str, given: Any) -> np.ndarray:
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 2 or not array.size or array.shape[1] > 3 or not np.isfinite(array).all():
        raise InputError(f"{name} lists points of two or three coordinates each, not {given!r}")
    return array


SQUARE = Lattice.square()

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
    """A Bravais lattice with a basis, on which a Hamiltonian is written.

    The site (x, y, b) lies at x·vectors[0] + y·vectors[1] + basis[b], and (x, y) is short for
    (x, y, 0). One PEPS tensor holds all sites of the basis, so (x, y) is also the position of that
    tensor on the square grid of the network.

    Args:
        vectors: The two primitive vectors, or one for a chain. They may have a third coordinate.
        basis: The positions of the sites within one tensor. If they differ between the tensors of
            the unit cell, give a dict from each label of the cell to its positions.
        cell: The unit cell with which the couplings repeat, in any form that `Cell.of` takes. For a
            chain it may be a number of tensors. By default it has one tensor.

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
        """Make the square lattice, with the primitive vectors (1, 0) and (0, 1).

        Args:
            cell: The unit cell with which the couplings repeat, in any form that `Cell.of` takes.
                By default it has one site.

        Returns:
            The lattice, with nearest neighbours a distance 1 apart.

        Examples:
            >>> st.models.Lattice.square().bonds(1)
            [((0, 0, 0), (1, 0, 0)), ((0, 0, 0), (0, 1, 0))]
        """
        return Lattice([(1, 0), (0, 1)], cell=cell)

    @staticmethod
    def triangular(cell: CellSpec | None = None) -> Lattice:
        """Make the triangular lattice, with the primitive vectors (1, 0) and (1/2, √3/2).

        The vectors are 60° apart, so the third bond of a triangle joins the sites (0, 1) and
        (1, 0).

        Args:
            cell: The unit cell with which the couplings repeat, in any form that `Cell.of` takes.
                By default it has one site.

        Returns:
            The lattice, with nearest neighbours a distance 1 apart.

        Examples:
            Each site has six neighbours, which makes three bonds per site.

            >>> len(st.models.Lattice.triangular().bonds(1))
            3
        """
        return Lattice([(1, 0), (0.5, HEIGHT)], cell=cell)

    @staticmethod
    def honeycomb(cell: CellSpec | None = None) -> Lattice:
        """Make the honeycomb lattice, with the primitive vectors (√3, 0) and (√3/2, 3/2).

        Each tensor holds two sites, at (0, 0) and (√3/2, 1/2). The site (0, 0, 1) has the
        neighbours (0, 0, 0), (1, 0, 0) and (0, 1, 0).

        Args:
            cell: The unit cell with which the couplings repeat, in any form that `Cell.of` takes.
                By default it has one tensor.

        Returns:
            The lattice, with nearest neighbours a distance 1 apart.

        Examples:
            >>> honeycomb = st.models.Lattice.honeycomb()
            >>> len(honeycomb.sites), len(honeycomb.bonds(1))
            (2, 3)
        """
        return Lattice([(2 * HEIGHT, 0), (HEIGHT, 1.5)], [(0, 0), (HEIGHT, 0.5)], cell)

    @staticmethod
    def kagome(cell: CellSpec | None = None) -> Lattice:
        """Make the kagome lattice, with the primitive vectors (2, 0) and (1, √3).

        Each tensor holds the three sites of a triangle, at (0, 0), (1, 0) and (1/2, √3/2).

        Args:
            cell: The unit cell with which the couplings repeat, in any form that `Cell.of` takes.
                By default it has one tensor.

        Returns:
            The lattice, with nearest neighbours a distance 1 apart.

        Examples:
            >>> kagome = st.models.Lattice.kagome()
            >>> len(kagome.sites), len(kagome.bonds(1))
            (3, 6)
        """
        return Lattice([(2, 0), (1, 2 * HEIGHT)], [(0, 0), (1, 0), (0.5, HEIGHT)], cell)

    @staticmethod
    def chain(cell: CellSpec | int | None = None) -> Lattice:
        """Make a chain, for `ground_state`. Its sites are written as (x, 0, 0), or just as x.

        Args:
            cell: The number of sites after which the couplings repeat, or a cell of one row. By
                default it is one site.

        Returns:
            The lattice, with nearest neighbours a distance 1 apart.

        Examples:
            >>> st.models.Lattice.chain(2).bonds(1)
            [((0, 0, 0), (1, 0, 0)), ((1, 0, 0), (2, 0, 0))]
        """
        return Lattice([(1, 0)], cell=cell)

    @property
    def sites(self) -> list[Site]:
        """The sites (x, y, b) of one unit cell: the whole basis for each of its tensors."""
        return [(x, y, b) for x, y in self.cell.places for b in range(len(self.basis))]

    def position(self, site: SiteSpec) -> np.ndarray:
        """Compute the position of a site in space.

        Args:
            site: Any site (x, y, b) of the infinite lattice; (x, y) and x are filled up with zeros.

        Returns:
            The Cartesian coordinates: two, or three if the lattice has a third.

        Examples:
            >>> st.models.Lattice.triangular().position((1, 1)).round(3).tolist()
            [1.5, 0.866]
        """
        x, y, b = site_of(self, site)
        return (x, y)[: len(self.vectors)] @ self.vectors + self._bases[self.cell.site(x, y), b]

    def bonds(self, n: int = 1) -> list[tuple[Site, Site]]:
        """List the pairs of n-th neighbours that belong to one unit cell.

        Repeating the list with the unit cell gives each such pair of the lattice exactly once.
        Distances that agree to one part in a thousand count as equal.

        Args:
            n: 1 for nearest neighbours, 2 for next-nearest neighbours, and so on.

        Returns:
            Pairs of sites (x, y, b). The first of a pair is in `sites`, and the second comes after
                it in the order of tuples.

        Examples:
            >>> st.models.Lattice.square().bonds(2)
            [((0, 0, 0), (1, -1, 0)), ((0, 0, 0), (1, 1, 0))]
        """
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
        """The pairs of sites within a radius, and their distances.

        Each pair is in the order of tuples.
        """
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

    def path(self, corners: str | Sequence[Any], points: int = 60) -> np.ndarray:
        """Make wave vectors along straight lines between special points of the Brillouin zone.

        A hexagonal lattice has the points G (the centre), K and M. Any other has G, X and Y (half
        of each reciprocal vector) and M (their sum). A chain has G and X.

        Args:
            corners: The labels of the points, as "G X M G", or a list of labels and wave vectors.
            points: The number of wave vectors. Each corner is one of them.

        Returns:
            An array of Cartesian wave vectors, whose attribute `labels` has the label of each
                corner by its index.

        Examples:
            >>> path = st.models.Lattice.triangular().path("G K M G", points=20)
            >>> path.labels, (path[8] / np.pi).round(3).tolist()
            ({0: 'G', 8: 'K', 12: 'M', 19: 'G'}, [1.333, 0.0])
        """
        from .zone import path_through

        return path_through(self, corners, points)

    def plot(
        self, result: Any = None, path: str | Path | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw the sites and the nearest-neighbour bonds, with the sites of one cell labelled.

        Args:
            result: A result of `optimize` or `measure`. If one is given, the picture is that of its
                `plot_order`, on the lattice of its own model. A file name here is taken as `path`.
            path: A .png, .pdf or .svg file to save the figure to.
            ax: Matplotlib axes to draw on; by default a new figure is made.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> figure = st.models.Lattice.kagome().plot()
            >>> [label.get_text() for label in figure.axes[0].texts]
            ['0,0,0', '0,0,1', '0,0,2']
        """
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
    """The arguments of a lattice's constructor, as plain lists."""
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

"""A state with its boundaries: what costs and observables are computed from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import InputError, check_distance
from symtn.io.hdf5 import StoredBoundary
from symtn.lattice.cell import LEFT, RIGHT, UP, Place
from symtn.lattice.embedding import Embedding
from symtn.lattice.geometry import Site
from symtn.lattice.spectrum import Levels
from symtn.lattice.tiling import Layer
from symtn.lattice.zone import checked_wave_vectors
from symtn.models.arrays import differ
from symtn.models.operators import Operator
from symtn.models.sums import Sum
from symtn.parallel import threads
from symtn.symmetry.groups import Charge, Trivial
from symtn.tensor import tape
from symtn.tensor.tensor import Tensor

from ..contraction.fixed_point import FixedPoint, Variables
from ..contraction.method import Contraction
from ..contraction.storage import restored
from .density import density_matrix
from .given import (
    OnSite,
    OnSites,
    checked_matrix,
    checked_sites,
    checked_step,
    is_list,
    named_operators,
    on_tensor,
    side_of,
    usual_operators,
)
from .lengths import per_length, sector_lengths, transfer_maps
from .obliques import oblique_correlator
from .peaks import Order
from .purity import PURE, is_product
from .structure_factor import Summation
from .surroundings import Surroundings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Kets = Tensor | Sequence[Tensor]


@dataclass(frozen=True, eq=False)
class Environment:
    """The contracted environment of an infinite PEPS, in which observables are measured.

    Get one from `environment`, or as the `environment` of a result. It holds the boundary of the
    double layer ⟨ψ|ψ⟩, and for a PEPO T also that of the triple layer ⟨ψ|T|ψ⟩.

    Sites, lengths and wave vectors refer to the state's lattice. Matrices are in the basis in which
    the model is written: a sublattice rotation or a spiral of the state is taken into account.

    Examples:
        >>> env = optimize(st.models.Heisenberg(), D=2, chi=8).environment
        >>> exchange = sum(np.kron(s, s) for s in st.models.spin_operators())
        >>> print(f"{env.expectation(exchange, [(0, 0), (1, 0)]):.3f}")
        -0.330
    """

    contractions: tuple[Contraction, ...]
    boundaries: tuple[FixedPoint, ...]
    embedding: Embedding = field(default_factory=Embedding)

    @property
    def norm(self) -> FixedPoint:
        """The boundary of ⟨ψ|ψ⟩: a `Boundary`, or for a state with a cell a `CellBoundary`."""
        return self.boundaries[0]

    @property
    def tensors(self) -> Sequence[Tensor]:
        """The PEPS tensor of each site of the cell."""
        return self.norm.mpo.tensors

    @property
    def tensor(self) -> Tensor:
        """The PEPS tensor at (0, 0)."""
        return self.tensors[0]

    @property
    def truncation(self) -> float:
        """The smallest Schmidt value of the boundary, which estimates the error from a finite χ.

        If there are two boundaries, it is the larger of their two values.
        """
        return max(boundary.truncation for boundary in self.boundaries)

    @cached_property
    def surroundings(self) -> Surroundings:
        """The corners and edges of ⟨ψ|ψ⟩, in which every measurement is written once."""
        with threads():
            corners = self.norm.corners(self.contractions[0].chi)
        cell = corners.cell.refined(self.embedding.frame.cell)
        return Surroundings(corners.on(cell), self.embedding)

    def _on_tensor(self, name: str, given: OnSite, site: Site) -> np.ndarray:
        return on_tensor(self.embedding, self.tensor.shape[0], name, given, site)

    @threads()
    def correlation_length(self) -> float:
        """Compute the correlation length of the boundary MPS of ⟨ψ|ψ⟩: the `xi` of a result.

        It is ξ = −1 / ln |λ₁/λ₀|, for the two leading eigenvalues of the MPS's transfer matrix over
        all charge sectors. On a unit cell it is the largest of all rows and columns.

        Returns:
            The length, in the units of the lattice's vectors. A product state has the length 0.

        Examples:
            This state has the correlations of the 2-D Ising model at β = 0.3, which has ξ = 1.58.
            A growing χ approaches that length from below.

            >>> root = np.sqrt([np.cosh(0.15), np.sinh(0.15)]) * np.array([[1, 1], [1, -1]])
            >>> state = st.PEPS(np.einsum("su,sl,sd,sr->suldr", root, root, root, root))
            >>> print(f"{environment(state, chi=4).correlation_length():.2f}")
            1.44
        """
        if self._is_product:
            return 0.0
        return max(own.correlation_length() for own in transfer_maps(self.norm, self.embedding))

    def lengths(self) -> dict[str, float]:
        """Compute the correlation lengths of the boundary MPS that a result records.

        Returns:
            A dict with `xi`, the value of `correlation_length`. If the tensors have charges and ξ
                is not 0, it also has `xi[Q]` for the neutral sector and for the two smallest
                charges Q. The parts of a charge of a product group are joined by colons.

        Examples:
            >>> environment(st.PEPS(np.ones((2, 1, 1, 1, 1))), chi=1).lengths()
            {'xi': 0.0}
        """
        found = {"xi": self.correlation_length()}
        if found["xi"] and self.tensor.group != Trivial:
            sectors = sector_lengths(transfer_maps(self.norm, self.embedding), self.tensor.group)
            found |= {f"xi[{':'.join(map(str, np.ravel(q)))}]": xi for q, xi in sectors.items()}
        return found

    def row_correlation_length(self) -> float:
        """Compute the correlation length of a row of sites between two boundaries.

        It is the `xi_row` of `measure`. This transfer matrix contains the PEPS tensors, unlike that
        of `correlation_length`, so it also sees correlations along decoupled chains.

        Returns:
            The length, in the units of the lattice's vectors. On a unit cell it is the largest of
                all rows and columns. A product state has the length 0.

        Examples:
            Decoupled AKLT chains have ξ = 1/ln 3.

            >>> chains = st.PEPS(np.reshape(st.models.spin_operators(), (3, 1, 2, 1, 2)), "1x1")
            >>> print(f"{environment(chains, chi=1).row_correlation_length():.4f}")
            0.9102
        """
        if self._is_product:
            return 0.0
        if len(self.norm.transfer_maps()) == 1:
            return self.norm.row_correlation_length() * float(self.embedding.steps.max())
        maps = self.surroundings.corners.row_maps().items()
        return max(
            per_length(transfer, self.embedding, side).correlation_length()
            for (side, _), transfer in maps
        )

    @cached_property
    def _is_product(self) -> bool:
        """Whether the state is a product, whose boundary can have idle states of any length.

        A thermal state has no idle states, and often too large a D for this test, which takes D⁸.
        """
        return not self.embedding.has_ancilla and is_product(self.norm, PURE)

    @threads()
    def rdm(self, sites: Sequence[Sequence[int]]) -> np.ndarray:
        """Compute the reduced density matrix of some sites.

        The cost grows as D² to the power of the shorter side of the rectangle round the sites.

        Args:
            sites: A list of different sites, each as (x, y) or (x, y, b).

        Returns:
            A Hermitian matrix of trace 1, with the sites in the order of `np.kron`. The expectation
                value of a matrix O on these sites is `np.trace(rdm @ O)`.

        Examples:
            Two neighbours of the Néel state are in the state ↑↓.

            >>> neel = st.PEPS(np.eye(2).reshape(2, 2, 1, 1, 1, 1), cell="checkerboard")
            >>> abs(environment(neel, chi=1).rdm([(0, 0), (1, 0)]).diagonal()).round(6).tolist()
            [0.0, 1.0, 0.0, 0.0]
        """
        return density_matrix(self.surroundings, checked_sites(sites, self.embedding.lattice))

    def expectation(
        self, operator: Operator | ArrayLike, sites: Sequence[Sequence[int]] = ((0, 0),)
    ) -> Any:
        """Compute the expectation value ⟨ψ|operator|ψ⟩ / ⟨ψ|ψ⟩.

        Args:
            operator: An `Operator`, such as `S.dot((0, 0), (1, 0))`, or a matrix in the order of
                `np.kron`.
            sites: The sites on which a matrix acts, each as (x, y) or (x, y, b). Leave it out for
                an `Operator`, which names its own sites.

        Returns:
            The expectation value. It is a real number for a Hermitian operator.

        Examples:
            >>> neel = st.PEPS(np.eye(2).reshape(2, 2, 1, 1, 1, 1), cell="checkerboard")
            >>> env, sz = environment(neel, chi=1), np.diag([0.5, -0.5])
            >>> print(f"{env.expectation(sz, [(1, 0)]):.2f}")
            -0.50
            >>> print(f"{env.expectation(st.models.Spin(1 / 2).dot((0, 0), (1, 0))):.2f}")
            -0.25
        """
        own, norm, d = checked_sites(sites, self.embedding.lattice), self.norm, self.tensor.shape[0]
        if isinstance(operator, Operator):
            if own != [(0, 0, 0)]:
                raise InputError("an operator sum has its own sites; `sites` goes with a matrix")
            with threads():
                value = self.surroundings.value(terms := Sum.of(operator, self.embedding, d))
            return tape.real(value) if terms.is_hermitian else value
        if len(own) > 1:
            matrix = checked_matrix("operator", operator, self.embedding.sizes(own, d))
            value = np.sum(self.rdm(own).T * matrix)
            return value.item() if differ(matrix, matrix.conj().T) else float(value.real)
        place, matrix = own[0][:2], self._on_tensor("operator", operator, own[0])
        parts = norm.mpo.stacks[norm.cell.site(*place)].acted(
            self.embedding.frame.seen(matrix, place)
        )
        value = sum((norm.expectation(part, place) for part in parts), 0.0)
        return value if differ(matrix, matrix.conj().T) else tape.real(value)

    @threads()
    def correlator(
        self,
        first: OnSite,
        second: OnSite,
        direction: Place = (1, 0),
        distance: int = 50,
        *,
        site: Sequence[int] = (0, 0),
        connected: bool = False,
    ) -> np.ndarray:
        """Compute ⟨first(site) second(site + r · direction)⟩ along a vector of the lattice.

        The operators may change the charge, as S⁺ does. The memory needed does not grow with the
        distance. The time grows with it along an axis or a diagonal, and else with its square.

        Args:
            first: A one-site matrix, or a function from a site to an `Operator`, such as `S.z`.
            second: The operator at the distance r, in either of these forms.
            direction: One step (x, y), in whole numbers of the primitive vectors.
            distance: The largest r.
            site: The site of the first operator, as (x, y) or (x, y, b). The second operator acts
                on sites with the same b.
            connected: Whether to subtract from each operator its expectation value.

        Returns:
            An array with the values for r = 1 to `distance`. It is real if the imaginary parts are
                negligible.

        Examples:
            >>> neel = st.PEPS(np.eye(2).reshape(2, 2, 1, 1, 1, 1), cell="checkerboard")
            >>> S = st.models.Spin(1 / 2)
            >>> environment(neel, chi=1).correlator(S.z, S.z, (0, 1), 3).round(6).tolist()
            [-0.25, 0.25, -0.25]
        """
        ((x, y, b),) = checked_sites([site], self.embedding.lattice)
        around, start = self.surroundings, self._on_tensor("first", first, (x, y, b))
        dx, dy = checked_step(direction, check_distance(distance))
        if not (dx and dy):
            ends = [self._on_tensor("second", second, (*p, b)) for p in around.corners.cell.places]
            n = abs(dx + dy)
            values = around.correlator(
                start, ends, (x, y), (dx // n, dy // n), n * distance, connected
            )
            return _real_if_close(values[n - 1 :: n])
        places = [(x + r * dx, y + r * dy) for r in range(1, distance + 1)]
        ends = [self._on_tensor("second", second, (*place, b)) for place in places]
        values = oblique_correlator(self._summation, start, ends, (x, y), (dx, dy))
        if not connected:
            values += around.mean(start, (x, y)) * np.array([*map(around.mean, ends, places)])
        return _real_if_close(values)

    @threads()
    def structure_factor(self, first: Any, second: Any, q: ArrayLike) -> Any:
        """Compute the static structure factor Σ_r exp(i q·r) ⟨first(0) second(r)⟩.

        The sum covers the infinite lattice, including r = 0, and is averaged over the site of the
        first operator. Each operator has its expectation value subtracted, which leaves out the
        Bragg peaks. A structure factor converges more slowly in χ than an energy does, so compare
        two values of χ. Many wave vectors are far cheaper in one call: they are then interpolated
        from a grid, to about 10⁻⁴ of the mean value.

        Args:
            first: A one-site matrix, or a function from a site to an `Operator`, such as `S.z`; or
                a list of these, such as the components of a spin.
            second: The operator at the position r, in any of these forms. Two lists give their dot
                product.
            q: The Cartesian wave vector (qx, qy), in radians per unit length of the lattice, or an
                array with such pairs on its last axis. A lattice with a third coordinate also takes
                (qx, qy, qz).

        Returns:
            A number, or an array with one for each wave vector. It is real if the imaginary parts
                are negligible.

        Raises:
            ConvergenceError: If the sum or its boundary does not converge at this χ.

        Examples:
            For independent spins along x, only ⟨Sz²⟩ = 1/4 at r = 0 contributes.

            >>> env = environment(st.PEPS(np.ones((2, 1, 1, 1, 1))), chi=1)
            >>> S = st.models.Spin(1 / 2)
            >>> print(f"{env.structure_factor(S.z, S.z, (np.pi, np.pi)):.3f}")
            0.250
        """
        firsts, seconds = ([*own] if is_list(own) else [own] for own in (first, second))
        if len(firsts) != len(seconds) or not firsts:
            raise InputError(
                f"a dot product needs two lists of one length, not {len(firsts)} and {len(seconds)}"
            )
        pairs = [
            (partial(self._on_tensor, "first", a), partial(self._on_tensor, "second", b))
            for a, b in zip(firsts, seconds)
        ]
        vectors = checked_wave_vectors(q, self.embedding.lattice)
        return _real_if_close(self._summation.dot_product(pairs, vectors))[()]

    @threads()
    def bragg_peaks(self, operators: Any = None) -> list[tuple[np.ndarray, float]]:
        """Find the wave vectors of the state's order.

        The weight of a peak at Q is Σ_O |mean of exp(i Q·r) ⟨O(r)⟩|², with the mean over all sites.
        Each peak is listed once, in the first Brillouin zone. If the basis of the lattice cancels
        it there, as for Néel order on the honeycomb lattice, it is listed in the nearest zone in
        which it has weight.

        Args:
            operators: A list of one-site matrices, or of functions from a site to an `Operator`. By
                default they are the three components of a spin, or the density of spinless
                fermions. For bosons, give `[B.n]` or `[B.a]`.

        Returns:
            A list of pairs (Q, weight), the strongest first. It is empty if there is no order.

        Examples:
            >>> neel = st.PEPS(np.eye(2).reshape(2, 2, 1, 1, 1, 1), cell="checkerboard")
            >>> ((Q, weight),) = environment(neel, chi=1).bragg_peaks()
            >>> (abs(Q) / np.pi).round(6).tolist(), round(weight, 6)
            ([1.0, 1.0], 0.25)
        """
        return Order.of(self.norm, self.embedding, self._listed(operators)).peaks()

    def _listed(self, operators: Any) -> list[OnSites]:
        site = self.embedding, self.tensor.shape[0]
        named = usual_operators(*site) if operators is None else named_operators(*site, operators)
        return [*named.values()]

    @threads()
    def plot_zone(
        self, path: str | Path | None = None, operators: Any = None, ax: Axes | None = None
    ) -> Figure:
        """Plot the structure factor over the Brillouin zone, with rings on the Bragg peaks.

        A lattice with a basis is shown out to twice its first zone. The colours are right to about
        1%; `structure_factor` gives more digits.

        Args:
            path: A .png, .pdf or .svg file to save the figure to.
            operators: Hermitian operators as for `bragg_peaks`. Their structure factors are added.
            ax: Matplotlib axes to draw on; by default a new figure is made.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> neel = st.PEPS(np.eye(2).reshape(2, 2, 1, 1, 1, 1), cell="checkerboard")
            >>> environment(neel, chi=1).plot_zone().axes[0].get_title()
            'rings: Bragg peaks, with weights up to 0.25'
        """
        from symtn.figures import check_plot_target
        from symtn.lattice.zone_map import plot_zone, zone_grid

        if path is not None:
            check_plot_target(Path(path))
        lattice, listed = self.embedding.lattice, self._listed(operators)
        grid, pairs = zone_grid(lattice), [(own, own) for own in listed]
        values = self._summation.for_a_picture().dot_product(pairs, grid).real
        peaks = Order.of(self.norm, self.embedding, listed).peaks_within(grid.max())
        return plot_zone(lattice, grid, values, peaks, path, ax)

    @cached_property
    def _summation(self) -> Summation:
        has_c4v = getattr(self.norm.mpo, "is_c4v", False) and self.tensor.dtype.kind == "f"
        return Summation(self.surroundings, self.contractions[0].chi, has_c4v)

    @threads()
    def spectrum(self, count: int = 4, direction: Place = (1, 0)) -> dict[Charge, Levels]:
        """Compute the leading eigenvalues of the transfer matrix of the boundary MPS.

        The eigenvalues are divided by the largest, and scaled to one unit of length of the lattice,
        so that λ = exp(−1/length + i·momentum). If the state repeats only after p sites, the
        momenta are known up to 2π/p.

        Args:
            count: The largest number of eigenvalues in each charge sector.
            direction: The direction of the transfer: (1, 0), (-1, 0), (0, 1) or (0, -1).

        Returns:
            A dict from each charge to a complex array of eigenvalues, by falling magnitude. Each
                array also has the attributes `lengths` and `momenta`. Without symmetry the only key
                is 0.

        Examples:
            This state has the correlations of the 2-D Ising model at β = 0.3. The second eigenvalue
            gives the correlation length.

            >>> root = np.sqrt([np.cosh(0.15), np.sinh(0.15)]) * np.array([[1, 1], [1, -1]])
            >>> state = st.PEPS(np.einsum("su,sl,sd,sr->suldr", root, root, root, root))
            >>> environment(state, chi=4).spectrum(2)[0].lengths.round(2).tolist()
            [inf, 1.44]
        """
        side, maps = side_of(direction), self.norm.transfer_maps()
        key = LEFT if side in (LEFT, RIGHT) else UP, 0
        if key not in maps and not self.norm.mpo.is_c4v:
            maps = self.surroundings.corners.transfer_maps()
        levels = per_length(maps.get(key, maps[LEFT, 0]), self.embedding, side).spectrum(count)
        return {q: w.conj() for q, w in levels.items()} if side in (UP, LEFT) else levels

    def boundary_spectrum(self) -> dict[Charge, np.ndarray]:
        """Compute the Schmidt values of the boundary MPS of ⟨ψ|ψ⟩.

        They show how well χ holds the environment. They are not the entanglement spectrum of the
        physical state between two half planes.

        Returns:
            A dict from each charge to its Schmidt values, in falling order. The squares of all
                values add up to 1. Without symmetry the only key is 0.

        Examples:
            The boundary of a product state is not entangled.

            >>> env = environment(st.PEPS(np.ones((2, 1, 1, 1, 1))), chi=1)
            >>> env.boundary_spectrum()[0].round(6).tolist()
            [1.0]
        """
        return self.norm.schmidt_values()

    def layers(self, A: Kets, like: Sequence[Layer] = ()) -> list[Any]:
        """The same networks for another tensor, or for those of a cell."""
        kets = [A] if isinstance(A, Tensor) else A
        return [layer.with_kets(kets) for layer in like or [b.mpo for b in self.boundaries]]

    def rebuilt(
        self, A: Kets, variables: Sequence[Variables], layers: Sequence[Layer] = ()
    ) -> Environment:
        """This environment as a function of the tensor and of each boundary's variables.

        What lies between ket and bra comes from `layers`, by default its own.
        """
        jobs = zip(self.contractions, self.layers(A, layers), variables, self.boundaries)
        boundaries = (c.boundary(mpo, x, old.convergence) for c, mpo, x, old in jobs)
        return replace(self, boundaries=tuple(boundaries))

    def followed(self, A: Kets, tol: float) -> Environment:
        """The environment of a nearby tensor, with the same kept states."""
        jobs = zip(self.contractions, self.layers(A), self.boundaries)
        return replace(self, boundaries=tuple(c.follow(mpo, old, tol) for c, mpo, old in jobs))

    def refined(self, tol: float) -> Environment:
        """The environment converged further, as far as each boundary can be."""
        pairs = zip(self.followed(self.tensors, tol).boundaries, self.boundaries)
        boundaries = (
            new.with_problem("")
            if old.convergence.converged and new.convergence.error < old.convergence.error
            else old
            for new, old in pairs
        )
        return replace(self, boundaries=tuple(boundaries))

    def settled(self, tol: float) -> Environment:
        """The environment with the right states kept. It is this very one if they were."""
        boundaries = tuple(c.settle(b, tol) for c, b in zip(self.contractions, self.boundaries))
        return self if boundaries == self.boundaries else replace(self, boundaries=boundaries)

    def under(self, contractions: Sequence[Contraction], tol: float) -> Environment:
        """The same phase of the same tensor, with another χ, cut or method."""
        other = replace(self, contractions=tuple(contractions))
        return other.followed(self.tensors, tol).settled(tol)

    def enlarged(self, contractions: Sequence[Contraction], tol: float) -> Environment:
        """The environment of the same state and phase at a larger χ.

        Unlike `under`, it does not verify the last few kept states.
        """
        boundaries = (c.enlarge(b, tol) for c, b in zip(contractions, self.boundaries))
        return replace(self, contractions=tuple(contractions), boundaries=tuple(boundaries))

    @property
    def problem(self) -> str:
        """The reason why a boundary has not reached a fixed point, or "" if all have."""
        outcomes = (boundary.convergence for boundary in self.boundaries)
        return next((outcome.problem for outcome in outcomes if not outcome.is_fixed_point), "")

    def differs_from(self, other: Environment) -> bool:
        """Whether a boundary has reached another fixed point, and not just another branch."""
        return any(map(FixedPoint.differs_from, self.boundaries, other.boundaries))

    def __repr__(self) -> str:
        first = self.contractions[0]
        return f"<Environment by {first.method} with χ = {first.chi} and a {first.cut} cut>"


def _real_if_close(values: np.ndarray) -> np.ndarray:
    size = np.abs(values).max(initial=0)
    return values.real if np.abs(values.imag).max(initial=0) <= 1e-8 * size + 1e-14 else values


def as_start(given: Sequence[StoredBoundary], layers: Sequence[Layer]) -> Environment | None:
    """Stored boundaries as a start for these layers, or None if they have other legs."""
    if len(given) != len(layers):
        return None
    pairs = [pair for pair in map(restored, given, layers) if pair is not None]
    return Environment(*zip(*pairs)) if len(pairs) == len(layers) else None

"""A state with its boundaries: what costs and observables are computed from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import InputError
from symtn.io.hdf5 import StoredBoundary
from symtn.lattice.cell import LEFT, RIGHT, UP, Place
from symtn.lattice.mpo import Stack
from symtn.lattice.spectrum import Levels
from symtn.lattice.tiling import Layer
from symtn.models.arrays import checked_array, differ
from symtn.network.network import Network
from symtn.parallel import threads
from symtn.symmetry.groups import Charge, Trivial
from symtn.tensor.tensor import Tensor

from ..contraction.fixed_point import FixedPoint, Variables
from ..contraction.method import Contraction
from ..contraction.storage import restored
from .density import density_matrix
from .structure_factor import Summation
from .surroundings import Surroundings, checked_sites, side_of

ONE_SITE_DENSITY = Network(N="u U l L d D r R", ket="s u l d r", bra="S U L D R", out="s S")

# A site whose density matrix is this close to a pure one is not entangled.
PURE = 1e-11
RECORDED_SECTORS = 2

Kets = Tensor | Sequence[Tensor]


@dataclass(frozen=True, eq=False)
class Environment:
    """The infinite network round the sites of a PEPS, whichever contraction found it.

    It has one boundary for the norm ⟨ψ|ψ⟩, and for a PEPO T a second one for ⟨ψ|T|ψ⟩.
    Get one from `environment`, or from a result. Sites are (x, y), with y growing downwards, and
    operators are matrices in the basis of the model's terms.

    Examples:
        >>> env = optimize(st.models.Heisenberg(), D=2, chi=8).environment
        >>> exchange = sum(np.kron(s, s) for s in st.models.spin_operators())
        >>> print(f"{env.expectation(exchange, [(0, 0), (1, 0)]):.3f}")
        -0.330
    """

    contractions: tuple[Contraction, ...]
    boundaries: tuple[FixedPoint, ...]
    rotation: np.ndarray | None = None  # of every second site, for a state without a cell

    @property
    def norm(self) -> FixedPoint:
        """The boundary of ⟨ψ|ψ⟩: a `Boundary`, or for a state with a cell a `CellBoundary`."""
        return self.boundaries[0]

    @property
    def tensors(self) -> Sequence[Tensor]:
        """The PEPS tensor of each site of the cell."""
        return self.norm.mpo.kets

    @property
    def tensor(self) -> Tensor:
        """The PEPS tensor at (0, 0)."""
        return self.tensors[0]

    @property
    def truncation(self) -> float:
        """The largest of the boundaries' smallest Schmidt values."""
        return max(boundary.truncation for boundary in self.boundaries)

    @cached_property
    def surroundings(self) -> Surroundings:
        """The corners and edges of ⟨ψ|ψ⟩, in which every measurement is written once."""
        with threads():
            return Surroundings(self.norm.corners(self.contractions[0].chi), self.rotation)

    def _operator(self, name: str, given: ArrayLike, sites: int = 1) -> np.ndarray:
        d = self.tensor.shape[0]
        return checked_array(name, given, (d**sites,) * 2, (d,) * 2 * sites).reshape(d**sites, -1)

    @threads()
    def correlation_length(self) -> float:
        """ξ of the norm's boundary: the `xi` of the record. That of a product state is 0."""
        return 0.0 if self._is_product else self.norm.correlation_length()

    def lengths(self) -> dict[str, float]:
        """`xi`, and with charges `xi[Q]` for some sectors, as the record holds them."""
        xi = self.correlation_length()
        sectors = self._sector_lengths() if xi and self.tensor.group != Trivial else {}
        return {"xi": xi} | {
            f"xi[{':'.join(map(str, np.ravel(q)))}]": x for q, x in sectors.items()
        }

    def row_correlation_length(self) -> float:
        """The same for a row of sites between two boundaries: the `xi_row` of `measure`."""
        return 0.0 if self._is_product else self.norm.row_correlation_length()

    @cached_property
    def _is_product(self) -> bool:
        """Its boundary can have idle states, whose length means nothing."""
        for s, ket in enumerate(self.tensors):
            N = self.norm.site_environment(s)
            rho = ONE_SITE_DENSITY(N, ket, ket.conj()).to_dense()
            if np.abs(1 - np.trace(rho @ rho) / np.trace(rho) ** 2) > PURE:
                return False
        return True

    @threads()
    def rdm(self, sites: Sequence[Place]) -> np.ndarray:
        """The reduced density matrix of some sites (x, y), in the order of `np.kron`.

        It is Hermitian, with trace 1. Its cost grows as D² to the power of the shorter side of the
        rectangle round the sites.
        """
        return density_matrix(self.surroundings, checked_sites(sites))

    def expectation(self, operator: ArrayLike, sites: Sequence[Place] = ((0, 0),)) -> Any:
        """⟨ψ|operator|ψ⟩ / ⟨ψ|ψ⟩ for a matrix on these sites, in the order of `np.kron`."""
        places, norm = checked_sites(sites), self.norm
        matrix = self._operator("operator", operator, len(places))
        if len(places) > 1:
            value = np.sum(self.rdm(places).T * matrix)
            return value.item() if differ(matrix, matrix.conj().T) else float(value.real)
        if (turn := self.rotation) is not None and sum(places[0]) % 2:
            matrix = turn.conj().T @ matrix @ turn
        stack = norm.mpo.stacks[norm.cell.site(*places[0])]
        return sum((norm.expectation(part, places[0]) for part in stack.acted(matrix)), 0.0)

    @threads()
    def correlator(
        self,
        first: ArrayLike,
        second: ArrayLike,
        direction: Place = (1, 0),
        distance: int = 50,
        *,
        site: Place = (0, 0),
        connected: bool = False,
    ) -> np.ndarray:
        """⟨first(site) second(site + r · direction)⟩ for r = 1 to `distance`, in constant memory.

        The one-site matrices may change the charge, as S⁺ does. If `connected`, each has its mean
        taken off.
        """
        around, (site,) = self.surroundings, checked_sites([site])
        boundary, towards = around.corners, side_of(direction)

        def acted(name: str, given: ArrayLike, s: int) -> list[Stack]:
            operator, stack = self._operator(name, given), boundary.mpo.stacks[s]
            operator = around.centred(operator, s) if connected else operator
            return around.acted(stack, s, operator)

        firsts = acted("first", first, boundary.cell.site(*site))
        seconds = [acted("second", second, s) for s in range(len(boundary.cell))]
        return _real_if_close(boundary.correlators(firsts, seconds, distance, site, towards))

    @threads()
    def structure_factor(self, first: ArrayLike, second: ArrayLike, q: ArrayLike) -> Any:
        """Σ_r exp(i q·r) ⟨first(0) second(r)⟩ over the infinite lattice, for each site.

        Each operator has its mean taken off, which leaves out the Bragg peaks. `q` is (qx, qy), or
        an array of such pairs.
        """
        operators = self._operator("first", first), self._operator("second", second)
        momenta = checked_array("q", q)
        if momenta.shape[-1:] != (2,) or np.iscomplexobj(momenta):
            raise InputError(f"q is a real pair (qx, qy), or an array of such pairs; not {q!r}")
        values = [self._summation.structure_factor(*operators, k) for k in momenta.reshape(-1, 2)]
        return _real_if_close(np.reshape(values, momenta.shape[:-1]))[()]

    @cached_property
    def _summation(self) -> Summation:
        return Summation(self.surroundings, self.contractions[0].chi)

    @threads()
    def spectrum(self, count: int = 4, direction: Place = (1, 0)) -> dict[Charge, Levels]:
        """For each charge, the leading eigenvalues of the boundary's transfer matrix for one site.

        They are divided by the largest, and have `lengths` and `momenta`. If the state repeats only
        after p sites, momenta are known up to 2π/p.
        """
        side, maps = side_of(direction), self.norm.transfer_maps()
        key = LEFT if side in (LEFT, RIGHT) else UP, 0
        if key not in maps and not self.norm.mpo.is_c4v:
            maps = self.surroundings.corners.transfer_maps()
        levels = maps.get(key, maps[LEFT, 0]).spectrum(count)
        return {q: w.conj() for q, w in levels.items()} if side in (UP, LEFT) else levels

    def _sector_lengths(self) -> dict[Charge, float]:
        """The length within the neutral sector, and within those of the smallest charges."""
        group = self.tensor.group
        lengths: dict[Charge, float] = {}
        for transfer in self.norm.transfer_maps().values():
            charges = [q for q in transfer.charges if q != group.zero and q >= group.negate(q)]
            few = sorted(charges, key=lambda q: np.abs(q).sum())[:RECORDED_SECTORS]
            for q, levels in transfer.spectrum(2, few).items():
                own = levels.lengths[int(q == group.zero) :]
                lengths[q] = float(max(lengths.get(q, 0), *own, 0))
        return lengths

    def entanglement_spectrum(self) -> dict[Charge, np.ndarray]:
        """The Schmidt values of the boundary, by charge. Their squares add up to 1."""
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
        """Converged for a nearby tensor, with the same kept states."""
        jobs = zip(self.contractions, self.layers(A), self.boundaries)
        return replace(self, boundaries=tuple(c.follow(mpo, old, tol) for c, mpo, old in jobs))

    def refined(self, tol: float) -> Environment:
        """Converged further, as far as each boundary can be."""
        pairs = zip(self.followed(self.tensors, tol).boundaries, self.boundaries)
        boundaries = (
            new
            if old.convergence.converged and new.convergence.error < old.convergence.error
            else old
            for new, old in pairs
        )
        return replace(self, boundaries=tuple(boundaries))

    def settled(self, tol: float) -> Environment:
        """With the right states kept. It is this very environment if they were."""
        boundaries = tuple(c.settle(b, tol) for c, b in zip(self.contractions, self.boundaries))
        return self if boundaries == self.boundaries else replace(self, boundaries=boundaries)

    def under(self, contractions: Sequence[Contraction], tol: float) -> Environment:
        """The same phase of the same tensor, with another χ, cut or method."""
        other = replace(self, contractions=tuple(contractions))
        return other.followed(self.tensors, tol).settled(tol)

    @property
    def problem(self) -> str:
        """Why a boundary is no fixed point; empty if all are."""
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

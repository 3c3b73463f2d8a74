"""A state with its boundaries: what costs and observables are computed from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import InputError
from symtn.io.hdf5 import StoredBoundary
from symtn.lattice.cell import DOWN, LEFT, RIGHT, UP, Place
from symtn.lattice.embedding import Embedding
from symtn.lattice.geometry import Site
from symtn.lattice.spectrum import Levels, TransferMap
from symtn.lattice.tiling import Layer
from symtn.models.arrays import checked_array, differ
from symtn.models.operators import Operator
from symtn.models.sums import Sum
from symtn.network.network import Network
from symtn.parallel import threads
from symtn.symmetry.groups import Charge, Trivial
from symtn.tensor import tape
from symtn.tensor.tensor import Tensor

from ..contraction.fixed_point import FixedPoint, Variables
from ..contraction.method import Contraction
from ..contraction.storage import restored
from .density import density_matrix
from .given import OnSite, checked_matrix, checked_sites, on_tensor, side_of
from .structure_factor import Summation
from .surroundings import Surroundings

ONE_SITE_DENSITY = Network(N="u U l L d D r R", ket="s u l d r", bra="S U L D R", out="s S")

# A site whose density matrix is this close to a pure one is not entangled.
PURE = 1e-11
# A rough descent to a product state comes this close.
UNENTANGLED = 1e-4
RECORDED_SECTORS = 2

Kets = Tensor | Sequence[Tensor]


@dataclass(frozen=True, eq=False)
class Environment:
    """The infinite network round the sites of a PEPS, whichever contraction found it.

    It has one boundary for the norm ⟨ψ|ψ⟩, and for a PEPO T a second one for ⟨ψ|T|ψ⟩.
    Get one from `environment`, or from a result. Sites, lengths and wave vectors are those of the
    state's lattice, and matrices are in the basis of the model's terms.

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
        """The largest of the boundaries' smallest Schmidt values."""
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
        """ξ of the norm's boundary: the `xi` of the record. That of a product state is 0."""
        if self._is_product:
            return 0.0
        return max(transfer.correlation_length() for transfer in self._transfer_maps().values())

    def _transfer_maps(self) -> dict[tuple[int, int], TransferMap]:
        """For a unit of length. A boundary that has one serves for both directions."""
        maps = self.norm.transfer_maps()
        return {
            key: self._in_space(transfer, key[0], len(maps) > 1) for key, transfer in maps.items()
        }

    def _in_space(self, transfer: TransferMap, side: int, has_side: bool = True) -> TransferMap:
        steps = self.embedding.steps
        step = steps[int(side in (UP, DOWN))] if has_side else steps.max()
        return replace(transfer, period=transfer.period * float(step))

    def lengths(self) -> dict[str, float]:
        """`xi`, and with charges `xi[Q]` for some sectors, as the record holds them."""
        xi = self.correlation_length()
        sectors = self._sector_lengths() if xi and self.tensor.group != Trivial else {}
        return {"xi": xi} | {
            f"xi[{':'.join(map(str, np.ravel(q)))}]": x for q, x in sectors.items()
        }

    def row_correlation_length(self) -> float:
        """The same for a row of sites between two boundaries: the `xi_row` of `measure`."""
        if self._is_product:
            return 0.0
        if len(self.norm.transfer_maps()) == 1:
            return self.norm.row_correlation_length() * float(self.embedding.steps.max())
        maps = self.surroundings.corners.row_maps().items()
        return max(
            self._in_space(transfer, side).correlation_length() for (side, _), transfer in maps
        )

    @cached_property
    def _is_product(self) -> bool:
        """Its boundary can have idle states, whose length means nothing.

        A thermal state has no idle states, and often too large a D for this test, which takes D⁸.
        """
        return not self.embedding.has_ancilla and is_product(self, PURE)

    @threads()
    def rdm(self, sites: Sequence[Sequence[int]]) -> np.ndarray:
        """The reduced density matrix of some sites, in the order of `np.kron`.

        It is Hermitian, with trace 1. Its cost grows as D² to the power of the shorter side of the
        rectangle round the sites.
        """
        return density_matrix(self.surroundings, checked_sites(sites, self.embedding.lattice))

    def expectation(
        self, operator: Operator | ArrayLike, sites: Sequence[Sequence[int]] = ((0, 0),)
    ) -> Any:
        """⟨ψ|operator|ψ⟩ / ⟨ψ|ψ⟩, for an operator sum, or for a matrix on these sites."""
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
        return sum((norm.expectation(part, place) for part in parts), 0.0)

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
        """⟨first(site) second(site + r · direction)⟩ for r = 1 to `distance`, in constant memory.

        Each is a one-site matrix, or a function such as `S.z`. They may change the charge, as S⁺
        does. If `connected`, each has its mean taken off.
        """
        ((x, y, b),) = checked_sites([site], self.embedding.lattice)
        around, start = self.surroundings, self._on_tensor("first", first, (x, y, b))
        ends = [self._on_tensor("second", second, (*p, b)) for p in around.corners.cell.places]
        values = around.correlator(start, ends, (x, y), direction, distance, connected)
        return _real_if_close(values)

    @threads()
    def structure_factor(self, first: OnSite, second: OnSite, q: ArrayLike) -> Any:
        """Σ_r exp(i q·r) ⟨first(0) second(r)⟩ over the infinite lattice, for each site.

        Each operator has its mean taken off, which leaves out the Bragg peaks. `q` is (qx, qy), or
        an array of such pairs. A lattice with a third coordinate also takes (qx, qy, qz).
        """
        operators = (
            partial(self._on_tensor, "first", first),
            partial(self._on_tensor, "second", second),
        )
        momenta, sizes = checked_array("q", q), {(2,), self.embedding.lattice.vectors.shape[1:]}
        if momenta.shape[-1:] not in sizes or np.iscomplexobj(momenta):
            raise InputError(f"q is a real pair (qx, qy), or an array of such pairs; not {q!r}")
        each = momenta.reshape(-1, momenta.shape[-1])
        values = [self._summation.structure_factor(*operators, k) for k in each]
        return _real_if_close(np.reshape(values, momenta.shape[:-1]))[()]

    @cached_property
    def _summation(self) -> Summation:
        return Summation(self.surroundings, self.contractions[0].chi)

    @threads()
    def spectrum(self, count: int = 4, direction: Place = (1, 0)) -> dict[Charge, Levels]:
        """For each charge, leading eigenvalues of the boundary's transfer matrix over a length 1.

        They are divided by the largest, and have `lengths` and `momenta`. If the state repeats only
        after p sites, momenta are known up to 2π/p.
        """
        side, maps = side_of(direction), self.norm.transfer_maps()
        key = LEFT if side in (LEFT, RIGHT) else UP, 0
        if key not in maps and not self.norm.mpo.is_c4v:
            maps = self.surroundings.corners.transfer_maps()
        levels = self._in_space(maps.get(key, maps[LEFT, 0]), side).spectrum(count)
        return {q: w.conj() for q, w in levels.items()} if side in (UP, LEFT) else levels

    def _sector_lengths(self) -> dict[Charge, float]:
        """The length within the neutral sector, and within those of the smallest charges."""
        group = self.tensor.group
        lengths: dict[Charge, float] = {}
        for transfer in self._transfer_maps().values():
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
            new.with_problem("")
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


def tensor_density(environment: Environment, site: int) -> np.ndarray:
    """The density matrix of one tensor of the cell, in its own basis."""
    ket, N = environment.norm.mpo.kets[site], environment.norm.site_environment(site)
    return (rho := ONE_SITE_DENSITY(N, ket, ket.conj()).to_dense()) / np.trace(rho)


def is_product(environment: Environment, tolerance: float) -> bool:
    """Whether no tensor is entangled with the others."""
    densities = (tensor_density(environment, s) for s in range(len(environment.tensors)))
    return all(abs(1 - np.trace(rho @ rho)) <= tolerance for rho in densities)


def _real_if_close(values: np.ndarray) -> np.ndarray:
    size = np.abs(values).max(initial=0)
    return values.real if np.abs(values.imag).max(initial=0) <= 1e-8 * size + 1e-14 else values


def as_start(given: Sequence[StoredBoundary], layers: Sequence[Layer]) -> Environment | None:
    """Stored boundaries as a start for these layers, or None if they have other legs."""
    if len(given) != len(layers):
        return None
    pairs = [pair for pair in map(restored, given, layers) if pair is not None]
    return Environment(*zip(*pairs)) if len(pairs) == len(layers) else None

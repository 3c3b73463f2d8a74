"""The fixed point of a row transfer matrix, in the form that both solvers share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from symtn.errors import ConvergenceError
from symtn.lattice.cell import LEFT, Place
from symtn.lattice.cell_mps import transfer_map
from symtn.lattice.correlations import along_a_line
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import MPO
from symtn.lattice.mps import MPS
from symtn.lattice.spectrum import TransferMap
from symtn.lattice.tiling import checkerboard
from symtn.network.network import Network
from symtn.symmetry.groups import Charge
from symtn.tensor import tape
from symtn.tensor.derivatives import constant
from symtn.tensor.tensor import Tensor, tensordot

from ...solvers.convergence import Convergence
from ..cell.ctmrg import CellCTMRG
from ..corners import Corners
from ..fixed_point import REPORT_TOLERANCE, FixedPoint, Variables

#     +--a--  top  --c--
#     |        |U
#   left --L- site --R--
#     |        |D
#     +--b-- bottom --d--
CHANNEL = Diagram(left="a L b", top="a U c", site="U L D R", bottom="b D d", out="c R d")
CHANNEL_LEFTWARDS = Diagram(right="c R d", top="a U c", site="U L D R", bottom="b D d", out="a L b")

#     +--a-- centre --c--+
#   left ------H------- right
#     |b                 |d
ON_BOND = Diagram(left="a H b", centre="a c", right="c H d", out="b d")

# The four tensors round one site.
RING = Diagram(left="a L b", top="a U c", bottom="b D d", right="c R d", out="U L D R")

#     +--a-- top ----e--      Either half of two sites, which the leg k joins.
#     |        |uU
#   left --lL-- ket, bra --rR--
#     |        |dD
#     +--b-- bottom --f--
HALF = Network(
    left="a l L b",
    top="a u U e",
    ket="s u l d r k",
    bra="s U L D R",
    bottom="b d D f",
    out="e r R f k",
)
OTHER_HALF = Network(
    right="e r R f",
    top="a u U e",
    ket="s u l d r k",
    bra="s U L D R",
    bottom="b d D f",
    out="a l L b k",
)

Impurity = MPO | Tensor | ArrayLike


@dataclass(frozen=True, eq=False)
class Boundary(FixedPoint):
    """The boundary MPS of an infinite two-dimensional network with one tensor on all sites.

    Get one from `find_boundary`. The MPS is the leading eigenvector of the row transfer matrix
    `mpo`, and the lower boundary is the conjugate of the upper one. Observables are given as
    impurities: tensors that take the place of the tensor on one site.

    Attributes:
        mps: The upper boundary, as an `MPS`.
        GL: The left fixed point of the channel, which is a row of sites between the two boundaries.
            Its legs lead to the upper boundary, to each layer of the site, and to the lower
            boundary.
        GR: The right fixed point of that channel, with its legs in the same order.
        convergence: How the iteration ended: whether it has `converged`, its last `error`, its
            number of `steps`, and the `problem` if it has not converged.

    Examples:
        >>> boundary = find_boundary(np.ones((2, 2, 2, 2)), chi=2)
        >>> print(boundary.convergence.converged, f"{np.exp(boundary.log_z):.3f}")
        True 4.000
    """

    mpo: MPO
    mps: MPS
    GL: Tensor
    GR: Tensor
    convergence: Convergence
    removed_charge: int | None = None  # set if `mpo` is the `centred` form of the one given
    is_stationary: ClassVar[bool] = True  # whether log_z is, in the boundary's tensors

    @property
    def variables(self) -> Variables:
        return self.mps.AL, self.mps.C, self.mps.AR, self.mps.AC, self.GL, self.GR

    @property
    def chi(self) -> int:
        """The bond dimension of the boundary MPS."""
        return self.mps.chi

    @property
    def truncation(self) -> float:
        return float(min(values.min() for values in self.mps.schmidt_values().values()))

    def corners(self, chi: int) -> Corners:
        return CellCTMRG(chi).start(checkerboard(self.mpo), REPORT_TOLERANCE).checked()

    def pair(self, ket: Tensor) -> Any:
        """Two neighbours of a double layer that both have this ket, joined by its extra leg."""
        mps, bra = self.mps, self.mpo.sheets[1]
        left = HALF(self.GL, mps.AL, ket, bra, self.below(mps.AL))
        right = OTHER_HALF(self.GR, mps.AC, ket, bra, self.below(mps.AC))
        return self.mpo.shifted(left).conj().inner(right)

    def below(self, tensor: Tensor) -> Tensor:
        """A tensor of the upper boundary as it stands in the lower one."""
        return self.mpo.shifted(tensor.conj())

    def _closed(self, left: Tensor, site: MPO) -> Any:
        """The channel from `left`, through one last site, to GR."""
        column = CHANNEL(left=left, top=self.mps.AC, site=site, bottom=self.below(self.mps.AC))
        return join(column, self.GR)

    @cached_property
    def _weight(self) -> Any:
        return self._closed(self.GL, self.mpo)

    @cached_property
    def log_z(self) -> float:
        """The log of the partition function per site."""
        tensors = self.GL, self.mps.AC, self.mps.C, self.GR
        GL, AC, C, GR = map(constant, tensors) if self.is_stationary else tensors
        site = join(CHANNEL(left=GL, top=AC, site=self.mpo, bottom=self.below(AC)), GR)
        bond = join(ON_BOND(left=self.mpo.shifted(GL), centre=C, right=GR), self.below(C))
        if not (site and bond):
            raise ConvergenceError("the partition function vanishes in the boundary that was found")
        log_z = np.log(abs(site / bond))
        return log_z if tape.is_traced(log_z) else float(log_z)

    def site_environment(self, s: int = 0) -> Tensor:
        AC = self.mps.AC
        return RING(left=self.GL, top=AC, bottom=self.below(AC), right=self.GR)

    def _stack(self, impurity: Impurity) -> MPO:
        stack = impurity if isinstance(impurity, MPO) else MPO(impurity)
        return stack if self.removed_charge is None else stack.centred(self.removed_charge)

    def expectation(self, impurity: Impurity, site: Place = (0, 0)) -> Any:
        """Compute the expectation value of an impurity tensor on one site.

        Args:
            impurity: A tensor `[up, left, down, right]` with the legs of the one that it replaces.
                For a network of several layers, give an `MPO` of such layers.
            site: The position (x, y) of the impurity. It has no effect, since all sites are alike.

        Returns:
            The value of the network with the impurity, divided by its value without.

        Examples:
            Decoupled Ising chains at βJ = βh = 0.5 have ⟨s⟩ = sinh βh / √(sinh² βh + exp(−4βJ)).

            >>> s = np.array([1, -1])
            >>> T = np.exp(0.5 * np.outer(s, s) + 0.25 * np.add.outer(s, s))
            >>> boundary = find_boundary(T.reshape(1, 2, 1, 2), chi=1, restarts=0)
            >>> print(f"{boundary.expectation((np.diag(s) @ T).reshape(1, 2, 1, 2)):.3f}")
            0.817
        """
        return self._closed(self.GL, self._stack(impurity)) / self._weight

    def correlator(self, first: Impurity, second: Impurity, distance: int) -> np.ndarray:
        """Compute the two-point function of two impurity tensors along a row.

        The means are not subtracted. The memory needed does not grow with the distance.

        Args:
            first: The tensor `[up, left, down, right]` that replaces the one on the site 0. For a
                network of several layers, give an `MPO` of such layers.
            second: The impurity r sites further right.
            distance: The largest r.

        Returns:
            An array of the network's values with both impurities, divided by its value without, for
                r = 1 to `distance`.

        Examples:
            Decoupled Ising chains at β = 0.5 have ⟨s(0) s(r)⟩ = tanh(β)^r.

            >>> T = np.exp(0.5 * np.array([[1, -1], [-1, 1]]))
            >>> boundary = find_boundary(T.reshape(1, 2, 1, 2), chi=1, restarts=0)
            >>> spin = (np.diag([1, -1]) @ T).reshape(1, 2, 1, 2)
            >>> boundary.correlator(spin, spin, 3).round(4).tolist()
            [0.4621, 0.2136, 0.0987]
        """
        top, bottom, end = self.mps.AL, self.below(self.mps.AL), self._stack(second)

        def passed(_: int, left: Tensor, site: MPO = self.mpo) -> Tensor:
            return self.mpo.shifted(CHANNEL(left=left, top=top, site=site, bottom=bottom))

        lefts = [passed(0, self.GL, site) for site in (self.mpo, self._stack(first))]
        plain, marked = (
            lambda _, left, site=site: self._closed(left, site) for site in (self.mpo, end)
        )
        return along_a_line(lefts, passed, plain, marked, distance)

    def _chain(self) -> tuple[Tensor, bool]:
        """The MPS tensor in any gauge, and whether its transfer matrices are then Hermitian."""
        return self.mps.AL, False

    def transfer_maps(self) -> dict[tuple[int, int], TransferMap]:
        tensor, hermitian = self._chain()
        return {(LEFT, 0): transfer_map(tensor, tensor, hermitian)}

    def schmidt_values(self) -> dict[Charge, np.ndarray]:
        return self.mps.schmidt_values()

    def row_correlation_length(self) -> float:
        """Compute the correlation length of a row of sites between the two boundaries.

        This transfer matrix contains the site tensor, unlike that of `correlation_length`. It
        therefore also sees correlations along decoupled chains.

        Returns:
            ξ = −1 / ln |λ₁/λ₀| along the row, in sites.

        Examples:
            Decoupled Ising chains at β = 0.5 have ξ = −1 / ln tanh β.

            >>> T = np.exp(0.5 * np.array([[1, -1], [-1, 1]]))
            >>> boundary = find_boundary(T.reshape(1, 2, 1, 2), chi=1, restarts=0)
            >>> print(f"{boundary.row_correlation_length():.4f}")
            1.2954
        """
        top, hermitian = self._chain()
        bottom = self.below(top)
        legs = [top.legs[0], *self.mpo.legs(1), bottom.legs[0]]
        vector = Tensor.zeros([leg.dual for leg in legs], None, self.GL.dtype)

        def step(left: Tensor) -> Tensor:
            return self.mpo.shifted(CHANNEL(left=left, top=top, site=self.mpo, bottom=bottom))

        return TransferMap(step, vector, hermitian).correlation_length()


def join(a: Tensor, b: Tensor) -> Any:
    """Contract every leg."""
    return tensordot(a, b, (range(a.ndim), range(b.ndim))).item()

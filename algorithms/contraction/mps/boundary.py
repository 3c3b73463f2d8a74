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
    """A boundary MPS of `mpo`, with the fixed points GL and GR of the channel between two of them.

    The lower boundary is the conjugate of the upper one. An impurity is a site tensor, or a
    stack, that takes the place of one site.

    Attributes:
        mps: The upper boundary.
        GL: The left fixed point.
        GR: The right one.
        convergence: Whether it has `converged`, and its `error`.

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
        """The number of states on a bond."""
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
        """The log of the partition function for one site."""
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
        """The network with an impurity on one site, over that without. All sites are alike."""
        return self._closed(self.GL, self._stack(impurity)) / self._weight

    def correlator(self, first: Impurity, second: Impurity, distance: int) -> np.ndarray:
        """⟨first(0) second(r)⟩ along a row for r = 1 to `distance`, in constant memory."""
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
        """ξ of the channel boundary · site · boundary."""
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

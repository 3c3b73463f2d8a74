"""A row of a two-dimensional network, whose site may be a stack of sheets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..symmetry.c4v import DIAGONAL, UP_DOWN
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg, mismatch
from ..tensor.c4v import permute_square
from ..tensor.operations import charged_parts
from ..tensor.signs import NO_SIGNS, Signs, signs_of
from ..tensor.structure import fusion
from ..tensor.tensor import Tensor
from .cell import ONE_SITE

# A site that differs from its mirror image by less than this, relatively, counts as symmetric.
SYMMETRY_TOLERANCE = 1e-9
# Rows that are not Hermitian site by site are tested on rings, as dense matrices up to this size.
MAX_RING = 300

SheetLeg = tuple[int, int]  # the sheet, and the side


class Stack:
    """The site tensor a[up, left, down, right] of a two-dimensional network.

    One sheet is the site itself. Several sheets are joined through their front legs and never
    multiplied out: `Stack(ket[s, ...], middle[t, s, ...], bra[t, ...])`.
    """

    # Only the layer of fermions has legs that cross, and operators with a string.
    crossings, is_odd = NO_SIGNS, False

    def __init__(self, *sheets: Tensor | ArrayLike) -> None:
        self.sheets = tuple(s if isinstance(s, Tensor) else Tensor.from_dense(s) for s in sheets)
        ranks = [4] if len(sheets) < 2 else [5, *[6] * (len(sheets) - 2), 5]
        if [sheet.ndim for sheet in self.sheets] != ranks:
            raise InputError(f"the sheets need {ranks} legs, not {[s.ndim for s in self.sheets]}")
        for below, above in pairwise(self.sheets):
            if reason := mismatch(below.legs[0], above.legs[above.ndim - 5]):
                raise InputError(f"two sheets do not join: {reason}")
        self.group = self.sheets[0].group
        if self.group.fermionic:
            raise InputError("an infinite network takes graded tensors only as a PEPS")
        self.dtype = np.result_type(*[sheet.dtype for sheet in self.sheets])

    def legs(self, side: int) -> tuple[Leg, ...]:
        """One leg for each sheet, on the side 0 (up), 1 (left), 2 (down) or 3 (right)."""
        return tuple(sheet.legs[side - 4] for sheet in self.sheets)

    def like(self, sheets: Sequence[Tensor]) -> Stack:
        return Stack(*sheets)

    def string(self, up: int) -> list[SheetLeg]:
        return []

    def crossed_edges(
        self, edges: Sequence[str], link: str | int | None = None, up: int = 0
    ) -> Signs:
        """The crossings by name, if the ket has these edges and the bra has them in capitals.

        The physical edge stands last. A `link` is the `string` of an operator, with that side `up`.
        """

        def edge(leg: SheetLeg) -> str:
            return edges[leg[1]].upper() if leg[0] else edges[leg[1]]

        passed = ([link, edge(leg)] for leg in ([] if link is None else self.string(up)))
        return signs_of([*([*map(edge, pair)] for pair in self.crossings), *passed])

    def opened(self, environment: Tensor) -> Tensor:
        """Turn the environment of the site into that of a ket and its plain conjugate."""
        return environment

    def replaced(self, index: int, sheet: Tensor) -> Any:
        """The stack with one sheet exchanged, as for an observable."""
        return self.like([sheet if i == index else old for i, old in enumerate(self.sheets)])

    def acted(self, operator: np.ndarray) -> list[Any]:
        """The stack with a matrix applied to its ket, as a sum of stacks of one charge each."""
        ket = self.sheets[0]
        return [self.replaced(0, part @ ket) for part in charged_parts(operator, ket.legs[0])]

    def without_charges(self) -> Stack:
        return Stack(*(sheet.to_dense() for sheet in self.sheets))

    def turned(self, side: int) -> Stack:
        """The stack turned so that this side is up."""
        order = [(side + leg) % 4 for leg in range(4)]
        return Stack(*(permute_square(sheet, order) for sheet in self.sheets)) if side else self

    @property
    def charge(self) -> Charge:
        total = self.group.zero
        for sheet in self.sheets:
            total = self.group.add(total, sheet.charge)
        return total


class MPO(Stack):
    """The uniform row transfer matrix with the site tensor `a[up, left, down, right]`.

    Opposite legs are either all dual to each other or all equal. If they are equal, the network is
    a checkerboard: the neighbours of a site have the same entries with every flow reversed.

    Args:
        *sheets: The site tensor, or its layers. Layers are joined through their leading legs and
            never multiplied out, as in `MPO(ket[s, ...], middle[t, s, ...], bra[t, ...])`.

    Examples:
        >>> st.MPO(np.ones((2, 2, 2, 2))).is_c4v
        True
    """

    cell = ONE_SITE

    def __init__(self, *sheets: Tensor | ArrayLike) -> None:
        super().__init__(*sheets)
        first, opposite = self.legs(0) + self.legs(1), self.legs(2) + self.legs(3)
        self.checkerboard = first != tuple(leg.dual for leg in opposite)
        if self.checkerboard and first != opposite:
            raise InputError(
                "opposite legs of a site must all be dual to each other, or all be equal, "
                f"but up and left are {first}, and down and right are {opposite}"
            )

    def shifted(self, tensor: Tensor) -> Tensor:
        """A tensor as it stands one site further on."""
        return tensor.dual if self.checkerboard else tensor

    @property
    def stacks(self) -> tuple[MPO]:
        return (self,)

    @property
    def kets(self) -> tuple[Tensor, ...]:
        """The tensor of the state whose layer this is."""
        return self.sheets[:1]

    tensors = kets

    def with_sheets(self, sheets: Sequence[Tensor]) -> MPO:
        return MPO(*sheets)

    like = with_sheets

    def with_kets(self, kets: Sequence[Tensor]) -> MPO:
        """The same layer of another state."""
        return MPO(kets[0], *self.sheets[1:-1], kets[0].conj())

    @property
    def vertical_charges(self) -> list[Charge]:
        """The total charges that the upward legs can carry."""
        return sorted(fusion(self.group, self.legs(0)).charges)

    def centred(self, charge: int) -> MPO:
        """The U(1) checkerboard with `charge` spread over its legs, by q → 8q - 2·charge.

        The factor keeps the charges integer, also those of a boundary, which are half as large.
        """
        sheets = []
        for sheet, share in zip(self.sheets, [charge, *[0] * len(self.sheets)]):
            shifts = [0] * (sheet.ndim - 4) + [2 * share * leg.flow for leg in sheet.legs[-4:]]
            legs = [
                Leg(self.group, [8 * q - shift for q in leg.charges], leg.flow)
                for leg, shift in zip(sheet.legs, shifts)
            ]
            sheets.append(Tensor(legs, sheet.data, 8 * (sheet.charge - share)))
        return MPO(*sheets)

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        """Dense sheets of norm 1, each with a leg to the sheet above and one to that below."""
        arrays = [sheet.normalized().to_dense() for sheet in self.sheets]
        arrays[0] = arrays[0].reshape(-1, 1, *arrays[0].shape[-4:])
        arrays[-1] = arrays[-1].reshape(1, -1, *arrays[-1].shape[-4:])
        return arrays

    def _probe(self, element: tuple[int, ...]) -> np.ndarray:
        """The site with permuted legs, closed with fixed real vectors in general position."""
        generator, chain = np.random.default_rng(0), np.ones((4, 1))
        for array in self._arrays:
            array = array.transpose(0, 1, *(2 + side for side in element))
            *vectors, last = [generator.standard_normal((dim, 4)) for dim in array.shape[2:]]
            array = array @ last
            for vector in reversed(vectors):
                array = (array * vector).sum(axis=-2)
            chain = np.einsum("tsk,ks->kt", array, chain)
        return chain

    def _has_mirror(self, element: tuple[int, ...]) -> bool:
        plain, mirrored = self._probe((0, 1, 2, 3)), self._probe(element).conj()
        return bool(np.abs(plain - mirrored).max() <= SYMMETRY_TOLERANCE * np.abs(plain).max())

    @cached_property
    def is_c4v(self) -> bool:
        """Whether all four sides are alike, and each reflection conjugates the site."""
        alike = len({self.legs(side) for side in range(4)}) == 1
        return alike and self._has_mirror(UP_DOWN) and self._has_mirror(DIAGONAL)

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether a row is Hermitian: site by site, or else on rings of up to four sites."""
        if self._has_mirror(UP_DOWN):
            return True
        height, width = (math.prod(leg.dim for leg in self.legs(side)) for side in (0, 1))
        if height**2 > MAX_RING or width**2 > MAX_RING:
            return False
        site = np.ones((1,) * 5)
        for array in self._arrays:
            site = np.einsum("suldr,tsULDR->tuUlLdDrR", site, array)
            site = site.reshape(len(site), *np.multiply(site.shape[1::2], site.shape[2::2]))
        row = site = site[0]
        for _ in range(3):
            if (len(row) * height * width) ** 2 > MAX_RING**3:
                break
            size = len(row) * height
            row = np.einsum("uldm,UmDr->uUldDr", row, site, optimize=True)
            row = row.reshape(size, width, size, width)
            ring = np.einsum("uldl->ud", row)
            if np.abs(ring - ring.conj().T).max() > SYMMETRY_TOLERANCE * np.abs(ring).max():
                return False
        return True

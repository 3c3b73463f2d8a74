"""A boundary with an operator summed over the sites that it holds.

Beside each corner and edge stands its *sum*: the same tensor with the operator on one of its sites,
added over those sites with the phase of their distance. A sweep maps the sums linearly to the next.

The projectors of the norm keep L·R, the product of two enlarged corners. They drop a state of R to
which L gives no weight, although its sum L′ may. Joint projectors keep all of

    ⎛L ⎞·(R  R′)
    ⎝L′⎠
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from symtn.lattice.cell import DOWN, LEFT, RIGHT, STEPS
from symtn.lattice.diagrams import Diagram
from symtn.lattice.mpo import Stack
from symtn.tensor.factorisations import left_factor
from symtn.tensor.matrices import to_matrices
from symtn.tensor.tensor import Tensor
from symtn.tensor.truncation import kept_counts

from ...solvers.subspace import IteratedSpectrum
from ..corners import ENLARGED_CORNER, Key, Tensors, turned
from ..leading import VERIFY_TOLERANCE, leading_values
from .selection import FLOOR
from .sweep import ABSORBED, Sweep

#    corner --a-- top --e--+
#      |b          |U      right --y--
#    left  --L-- site --R--+
#      |c          |D
#      +-- below --+
#            |x
NEXT_CORNER = Diagram(
    corner="b a",
    top="a U e",
    right="e R y",
    site="U L D R",
    left="c L b",
    below="x c D",
    out="x y",
    string="c",
)

Parts = dict[str, Tensor | Stack]


@dataclass(frozen=True, eq=False)
class Projected:
    """The tensors that a sweep makes under given projectors."""

    sweep: Sweep
    lefts: Tensors
    rights: Tensors

    def corner(self, key: Key) -> Parts:
        below = self.lefts[turned(self.sweep.beside(key, DOWN), LEFT)]
        return {**self.sweep.quadrant(key), "below": below, "right": self.rights[key]}

    def edge(self, key: Key) -> Parts:
        left, site = self.lefts[self.sweep.beside(key, LEFT)], self.sweep.mpo.turned[key]
        return {"left": left, "edge": self.sweep.E[key], "site": site, "right": self.rights[key]}

    def plain(self) -> tuple[Tensors, Tensors]:
        """The next corners and edges, not normalised."""
        beside, keys = self.sweep.beside, self.sweep.C
        return (
            {beside(key, DOWN, RIGHT): NEXT_CORNER(**self.corner(key)) for key in keys},
            {beside(key, DOWN): ABSORBED(**self.edge(key)) for key in keys},
        )


@dataclass(frozen=True, eq=False)
class Sums:
    """`sources` has each site with the operator on it, with each side up.

    The `sign` is −1 for an odd operator of fermions. Its string then leaves each tensor outwards,
    at an angle that grows with the side. So it takes that sign where the sides begin anew.
    """

    C: Tensors
    E: Tensors
    sources: Mapping[Key, Stack]
    q: np.ndarray
    sign: int

    def _source(self, key: Key) -> Parts:
        return {"site": self.sources[key]} if key in self.sources else {}

    def _quadrant(self, key: Key) -> Parts:
        left = self.E[turned(key, LEFT)] * (self.sign if key[0] == RIGHT else 1)
        return {"corner": self.C[key], "top": self.E[key], "left": left, **self._source(key)}

    def swept(self, step: Projected) -> Sums:
        """The next sums, not normalised."""
        C, E, phases = {}, {}, np.exp(-1j * (np.array(STEPS) @ self.q))
        for key in self.C:
            down, right = (phases[(key[0] + k) % 4] for k in (DOWN, RIGHT))
            corner = linearised(NEXT_CORNER, step.corner(key), self._quadrant(key))
            edge = linearised(ABSORBED, step.edge(key), {"edge": self.E[key], **self._source(key)})
            C[step.sweep.beside(key, DOWN, RIGHT)] = corner * (down * right)
            E[step.sweep.beside(key, DOWN)] = edge * down
        return replace(self, C=C, E=E)

    def beside(self, units: tuple[Tensors, Tensors], grown: tuple[Tensors, Tensors]) -> Sums:
        """Scaled by the factors that turn the plain tensors `grown` into those of norm 1.

        A multiple of the plain tensor is taken off. It would grow without end, and adds nothing to
        a connected correlation.
        """

        def scaled(own: Tensor, unit: Tensor, plain: Tensor) -> Tensor:
            own = own / unit.inner(plain)
            return own - unit * unit.inner(own) if own.charge == unit.charge else own

        C, E = (
            {key: scaled(own[key], unit[key], plain[key]) for key in own}
            for own, unit, plain in zip((self.C, self.E), units, grown)
        )
        return replace(self, C=C, E=E)

    def joint(self, sweep: Sweep, chi: int) -> tuple[Projected, float]:
        """The joint projectors, and the largest share of a cut that they drop."""
        enlarged = {}
        for key in sweep.C:
            plain = ENLARGED_CORNER(**(parts := sweep.quadrant(key)))
            summed = linearised(ENLARGED_CORNER, parts, self._quadrant(key))
            # A sum over a long ξ would crowd out the states of the norm.
            enlarged[key] = plain, summed / max(summed.norm() / plain.norm(), 1)
        lefts, rights, dropped = {}, {}, 0.0
        for key, own in enlarged.items():
            lefts[key], rights[key], lost = _projectors(own, enlarged[sweep.across(key)], chi)
            dropped = max(dropped, lost)
        return Projected(sweep, lefts, rights), dropped


def _projectors(
    Ls: tuple[Tensor, Tensor], Rs: tuple[Tensor, Tensor], chi: int
) -> tuple[Tensor, Tensor, float]:
    half = Rs[0].ndim // 2

    def side_by_side(pair: tuple[Tensor, ...]) -> dict:
        plain, summed = (to_matrices(tensor, half) for tensor in pair)
        return {q: np.hstack([m[q] for m in (plain, summed) if q in m]) for q in plain | summed}

    L = side_by_side(tuple(x.conj().transpose(*range(half, 2 * half), *range(half)) for x in Ls))
    R = side_by_side(Rs)
    spectra = {q: IteratedSpectrum(L[q].conj().T, R[q]) for q in sorted(L.keys() & R.keys())}
    values, _ = leading_values(spectra, lambda _: chi, VERIFY_TOLERANCE)
    counts = kept_counts(values, chi, FLOOR)
    lefts, rights = {}, {}
    for q, count in counts.items():
        (U, V), roots = spectra[q].vectors(count), np.sqrt(values[q][:count])
        lefts[q], rights[q] = L[q] @ U / roots, R[q] @ V / roots
    left, right = (left_factor(Rs[0], half, columns) for columns in (lefts, rights))
    largest = max(own[0] for own in values.values())
    dropped = max(values[q][count:].max(initial=0) for q, count in counts.items())
    return left.conj().transpose(half, *range(half)), right, dropped / largest


def linearised(diagram: Callable[..., Tensor], plain: Mapping, sums: Mapping) -> Tensor:
    """The diagram with each of the sums in turn in place of its plain tensor, added up."""
    first, *others = (diagram(**{**plain, name: tensor}) for name, tensor in sums.items())
    return sum(others, first)

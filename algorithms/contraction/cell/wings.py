"""The surroundings of a site with one more column on each side, at the cost of the plain ones.

A *wing* is the enlarged corner beside a site, whose far legs have passed the projector of their
cut. It takes the place of a corner and an edge. Unlike their product, it is not truncated where it
meets the site, which is where that would change a measurement most.

    corner -- edge ---- edge ---- edge -- corner
      |        |         |         |        |
    edge ---- site ---- SITE ---- site ---- edge
       \\      /          |          \\      /
      projector                     projector
          |                             |
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from symtn.lattice.cell import LEFT, RIGHT
from symtn.lattice.pairs import unpaired_edge
from symtn.tensor.tensor import Tensor

from ..corners import Corners, Key, Tensors, turned
from .sweep import Cuts, Sweep


@dataclass(frozen=True, eq=False, repr=False)
class Winged(Corners):
    """Corners that serve for the two sites of a bond: above each is its edge, between two wings."""

    sweep: Sweep
    cuts: Cuts

    @classmethod
    def of(cls, corners: Corners, sweep: Sweep, cuts: Cuts) -> Winged:
        return cls(corners.mpo, corners.C, corners.E, sweep, cuts)

    @property
    def half_planes(self) -> Tensors:
        return self.E

    def flanks(self, key: Key) -> dict[str, Tensor]:
        lefts, rights = self._wings
        wings: tuple[Tensor, ...] = lefts[self.beside(key, LEFT)], rights[self.sweep.across(key)]
        if wings[0].ndim < self.E[key].ndim:  # the sweep is paired, and these corners are not
            sites = (self.mpo.turned[turned(key, side)] for side in (LEFT, RIGHT))
            wings = tuple(map(unpaired_edge, wings, sites))
        return dict(zip(("left", "right"), wings))

    @cached_property
    def _wings(self) -> tuple[Tensors, Tensors]:
        """Each enlarged corner as a left wing and as a right one."""
        lefts, rights = {}, {}
        for key, projector in self.cuts.lefts.items():
            following = self.sweep.across(key)
            left = self.sweep.with_columns(projector @ self.sweep.sides(key)[1], following)
            lefts[following] = left.transpose(0, *range(2, left.ndim), 1)
            rights[key] = self.sweep.with_rows(self.cuts.left_sides[key], key)
        return self.mpo.table(lefts), self.mpo.table(rights)

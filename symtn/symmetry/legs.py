"""The leg of a tensor: a charge for each basis state, and a flow."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from types import MappingProxyType

import numpy as np

from ..errors import InputError, check_integer
from .groups import Charge, Group, Trivial


@dataclass(frozen=True, init=False, repr=False)
class Leg:
    """One index of a tensor: a vector space with a charge on each basis state, and a flow.

    Two legs can be contracted if one is the `dual` of the other.

    Args:
        group: The symmetry group.
        charges: The number of states of each charge, as `{-1: 2, 1: 2}`, or the charge of each
            state, as `[1, -1, 1]`. The dense form of a tensor keeps this order of the states.
        flow: The sign, +1 or -1, with which the leg's charges count towards the total charge of a
            tensor. For the trivial group and a Z2 that is not fermionic it is always +1.
        parts: The legs that `fuse` merged into this one.

    Examples:
        >>> leg = st.Leg(st.U1, {-1: 2, 1: 1})
        >>> leg.dim, leg.dual.flow
        (3, -1)
    """

    group: Group
    runs: tuple[tuple[Charge, int], ...]  # (charge, length) of each run of equal charges
    flow: int
    parts: tuple[Leg, ...] = field(compare=False)  # the legs that were fused into this one

    def __init__(
        self,
        group: Group,
        charges: Mapping[Charge, int] | Iterable[Charge],
        flow: int = 1,
        *,
        parts: Sequence[Leg] = (),
    ) -> None:
        if not isinstance(group, Group):
            raise InputError(f"a leg needs a group such as U1 or Z(3), not {group!r}")
        if flow not in (1, -1):
            raise InputError(f"a flow is +1 or -1, not {flow!r}")
        pairs = charges.items() if isinstance(charges, Mapping) else ((q, 1) for q in charges)
        sized = [(group.charge(q), check_integer("a sector's size", n, 0)) for q, n in pairs]
        runs = groupby((pair for pair in sized if pair[1]), key=lambda pair: pair[0])
        self.__dict__.update(
            group=group,
            runs=tuple((q, sum(n for _, n in run)) for q, run in runs),
            flow=1 if group.self_dual else int(flow),
            parts=tuple(parts),
        )

    @classmethod
    def dense(cls, dim: int) -> Leg:
        """Make a leg without symmetry.

        Args:
            dim: The number of states.

        Returns:
            A leg of the trivial group, on which every state has the charge 0.

        Examples:
            >>> st.Leg.dense(3).charges
            [0, 0, 0]
        """
        return cls(Trivial, {0: dim})

    @cached_property
    def _hash(self) -> int:
        return hash((self.group, self.runs, self.flow))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, object]:
        return {name: self.__dict__[name] for name in ("group", "runs", "flow", "parts")}

    @cached_property
    def dual(self) -> Leg:
        """The leg with the same states and the opposite flow, which contracts with this one."""
        if self.group.self_dual:
            return self
        leg = object.__new__(Leg)
        parts = tuple(part.dual for part in self.parts)
        leg.__dict__.update(self.__getstate__(), flow=-self.flow, parts=parts, dual=self)
        return leg

    @cached_property
    def sectors(self) -> Mapping[Charge, int]:
        """The number of states of each charge, in rising order of charge."""
        sizes: dict[Charge, int] = {}
        for charge, size in sorted(self.runs):
            sizes[charge] = sizes.get(charge, 0) + size
        return MappingProxyType(sizes)

    @cached_property
    def dim(self) -> int:
        """The number of states."""
        return sum(size for _, size in self.runs)

    @property
    def charges(self) -> list[Charge]:
        """The charge of each basis state."""
        return [charge for charge, size in self.runs for _ in range(size)]

    @cached_property
    def positions(self) -> Mapping[Charge, np.ndarray]:
        """The dense indices of the states of each charge."""
        found: dict[Charge, list[int]] = {charge: [] for charge in self.sectors}
        for index, charge in enumerate(self.charges):
            found[charge].append(index)
        return {charge: np.array(indices) for charge, indices in found.items()}

    def __repr__(self) -> str:
        if self.group == Trivial:
            return f"Leg.dense({self.dim})"
        charges = dict(self.runs) if len(self.runs) == len(self.sectors) else self.charges
        return f"Leg({self.group}, {charges}, flow={self.flow:+d})"


def mismatch(a: Leg, b: Leg) -> str | None:
    """Why two legs cannot be contracted, or None if they can."""
    if a.dual == b:
        return None
    if a.group.fermionic != b.group.fermionic:
        reason = "one is graded and the other is not; both need a Fermionic group, or neither"
    elif a.group != b.group:
        reason = "their groups differ"
    elif a.runs == b.runs:
        reason = "their flows must be opposite (use leg.dual for one of them)"
    elif a.sectors == b.sectors:
        reason = "they list their charges in different orders"
    else:
        reason = "their charges or sizes differ"
    return f"{a} does not match {b}: {reason}"

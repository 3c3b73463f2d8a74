"""What a model conserves, and its filling."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..errors import InputError, check_choice, check_real
from ..lattice.cell import MAX_AREA, Cell
from ..symmetry.groups import U1, Charge, Group
from ..symmetry.legs import Leg
from ..tensor.operations import fuse_legs
from .couplings import called, grouped
from .sums import Written
from .terms import total

# A filling is a fraction to this accuracy.
EXACT = 1e-9
RIVALS = 16
# Up to D = 3 a dense state of spins is far better than one with charges.
SPINS_CHARGED_FROM = 4
# The virtual charges of the best Néel states, in steps of Sz, as Hasik, Poilblanc and Becca found
# them in SciPost Phys. 10, 012 (2021). A bond takes the first D.
NEEL_BONDS = 0, 1, 0, -1, 1, -1, 1, 0


@dataclass(frozen=True)
class Filling:
    """The mean charge of one tensor, for each factor of the group; None where it is free."""

    means: tuple[Fraction | None, ...]

    def misses(self, charges: np.ndarray, count: int) -> np.ndarray:
        """How far these total charges of so many tensors are off; the factors come last."""
        fixed = [i for i, mean in enumerate(self.means) if mean is not None]
        wanted = [float(count * mean) for mean in self.means if mean is not None]
        return np.linalg.norm(charges[..., fixed] - wanted, axis=-1)

    def evenly(self, physical: Sequence[Charge], count: int) -> list[int] | None:
        """A state for each of so many tensors, which stay as close to the mean as they can.

        With several charges the closest next state may lead nowhere, so rival rows are kept.
        """
        table = np.reshape(physical, (len(physical), -1))
        rows, totals, strayed = np.zeros((1, 0), int), 0 * table[:1], np.zeros(1)
        for n in range(1, count + 1):
            totals = (totals[:, None] + table).reshape(-1, table.shape[1])
            misses = self.misses(totals, n)
            strayed = np.repeat(strayed, len(table)) + misses
            order = np.lexsort([strayed.round(9), misses.round(9)])
            kept = order[np.sort(np.unique(totals[order], return_index=True, axis=0)[1])[:RIVALS]]
            before, states = np.divmod(kept, len(table))
            rows, totals, strayed = np.c_[rows[before], states], totals[kept], strayed[kept]
        return None if self.misses(totals[0], count) else rows[0].tolist()

    def period(self, physical: Sequence[Charge]) -> int | None:
        """The fewest tensors that hold it. Charges such as 2·Sz may come only in pairs."""
        least = math.lcm(*(mean.denominator for mean in self.means if mean is not None))
        counts = range(least, min(least * 2 ** len(self.means), MAX_AREA) + 1, least)
        return next((count for count in counts if self.evenly(physical, count)), None)


@dataclass(frozen=True)
class Charges:
    """An abelian charge that a model conserves, and how the tensors of a PEPS carry it.

    Args:
        physical: The charge of each basis state of the physical leg, in integers such as 2·Sz.
        virtual: For the C4v ansatz, the charges of the states on a bond. The bond dimension D takes
            the first D of them. The general ansatz finds its own.
        total: For the C4v ansatz, the total charge of the tensor: the sum of the charges on the
            physical leg and on the four virtual legs.
        min_D: The smallest bond dimension at which `symmetry="auto"` uses the charges.
        group: The abelian group of the charges.
        filling: Fixes the mean charge, which the energy chooses otherwise. Give the charge of every
            site, or rows of charges that repeat, such as `[[1, 0], [0, 1]]` for half filling.

    Examples:
        >>> half_filled = st.models.Charges(physical=[0, 1], filling=[[1, 0], [0, 1]])
    """

    physical: Sequence[Charge]
    virtual: Sequence[Charge] = ()
    total: Charge = None
    min_D: int = 1
    group: Group = U1
    filling: Charge | Sequence[Sequence[Charge]] = None

    def __post_init__(self) -> None:
        self.totals()

    def totals(self) -> tuple[Cell, list[Charge]] | None:
        """The cell of the filling, and the charge of each of its sites."""
        if self.filling is None:
            return None
        if isinstance(self.filling, Filling):
            states = self.filling.evenly(self.physical, self.filling.period(self.physical) or 1)
            assert states is not None
            return Cell.of(f"{len(states)}x1"), [self.physical[state] for state in states]
        depth = np.array(self.filling, object).ndim - np.ndim(self.group.zero)
        if depth not in (0, 2):
            raise InputError(f"a filling is one charge or rows of them, not {self.filling!r}")
        rows = [
            [*map(self.group.charge, row)] for row in (self.filling if depth else [[self.filling]])
        ]
        if missing := set().union(*rows) - set(map(self.group.charge, self.physical)):
            raise InputError(f"no physical state has the charge {missing.pop()} of the filling")
        try:
            cell = Cell.of(rows)
        except InputError:  # sites of one charge have different neighbours
            cell = Cell.of(f"{len(rows[0])}x{len(rows)}")
        cell = Cell.sampled(cell.site, *np.shape(cell.rows)[::-1])
        return cell, [rows[y][x] for x, y in cell.places]


def with_neel_bonds(sz: Charges) -> Charges:
    """Charges that count Sz, with the bonds and the total of one C4v tensor for Néel order."""
    up, lower, *_ = sz.physical
    return replace(sz, virtual=tuple((up - lower) * q for q in NEEL_BONDS), total=up)


def without_parity(charges: Charges) -> Charges | None:
    """The charges without the parity, which fermions that have become spins may break."""
    if not charges.group.fermionic or not charges.group.orders[0]:
        return replace(charges, group=charges.group.ungraded)
    if not (orders := charges.group.orders[1:]):
        return None
    physical = [q[1:] if len(orders) > 1 else q[1] for q in charges.physical]
    filling = Filling(charges.filling.means[1:]) if isinstance(charges.filling, Filling) else None
    return Charges(physical, group=Group(orders), filling=filling)


def conserved_names(conserve: str | Sequence[str] | None, filling: Mapping | None) -> list[str]:
    """What has a filling is conserved, too."""
    if not isinstance(filling, Mapping | None):
        raise InputError(f'a filling is a dict, as {{"N": 1 / 2}}, not {filling!r}')
    listed = conserve if isinstance(conserve, list | tuple) else [conserve] if conserve else []
    return list(dict.fromkeys(map(str, [*listed, *(filling or {})])))


def charges_of(written: Written, names: Sequence[str], filling: Mapping[str, float]) -> Charges:
    """The charges of a whole tensor, from the kinds of its sites, checked against the terms.

    Fermions have their parity in front, unless the first charge gives it.
    """
    known = [kind._charges() for kind in written.kinds]
    units = {name: unit for own in known for name, (_, unit) in own.items()}
    columns, orders, means = [], [0] * len(names), list[Fraction | None]()
    for name in names:
        check_choice("conserved quantity", name, units)
        legs = [
            Leg(U1, own[name][0].tolist() if name in own else [0] * kind.dimension)
            for kind, own in zip(written.kinds, known)
        ]
        _check_conserved(written, name, legs)
        columns.append(fuse_legs(legs).charges)
        scale = units[name] * len(legs)
        means.append(_fraction(name, filling[name]) * scale if name in filling else None)
    parities = written.embedding.parities
    if parities and not (columns and np.array_equal(np.mod(columns[0], 2), parities)):
        columns, orders, means = [list(parities), *columns], [2, *orders], [None, *means]
    physical = [*zip(*columns)] if len(columns) > 1 else columns[0]
    wanted = Filling(tuple(means)) if filling else None
    if wanted and not wanted.period(physical):
        raise InputError(
            f"no cell of up to {MAX_AREA} tensors can hold the filling {dict(filling)}; "
            "it must lie within what a site can have"
        )
    return Charges(physical, group=Group(tuple(orders), bool(parities)), filling=wanted)


def _check_conserved(written: Written, name: str, legs: Sequence[Leg]) -> None:
    for (sites, _), group in grouped(written.terms, written.embedding.lattice.cell).items():
        own = [legs[b] for *_, b in sites]
        if (whole := total(term for term, _ in group)) and whole.breaks(own):
            culprit = next(summand for term, summand in group if term.breaks(own))
            raise InputError(f"{called(culprit)} does not conserve {name}")


def _fraction(name: str, value: float) -> Fraction:
    found = Fraction(check_real(f"the filling of {name}", value)).limit_denominator(8 * MAX_AREA)
    if abs(found - value) > EXACT:
        raise InputError(f"no cell can hold the filling {value} of {name}; give a simple fraction")
    return found

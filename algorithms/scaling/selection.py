"""The rows of a table that go into a fit, and why the others do not."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from symtn.errors import InputError, check_choice, check_real

from ..flags import FLAGS
from .tables import Table, is_label, measurement, number

COSTS = ("energy", "log_z", "free_energy", "entropy", "cost", "e", "f")
# Rises below this are within the optimiser's accuracy.
MONOTONIC_TOLERANCE = 1e-4
# A copy of a row differs by less, also one that went through a spreadsheet.
REPEAT_TOLERANCE = 1e-9

# How pandas, R and others write an empty cell.
_BLANK = {"nan", "na", "<na>", "n/a", "none", "null", "false", "0"}
_TRUTH = {
    **dict.fromkeys(("true", "1", "1.0", "yes", "y", "t", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "0", "0.0", "no", "n", "f", "falsch", "faux", "falso"), False),
}


class TooFewPoints(InputError):
    def __str__(self) -> str:
        return f"too few points: {self.args[0]}"


@dataclass
class Selection:
    """`unusable` names rows that could not be read, and `dropped` those left out on purpose."""

    table: Table
    length: str = "xi"  # the column that `min_xi` applies to
    kept: np.ndarray = field(init=False)
    unusable: list[str] = field(init=False)
    dropped: list[str] = field(init=False)
    flagged: np.ndarray = field(init=False)  # or not converged, whether kept or not
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.table.rows), dtype=bool)
        self.unusable, self.dropped = list(self.table.malformed), []

    def remove(self, rows: np.ndarray, into: list[str], reason: Callable[[int], str]) -> None:
        into += [
            f"{self.table.labels[i]}: {reason(i)}"
            for i in np.flatnonzero(rows & self.kept).tolist()
        ]
        self.kept &= ~rows

    def cells(self, column: int) -> list[Any]:
        return [row[column] for row in self.table.rows]

    def numbers(self, *names: str, positive: bool = False, whole: bool = False) -> np.ndarray:
        """A column, for all rows. Those without a fitting number in it become unusable."""
        column = self.table.require(*names)
        cells, name = self.cells(column), self.table.columns[column]
        values = np.array([number(cell) for cell in cells], dtype=float)
        # Beside decimal points, a comma may as well group thousands.
        if any(isinstance(cell, str) and "." in cell for cell in cells):
            values[[isinstance(cell, str) and "," in cell for cell in cells]] = np.nan
        bad = (
            ~np.isfinite(values) | (positive & (values <= 0)) | (whole & (values != values.round()))
        )
        kind = f"{'positive ' if positive else ''}{'whole ' if whole else ''}number"
        self.remove(bad, self.unusable, lambda i: f"{name} = {cells[i]!r} is not a {kind}")
        return values

    def sizes(self, name: str) -> np.ndarray:
        """The column D or chi, or zeros if the table has none."""
        if self.table.find(name) is None:
            return np.zeros(len(self.kept))
        return self.numbers(name, positive=True, whole=True)

    def places(self) -> np.ndarray:
        """What a row was computed for: its D and χ, or without those just its own place."""
        if self.table.find("chi") is None:
            return np.arange(len(self.kept))[:, None]
        return np.column_stack([self.sizes("D"), self.sizes("chi")])

    def stated_errors(self, *names: str) -> np.ndarray:
        """The errors in a column's cells, or in a column beside it; zero where a row has none."""
        column = self.table.require(*names)
        name = self.table.columns[column]
        errors = np.array([measurement(cell)[1] for cell in self.cells(column)])
        if (beside := self.table.find(f"{name}_error", f"{name}_err")) is not None:
            errors = np.array([*map(number, self.cells(beside))])
        return np.where((errors > 0) & (errors < np.inf), errors, 0.0)

    def can_weight(self, *names: str) -> bool:
        """Whether every kept row states an error of this column. It warns if only some do."""
        name = self.table.columns[self.table.require(*names)]
        if 0 < (missing := np.sum(self.stated_errors(*names)[self.kept] == 0)) < self.kept.sum():
            self.warnings.append(f"{missing} rows have no error of {name}, so none weights the fit")
        return not missing

    def names(self, columns: Sequence[str]) -> list[str]:
        return [self.table.columns[self.table.require(name)] for name in _listed(columns)]

    def choose(self, where: Mapping[str, Any] | None) -> None:
        if not isinstance(where, Mapping | None):
            raise InputError(f"where maps columns to values, and cannot be {where!r}")
        for name, wanted in (where or {}).items():
            self.kept &= self._matches(name, wanted)

    def _matches(self, name: str, wanted: Any) -> np.ndarray:
        """Text matches as it is spelt, where any row has it so. A number matches in any form."""
        cells = self.cells(self.table.require(name))
        spelt = np.array([str(cell).strip() == str(wanted).strip() for cell in cells], bool)
        equal = np.array([math.isclose(number(cell), number(wanted)) for cell in cells], bool)
        numbers = equal & ~np.array([*map(is_label, cells)], bool)
        if not isinstance(wanted, str):
            return spelt | (numbers if numbers.any() else equal)
        if spelt.any() and not is_label(wanted) and (count := np.sum(numbers & ~spelt)):
            self.warnings.append(
                f"{name} = {wanted!r} is matched as text, which leaves out {count} rows that "
                "spell this number otherwise"
            )
        return spelt if spelt.any() else equal

    def restrict(
        self, min_D: int | None, min_xi: float | None, include_flagged: bool, allow: Sequence[str]
    ) -> None:
        if min_D is not None:
            self.kept &= self.numbers("D", positive=True, whole=True) >= check_real("min_D", min_D)
        if min_xi is not None:
            self.kept &= self.numbers(self.length, positive=True) >= check_real("min_xi", min_xi)
        flags = [_flags(cell) for cell in self._optional("flags", "")]
        for flag in (allowed := _listed(allow)):
            check_choice("flag", flag, [*FLAGS, *sorted(set().union(*flags) - set(FLAGS))])
        cells = self._optional("converged", True)
        truth = np.array([_TRUTH.get(str(cell).lower(), -1) for cell in cells], dtype=int)
        has_flags = np.array([*map(bool, flags)], bool)
        self.flagged = has_flags | (truth == 0)
        if include_flagged:
            return
        excused = has_flags & np.array([set(listed) <= set(allowed) for listed in flags], bool)
        self.remove(has_flags & ~excused, self.dropped, lambda i: f"flagged {', '.join(flags[i])}")
        self.remove(
            truth < 0, self.unusable, lambda i: f"converged = {cells[i]!r} is not true or false"
        )
        self.remove((truth == 0) & ~excused, self.dropped, lambda i: "not converged")

    def _optional(self, name: str, default: Any) -> list[Any]:
        column = self.table.find(name)
        return [default] * len(self.kept) if column is None else self.cells(column)

    def drop_non_monotonic(self, name: str, series: np.ndarray | None = None) -> None:
        """The paper's filter: in each `series`, keep most points that fall with χ and with D."""
        if str(name).lower() in COSTS:
            raise InputError(
                f"the monotonicity filter cannot act on the cost ({name}), which need not be "
                "monotonic in D or χ; filter on the magnetization"
            )
        values = self.numbers(name)
        D, chi = (self.numbers(size, positive=True, whole=True) for size in ("D", "chi"))
        series = np.zeros(len(values)) if series is None else series

        def reason(label: str, i: int) -> str:
            return f"{name} does not fall with {label} (D = {D[i]:g}, χ = {chi[i]:g})"

        for fixed, rising, label in (D, chi, "χ"), (chi, D, "D"):
            order = np.flatnonzero(self.kept)
            order = order[np.lexsort((rising[order], fixed[order], series[order]))]
            breaks = np.flatnonzero((np.diff(fixed[order]) != 0) | (np.diff(series[order]) != 0))
            bad = self.kept.copy()
            for line in np.split(order, breaks + 1):
                bad[line[_longest_falling(values[line])]] = False
            self.remove(bad, self.dropped, partial(reason, label))

    def keep_largest_chi(self) -> None:
        """Of each D, keep only the largest χ that is left."""
        D, chi = (self.numbers(size, positive=True, whole=True) for size in ("D", "chi"))
        for own in np.unique(D[self.kept]):
            self.kept &= (own != D) | (chi == chi[self.kept & (own == D)].max())

    def drop_repeats(self, *columns: np.ndarray) -> None:
        """A row that agrees with an earlier one in these columns is no new point."""
        order = np.flatnonzero(self.kept)
        values = np.column_stack(columns)[order]
        order, values = order[rank := np.lexsort(values.T[::-1])], values[rank]
        is_new = np.ones(len(order), bool)
        is_new[1:] = ~np.isclose(values[1:], values[:-1], REPEAT_TOLERANCE, 0).all(axis=1)
        original = np.arange(len(self.kept))
        original[order] = np.minimum.reduceat(order, np.flatnonzero(is_new))[is_new.cumsum() - 1]
        self.remove(
            original != np.arange(len(original)),
            self.dropped,
            lambda i: f"it repeats {self.table.labels[original[i]]}",
        )

    def require_points(self, count: int, task: str) -> None:
        if (left := int(self.kept.sum())) < count:
            notes = self.unusable + self.dropped
            why = f"; {len(notes)} rows were left out, such as {notes[0]}" if notes else ""
            raise TooFewPoints(f"{task} needs at least {count}, and {left} remain{why}")


def _listed(names: Any) -> list[str]:
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _flags(cell: Any) -> list[str]:
    words = re.findall(r"[^\s+,;()\[\]'\"-]+", str(cell))
    return [word for word in words if word.lower() not in _BLANK]


def _longest_falling(values: np.ndarray) -> list[int]:
    """The longest subsequence that never rises; of equally long ones, the earliest."""
    length, previous = np.zeros(len(values), dtype=int), np.full(len(values), -1)
    for i, value in enumerate(values):
        reach = np.where(values[:i] + MONOTONIC_TOLERANCE >= value, length[:i], 0)
        length[i] = reach.max(initial=0) + 1
        previous[i] = reach.argmax() if length[i] > 1 else -1
    chain = [int(length.argmax())] if len(values) else []
    while chain and previous[chain[-1]] >= 0:
        chain.append(int(previous[chain[-1]]))
    return chain

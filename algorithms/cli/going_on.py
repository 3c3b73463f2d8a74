"""The state and the table that `thermal` and `evolve` write, from which a command goes on."""

from __future__ import annotations

import csv
import io
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from symtn.errors import InputError
from symtn.files import read_text, write_whole
from symtn.io.migrations import is_fingerprint_of
from symtn.io.states import Stored, read, write
from symtn.lattice.cell import Cell
from symtn.models import fingerprints
from symtn.models.model import Model

from ..dynamics.course import Course, label
from ..result import Result, as_stored, entry
from ..scaling.tables import format_csv
from .options import value

logger = logging.getLogger("symtn")


@dataclass(frozen=True)
class Files:
    """`start` is the state to go on from, and `rows` are those that its table has already."""

    variable: str
    output: str | None
    table: str | None
    request: Mapping[str, Any]
    start: Stored | None
    rows: Sequence[Mapping[str, Any]]

    @classmethod
    def of(
        cls,
        variable: str,
        model: Model,
        points: Sequence[float],
        source: str | None,
        output: str | None,
        table: str | None,
        choices: Mapping[str, Any],
    ) -> Files:
        """If the `output` is from the same command, and has missed no point, it is the start."""
        cell = None if choices["cell"] is None else Cell.of(choices["cell"])
        start = None if source is None else read(source, cell)
        asked = {key: own for key, own in choices.items() if key not in ("threads", "max_time")}
        reached = None if start is None else entry(start.record, variable)
        asked |= {"variable": variable, "from": reached}
        state = None if start is None else start.state
        arrays = fingerprints.of_state(state)
        with suppress(InputError):
            known = output and (found := read(output)).notes.get("request")
            if (
                known
                and known["choices"] == asked
                and is_fingerprint_of(known["arrays"], model, arrays)
            ):
                last = entry(found.record, variable)
                Course.of(variable, points, last, found, choices["D"], choices["chi"])
                logger.warning("going on from %s, at %s = %g", output, variable, last)
                start, reached = found, last
        request = {
            "choices": asked,
            "arrays": fingerprints.numbers([*fingerprints.of_model(model), *arrays]),
        }
        rows = (
            _rows_of(start, variable, Path(table))
            if table and start and reached is not None
            else []
        )
        return cls(variable, output, table, request, start, rows)

    def save(self, result: Result | Stored) -> None:
        content = as_stored(result)
        if self.output is not None:
            write(self.output, replace(content, notes={**content.notes, "request": self.request}))
        if self.table is not None:
            both = [*self.rows, *content.notes.get("points", [])]
            rows = {label(float(entry(row, self.variable))): row for row in both}
            text = format_csv([rows[key] for key in sorted(rows, key=float)])
            write_whole(Path(self.table), text.encode())


def _rows_of(start: Stored, variable: str, table: Path) -> list[dict[str, Any]]:
    """The table's rows, if it is of the run that made `start`, which may not know them all."""
    if not table.exists() or not table.stat().st_size:
        return []

    def point(row: Mapping[str, Any]) -> tuple[str, str]:
        return label(float(entry(row, variable))), f"{float(row['energy']):.6g}"

    with suppress(KeyError, TypeError, AttributeError, ValueError, csv.Error):
        rows = [*csv.DictReader(io.StringIO(read_text(table)))]
        if {*map(point, rows)} & {*map(point, [start.record, *start.notes.get("points", [])])}:
            # As text, a negative number would be taken for a formula.
            return [{k: value(v) if v.startswith("-") else v for k, v in r.items()} for r in rows]
    raise InputError(
        f"going on would add to {table}, but that is not the table of the state's own run; "
        "choose another name"
    )

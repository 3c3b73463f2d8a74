"""The fits of a scan: checked before its first point, and done after its last."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from symtn.errors import InputError
from symtn.symmetry.groups import Trivial

from ..scaling.selection import TooFewPoints
from ..scaling.tables import Table
from .folder import parameters_of
from .grid import GridPoint
from .spec import ANALYSES, Spec

logger = logging.getLogger("symtn")


def check_analyses(
    spec: Spec, points: Iterable[GridPoint], records: Iterable[Mapping[str, Any]]
) -> None:
    """Try each fit on an empty table with the columns of these points and finished records."""
    columns = dict.fromkeys(key for record in records for key in record)
    has_charges = False
    for point in {(point.family, point.kind): point for point in points}.values():
        columns |= dict.fromkeys(point.record_keys())
        has_charges |= point.group != Trivial
    for kind, options in spec.analyses:
        # Which sectors have a length is known only afterwards.
        sectors = re.findall(r"xi\[[-\d:]+\]", str(options)) if has_charges else []
        try:
            with suppress(TooFewPoints):
                ANALYSES[kind](Table([*dict.fromkeys([*sectors, *columns])], [], [], []), **options)
        except InputError as error:
            raise InputError(f"[{kind}]: {error}") from error
        for name, wanted in options.get("where", {}).items():
            if name in spec.params and wanted not in spec.params[name]:
                logger.warning("[%s]: no point of this scan has %s = %r", kind, name, wanted)


def analyse(spec: Spec, records: Sequence[Mapping[str, Any]], folder: Path) -> list[dict[str, Any]]:
    """Extrapolations are done for each set of parameters. A failure spoils only its own entry."""
    families: dict[str, list[Mapping[str, Any]]] = {}
    for record in records:
        families.setdefault(repr(parameters_of(record)), []).append(record)
    entries, names = [], set()
    for kind, options in spec.analyses:
        together = kind == "collapse" or "where" in options
        for rows in [list(records)] if together else families.values():
            entry: dict[str, Any] = {"analysis": kind}
            if not together:
                entry["parameters"] = parameters_of(rows[0])
            try:
                fit = ANALYSES[kind](rows, **options)
            except ValueError as error:
                entries.append(entry | {"failed": str(error)})
                continue
            name = stem = re.sub(r"\W", "_", options["y"]) if kind == "extrapolate" else kind
            if name in names:
                name = f"{stem}-{len(entries) + 1}"
            names.add(name)
            plot = _plot(fit, folder / f"{name}.png")
            entries.append(entry | fit.as_dict() | {"text": fit.headline, "plot": plot})
    return entries


def _plot(fit: Any, path: Path) -> str | None:
    try:
        fit.plot(path)
    except Exception as error:
        logger.warning("%s could not be drawn: %s: %s", path, type(error).__name__, error)
        return None
    return str(path)

"""Where the bond dimensions of a scan disagree on the phase. A small D favours order."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from ..environments.order import PEAK
from ..flags import is_sound
from ..result import entry
from .folder import parameters_of

Record = Mapping[str, Any]

# A state is ordered if its strongest Bragg peak has this weight, which is a moment of 0.01.
ORDERED = 1e-4
# Wave vectors whose lengths differ by less than this are those of one order, in any of its domains.
SAME_ORDER = 0.1


def disagreements(records: Sequence[Record]) -> list[dict[str, Any]]:
    """The parameters at which they do, each with the order of every D at its largest sound χ."""
    lines: dict[str, dict[int, Record]] = defaultdict(dict)
    for record in sorted(records, key=lambda record: (record["D"], record["chi"])):
        if is_sound(record) and entry(record, PEAK[-1]) is not None:
            lines[repr(parameters_of(record))][record["D"]] = record
    found = []
    for line in lines.values():
        lengths = {D: _length(record) for D, record in line.items()}
        if max(lengths.values()) - min(lengths.values()) > SAME_ORDER:
            orders = {
                str(D): "no order" if q < 0 else f"order at |Q| = {q:.3g}"
                for D, q in lengths.items()
            }
            found.append({"parameters": parameters_of(line[min(line)]), "orders": orders})
    return found


def _length(record: Record) -> float:
    """The length of the order's wave vector, or −1 if there is no order."""
    qx, qy, weight = (entry(record, key) for key in PEAK)
    return math.hypot(qx, qy) if weight > ORDERED else -1.0

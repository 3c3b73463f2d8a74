"""What a cooled or evolved state has been through. Measuring it again does not undo that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from symtn.io.states import Stored
from symtn.lattice.peps import embedding_in
from symtn.models.model import Model

from ..flags import MAX_SCHMIDT_VALUE
from ..result import entry, is_result_of
from .environment import Environment


def is_evolved(given: Stored) -> bool:
    """Whether `evolve` made the state, which then has a clock."""
    keys = "time", "drift", "truncation"
    has_clock = all(entry(given.record, key) is not None for key in keys)
    return has_clock and not embedding_in(given.state).has_ancilla


@dataclass(frozen=True)
class Past:
    """The entries, flags and notes that a new record of the same state takes over."""

    entries: Mapping[str, Any] = field(default_factory=dict)
    flags: Sequence[str] = ()
    notes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Stored, model: Model | None, found: Environment) -> Past:
        """Under another model than its own, a thermal state cannot be cooled any further.

        The flags of the old boundary give way to those of the one that has been `found`.
        """
        record, is_own = given.record, model is None or is_result_of(given, model)
        if embedding_in(given.state).has_ancilla:
            fugacities = [key.rstrip("_") for key in record if key.startswith("log_fugacity[")]
            keys = ["beta", "temperature", *(["log_norm", *fugacities] if is_own else [])]
        elif is_evolved(given):
            keys = ["time", "drift"]
        else:
            return cls()
        values = ((key, entry(record, key)) for key in [*keys, "step", "truncation"])
        entries = {key: value for key, value in values if value is not None}
        flags = [flag for flag in record.get("flags", ()) if flag not in ("chi", "subspace")]
        flags += ["chi"] * (found.truncation > MAX_SCHMIDT_VALUE)
        return cls(entries, flags, given.notes if is_own else {})

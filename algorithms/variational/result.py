"""The result record."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symtn.io.states import save
from symtn.lattice.peps import PEPS


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, Any]):
    """A flat record, read as `result["energy"]` or `result.energy`, and its `state`."""

    record: dict[str, Any]
    state: PEPS

    def __getitem__(self, key: str) -> Any:
        return self.record[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.record)

    def __len__(self) -> int:
        return len(self.record)

    def __getattr__(self, key: str) -> Any:
        if key not in self.__dict__.get("record", ()):
            raise AttributeError(f"the result has no {key!r}")
        return self.record[key]

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{key}={value!r}' for key, value in self.record.items())})"

    def save(self, path: str | Path) -> None:
        save(path, self.state, self.record)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `optimize`. `result` holds the best state so far."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result

"""Saving and loading states. The file name's ending chooses the format."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..lattice.peps import PEPS
from ..symmetry.groups import Trivial
from . import arrays, hdf5, peps_torch
from .files import check_readable, check_writable, write_whole

_FORMATS = {
    ".h5": "h5",
    ".hdf5": "h5",
    ".json": "json",
    ".in": "json",
    ".npy": "npy",
    ".npz": "npz",
}

# What the parsers raise on a file that is damaged or was written by another program.
_DAMAGE = (
    OSError,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    RuntimeError,
    MemoryError,
    zipfile.BadZipFile,
    zlib.error,
)


def _format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a state file's name ends in one of {', '.join(_FORMATS)}")
    return _FORMATS[path.suffix.lower()]


def check_target(path: str | Path) -> None:
    """Raise an error unless a state can be saved here."""
    _format(Path(path))
    check_writable(Path(path))


@dataclass(frozen=True, eq=False)
class Stored:
    """What a state file holds. Only .h5 has more than the state."""

    state: PEPS
    record: dict[str, Any] = field(default_factory=dict)
    boundaries: Sequence[hdf5.StoredBoundary] = ()


def save(path: str | Path, state: PEPS, record: Mapping[str, Any] | None = None) -> None:
    """Write .h5, peps-torch .json, .npy or .npz. Only .h5 holds the result record."""
    write(path, Stored(state, dict(record or {})))


def write(path: str | Path, content: Stored) -> None:
    encoders = {
        "h5": lambda tensor: hdf5.encode(tensor, content.record, content.boundaries),
        "json": peps_torch.encode,
        "npy": arrays.encode_npy,
        "npz": arrays.encode_npz,
    }
    write_whole(Path(path), encoders[_format(Path(path))](content.state.tensor))


def convert(source: str | Path, target: str | Path, *, environment: bool = True) -> dict[str, Any]:
    """Write a state in another format. The report lists what that format cannot hold.

    The environment goes where the result record goes, unless `environment` is false.
    """
    check_target(target)
    content = read(source)
    state, record = content.state, content.record
    write(target, content if environment else Stored(state, record))
    kind = _format(Path(target))
    keeps = {"npy": state.tensor.group == Trivial, "json": peps_torch.keeps_charges(state.tensor)}
    omitted = [] if keeps.get(kind, True) else ["charges"]
    omitted += ["result record"] * (bool(record) and kind != "h5")
    return {"output": str(target), "D": state.D, "symmetry": state.symmetry, "omitted": omitted}


def read(path: str | Path) -> Stored:
    path = Path(path)
    check_readable(path)
    kind = _format(path)
    try:
        if kind == "h5":
            tensor, record, boundaries = hdf5.read(path)
            return Stored(PEPS(tensor), record, boundaries)
        return Stored(PEPS((peps_torch.read if kind == "json" else arrays.read)(path)))
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from error
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"cannot use {path}, which is damaged or cut off: {cause}") from error


def load(path: str | Path) -> PEPS:
    """Read a state from .h5, peps-torch .json or .in, .npy or .npz."""
    return read(path).state


def load_record(path: str | Path) -> dict[str, Any]:
    """The result record stored with a state; empty if there is none."""
    return read(path).record

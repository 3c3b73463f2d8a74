"""symtn's own state format. docs/files.md describes it."""

from __future__ import annotations

import io
import json
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..errors import InputError
from ..files import to_json
from ..lattice.cell_mps import CellMPS
from ..lattice.peps import PEPS, folded, unfolded
from ..symmetry.groups import Group
from ..symmetry.legs import Leg
from ..tensor.tensor import Tensor
from . import embeddings

FORMAT = "symtn state"
FORMAT_VERSION = 7
CHAIN_FORMAT, CHAIN_VERSION = "symtn chain", 2
CHAIN_TENSORS = "AL", "C", "AR", "AC"
NOT_FINITE = "_not_finite"


class StoredBoundary(NamedTuple):
    """One boundary of an environment: the options of its contraction, and its tensors."""

    options: dict[str, Any]
    tensors: Sequence[Tensor]


class StoredDescent(NamedTuple):
    """A state, its coordinates, and the steps and changes of the gradient that led to them."""

    state: PEPS
    x: np.ndarray
    pairs: np.ndarray = np.empty(0)
    earlier: np.ndarray = np.empty(0)  # the coordinates of the points that it may go back to


class StoredProgress(NamedTuple):
    """What an unfinished optimisation needs to go on."""

    notes: dict[str, Any]
    descents: Sequence[StoredDescent]


@dataclass(frozen=True, eq=False)
class Stored:
    """What a state file holds. Only .h5 has more than the state.

    The `notes` are for symtn itself: the fingerprint of the `model`, and for a cooled or evolved
    state the records of the `points` that it has passed and the `request` of its command.
    """

    state: PEPS
    record: dict[str, Any] = field(default_factory=dict)
    boundaries: Sequence[StoredBoundary] = ()
    progress: StoredProgress | None = None
    notes: Mapping[str, Any] = field(default_factory=dict)


def encode(content: Stored) -> bytes:
    with _created(buffer := io.BytesIO(), FORMAT, FORMAT_VERSION) as file:
        _write_state(file, content.state)
        _write_json(file, "record", content.record)
        _write_json(file, "notes", content.notes)
        for index, (options, tensors) in enumerate(content.boundaries):
            group = file.create_group(f"environment/{index}")
            _write_json(group, "options", options)
            _write_tensors(group, tensors)
        if content.progress is not None:
            _write_progress(file.create_group("progress"), content.progress)
    return buffer.getvalue()


def read(path: Path) -> tuple[Stored, int]:
    """What the file holds, and its format version."""
    with _opened(path) as file:
        if file.attrs.get("format") == CHAIN_FORMAT.encode():
            raise InputError("it holds the state of a chain, and a PEPS is needed")
        version = _checked_version(file, FORMAT, FORMAT_VERSION)
        boundaries = [
            StoredBoundary(_read_json(group, "options"), _read_tensors(group))
            for group in (_items(file["environment"]) if "environment" in file else [])
        ]
        state, record = _read_state(file), _read_json(file, "record")
        progress = _read_progress(file["progress"], state) if "progress" in file else None
        notes = _read_json(file, "notes") if "notes" in file else {}
        return Stored(state, record, boundaries, progress, notes), version


def encode_chain(state: CellMPS, record: Mapping[str, Any]) -> bytes:
    with _created(buffer := io.BytesIO(), CHAIN_FORMAT, CHAIN_VERSION) as file:
        for name in CHAIN_TENSORS:
            _write_tensors(file.create_group(name), getattr(state, name))
        _write_array(file, "parities", np.array(state.parities, int))
        _write_json(file, "record", record)
    return buffer.getvalue()


def read_chain(path: Path) -> tuple[CellMPS, dict[str, Any], int] | None:
    """The state, its record and its format version; None for a file that holds something else."""
    with _opened(path) as file:
        if file.attrs.get("format") != CHAIN_FORMAT.encode():
            return None
        version = _checked_version(file, CHAIN_FORMAT, CHAIN_VERSION)
        AL, C, AR, AC = (_read_tensors(file[name]) for name in CHAIN_TENSORS)
        parities = tuple(file["parities"][()].tolist()) if "parities" in file else ()
        return CellMPS(AL, C, AR, AC, parities), _read_json(file, "record"), version


def _created(buffer: io.BytesIO, name: str, version: int) -> h5py.File:
    # This version of HDF5's own format has checksums on its metadata.
    file = h5py.File(buffer, "w", libver=("v110", "v110"))
    file.attrs["format"], file.attrs["format_version"] = np.bytes_(name), version
    return file


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not h5py.is_hdf5(path):
        raise InputError("it is not an HDF5 file")
    # Given a name, HDF5 would refuse a file that this process has open with other settings.
    with path.open("rb") as stream, h5py.File(stream, "r", locking=False) as file:
        yield file


def _checked_version(file: h5py.File, name: str, newest: int) -> int:
    if file.attrs.get("format") != name.encode():
        raise InputError("it is an HDF5 file, but not a symtn state")
    if (version := int(file.attrs["format_version"])) > newest:
        raise InputError(
            f"it has format version {version}, and this symtn reads up to {newest}; upgrade symtn"
        )
    return version


def _write_state(group: h5py.Group, given: PEPS) -> None:
    if (state := folded(given)).cell is None:
        _write_tensor(group, state.tensor)
    else:
        _write_json(group, "cell", {"rows": state.cell.pattern})
        for site, tensor in enumerate(state.tensors):
            _write_tensor(group.create_group(f"sites/{site}"), tensor)
    for name, array in embeddings.as_arrays(state).items():
        _write_array(group, name, array)


def _read_state(group: h5py.Group) -> PEPS:
    if "cell" in group:
        state = PEPS(
            [*map(_read_tensor, _items(group["sites"]))], _read_json(group, "cell")["rows"]
        )
    else:
        state = PEPS(_read_tensor(group))
    return unfolded(embeddings.with_arrays(state, group))


def _write_progress(group: h5py.Group, progress: StoredProgress) -> None:
    _write_json(group, "notes", progress.notes)
    descents = group.create_group("descents")
    for index, descent in enumerate(progress.descents):
        _write_state(own := descents.create_group(str(index)), descent.state)
        for name in "x", "pairs", "earlier":
            _write_array(own, name, getattr(descent, name))


def _read_progress(group: h5py.Group, best: PEPS) -> StoredProgress:
    """Up to version 6 a descent had bare tensors, and the first was the file's `best` state."""
    descents = [
        StoredDescent(
            best if "tensors" in own else _read_state(own),
            *(own[name][()] for name in ("x", "pairs", "earlier") if name in own),
        )
        for index, own in enumerate(_items(group["descents"]))
        if index == 0 or "tensors" not in own
    ]
    return StoredProgress(_read_json(group, "notes"), descents)


def _write_tensors(group: h5py.Group, tensors: Sequence[Tensor]) -> None:
    for place, tensor in enumerate(tensors):
        _write_tensor(group.create_group(f"tensors/{place}"), tensor)


def _read_tensors(group: h5py.Group) -> list[Tensor]:
    return [*map(_read_tensor, _items(group["tensors"]))]


def _write_tensor(group: h5py.Group, tensor: Tensor) -> None:
    width = len(tensor.group.orders)
    group.attrs["group"] = tensor.group.orders
    if tensor.group.fermionic:
        group.attrs["fermionic"] = 1
    group.attrs["total_charge"] = np.ravel(tensor.charge)
    group.attrs["flows"] = [leg.flow for leg in tensor.legs]
    arrays = {
        "block_charges": np.reshape(list(tensor.blocks), (-1, tensor.ndim, width)),
        "data": tensor.data,
    }
    for axis, leg in enumerate(tensor.legs):
        arrays[f"leg{axis}"] = np.reshape(leg.charges, (-1, width))
    for name, array in arrays.items():
        _write_array(group, name, array)


def _read_tensor(group: h5py.Group) -> Tensor:
    symmetry = Group(tuple(group.attrs["group"].tolist()), "fermionic" in group.attrs)
    legs = [
        Leg(symmetry, charge_list(group[f"leg{axis}"][()]), int(flow))
        for axis, flow in enumerate(group.attrs["flows"])
    ]
    tensor = Tensor(legs, group["data"][()], charge_list(group.attrs["total_charge"][None])[0])
    if [tuple(charge_list(key)) for key in group["block_charges"][()]] != list(tensor.blocks):
        raise InputError("its blocks do not agree with its charges")
    return tensor


def _write_json(group: h5py.Group, name: str, content: Mapping[str, Any]) -> None:
    """JSON has no infinity, so a number that is not finite is null, and is listed beside it."""
    plain = json.loads(json.dumps(dict(content), default=_plain))
    _write_array(group, name, np.array([to_json(plain).encode()]))
    if listed := [*_not_finite(plain, [])]:
        _write_array(group, name + NOT_FINITE, np.array([json.dumps(listed).encode()]))


def _not_finite(value: Any, keys: list[Any]) -> Iterator[tuple[list[Any], str]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _not_finite(item, [*keys, key])
    elif isinstance(value, float) and not math.isfinite(value):
        yield keys, str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind != "c":
        return value.tolist()
    raise InputError(f"a record holds text, real numbers, lists and dicts, but not {value!r}")


def _read_json(group: h5py.Group, name: str) -> dict[str, Any]:
    content = dict(json.loads(group[name][0]))
    for (*keys, last), text in json.loads(group.get(name + NOT_FINITE, ["[]"])[0]):
        reduce(operator.getitem, keys, content)[last] = float(text)
    return content


def _write_array(group: h5py.Group, name: str, array: np.ndarray) -> None:
    group.create_dataset(name, data=array, fletcher32=bool(array.size))


def _items(group: h5py.Group) -> list[h5py.Group]:
    return [group[str(index)] for index in range(len(group))]


def charge_list(table: np.ndarray) -> list[Any]:
    """Charges from a table with one column for each factor of the group."""
    return [row[0] if len(row) == 1 else tuple(row) for row in table.tolist()]

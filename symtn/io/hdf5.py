"""symtn's own state format. docs/files.md describes it."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..symmetry.groups import Group
from ..symmetry.legs import Leg
from ..tensor.tensor import Tensor

FORMAT = "symtn state"
FORMAT_VERSION = 1


def encode(tensor: Tensor, record: Mapping[str, Any]) -> bytes:
    buffer, width = io.BytesIO(), len(tensor.group.orders)
    # This version of HDF5's own format has checksums on its metadata.
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["group"] = tensor.group.orders
        file.attrs["total_charge"] = np.ravel(tensor.charge)
        file.attrs["flows"] = [leg.flow for leg in tensor.legs]
        arrays = {
            "record": np.array([json.dumps(dict(record)).encode()]),
            "block_charges": np.reshape(list(tensor.blocks), (-1, tensor.ndim, width)),
            "data": tensor.data,
        }
        for axis, leg in enumerate(tensor.legs):
            arrays[f"leg{axis}"] = np.reshape(leg.charges, (-1, width))
        for name, array in arrays.items():
            file.create_dataset(name, data=array, fletcher32=True)
    return buffer.getvalue()


def read(path: Path) -> tuple[Tensor, dict[str, Any]]:
    if not h5py.is_hdf5(path):
        raise InputError("it is not an HDF5 file")
    with h5py.File(path, "r", locking=False) as file:
        if file.attrs.get("format") != FORMAT.encode():
            raise InputError("it is an HDF5 file, but not a symtn state")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, and this symtn reads up to {FORMAT_VERSION}; "
                "upgrade symtn"
            )
        group = Group(tuple(file.attrs["group"].tolist()))
        legs = [
            Leg(group, charge_list(file[f"leg{axis}"][()]), int(flow))
            for axis, flow in enumerate(file.attrs["flows"])
        ]
        tensor = Tensor(legs, file["data"][()], charge_list(file.attrs["total_charge"][None])[0])
        if [tuple(charge_list(key)) for key in file["block_charges"][()]] != list(tensor.blocks):
            raise InputError("its blocks do not agree with its charges")
        return tensor, dict(json.loads(file["record"][0]))


def charge_list(table: np.ndarray) -> list[Any]:
    """Charges from a table with one column for each factor of the group."""
    return [row[0] if len(row) == 1 else tuple(row) for row in table.tolist()]

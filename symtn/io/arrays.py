"""NumPy files with the dense A[s, up, left, down, right]. An .npz also keeps the charges."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..symmetry.groups import Group
from ..symmetry.legs import Leg
from ..tensor.tensor import Tensor
from .hdf5 import charge_list


def encode_npy(tensor: Tensor) -> bytes:
    np.save(buffer := io.BytesIO(), tensor.to_dense())
    return buffer.getvalue()


def encode_npz(tensor: Tensor) -> bytes:
    arrays: dict[str, Any] = {
        "A": tensor.to_dense(),
        "group": tensor.group.orders,
        "total_charge": np.ravel(tensor.charge),
        "flows": [leg.flow for leg in tensor.legs],
    }
    for axis, leg in enumerate(tensor.legs):
        arrays[f"leg{axis}"] = np.reshape(leg.charges, (leg.dim, -1))
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def read(path: Path) -> Tensor:
    with path.open("rb") as file:
        if not file.read(6).startswith((b"\x93NUMPY", b"PK")):
            raise InputError("it is not a NumPy file")
        file.seek(0)
        content = np.load(file, allow_pickle=False)
        if isinstance(content, np.ndarray):
            return Tensor.from_dense(content)
        if "A" not in content and len(content.files) != 1:
            raise InputError(f"it holds the arrays {content.files}; name the tensor 'A'")
        array = content["A" if "A" in content else content.files[0]]
        if "total_charge" not in content:
            return Tensor.from_dense(array)
        group = Group(tuple(content["group"].tolist()))
        flows = enumerate(content["flows"].tolist())
        legs = [Leg(group, charge_list(content[f"leg{axis}"]), flow) for axis, flow in flows]
        return Tensor.from_dense(array, legs, charge_list(content["total_charge"][None])[0])

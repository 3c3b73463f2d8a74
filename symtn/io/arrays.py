"""NumPy files with the dense A[s, up, left, down, right]. An .npz holds a whole state."""

from __future__ import annotations

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..lattice.cell import Cell
from ..lattice.peps import PEPS, frame_of
from ..symmetry.groups import Group
from ..symmetry.legs import Leg
from ..tensor.tensor import Tensor
from . import embeddings
from .hdf5 import charge_list


def encode_npy(state: PEPS) -> bytes:
    if len(state.tensors) > 1:
        raise InputError(f"an .npy file cannot hold the cell {state.cell}; use .h5, .npz or .json")
    if frame_of(state).is_spiral:
        raise InputError("an .npy file cannot hold a spiral; use .h5 or .npz")
    np.save(buffer := io.BytesIO(), state.tensor.to_dense())
    return buffer.getvalue()


def encode_npz(state: PEPS) -> bytes:
    arrays: dict[str, Any] = {} if state.cell is None else {"cell": state.cell.pattern}
    arrays |= embeddings.as_arrays(state)
    for site, tensor in enumerate(state.tensors):
        own = {
            "A": tensor.to_dense(),
            "group": tensor.group.orders,
            "total_charge": np.ravel(tensor.charge),
            "flows": [leg.flow for leg in tensor.legs],
        }
        for axis, leg in enumerate(tensor.legs):
            own[f"leg{axis}"] = np.reshape(leg.charges, (leg.dim, -1))
        arrays |= {name if state.cell is None else f"{name}_{site}": a for name, a in own.items()}
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def read(path: Path) -> PEPS:
    with path.open("rb") as file:
        if not file.read(6).startswith((b"\x93NUMPY", b"PK")):
            raise InputError("it is not a NumPy file")
        file.seek(0)
        content = np.load(file, allow_pickle=False)
        if isinstance(content, np.ndarray):
            return PEPS(content)
        if "cell" in content and "A" not in content:
            cell = Cell.of(content["cell"].tolist())
            tensors = [_tensor(content, f"A_{s}", f"_{s}") for s in range(len(cell))]
            return embeddings.with_arrays(PEPS(tensors, cell), content)
        if "A" not in content and len(content.files) != 1:
            raise InputError(f"it holds the arrays {content.files}; name the tensor 'A'")
        if "A" not in content:
            return PEPS(content[content.files[0]])
        return embeddings.with_arrays(PEPS(_tensor(content, "A", "")), content)


def _tensor(content: Mapping[str, np.ndarray], name: str, suffix: str) -> Tensor:
    if f"total_charge{suffix}" not in content:
        return Tensor.from_dense(content[name])
    group = Group(tuple(content[f"group{suffix}"].tolist()))
    flows = enumerate(content[f"flows{suffix}"].tolist())
    legs = [Leg(group, charge_list(content[f"leg{axis}{suffix}"]), flow) for axis, flow in flows]
    total = charge_list(content[f"total_charge{suffix}"][None])[0]
    return Tensor.from_dense(content[name], legs, total)

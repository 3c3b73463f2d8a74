"""The JSON states of peps-torch: dense, flat, basis and block forms."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_integer
from ..lattice.peps import c4v_legs
from ..symmetry.groups import U1, Z2, Trivial
from ..symmetry.legs import Leg
from ..tensor.tensor import Tensor
from .files import read_text

# A few bytes of JSON can ask for any shape. This allows D = 64.
MAX_ENTRIES = 1 << 25

_BASES = ("elem_tensors", "su2_tensors", "sym_tensors")
_CHARGES = (("u1_charges", "total_u1_charge"), ("abelian_charges", "total_abelian_charge"))
_GROUPS = {"U(1)": U1, "U1": U1, "Z2": Z2, "Z(2)": Z2}


def encode(tensor: Tensor) -> bytes:
    """The dense form, which every peps-torch reader takes, with U(1) charges beside it."""
    array, is_complex = tensor.to_dense(), tensor.dtype.kind == "c"
    entries = []
    for index in np.argwhere(array).tolist():
        value = complex(array[tuple(index)])
        entries.append(" ".join(map(repr, [*index, value.real, value.imag][: 6 + is_complex])))
    site = {"siteId": "A0", "dtype": str(array.dtype), "dims": array.shape}
    if len(set(array.shape[1:])) == 1:
        site |= {"physDim": array.shape[0], "auxDim": array.shape[1]}
    content: dict[str, Any] = {
        "lX": 1,
        "lY": 1,
        "siteIds": ["A0"],
        "map": [{"siteId": "A0", "x": 0, "y": 0}],
        "sites": [site | {"numEntries": len(entries), "entries": entries}],
    }
    if keeps_charges(tensor) and tensor.group == U1:
        content["u1_charges"] = tensor.legs[0].charges + tensor.legs[1].charges
        content["total_u1_charge"] = tensor.charge
    return json.dumps(content, indent=1).encode()


def keeps_charges(tensor: Tensor) -> bool:
    c4v_form = len(set(tensor.legs[1:])) == 1 and all(leg.flow == 1 for leg in tensor.legs)
    return tensor.group == Trivial or (tensor.group == U1 and c4v_form)


def read(path: Path) -> Tensor:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"it is not JSON, or is cut off: {error}") from error
    if isinstance(content, dict) and "ipess_tensors" in content:
        raise InputError("it is a kagome (iPESS) state; symtn works on the square lattice")
    if not isinstance(content, dict) or not (
        sites := content.get("coeffs") or content.get("sites")
    ):
        raise InputError("it is JSON, but not a peps-torch state: it has no 'sites' or 'coeffs'")
    cell = content.get("lX", content.get("sizeM", 1)), content.get("lY", content.get("sizeN", 1))
    if len(sites) > 1:
        raise InputError(
            f"it has a {cell[0]}×{cell[1]} unit cell with {len(sites)} tensors; symtn needs one"
        )
    site = sites[0]
    if np.any(site.get("fermionic")) or np.any(content.get("fermionic")):
        raise InputError("it is a fermionic state; symtn has bosonic tensors only")
    if site.get("format") == "abelian":
        return _from_blocks(site)
    array = _from_basis(content, site) if content.get("coeffs") else _dense(site)
    if array.ndim != 5:
        raise InputError(f"its tensor has shape {array.shape}, but a PEPS tensor has five legs")
    if "aux_ind_seq" in content:
        array = array.transpose(0, *(1 + axis for axis in content["aux_ind_seq"]))
    for listed, total in _CHARGES:
        if charges := content.get(listed):
            legs = c4v_legs(U1, charges[: len(array)], charges[len(array) :])
            return Tensor.from_dense(array, legs, content[total])
    return Tensor.from_dense(array)


def _dense(site: dict[str, Any]) -> np.ndarray:
    shape = site["dims"] if "dims" in site else [site["physDim"], *[site["auxDim"]] * 4]
    if math.prod(check_integer("a dimension", dim) for dim in shape) > MAX_ENTRIES:
        raise InputError(f"its shape {shape} is past the limit of {MAX_ENTRIES} entries")
    if site.get("format") == "1D":
        return np.array([complex(value) for value in site["data"]]).reshape(shape)
    return _from_entries(site, shape)


def _from_entries(site: dict[str, Any], shape: Sequence[int]) -> np.ndarray:
    """Each entry is its indices, a real part and perhaps an imaginary part."""
    array, entries = np.zeros(shape, complex), site["entries"]
    if site.get("numEntries", len(entries)) != len(entries):
        raise InputError(f"it announces {site['numEntries']} entries but lists {len(entries)}")
    for entry in entries:
        words = entry.split()
        index, parts = tuple(map(int, words[: len(shape)])), words[len(shape) :]
        if len(parts) not in (1, 2) or not all(0 <= i < dim for i, dim in zip(index, shape)):
            raise InputError(f"the entry {entry!r} does not fit the shape {list(shape)}")
        array[index] = complex(*map(float, parts))
    return array


def _from_basis(content: dict[str, Any], site: dict[str, Any]) -> np.ndarray:
    basis = next((content[key] for key in _BASES if key in content), None)
    if not basis:
        raise InputError(f"it has coefficients but none of {', '.join(_BASES)}")
    total: Any = 0
    for coefficient, term in zip(_from_entries(site, [len(basis)]), basis):
        phase = 1j if term.get("meta", {}).get("pg") == "A_2" else 1
        total = total + phase * coefficient * _dense(term)
    return total


def _from_blocks(site: dict[str, Any]) -> Tensor:
    name = "×".join(np.ravel(site["symmetry"]))
    if name not in _GROUPS:
        raise InputError(f"its symmetry is {name}; block files are read for U(1) and Z2")
    group, flows = _GROUPS[name], site["signature"]
    blocks = {tuple(np.ravel(b["charges"]).tolist()): _dense(b) for b in site["blocks"]}
    # A sector may be missing from one leg's blocks, so opposite legs pool theirs.
    sizes: list[dict[int, int]] = [{}, {}, {}]
    for key, block in blocks.items():
        if len(key) != 5:
            raise InputError(f"its tensor has {len(key)} legs, but a PEPS tensor has five")
        for kind, charge, size in zip((0, 1, 2, 1, 2), key, block.shape):
            sizes[kind][charge] = size
    legs = [Leg(group, dict(sorted(sizes[k].items())), f) for k, f in zip((0, 1, 2, 1, 2), flows)]
    return Tensor.from_blocks(legs, blocks, np.ravel(site["n"]).item())

"""The JSON states of peps-torch: dense, flat, basis and block forms."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_integer
from ..files import read_text
from ..lattice.cell import ONE_SITE, Cell
from ..lattice.congruence import MIRROR, TRIANGULAR, UNMOVED, grid_move, moved
from ..lattice.embedding import BARE, PEPS_TORCH, Embedding
from ..lattice.frame import WHOLE, Frame
from ..lattice.peps import PEPS, c4v_legs, embedded, embedding_in, frame_of
from ..models.sites import spin_operators
from ..symmetry.groups import U1, Z2, Trivial
from ..symmetry.legs import Leg
from ..tensor.tensor import Tensor
from .embeddings import described, description
from .peps_torch_cells import UNROTATED, layout, tiling

logger = logging.getLogger("symtn")

# A few bytes of JSON can ask for any shape. This allows D = 64.
MAX_ENTRIES = 1 << 25

_BASES = ("elem_tensors", "su2_tensors", "sym_tensors")
_CHARGES = (("u1_charges", "total_u1_charge"), ("abelian_charges", "total_abelian_charge"))
_GROUPS = {"U(1)": U1, "U1": U1, "Z2": Z2, "Z(2)": Z2}
_SIGNATURE = [-1, -1, -1, 1, 1]
# symtn's own key: the charge of each basis state of each leg. Without it they rise.
_ORDER = "leg_charges"
_ROTATION = "sublattice_rotation"  # also symtn's own, like the next
_LATTICE = "symtn_lattice"


def encode(state: PEPS) -> bytes:
    """The dense form, which every peps-torch reader takes, or blocks for a cell with charges."""
    embedding, state = embedding_in(state), _exchanged(state)
    blocks = state.cell is not None and state.symmetry != "none" and keeps_charges(state)
    sites = [_block_form(t) if blocks else _dense_form(t.to_dense()) for t in state.tensors]
    content = layout(state.cell)
    content["sites"] = [{"siteId": name, **site} for name, site in zip(content["siteIds"], sites)]
    if state.cell is None and state.symmetry == "u1" and keeps_charges(state):
        A = state.tensor
        for listed, total in _CHARGES:
            content[listed], content[total] = A.legs[0].charges + A.legs[1].charges, A.charge
        if A.dtype.kind == "f":  # the reader of U(1) states takes only a sum of basis tensors
            content["elem_tensors"] = [{"meta": {"pg": "A_1"}, **sites[0]}]
            content["coeffs"] = [{"siteId": "A0", "numEntries": 1, "entries": ["0 1.0"]}]
    if state.rotation is not None:
        content[_ROTATION] = _dense_form(state.rotation.astype(complex))
    content[_LATTICE] = description(embedding)
    if (frame := frame_of(state)).generator is not None:
        content["q"] = _q(state, frame.generator, frame.pitch)
    return json.dumps(content, indent=1).encode()


def _exchanged(state: PEPS) -> PEPS:
    """Between symtn and the file, whose triangular lattice has the third bond along (1, −1)."""
    move = grid_move(embedding_in(state), TRIANGULAR)
    return state if move is None or np.array_equal(move, UNMOVED) else moved(state, MIRROR)


def keeps_charges(state: PEPS) -> bool:
    tensor = state.tensors[0]
    if state.cell is not None:
        return tensor.group == Trivial or tensor.group in _GROUPS.values()
    c4v_form = len(set(tensor.legs[1:])) == 1 and all(leg.flow == 1 for leg in tensor.legs)
    return tensor.group == Trivial or (tensor.group == U1 and c4v_form)


def _dense_form(array: np.ndarray) -> dict[str, Any]:
    entries = []
    for index in np.argwhere(array).tolist():
        value = complex(array[tuple(index)])
        parts = [value.real, value.imag] if array.dtype.kind == "c" else [value.real]
        entries.append(" ".join(map(repr, index + parts)))
    site: dict[str, Any] = {"dtype": str(array.dtype), "dims": array.shape}
    if len(set(array.shape[1:])) == 1:
        site |= {"physDim": array.shape[0], "auxDim": array.shape[1]}
    return site | {"numEntries": len(entries), "entries": entries}


def _block_form(given: Tensor) -> dict[str, Any]:
    """A tensor's blocks with peps-torch's flows. The physical charges keep their sign."""
    group, turn = given.group, _SIGNATURE[0] * given.legs[0].flow
    legs = [
        Leg(group, [group.add(0, q, turn * leg.flow * flow) for q in leg.charges], flow)
        for leg, flow in zip(given.legs, _SIGNATURE)
    ]
    tensor = Tensor.from_dense(given.to_dense(), legs, group.add(0, given.charge, turn))
    return {
        "format": "abelian",
        "nsym": 1,
        "symmetry": next(name for name, group in _GROUPS.items() if group == tensor.group),
        "rank": tensor.ndim,
        "signature": _SIGNATURE,
        "n": [tensor.charge],
        "isdiag": False,
        "dtype": str(tensor.dtype),
        _ORDER: [leg.charges for leg in tensor.legs],
        "blocks": [_dense_form(block) | {"charges": key} for key, block in tensor.blocks.items()],
    }


def read(path: Path, wanted: Cell | None = None) -> PEPS:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"it is not JSON, or is cut off: {error}") from error
    if isinstance(content, dict) and "ipess_tensors" in content:
        raise InputError("it is a kagome iPESS, of five tensors for each triangle; symtn has one")
    if not isinstance(content, dict) or not (
        listed := content.get("coeffs") or content.get("sites")
    ):
        raise InputError("it is JSON, but not a peps-torch state: it has no 'sites' or 'coeffs'")
    if any(np.any(part.get("fermionic")) for part in (content, *listed)):
        raise InputError("it is a fermionic state; symtn has bosonic tensors only")
    by_name = {str(site.get("siteId", index)): site for index, site in enumerate(listed)}
    cell, names = tiling(content, list(by_name), wanted)
    sites = [by_name[name] for name in names]
    if sites[0].get("format") == "abelian":
        # peps-torch's reader of blocks ignores any aux_ind_seq.
        tensors = _from_blocks(cell or ONE_SITE, sites)
    else:
        tensors = [_tensor(content, site, charged=cell is None) for site in sites]
    rotation = _dense(content[_ROTATION]) if _ROTATION in content else None
    if "q" in content and (q := _wave_vector(content["q"])).any():
        state = _spiral(tensors, q)
    else:
        state = PEPS(tensors[0] if cell is None else tensors, cell, rotation)
    frame = frame_of(state)
    if _LATTICE in content:
        return _exchanged(embedded(state, described(content[_LATTICE]).with_frame(frame)))
    is_own = UNROTATED in content or _ROTATION in content
    return embedded(state, Embedding(frame=frame, origin=BARE if is_own else PEPS_TORCH))


def _wave_vector(q: Any) -> np.ndarray:
    return (_dense(q) if isinstance(q, dict) else np.array(q, float)).real


def _spiral(tensors: Sequence[Tensor], q: np.ndarray) -> PEPS:
    """peps-torch turns the site (x, y) by exp(2πi q[0] (x − y) Sy), and never uses q[1]."""
    if q.shape != (2,) or len(tensors) > 1:
        raise InputError("a spiral has one site, and two numbers as its 'q'")
    state = PEPS(tensors, ONE_SITE)
    if q[0] != q[1]:
        logger.warning("of the spiral's q = %s only the first counts, as in peps-torch", q.tolist())
    spiral = Frame.spiral(_sy(state), 2 * np.pi * q[0] * np.array([1, -1]))
    return embedded(state, Embedding(frame=spiral))


def _q(state: PEPS, generator: np.ndarray, pitch: np.ndarray) -> dict[str, Any]:
    signs = [sign for sign in (1, -1) if np.allclose(generator, sign * _sy(state))]
    if len(state.tensors) > 1 or not signs or abs(pitch.sum()) > WHOLE:
        raise InputError(
            "peps-torch's format holds only spirals of one spin about y, with opposite pitches "
            "along x and y; use .h5 or .npz"
        )
    return _dense_form(np.full(2, signs[0] * pitch[0] / (2 * np.pi)))


def _sy(state: PEPS) -> np.ndarray:
    return spin_operators((state.tensors[0].shape[0] - 1) / 2)[1]


def _tensor(content: dict[str, Any], site: dict[str, Any], charged: bool) -> Tensor:
    array = _from_basis(content, site) if content.get("coeffs") else _dense(site)
    if array.ndim != 5:
        raise InputError(f"its tensor has shape {array.shape}, but a PEPS tensor has five legs")
    if "aux_ind_seq" in content:
        array = array.transpose(0, *(1 + axis for axis in content["aux_ind_seq"]))
    for listed, total in _CHARGES if charged else ():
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


def _from_blocks(cell: Cell, sites: Sequence[dict[str, Any]]) -> list[Tensor]:
    name = "×".join(np.ravel(sites[0]["symmetry"]))
    if name not in _GROUPS:
        raise InputError(f"its symmetry is {name}; block files are read for U(1) and Z2")

    def bond(site: int, axis: int) -> tuple[int, int]:
        """A sector may be missing from one leg's blocks, so the ends of a bond pool theirs."""
        return (
            (cell.neighbour(site, axis - 1), axis + 2)
            if axis in (1, 2)
            else (site * bool(axis), axis)
        )

    sizes: dict[tuple[int, int], dict[int, int]] = {}
    each = [{tuple(np.ravel(b["charges"]).tolist()): _dense(b) for b in s["blocks"]} for s in sites]
    for site, blocks in enumerate(each):
        for key, block in blocks.items():
            if len(key) != 5:
                raise InputError(f"its tensor has {len(key)} legs, but a PEPS tensor has five")
            for axis, (charge, size) in enumerate(zip(key, block.shape)):
                sizes.setdefault(bond(site, axis), {})[charge] = size
    tensors = []
    for site, (own, blocks) in enumerate(zip(sites, each)):
        charges = own.get(_ORDER) or [dict(sorted(sizes[bond(site, i)].items())) for i in range(5)]
        legs = [Leg(_GROUPS[name], some, flow) for some, flow in zip(charges, own["signature"])]
        tensors.append(Tensor.from_blocks(legs, blocks, np.ravel(own["n"]).item()))
    return tensors

"""Saving and loading states. The file name's ending chooses the format."""

from __future__ import annotations

import logging
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import check_apart, check_readable, check_writable, write_whole
from ..lattice.cell import ONE_SITE, Cell, CellSpec
from ..lattice.cell_mps import CellMPS
from ..lattice.embedding import PEPS_TORCH
from ..lattice.peps import PEPS, embedding_in, frame_of
from . import arrays, hdf5, migrations, peps_torch
from .hdf5 import Stored

logger = logging.getLogger("symtn")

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


def holds_everything(path: Path) -> bool:
    """Whether a file of this name keeps more than the state."""
    return _format(path) == "h5"


def check_signs(path: str | Path, has_fermions: bool) -> None:
    if has_fermions and not holds_everything(Path(path)):
        raise InputError(f"{path}: this format cannot hold the signs of fermions; use .h5")


def check_target(path: str | Path, source: str | Path | None = None) -> None:
    """Raise an error unless a state can be saved here. It may replace a `source` of its format."""
    kind = _format(Path(path))
    check_writable(Path(path))
    if source is not None and _FORMATS.get(Path(source).suffix.lower()) != kind:
        check_apart(path, source)


def save(path: str | Path, state: PEPS | CellMPS, record: Mapping[str, Any] | None = None) -> None:
    """Write a state, under a temporary name that is then renamed.

    It logs a warning if the format cannot hold all that is known of the state.

    Args:
        path: A file that ends in .h5, .npy or .npz, or peps-torch's .json.
        state: A PEPS, or the state of a chain, which only .h5 holds.
        record: A result record, which only .h5 holds.

    Examples:
        >>> st.save("state.h5", st.PEPS(np.ones((2, 1, 1, 1, 1))), {"sample": "A"})
        >>> st.load_record("state.h5")
        {'sample': 'A'}
    """
    if isinstance(state, PEPS):
        write(path, Stored(state, dict(record or {})))
    elif not isinstance(state, CellMPS):
        raise InputError(
            f"`save` takes a PEPS or the state of a chain, not a {type(state).__name__}; a result "
            "has its own `save`, and tensors are saved as nodes, by `tensornetwork.save_nodes`"
        )
    elif holds_everything(Path(path)):
        write_whole(Path(path), hdf5.encode_chain(state, record or {}))
    else:
        raise InputError(f"cannot write {path}: only .h5 holds the state of a chain")


def write(path: str | Path, content: Stored) -> None:
    """Write a state file, and warn of what its format cannot hold."""
    state, kind = content.state, _format(Path(path))
    encoders = {"json": peps_torch.encode, "npy": arrays.encode_npy, "npz": arrays.encode_npz}
    check_signs(path, state.tensors[0].group.fermionic)
    write_whole(Path(path), hdf5.encode(content) if kind == "h5" else encoders[kind](state))
    if omitted := _omitted(content, kind):
        logger.warning(
            "%s cannot hold the state's %s; an .h5 file can", path, " and ".join(omitted)
        )


def _omitted(content: Stored, kind: str) -> list[str]:
    state, is_bare = content.state, kind == "npy"
    keeps = {"npy": state.symmetry == "none", "json": peps_torch.keeps_charges(state)}
    # Such a file leaves the rotation to the model in another way than bare tensors do.
    is_open = embedding_in(state).origin == PEPS_TORCH and state.cell is state.rotation is None
    lost = {
        "charges": not keeps.get(kind, True),
        "cell": is_bare and state.cell is not None,
        "rotation": is_bare and (is_open or not frame_of(state).is_trivial),
        "lattice": is_bare and not embedding_in(state).is_plain,
        "result record": kind != "h5" and bool(content.record),
        "progress": kind != "h5" and content.progress is not None,
    }
    return [name for name, is_lost in lost.items() if is_lost]


def convert(
    source: str | Path,
    target: str | Path,
    *,
    environment: bool = True,
    cell: CellSpec | None = None,
) -> dict[str, Any]:
    """Write a state in another format.

    Args:
        source: The file to read.
        target: The file to write. Its ending chooses the format.
        environment: Whether the environment goes where the result record goes.
        cell: How the sites repeat, where the file does not say; or else a larger cell.

    Returns:
        A report, which lists what the target's format cannot hold.

    Examples:
        >>> st.save("state.h5", st.PEPS(np.ones((2, 1, 1, 1, 1))))
        >>> report = st.convert("state.h5", "state.json")
        >>> st.load("state.json").D
        1
    """
    check_target(target, source)
    wanted = None if cell is None else Cell.of(cell)
    content = _on_cell(given := read(source, wanted), wanted, source)
    write(target, content if environment else replace(content, boundaries=()))
    state, omitted = content.state, _omitted(content, _format(Path(target)))
    if given.progress is not None and content.progress is None:
        logger.warning("on another cell, %s cannot hold the progress of the unfinished run", target)
        omitted.append("progress")
    return {"output": str(target), "D": state.D, "symmetry": state.symmetry, "omitted": omitted}


def read(path: str | Path, cell: Cell | None = None) -> Stored:
    """`cell` decides only where the file does not give its own."""
    path = Path(path)
    with _reading(path) as kind:
        if kind == "h5":
            return migrations.of_state(*hdf5.read(path))
        return Stored(peps_torch.read(path, cell) if kind == "json" else arrays.read(path))


def _read_chain(path: Path) -> tuple[CellMPS, dict[str, Any]] | None:
    with _reading(path) as kind:
        found = hdf5.read_chain(path) if kind == "h5" else None
        return found and migrations.of_chain(*found)


@contextmanager
def _reading(path: Path) -> Iterator[str]:
    """The file's format. Errors in the block name the file."""
    check_readable(path)
    kind = _format(path)
    try:
        yield kind
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from error
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"cannot use {path}, which is damaged or cut off: {cause}") from error


def _on_cell(content: Stored, wanted: Cell | None, path: str | Path) -> Stored:
    """The content on another cell, without the environment and the progress of its former one."""
    if wanted is None or wanted == (state := content.state).cell:
        return content
    if state.cell is None and state.rotation is None and wanted != ONE_SITE:
        raise InputError(
            f"{path} holds one tensor, which is meant with its model's rotation; "
            "`measure` and `optimize` can lay it out on a cell"
        )
    laid_out, record = state.on(wanted), _relabelled(content.record, state.smallest_cell(), wanted)
    return Stored(laid_out, record, notes=content.notes)


def _relabelled(record: Mapping[str, Any], old: Cell, new: Cell) -> dict[str, Any]:
    """The record with the name of the new cell, and the values of the sites under its labels."""
    relabelled = dict(record)
    if (key := "cell_" if "cell_" in record else "cell") in record:
        relabelled[key] = str(new)
    firsts = (re.fullmatch(rf"(.+)\[{re.escape(old.labels[0])}(:\d+)?\]", key) for key in record)
    for name, b in (found.groups("") for found in firsts if found and found[1] != "xi"):
        keys = [f"{name}[{label}{b}]" for label in old.labels]
        if name in record and all(key in record for key in keys):
            values = old.spread([relabelled.pop(key) for key in keys], new)
            relabelled |= {f"{name}[{label}{b}]": v for label, v in zip(new.labels, values)}
    return relabelled


def load(path: str | Path, cell: CellSpec | None = None) -> Any:
    """Read a state.

    Args:
        path: A file that ends in .h5, .npy or .npz, or peps-torch's .json or .in.
        cell: How the sites repeat, where the file does not say; or else a larger cell.

    Returns:
        The PEPS, or the state of a chain, with its charges if the file has them.

    Examples:
        >>> np.save("tensor.npy", np.ones((2, 3, 3, 3, 3)))
        >>> st.load("tensor.npy").D
        3
    """
    chain = _read_chain(Path(path)) if cell is None else None
    wanted = None if cell is None else Cell.of(cell)
    return chain[0] if chain else _on_cell(read(path, wanted), wanted, path).state


def load_record(path: str | Path) -> dict[str, Any]:
    """Read the result record that is stored with a state.

    Args:
        path: A state file.

    Returns:
        The record, which is empty if the file has none.

    Examples:
        >>> optimize(st.models.Heisenberg(), D=1, chi=1).save("neel.h5")
        >>> st.load_record("neel.h5")["model"]
        'heisenberg'
    """
    if chain := _read_chain(path := Path(path)):
        return chain[1]
    return read(path).record if _format(path) == "h5" else {}

"""Saving and loading states. The file name's ending chooses the format."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import check_apart, check_readable, check_writable, write_whole
from ..lattice.cell import Cell, CellSpec
from ..lattice.cell_mps import CellMPS
from ..lattice.peps import PEPS, embedding_in
from ..models.catalogue import completed, from_record
from . import arrays, hdf5, peps_torch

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
    """Earlier releases would read an .npz file of fermions as one of bosons."""
    if has_fermions and not holds_everything(Path(path)):
        raise InputError(f"{path}: this format cannot hold the signs of fermions; use .h5")


def check_target(path: str | Path, source: str | Path | None = None) -> None:
    """Raise an error unless a state can be saved here. It may replace a `source` of its format."""
    kind = _format(Path(path))
    check_writable(Path(path))
    if source is not None and _FORMATS.get(Path(source).suffix.lower()) != kind:
        check_apart(path, source)


@dataclass(frozen=True, eq=False)
class Stored:
    """What a state file holds. Only .h5 has more than the state."""

    state: PEPS
    record: dict[str, Any] = field(default_factory=dict)
    boundaries: Sequence[hdf5.StoredBoundary] = ()
    progress: hdf5.StoredProgress | None = None


def save(path: str | Path, state: PEPS | CellMPS, record: Mapping[str, Any] | None = None) -> None:
    """Write a state, under a temporary name that is then renamed.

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
    encoders = {
        "h5": lambda state: hdf5.encode(
            state, content.record, content.boundaries, content.progress
        ),
        "json": peps_torch.encode,
        "npy": arrays.encode_npy,
        "npz": arrays.encode_npz,
    }
    check_signs(path, content.state.tensors[0].group.fermionic)
    write_whole(Path(path), encoders[_format(Path(path))](content.state))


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
        cell: As for `load`.

    Returns:
        A report, which lists what the target's format cannot hold.

    Examples:
        >>> st.save("state.h5", st.PEPS(np.ones((2, 1, 1, 1, 1))))
        >>> report = st.convert("state.h5", "state.json")
        >>> st.load("state.json").D
        1
    """
    check_target(target, source)
    content = _read_on(source, cell)
    state, record = content.state, content.record
    write(target, content if environment else Stored(state, record))
    kind = _format(Path(target))
    keeps = {"npy": state.symmetry == "none", "json": peps_torch.keeps_charges(state)}
    lost = {
        "charges": not keeps.get(kind, True),
        "cell": state.cell is not None and kind == "npy",
        "rotation": state.rotation is not None and kind == "npy",
        "lattice": not embedding_in(state).with_spiral(None).is_plain and kind in ("npy", "json"),
        "result record": bool(record) and kind != "h5",
    }
    omitted = [name for name, is_lost in lost.items() if is_lost]
    return {"output": str(target), "D": state.D, "symmetry": state.symmetry, "omitted": omitted}


def read(path: str | Path, cell: Cell | None = None) -> Stored:
    """`cell` decides only where the file does not give its own."""
    path = Path(path)
    with _reading(path) as kind:
        if kind == "h5":
            return _up_to_date(Stored(*hdf5.read(path)))
        return Stored(peps_torch.read(path, cell) if kind == "json" else arrays.read(path))


def _read_chain(path: Path) -> tuple[CellMPS, dict[str, Any]] | None:
    with _reading(path) as kind:
        return hdf5.read_chain(path) if kind == "h5" else None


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


def _up_to_date(content: Stored) -> Stored:
    """Files of earlier releases left the rotation to their model, which had fewer parameters."""
    content = replace(content, record=completed(content.record))
    if content.state.cell is None and content.state.rotation is None:
        with suppress(InputError):
            rotation = from_record(content.record, None, {}).rotation
            return replace(content, state=content.state.with_rotation(rotation))
    return content


def _read_on(path: str | Path, cell: CellSpec | None) -> Stored:
    wanted = None if cell is None else Cell.of(cell)
    content = read(path, wanted)
    if wanted is None or wanted == content.state.cell:
        return content
    if content.state.cell is None:
        raise InputError(
            f"{path} holds one tensor, which is meant with its model's rotation; "
            "`measure` and `optimize` can lay it out on a cell"
        )
    return Stored(content.state.on(wanted))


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
    return chain[0] if chain else _read_on(path, cell).state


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

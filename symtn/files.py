"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import errno
import json
import logging
import math
import os
import shutil
import stat
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from charset_normalizer import from_path

from .errors import InputError

MAX_TEXT_BYTES = 256 << 20
TEMPORARY = ".symtn-partial"
# 524 is the kernel's own ENOTSUPP, which some cluster file systems let out.
UNSUPPORTED = errno.EINVAL, errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, 524

ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def check_readable(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: permission denied")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty")


def check_writable(path: Path) -> None:
    """Fail now, rather than after a long computation."""
    folder = Path(os.path.realpath(path)).parent
    if path.is_dir():
        cause = "it is a folder"
    elif not folder.is_dir():
        cause = f"the folder {folder if path.is_symlink() else path.parent} does not exist"
    elif os.path.islink(os.path.realpath(path)):
        cause = "its links form a loop"
    elif path.exists() and not path.is_file():
        cause = "it is not an ordinary file"
    elif path.exists() and _is_protected(path):
        cause = "it is write-protected"
    elif not os.access(folder, os.W_OK):
        cause = "permission denied"
    else:
        return
    raise InputError(f"cannot write {path}: {cause}")


def _is_protected(path: Path) -> bool:
    """A rename ignores the file's permissions, and so does `os.access` for an administrator."""
    anyone = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    return not (os.access(path, os.W_OK) and path.stat().st_mode & anyone)


def check_apart(target: str | Path | None, *others: str | Path | None) -> None:
    """Refuse to write over another file of the same call, under whatever name."""
    for other in others:
        if target is not None and other is not None and is_same_file(target, other):
            raise InputError(
                f"cannot write {target}: that would overwrite {other}; choose another name"
            )


def is_same_file(first: str | Path, second: str | Path) -> bool:
    with suppress(OSError):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, or else Windows-1252, with Unix line ends."""
    check_readable(path)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_TEXT_BYTES >> 20} MB")
    text = from_path(path, threshold=1, cp_isolation=ENCODINGS, preemptive_behaviour=False).best()
    if text is None or "\0" in str(text):
        raise InputError(f"{path} is not a text file, is cut off, or has to be saved as UTF-8")
    return str(text).strip("\ufeff\x1a").replace("\r\n", "\n").replace("\r", "\n")


def to_json(content: Any, indent: int | None = None) -> str:
    """Strict JSON, in which a number that is not finite is null."""

    def clean(value: Any) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {key: clean(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [clean(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(clean(content), indent=indent)


@contextmanager
def if_supported(feature: str, risk: str) -> Iterator[None]:
    """Go on, with one warning, if the file system cannot do what the block asks of it."""
    try:
        yield
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
        _warn_once(f"this file system has no {feature}, so {risk}")


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("symtn").warning(message)


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a crash or a full disk leaves the old one.

    A symbolic link stays, and its target is replaced.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}{TEMPORARY}")
    try:
        with temporary.open("wb") as file:
            _inherit(target, temporary)
            file.write(content)
            file.flush()
            with if_supported("fsync", "a power cut can lose the latest files"):
                os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


def _inherit(old: Path, new: Path) -> None:
    """Group, owner, permissions and extended attributes, as far as this user may set them."""
    if not old.exists():
        return
    for owner in (-1, old.stat().st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, old.stat().st_gid)
    with suppress(OSError):
        shutil.copystat(old, new)

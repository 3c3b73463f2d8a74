"""The compiled modules, which an installation without a C compiler lacks."""

from __future__ import annotations

import importlib
import logging
from functools import cache
from typing import Any

ADVICE = "install GCC or Clang and Python's headers, and then symtn again"


def _optional(name: str) -> Any:
    try:
        return importlib.import_module(f"symtn._{name}")
    except ImportError:
        return None


blocks, stream = _optional("blocks"), _optional("stream")


def description() -> str:
    if blocks is None or stream is None:
        return f"without its compiled kernels, and up to 50 times slower; {ADVICE}"
    return f"with compiled {stream.kernels()[-1]} kernels"


@cache
def warn_if_missing() -> None:
    """Once in a process, when it first computes."""
    if blocks is None or stream is None:
        logging.getLogger("symtn").warning("symtn runs %s", description())

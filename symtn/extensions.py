"""The compiled modules, which an installation without a C compiler lacks."""

from __future__ import annotations

import importlib
import logging
from collections.abc import Mapping
from functools import cache
from typing import Any

from scipy.linalg import cython_blas

ADVICE = "install GCC or Clang and Python's headers, and then symtn again"
GEMM_SIGNATURE = "void (char *, char *, int *, int *, int *, "


def _optional(name: str) -> Any:
    try:
        return importlib.import_module(f"symtn._{name}")
    except ImportError:
        return None


def usable_gemm(capsules: Mapping[str, Any]) -> dict[str, Any]:
    """SciPy's matrix products by kind of number, unless it was built with 64-bit integers.

    The name of a capsule is the C signature of its function.
    """
    found = {"f": capsules["dgemm"], "c": capsules["zgemm"]}
    return found if all(GEMM_SIGNATURE in repr(capsule) for capsule in found.values()) else {}


blocks, stream = _optional("blocks"), _optional("stream")
gemm = usable_gemm(cython_blas.__pyx_capi__)


def description() -> str:
    if blocks is None or stream is None:
        return f"without its compiled kernels, and up to 50 times slower; {ADVICE}"
    slow = "" if gemm else ", but small products by NumPy, since SciPy's BLAS has 64-bit integers"
    return f"with compiled {stream.kernels()[-1]} kernels{slow}"


@cache
def warn_if_missing() -> None:
    """Once in a process, when it first computes."""
    if blocks is None or stream is None:
        logging.getLogger("symtn").warning("symtn runs %s", description())

"""A progress bar for a terminal or a notebook, and lines for a log file."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from tqdm import tqdm

# A log file gets a line about an unfinished task at most this often.
LOG_SECONDS = 5.0


class Show(Protocol):
    def __call__(self, message: str, fraction: float, keep: bool = False) -> None:
        """Show a message. With `keep`, it stays when the next one comes."""


@contextmanager
def display() -> Iterator[Show]:
    is_live, last = sys.stderr.isatty() or "ipykernel" in sys.modules, -LOG_SECONDS
    layout = "{bar:20} {elapsed} {desc}"
    with tqdm(total=1, bar_format=layout, leave=False, miniters=0, disable=not is_live) as bar:

        def show(message: str, fraction: float, keep: bool = False) -> None:
            nonlocal last
            bar.desc, bar.n = message, min(max(fraction, 0), 1)
            bar.update(0)
            if keep or (not is_live and time.monotonic() - last >= LOG_SECONDS):
                last = time.monotonic()
                tqdm.write(message, sys.stderr)

        yield show

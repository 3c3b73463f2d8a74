"""A progress bar for a terminal or a notebook, and lines for a log file."""

from __future__ import annotations

import html
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

# A log gets a line about an unfinished task at most this often, and a notebook an update.
LOG_SECONDS = 5.0
NOTEBOOK_SECONDS = 0.2


class Show(Protocol):
    def __call__(self, message: str, fraction: float, keep: bool = False) -> None:
        """With `keep`, the message stays when the next one comes."""


def display() -> AbstractContextManager[Show]:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _notebook()
    return _terminal() if sys.stderr.isatty() else _log()


@contextmanager
def _log() -> Iterator[Show]:
    last = -LOG_SECONDS

    def show(message: str, fraction: float, keep: bool = False) -> None:
        nonlocal last
        if keep or time.monotonic() - last >= LOG_SECONDS:
            last = time.monotonic()
            print(message, file=sys.stderr, flush=True)

    yield show


@contextmanager
def _terminal() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("working", total=None)

        def show(message: str, fraction: float, keep: bool = False) -> None:
            bar.update(task, description=message, completed=min(fraction, 0.999), total=1)
            if keep:
                console.print(message)

        yield show


@contextmanager
def _notebook() -> Iterator[Show]:
    """Plain HTML, since rich's bar needs the notebook to have widgets installed."""
    from IPython import display as notebook

    handle = notebook.display(bar := notebook.HTML("<progress></progress>"), display_id=True)
    last = -NOTEBOOK_SECONDS

    def show(message: str, fraction: float, keep: bool = False) -> None:
        nonlocal last
        bar.data = f'<progress value="{min(fraction, 1):.3f}"></progress> {html.escape(message)}'
        if keep or time.monotonic() - last >= NOTEBOOK_SECONDS:
            last = time.monotonic()
            handle.update(bar)

    try:
        yield show
    finally:
        handle.update(bar)

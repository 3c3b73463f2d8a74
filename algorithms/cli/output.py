"""Results go to standard output; progress and warnings go to standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import click

# A log gets a line about an unfinished task at most this often.
LOG_SECONDS = 5.0
MAX_LISTED = 20


def warn(message: str) -> None:
    click.echo(f"symtn: warning: {message}", err=True)


def text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "-"
    return f"{value:.12g}" if isinstance(value, float) else "-" if value is None else str(value)


def print_json(content: Mapping[str, Any]) -> None:
    from symtn.io.files import to_json

    click.echo(to_json(content))


def print_record(record: Mapping[str, Any], as_json: bool) -> None:
    from ..variational.audit import FLAGS

    if not record["converged"]:
        warn("the result did not converge")
    for flag in record["flags"]:
        warn(f"flagged '{flag}': {FLAGS[flag]}")
    if as_json:
        return print_json(record)
    width = max(map(len, record))
    for key, value in record.items():
        click.echo(f"{key:<{width}}  {text(value)}")


def print_table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    cells = [list(columns), *([text(row.get(column)) for column in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for line in cells:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip())


def warn_of_rows(fit: Mapping[str, Any]) -> None:
    for kind, verb in ("unusable", "cannot use"), ("dropped", "left out"):
        for note in fit[kind][:MAX_LISTED]:
            warn(f"{verb} {note}")
        if len(fit[kind]) > MAX_LISTED:
            warn(f"{verb} {len(fit[kind]) - MAX_LISTED} more rows; --json lists them all")
    for message in fit["warnings"]:
        warn(message)


def report_fit(compute: Callable[[], Any], plot: str | None, as_json: bool) -> None:
    if plot is not None:
        from ..scaling.plots import check_plot_target

        check_plot_target(Path(plot))
    fit = compute()
    warn_of_rows(fit.as_dict())
    if plot is not None:
        fit.plot(plot)
    if as_json:
        return print_json(fit.as_dict())
    click.echo(str(fit))


@contextmanager
def progress_display() -> Iterator[Callable[..., None]]:
    """Gives `show(message, fraction, keep=False)`: a live bar on a terminal, and lines in a log.

    Whatever a user's model file prints meanwhile goes to standard error too.
    """
    if not sys.stderr.isatty():
        last = -LOG_SECONDS

        def log(message: str, fraction: float, keep: bool = False) -> None:
            nonlocal last
            if keep or time.monotonic() - last >= LOG_SECONDS:
                last = time.monotonic()
                click.echo(message, err=True)

        with redirect_stdout(sys.stderr):
            yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True) as bar, redirect_stdout(sys.stderr):
        task = bar.add_task("working", total=None)

        def show(message: str, fraction: float, keep: bool = False) -> None:
            bar.update(task, description=message, completed=min(fraction, 0.999), total=1)
            if keep:
                console.print(message)

        yield show

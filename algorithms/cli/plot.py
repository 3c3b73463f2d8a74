from __future__ import annotations

from typing import Any

import click

from . import options
from .output import check_plot, working


@click.command("plot")
@click.argument("table")
@click.option("--x", required=True, metavar="COLUMN", help="The column along the horizontal axis.")
@click.option("--y", required=True, multiple=True, metavar="COLUMN", help="The one to plot.")
@click.option("-o", "--output", "path", required=True, metavar="FILE", help=".png, .pdf or .svg.")
@options.where
def command(table: str, path: str, y: tuple[str, ...], **choices: Any) -> None:
    """Plot one column of TABLE, a run folder or text table, with a curve for each (D, chi)."""
    from .. import plot
    from ..scaling.tables import table_file

    if len(y) > 1:
        raise click.UsageError("a plot shows one column; give --y once")
    check_plot(path, table_file(table))
    with working(0):
        plot(table, y=y[0], path=path, **choices)

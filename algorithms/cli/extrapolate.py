from __future__ import annotations

from typing import Any

import click

from . import options
from .output import report_fit


@click.command("extrapolate")
@click.argument("table")
@click.option("--y", required=True, metavar="COLUMN", help="The column to extrapolate.")
@click.option("--power", required=True, metavar="P", help="Fit a line in xi^-P; 'fit' fits P too.")
@click.option("--correction", type=float, metavar="Q", help="Fit a term in xi^-Q too.")
@click.option("--largest-chi", is_flag=True, help="Of each D, use only the largest chi.")
@options.analysis
def command(table: str, power: str, plot: str | None, as_json: bool, **choices: Any) -> None:
    """Extrapolate a column of TABLE, a run folder or text table, to infinite xi."""
    from .. import extrapolate

    choices["power"] = options.value(power)
    report_fit(lambda: extrapolate(table, **choices), table, plot, as_json)

from __future__ import annotations

from typing import Any

import click

from . import options
from .output import report_fit


@click.command("collapse")
@click.argument("table")
@click.option(
    "--exponents", callback=options.comma_list, metavar="BETA,NU", help="[default: 3-D Ising]"
)
@click.option("--fit-exponents", is_flag=True, help="Fit beta and nu too, for any class.")
@click.option("--x", metavar="COLUMN", help="The control parameter [default: the one that varies].")
@click.option("--y", metavar="COLUMN", help="The order parameter [default: magnetization].")
@click.option(
    "--omega", type=float, metavar="W", help="Fit a correction in xi^-W too; 0.83 for 3-D Ising."
)
@options.analysis
@options.seed
@options.threads
def command(
    table: str, plot: str | None, threads: int | None, as_json: bool, **choices: Any
) -> None:
    """Find Tc by collapsing the points of TABLE, a run folder or text table."""
    import symtn

    from .. import collapse

    given = {key: value for key, value in choices.items() if value is not None}
    with symtn.threads(threads):
        report_fit(lambda: collapse(table, **given), table, plot, as_json)

from __future__ import annotations

import click

from . import options
from .output import print_json, working


@click.command("convert")
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
@click.option("--no-environment", is_flag=True, help="Leave the environment out, for a small file.")
@options.cell
@options.as_json
def command(
    source: str, target: str, no_environment: bool, cell: str | None, as_json: bool
) -> None:
    """Convert a state between .h5, peps-torch .json, .npy and .npz."""
    from symtn.io.states import convert

    with working(0):
        report = convert(source, target, environment=not no_environment, cell=cell)
    if as_json:
        return print_json(report)
    click.echo(f"wrote {target}: D = {report['D']}, symmetry {report['symmetry']}")

from __future__ import annotations

from typing import Any

import click

from . import options
from .output import print_record, working


@click.command("measure")
@click.argument("state")
@click.option("--model", help="The model, unless an .h5 state holds a built-in one.")
@options.contraction
def command(
    state: str,
    model: str | None,
    parameters: dict[str, Any],
    verbose: int,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure a model's observables and the correlation lengths in STATE."""
    from symtn.io.states import load_record
    from symtn.models.catalogue import from_record

    from .. import measure

    with working(verbose):
        result = measure(state, model=from_record(load_record(state), model, parameters), **choices)
    print_record(result.record, as_json)

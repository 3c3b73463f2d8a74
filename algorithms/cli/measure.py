from __future__ import annotations

from typing import Any

import click

from . import options
from .output import print_record, progress_display


@click.command("measure")
@click.argument("state")
@click.option("--model", help="The model, unless an .h5 state holds a built-in one.")
@options.contraction
def command(
    state: str, model: str | None, parameters: dict[str, Any], as_json: bool, **choices: Any
) -> None:
    """Measure a model's observables and the correlation lengths in STATE."""
    from symtn.io.states import read
    from symtn.models.catalogue import from_record

    from .. import measure

    with progress_display():
        peps, record = read(state)
        result = measure(peps, model=from_record(record, model, parameters), **choices)
    print_record(result.record, as_json)

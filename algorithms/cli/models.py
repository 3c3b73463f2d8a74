from __future__ import annotations

import click

from . import options
from .output import print_json, text


@click.command("models")
@options.as_json
def command(as_json: bool) -> None:
    """List the built-in models and their parameters."""
    from symtn.models import available

    if as_json:
        return print_json(available())
    for name, model in available().items():
        listed = [k if v is None else f"{k} ({text(v)})" for k, v in model["parameters"].items()]
        click.echo(f"{name}\n  {model['description']}\n  parameters: {', '.join(listed) or 'none'}")

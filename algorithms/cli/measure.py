from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from . import options
from .output import check_plot, print_record, print_table, warn, working


@click.command("measure")
@click.argument("state")
@click.option("--model", help="The model, unless an .h5 state holds a built-in one.")
@options.chi
@options.contraction
@click.option(
    "--correlator",
    "pairs",
    multiple=True,
    metavar="O[,O]",
    help="Also the correlator along x and y of sx, sy, sz, s+, s-, or an observable of the model.",
)
@click.option("--distance", type=click.IntRange(1), default=50, metavar="N", show_default=True)
@click.option("--connected", is_flag=True, help="Take each operator's mean off.")
@click.option("--table", metavar="FILE", help="Write the correlators as CSV.")
@click.option("--plot", metavar="FILE", help="Draw the correlators: .png, .pdf or .svg.")
@options.plot_order
def command(
    state: str,
    model: str | None,
    parameters: dict[str, Any],
    pairs: tuple[str, ...],
    distance: int,
    connected: bool,
    table: str | None,
    plot: str | None,
    plot_order: str | None,
    verbose: int,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure the correlation lengths in STATE, a model's observables, and correlators."""
    from symtn.errors import InputError, check_distance
    from symtn.files import check_apart, check_writable, write_whole
    from symtn.io.states import read
    from symtn.lattice.cell import Cell
    from symtn.models.catalogue import file_of, from_record
    from symtn.models.model import check_hamiltonian
    from symtn.parallel import threads

    from .. import measure
    from ..environments.measure import known_model
    from ..environments.named import correlator_rows, named_pairs
    from ..plots.runs import plot_correlators
    from ..scaling.tables import format_csv

    if (table or plot or connected) and not pairs:
        raise click.UsageError("--table, --plot and --connected need a --correlator")
    check_distance(distance)
    if table:
        check_writable(Path(table))
    check_apart(table, state, file_of(model))
    check_plot(plot, state, file_of(model), table)
    check_plot(plot_order, state, file_of(model), table, plot)
    given = read(state, choices["cell"] and Cell.of(choices["cell"]))
    with working(verbose), threads(choices["threads"]):
        built = known_model(given)
        if built is None and model is None and (parameters or plot_order):
            made = f" (it was made with {name!r})" if (name := given.record.get("model")) else ""
            raise InputError(f"this state needs its model to be named, with `model`{made}")
        if model or parameters:
            built = from_record(given.record, model or given.record["model"], parameters)
        if plot_order and built is not None:
            check_hamiltonian(built)
        operators = named_pairs(pairs, given.state, built)
        result = measure(state, model=built, **choices)
        assert result.environment is not None
        rows = correlator_rows(result.environment, operators, distance, connected) if pairs else []
    if built is None:
        warn("without --model, only the correlation lengths are measured")
    print_record(result.record | ({"correlators": rows} if rows and as_json else {}), as_json)
    if table:
        write_whole(Path(table), format_csv(rows).encode())
    elif rows and not as_json:
        click.echo()
        print_table(rows, list(rows[0]))
    if plot:
        plot_correlators(rows, result["xi"] / result.environment.embedding.steps.max(), plot)
    if plot_order:
        result.plot_order(plot_order)

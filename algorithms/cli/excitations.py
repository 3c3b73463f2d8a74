from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from . import options
from .output import check_plot, print_json, print_table, warn, working


@click.command("excitations")
@click.argument("state")
@click.option("--path", "corners", metavar="LABELS", help='The corners of a path, as "G X M G".')
@click.option("--points", type=int, default=60, metavar="N", show_default=True, help="On the path.")
@click.option(
    "-q",
    "vectors",
    multiple=True,
    metavar="QX,QY",
    help="A wave vector in radians per unit length, in the place of a path; may be repeated.",
)
@click.option("--model", help="The model, unless an .h5 state holds a built-in one.")
@options.parameters
@click.option("--chi", type=int, metavar="N", help="Of the boundary [default: the state's].")
@click.option(
    "--operator",
    "names",
    multiple=True,
    metavar="O",
    help="sx, sy, sz, s+, s-, or an observable of the model [default: the spin, or density].",
)
@click.option("--count", type=int, default=2, metavar="N", show_default=True, help="Most levels.")
@click.option("--method", type=click.Choice(["response", "projected"]), default="response")
@click.option(
    "-o", "--output", metavar="FILE", help="Keep the levels here, as JSON, to go on from."
)
@click.option("--table", metavar="FILE", help="Write the levels as CSV.")
@click.option("--plot", metavar="FILE", help="Draw the spectrum: .png, .pdf or .svg.")
@options.max_time
@options.threads
@options.verbose
@options.as_json
def command(
    state: str,
    corners: str | None,
    points: int,
    vectors: tuple[str, ...],
    model: str | None,
    parameters: dict[str, Any],
    names: tuple[str, ...],
    output: str | None,
    table: str | None,
    plot: str | None,
    verbose: int,
    as_json: bool,
    **choices: Any,
) -> None:
    """Find the lowest excitations above the ground state in STATE, and their weights."""
    from symtn.files import check_apart, check_writable, write_whole
    from symtn.io.states import load_record
    from symtn.models.catalogue import file_of, from_record

    from .. import Interrupted, excitations
    from ..environments.named import named_components
    from ..flags import INTERRUPTED
    from ..scaling.tables import format_csv
    from ..spectra.states import tangents_of

    if bool(corners) == bool(vectors):
        raise click.UsageError("give either a --path or some wave vectors with -q")
    kept = output or f"{Path(state).stem}.spectrum.json"
    if table:
        check_writable(Path(table))
    check_apart(kept, file_of(model))
    check_apart(table, state, file_of(model), kept)
    check_plot(plot, state, file_of(model), kept, table)

    def report(spectrum: Any) -> None:
        rows = spectrum.rows()
        if table and rows:
            write_whole(Path(table), format_csv(rows).encode())
        if as_json:
            about = {key: getattr(spectrum, key) for key in ("chi", "method", "flags", "doubts")}
            print_json(about | {"levels": rows})
        elif rows:
            print_table(rows, [key for key in rows[0] if not key.startswith("weight[")])
        if plot and rows:
            spectrum.plot(plot)
        if (files := " and ".join(filter(None, (table, plot)))) and not rows:
            warn(f"there are no levels, so nothing is written to {files}")
        if INTERRUPTED not in spectrum.flags and not output:
            Path(kept).unlink()
        elif INTERRUPTED in spectrum.flags and rows:
            warn(f"the levels so far are in {kept}; the same command goes on from them")

    try:
        with working(verbose):
            built = None
            if model or parameters:
                record = load_record(state)
                built = from_record(record, model or record.get("model", ""), parameters)
            tangents, built, _ = tangents_of(state, built, choices["chi"])
            lattice = tangents.embedding.lattice
            q = [[*map(options.value, text.split(","))] for text in vectors]
            spectrum = excitations(
                state,
                lattice.path(corners, points) if corners else q,
                built,
                operators=named_components(names, tangents.embedding, tangents.dimension, built)
                or None,
                output=kept,
                progress=True,
                **choices,
            )
    except Interrupted as stop:
        report(stop.result)
        raise
    report(spectrum)

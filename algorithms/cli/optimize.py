from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ..flags import INTERRUPTED
from . import options
from .output import check_plot, keep, print_record, warn, working


@click.command("optimize")
@click.argument("model")
@click.option("-D", "D", type=int, required=True, metavar="N", help="Bond dimension of the PEPS.")
@click.option(
    "--chi",
    type=int,
    metavar="N",
    help="Bond dimension of the boundary [default: from D^2 up, as long as it pays].",
)
@options.contraction
@click.option(
    "--ansatz",
    type=click.Choice(["auto", "c4v", "general"], case_sensitive=False),
    default="auto",
    help="auto takes one C4v tensor where that can hold the model's order, and else a cell.",
)
@click.option(
    "-o",
    "--output",
    metavar="STATE",
    help="Save the state here, also at intervals. An unfinished run of this command goes on.",
)
@click.option(
    "--charges", callback=options.comma_list, metavar="Q,Q,...", help="The D virtual charges."
)
@click.option("--init", metavar="STATE", help="Start from this state, of the same or a smaller D.")
@click.option("--starts", type=int, metavar="N", help="How many starts race, without --init.")
@click.option(
    "--spiral",
    default="auto",
    callback=options.word_or_list,
    metavar="auto|none|QX,QY",
    help="auto optimises the pitch where the best product state is a spiral; QX,QY fixes it.",
)
@click.option("--noise", type=float, metavar="X", help="Noise on the start, relative to its norm.")
@click.option(
    "--tol",
    type=float,
    metavar="X",
    help="Bound on the gradient norm [default: go on until the cost and xi have settled].",
)
@click.option(
    "--max-iter", type=int, default=2000, show_default=True, metavar="N", help="Limit on the steps."
)
@options.max_time
@click.option("--plot", metavar="FILE", help="Draw the convergence: .png, .pdf or .svg.")
@options.plot_order
def command(
    model: str,
    parameters: dict[str, Any],
    plot: str | None,
    plot_order: str | None,
    verbose: int,
    as_json: bool,
    **choices: Any,
) -> None:
    """Optimise a PEPS for MODEL: a name from `symtn models`, or file.py:name."""
    from symtn.files import check_apart
    from symtn.models.catalogue import build, file_of
    from symtn.models.model import check_hamiltonian

    from .. import Interrupted, optimize

    check_apart(choices["output"], file_of(model))
    check_plot(plot, file_of(model), choices["init"], choices["output"])
    check_plot(plot_order, file_of(model), choices["init"], choices["output"], plot)
    try:
        with working(verbose):
            built = build(model, **parameters)
            if plot_order is not None:
                check_hamiltonian(built)
            result = optimize(built, progress=not verbose, **choices)
    except Interrupted as interruption:
        _keep(interruption.result, choices["output"])
        raise
    if INTERRUPTED in result.flags:
        _keep(result, choices["output"])
    print_record(result.record, as_json)
    if plot is not None and result.history:
        result.plot(plot)
    elif plot is not None:
        warn("there was no step to plot")
    if plot_order is not None and result.environment is not None:
        result.plot_order(plot_order)


def _keep(result: Any, output: str | None) -> None:
    from symtn.io.states import holds_everything

    if output is not None:
        beside = Path(f"{output}.checkpoint.h5")
        place = beside if beside.exists() and holds_everything(Path(output)) else output
        return warn(f"the best state so far is in {place}; the same command goes on from it")
    warn(f"the best state so far is in {keep(result)}; go on from it with --init")

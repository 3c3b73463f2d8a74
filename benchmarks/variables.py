"""Which length puts all D on one curve: `python benchmarks/variables.py FOLDER [STUDY ...]`.

It computes the smaller points of a study again, in FOLDER, and writes them to variables.csv with
three lengths. Each length is judged by the scatter round the study's own fit.

Only the smaller D can be too high. So one of its points has controls: other seeds from scratch,
against a local minimum, and a tenth of the penalty.
"""

import runpy
import tomllib
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import pandas as pd

from symtn.algorithms import SmoothCut, extrapolate, measure, optimize, run_scan
from symtn.models import Dimer3D, Heisenberg, Model, TransverseFieldIsing

EXAMPLES, TABLE = Path(__file__).parents[1] / "examples", Path(__file__).with_suffix(".csv")
LENGTHS = "xi", "xi_row", "inverse_gap"
SEEDS = 1, 2, 3


class Study(NamedTuple):
    model: Model
    largest: dict[int, int]  # χ, for each D
    control: tuple[int, int]  # D and χ


STUDIES = {
    "xy": Study(runpy.run_path(EXAMPLES / "xy" / "model.py")["xy"](), {3: 48, 4: 48}, (3, 27)),
    "tfim": Study(TransverseFieldIsing(h=3.04438), {3: 64, 4: 64}, (3, 32)),
    "dimers": Study(Dimer3D(), {3: 58, 4: 58, 5: 58}, (4, 26)),
    "heisenberg": Study(Heisenberg(), {6: 100, 7: 98}, (6, 36)),
}


def grid(name):
    return tomllib.loads((EXAMPLES / name / "laptop.toml").read_text())


def gap(environment):
    """ε₂ − ε₁ of arXiv:1801.08554, with ε = 1 / length, in the sector and direction of ξ."""
    sectors = [
        1 / levels.lengths[np.isfinite(levels.lengths)]
        for direction in ((1, 0), (0, 1))
        for levels in environment.spectrum(3, direction).values()
    ]
    first, second, *_ = min((levels for levels in sectors if len(levels)), key=min)
    return second - first


def points(name, folder):
    (model, largest, (D, chi)), scan = STUDIES[name], grid(name)
    cost = scan.pop("extrapolate")[0]["y"]
    scan["chi"] = {str(D): [c for c in scan["chi"][str(D)] if c <= largest[D]] for D in largest}
    scan["D"] = [*largest]
    scan["model"] = scan["model"].replace("model.py", str(EXAMPLES / name / "model.py"))

    def row(kind, record, state):
        found = measure(state, record["chi"], model, threads=1)
        kept = "D", "chi", "ansatz", "penalty", "guard", "magnetization", "xi", "converged"
        return {
            **{"study": name, "kind": kind, "y": record[cost]},
            **{key: record.get(key) for key in kept},
            **{"xi_row": found.xi_row, "inverse_gap": 1 / gap(found.environment)},
            "flags": "+".join(record["flags"]),
        }

    for record in run_scan(scan, folder, workers=1, threads=1)["results"]:
        (path,) = folder.glob(f"states/D{record['D']}_chi{record['chi']}[._]*")
        yield row("scan", record, path)
        if (record["D"], record["chi"]) == (D, chi):
            weaker = {"init": path, "cut": SmoothCut(penalty=record["penalty"] / 10)}
    controls = {f"seed {seed}": {"seed": seed, "cut": "smooth"} for seed in SEEDS}
    shared = {"tol": scan["tol"]} if "tol" in scan else {}
    for kind, options in (controls | {"penalty / 10": weaker}).items():
        result = optimize(model, D, chi, threads=1, **shared, **options)
        yield row(kind, result, result)


def report(name, table):
    power = grid(name)["extrapolate"][0]["power"]
    scanned, controls = table[table.kind == "scan"], table[table.kind != "scan"]
    for length in LENGTHS:
        fit = extrapolate(scanned[["D", "y", length, "converged", "flags"]], "y", power, xi=length)
        x, y = (fit.data[key][fit.data["used"]] for key in ("xi", "y"))
        scatter = np.std(y - fit.slope * x**-power)
        print(f"{name}, {length}: scatter {scatter:.1e}, {fit.headline}")
    for row in controls.merge(scanned, on=["D", "chi"], suffixes=("", "_scan")).itertuples():
        change = f"{row.y - row.y_scan:+.1e}, and ξ by {row.xi / row.xi_scan - 1:+.1%}"
        print(f"{name}, D = {row.D}, χ = {row.chi}, {row.kind}: moves by {change}")


def stored():
    return pd.read_csv(TABLE) if TABLE.exists() else pd.DataFrame({"study": []})


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice(list(STUDIES)))
def main(folder, names):
    for name in names or STUDIES:
        if name not in {*stored().study}:
            found = pd.DataFrame(points(name, folder / name))
            found.to_csv(TABLE, mode="a", header=not TABLE.exists(), index=False)
        report(name, stored().query("study == @name"))


if __name__ == "__main__":
    main()

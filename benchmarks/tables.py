"""Tables of whole optimisations, which are filled point by point and can be stopped."""

import csv
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click
from timing import eigh_seconds, peak_megabytes

import symtn as st
from symtn.algorithms import optimize


def row(name, folder, model, D, chi, published, options):
    with st.threads(1):
        result = optimize(model, D, chi, threads=1, output=folder / f"{name}.h5", **options)
        megabytes, unit = peak_megabytes(), eigh_seconds(1024)
    kept = "chi", "ansatz", "cell", "symmetry", "energy", "magnetization", "xi", "converged"
    return {
        "name": name,
        **{key: result.record.get(key) for key in kept},
        "flags": "+".join(result.flags),
        "published": published,
        "eigh": round(result.seconds / unit),
        "megabytes": round(megabytes),
    }


def command(table, points, row=row):
    """It adds the points that the table lacks. A stopped run goes on from its checkpoint."""

    @click.command()
    @click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
    @click.argument("names", nargs=-1, type=click.Choice(list(points)))
    def main(folder, names):
        folder.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            for name in names or points:
                if not table.exists() or f"\n{name}," not in table.read_text():
                    found = pool.submit(row, name, folder, *points[name]).result()
                    with table.open("a", newline="") as file:
                        writer = csv.DictWriter(file, found, lineterminator="\n")
                        if not file.tell():
                            writer.writeheader()
                        writer.writerow(found)

    return main

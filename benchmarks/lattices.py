"""Other lattices, from scratch: `python benchmarks/lattices.py FOLDER [NAME ...]`.

It adds the points that benchmarks/lattices.csv lacks. A run that is stopped goes on from its
checkpoint in the folder.
"""

import csv
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click
from timing import eigh_seconds, peak_megabytes

import symtn as st
from symtn.algorithms import optimize
from symtn.models import Heisenberg, Kitaev

TABLE = Path(__file__).with_suffix(".csv")
# The published energies, by D from 2 on. Kitaev's is the exact one.
MODELS = {
    "honeycomb": (Heisenberg(lattice="honeycomb"), [-0.537600, -0.541145, -0.544159, -0.544474]),
    "triangular": (Heisenberg(lattice="triangular"), [-0.52675, -0.54503, -0.54867]),
    "kagome": (Heisenberg(lattice="kagome"), [-0.404535, -0.426877, -0.430387]),
    "j1j2": (Heisenberg(j2=0.5), [-0.470392, -0.491058, -0.494869]),
    "kitaev": (Kitaev(), [None, None, -0.19682466]),
}
POINTS = {
    f"{name}-{D}": (model, D, energies[D - 2])
    for D in range(2, 6)
    for name, (model, energies) in MODELS.items()
    if len(energies) > D - 2 and energies[D - 2]
}


def row(name, folder):
    model, D, published = POINTS[name]
    # The published states of the square lattice are dense, and lower than those with charges.
    options = {"symmetry": "none" if "j1j2" in name else "auto", "output": folder / f"{name}.h5"}
    with st.threads(1):
        result = optimize(model, D, max(2 * D * D, 16), threads=1, **options)
        megabytes, unit = peak_megabytes(), eigh_seconds(1024)
    kept = "chi", "ansatz", "cell", "symmetry", "energy", "magnetization", "xi", "converged"
    return {
        "name": name,
        **{key: result[key] for key in kept},
        "flags": "+".join(result.flags),
        "published": published,
        "eigh": round(result.seconds / unit),
        "megabytes": round(megabytes),
    }


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice(list(POINTS)))
def main(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in names or POINTS:
            if not TABLE.exists() or f"\n{name}," not in TABLE.read_text():
                found = pool.submit(row, name, folder).result()
                with TABLE.open("a", newline="") as file:
                    writer = csv.DictWriter(file, found, lineterminator="\n")
                    if not file.tell():
                        writer.writeheader()
                    writer.writerow(found)


if __name__ == "__main__":
    main()

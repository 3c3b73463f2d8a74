"""The optimiser's path on many kinds of point: `python benchmarks/points.py TABLE.csv [NAME ...]`.

Each point runs from scratch with the default options, on one thread. Points that the table has
already are skipped, so the same command goes on after an interruption.
"""

import csv
from pathlib import Path

import click

import symtn as st
from symtn.algorithms import optimize

CRITICAL = {"h": 3.04438}
CHECKERBOARD = {"cell": "checkerboard"}
# The model, its parameters, the options of `optimize`, and the sizes (D, χ).
FAMILIES = {
    "heisenberg": ("heisenberg", {}, {}, "2,4 2,16 3,16 4,12 4,16 4,32 5,25 5,36 6,36"),
    "j1j2": ("heisenberg", {"j2": 0.5}, {}, "2,8 3,12"),
    "tfim": ("tfim", CRITICAL, {}, "2,4 2,12 3,12 3,16"),
    "trotter": ("tfim", {"h": 2.5, "tau": 0.1}, {}, "2,8"),
    "ordered": ("ising3d", {"beta": 0.23}, {}, "2,4 2,12 3,15"),
    "critical": ("ising3d", {"temperature": 4.511528}, {}, "2,15 3,10"),
    "disordered": ("ising3d", {"beta": 0.2}, {}, "3,9"),
    "anisotropic": ("ising3d", {"beta": 0.28, "jx": 0.5}, {}, "2,8"),
    "dimers": ("dimer3d", {}, {}, "2,20 3,9 3,20"),
    "checkerboard": ("heisenberg", {}, CHECKERBOARD, "2,6 2,16"),
    "charged": ("xxz", {}, CHECKERBOARD | {"symmetry": "u1"}, "3,12"),
    "xy": ("xxz", {"delta": 0}, {}, "2,8"),
    "canted": ("xxz", {"h": 2}, {}, "2,8"),
    "superfluid": ("bose_hubbard", {"t": 0.1, "mu": 0.4}, {}, "2,8"),
    "mott": ("bose_hubbard", {"t": 0.02, "mu": 0.4, "filling": 1}, {}, "3,9"),
    "stripes": ("heisenberg", {"j2": 1}, {}, "2,8"),
    "cell_pepo": ("ising3d", {"beta": 0.23}, CHECKERBOARD, "2,6"),
}
POINTS = {
    f"{family}_D{D}_chi{chi}": (model, parameters, options, D, chi)
    for family, (model, parameters, options, sizes) in FAMILIES.items()
    for D, chi in (map(int, size.split(",")) for size in sizes.split())
}
KEPT = ["xi", "cut", "penalty", "guard", "converged", "iterations", "evaluations"]


def row_of(name):
    """The cost is the energy or −log_z, so that lower is better."""
    model, parameters, options, D, chi = POINTS[name]
    result = optimize(st.models.build(model, **parameters), D, chi, threads=1, **options)
    return {
        "name": name,
        "cost": -result.log_z if "log_z" in result else result.energy,
        "variational_cost": -result.variational_log_z
        if "log_z" in result
        else result.variational_energy,
        **{key: result.get(key) for key in KEPT},
        "flags": "+".join(result.flags),
    }


def read(path):
    with path.open(newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


@click.command()
@click.argument("table", type=click.Path(path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice(list(POINTS)))
def main(table, names):
    rows = read(table) if table.exists() else {}
    for name in names or POINTS:
        if name not in rows:
            rows[name] = row = row_of(name)
            print(*row.values(), flush=True)
            with table.open("w", newline="") as file:
                writer = csv.DictWriter(file, list(row), lineterminator="\n")
                writer.writeheader()
                writer.writerows(rows.values())


if __name__ == "__main__":
    main()

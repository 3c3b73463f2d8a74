"""The spectra of the square and triangular antiferromagnets, for D from 2 to 4.

`python laptop.py FOLDER` writes a table and a figure for each lattice. It takes hours, and goes on
from what it finds in FOLDER.
"""

import csv
import sys
from pathlib import Path

import matplotlib.pyplot as plt

from symtn.algorithms import excitations, optimize
from symtn.models import Heisenberg

# The corners of each path, its number of points, and the highest energy that is drawn.
PATHS = {"square": ("G X M G", 21, 4.0), "triangular": ("G K M G", 19, 2.0)}
SIZES = [(2, 16), (3, 27), (4, 32)]


def study(lattice, folder, sizes=SIZES):
    model, (corners, points, top) = Heisenberg(lattice=lattice), PATHS[lattice]
    path, rows = model.lattice.path(corners, points), []
    figure, panels = plt.subplots(1, len(sizes), figsize=(13, 3.6), layout="constrained")
    for axes, (D, chi) in zip(panels, sizes):
        state = folder / f"{lattice}_D{D}.h5"
        levels = state.with_suffix(".json")
        if not levels.exists():
            optimize(model, D, chi, output=state, progress=True)
        spectrum = excitations(state, path, count=3, output=levels, progress=True)
        rows += [{"D": D, "chi": chi} | row for row in spectrum.rows()]
        spectrum.plot(ax=axes)
        axes.set(title=f"D = {D} {axes.get_title()}", ylim=(0, top))
    with open(folder / f"{lattice}.csv", "w", newline="") as file:
        table = csv.DictWriter(file, rows[0])
        table.writeheader()
        table.writerows(rows)
    figure.savefig(folder / f"{lattice}.png", dpi=110)


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for lattice in PATHS:
        study(lattice, folder)

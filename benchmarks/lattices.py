"""Other lattices, from scratch: `python benchmarks/lattices.py FOLDER [NAME ...]`."""

from pathlib import Path

from tables import command

from symtn.models import Heisenberg, Kitaev

# The published energies, by D from 2 on. Kitaev's is the exact one.
MODELS = {
    "honeycomb": (Heisenberg(lattice="honeycomb"), [-0.537600, -0.541145, -0.544159, -0.544474]),
    "triangular": (Heisenberg(lattice="triangular"), [-0.52675, -0.54503, -0.54867]),
    "kagome": (Heisenberg(lattice="kagome"), [-0.404535, -0.426877, -0.430387]),
    "j1j2": (Heisenberg(j2=0.5), [-0.470392, -0.491058, -0.494869]),
    "kitaev": (Kitaev(), [None, None, -0.19682466]),
}
# The published states of the square lattice are dense, and lower than those with charges.
OPTIONS = {"j1j2": {"symmetry": "none"}}
CHI = {2: 16, 3: 18, 4: 32, 5: 50, ("triangular", 4): 64}
POINTS = {
    f"{name}-{D}": (model, D, CHI.get((name, D), CHI[D]), energies[D - 2], OPTIONS.get(name, {}))
    for D in range(2, 6)
    for name, (model, energies) in MODELS.items()
    if len(energies) > D - 2 and energies[D - 2]
}

if __name__ == "__main__":
    command(Path(__file__).with_suffix(".csv"), POINTS)()

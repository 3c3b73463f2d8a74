"""Fermions, from scratch: `python benchmarks/fermions.py FOLDER [NAME ...]`."""

from pathlib import Path

import numpy as np
from tables import command

from symtn.models import Fermion, Hamiltonian, Hubbard, Lattice

L = 60


def free(lattice, hoppings, energies):
    """Σ t c†(i) c(j) + h.c., with an energy on each site of the period; and its exact value."""
    f = Fermion()
    half = sum(t * f.cdag(i) * f.c(j) for i, j, t in hoppings)
    H = half + half.dagger() + sum(e * f.n(i) for i, e in zip(lattice.sites, energies))
    momenta = 2 * np.pi / L * np.indices((L, L)).reshape(2, -1).T
    h = np.zeros((L * L, len(energies), len(energies)), complex)
    for i, j, t in hoppings:
        a, b = (lattice.cell.site(*site[:2]) * len(lattice.basis) + site[2] for site in (i, j))
        h[:, a, b] += t * np.exp(1j * momenta @ np.subtract(j, i)[:2])
    levels = np.linalg.eigvalsh(h + h.conj().swapaxes(1, 2) + np.diag(energies))
    return Hamiltonian.on(lattice, H, "N"), round(float(np.minimum(levels, 0).mean()), 8)


def insulator(lattice):
    return free(lattice, [(i, j, -1) for i, j in lattice.bonds(1)], [1, -1])


def chern_insulator():
    """Qi, Wu and Zhang's: sin kx σˣ + sin ky σʸ + (1 + cos kx + cos ky) σᶻ, in two layers."""
    x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    hoppings = [
        ((0, 0, a), (*step, b), t)
        for step, sigma in [((1, 0), x), ((0, 1), y)]
        for (a, b), t in np.ndenumerate((z - 1j * sigma) / 2)
    ]
    return free(Lattice([(1, 0, 0), (0, 1, 0)], [(0, 0, 0), (0, 0, 0.5)]), hoppings, [1, -1])


MODELS = {
    "square": (*insulator(Lattice.square("checkerboard")), [2, 3, 4]),
    "honeycomb": (*insulator(Lattice.honeycomb()), [2, 3, 4]),
    "chern": (*chern_insulator(), [2, 3, 4]),
    "hubbard": (Hubbard(U=8), -0.5243, [4]),
}
POINTS = {
    f"{name}-{D}": (model, D, max(2 * D * D, 16), energy, {})
    for name, (model, energy, sizes) in MODELS.items()
    for D in sizes
}

POINTS["hubbard-6"] = (Hubbard(U=8), 6, 48, -0.5243, {})

if __name__ == "__main__":
    command(Path(__file__).with_suffix(".csv"), POINTS)()

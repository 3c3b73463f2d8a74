"""The errors of thermal energies and their bonds: `python benchmarks/thermal.py [NAME ...]`."""

from functools import partial

import click
import numpy as np
from timing import eigh_seconds, peak_megabytes

import symtn as st
from symtn.algorithms import thermal
from symtn.models import Hamiltonian, Hubbard, Spinless, spin_operators

x, _, z = spin_operators()
BAND = -2 * np.cos(2 * np.pi * np.indices((60, 60)) / 60).sum(axis=0) + 0.5
FREE = {beta: np.mean(BAND / (1 + np.exp(beta * BAND))) for beta in (0.2, 0.4, 0.7, 1, 1.5)}
# Sampled values, from the examples of TeNeS and YASTN. The latter's model has U/4 more.
ISING, HUBBARD = {1: -0.26560, 3: -0.57239}, {2: -2.8040 - 2.5}
CASES = {
    **{
        f"ising-{D}": (Hamiltonian(-np.kron(z, z), onsite=-0.8 * x), ISING, D, 16)
        for D in (2, 3, 4)
    },
    **{f"free-{D}": (Spinless(mu=-0.5), FREE, D, 24) for D in (4, 8)},
    **{f"hubbard-{D}": (Hubbard(U=10, mu=5), HUBBARD, D, 2 * D) for D in (12, 16)},
}


def show(name, known, unit, result):
    numbers = result.energy, result.energy - known[result.beta], result.truncation
    energy, error, truncation = (format(n, form) for n, form in zip(numbers, (".5f", ".1e", ".1e")))
    effort = f"{result.seconds / unit:.0f} eigh, {peak_megabytes():.0f} MB"
    print(name, result.beta, energy, error, truncation, result.flags, effort, sep=" | ", flush=True)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
def main(names):
    with st.threads(1):
        unit = eigh_seconds(1024)
    print("Case | β | Energy | Its error | Truncation | Flags | So far")
    for name in names or CASES:
        model, known, D, chi = CASES[name]
        thermal(model, [*known], D, chi, threads=1, progress=partial(show, name, known, unit))


if __name__ == "__main__":
    main()

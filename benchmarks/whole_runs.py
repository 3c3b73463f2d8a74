"""Whole runs from scratch, with the default options."""

from functools import partial

import numpy as np
from timing import eigh_seconds

from symtn.algorithms import optimize, thermal
from symtn.models import (
    XXZ,
    BoseHubbard,
    Dimer3D,
    Hamiltonian,
    Heisenberg,
    Ising3D,
    TriangularHeisenberg,
    spin_operators,
)


def doubts(*results):
    return ", not sound" * any(result.flags or not result.converged for result in results)


def small_runs():
    rows = []
    for label, model, D, chi in [
        ("ising3d, β = 0.2391, D = 2, χ = 12", Ising3D(beta=0.2391), 2, 12),
        ("dimer3d, D = 3, χ = 20", Dimer3D(), 3, 20),
        ("heisenberg, U(1), D = 5, χ = 50", Heisenberg(), 5, 50),
    ]:
        result = optimize(model, D, chi)
        template = "{:.1f} s, {} evaluations" + doubts(result)
        rows.append((f"From scratch: {label}", template, result.seconds, result.evaluations))
    return rows


def large_run():
    result = optimize(Heisenberg(), 6, 72)
    numbers = result.seconds / eigh_seconds(72 * 36), result.seconds, result.evaluations
    template = "{:.0f} eigh ({:.0f} s), {} evaluations" + doubts(result)
    return [("From scratch: heisenberg, U(1), D = 6, χ = 72", template, *numbers)]


def on_a_cell(label, model, D, chi, seeds=1, **options):
    """The longest time and the highest energy of some seeds."""
    results = [optimize(model, D, chi, seed=seed, **options) for seed in range(seeds)]
    seconds, energy = (max(result[key] for result in results) for key in ("seconds", "energy"))
    label = f"From scratch: {label}, D = {D}, χ = {chi}" + (f", {seeds} seeds" if seeds > 1 else "")
    template = "{:.0f} eigh ({:.1f} s) to {:.7f}" + doubts(*results)
    return [(label, template, seconds / eigh_seconds(1024), seconds, energy)]


MOTT = BoseHubbard(t=0.02, mu=0.4, filling=1)
neel_2 = partial(on_a_cell, "heisenberg, checkerboard", Heisenberg(), 2, 16, cell="checkerboard")
neel_3 = partial(
    on_a_cell, "the same, dense", Heisenberg(), 3, 27, 5, cell="checkerboard", symmetry="none"
)
mott = partial(on_a_cell, "bose_hubbard, t = 0.02, mu = 0.4, filling 1", MOTT, 3, 9)
stripes = partial(on_a_cell, "heisenberg, j2 = 1", Heisenberg(j2=1), 2, 16, 5)
triangular = partial(on_a_cell, "triangular", TriangularHeisenberg(), 2, 16)
xy = partial(on_a_cell, "xxz, delta = 0", XXZ(delta=0), 3, 18)


def cooling():
    x, _, z = spin_operators()
    model = Hamiltonian(-np.kron(z, z), onsite=-0.8 * x)
    results = thermal(model, np.linspace(0.3, 3, 10), 4, 16)
    numbers = results[-1].seconds / eigh_seconds(1024), results[-1].seconds, results[-1].energy
    label = "Ten temperatures of the quantum Ising model, to β = 3, D = 4, χ = 16"
    return [(label, "{:.0f} eigh ({:.1f} s) to {:.6f}" + doubts(*results), *numbers)]

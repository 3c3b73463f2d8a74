"""Points at a small χ: `python benchmarks/soundness.py FOLDER [NAME ...]`.

Each runs from scratch with the default options, and its state is contracted afresh at 3χ. A point
`agrees` if that is within a fifth of |energy − variational_energy|, plus 2e-5, of the latter.
"""

from pathlib import Path

from fermions import insulator
from tables import command

from symtn.algorithms import measure, optimize
from symtn.models import TJ, Heisenberg, Hubbard, Kitaev, Lattice, ShastrySutherland

# Each with its exact energy, or a lower bound that Monte Carlo gives; and the values of D.
MODELS = {
    "square": (Heisenberg(), -0.6694421, [3, 4, 5, 6]),
    "honeycomb": (Heisenberg(lattice="honeycomb"), -0.54475, [3, 4, 6]),
    "triangular": (Heisenberg(lattice="triangular"), None, [3, 4, 5]),
    "kagome": (Heisenberg(lattice="kagome"), None, [3, 4]),
    "kitaev": (Kitaev(), -0.19682466, [3, 4]),
    "shastry": (ShastrySutherland(j_prime=0.8), None, [3, 4]),
    "insulator": (*insulator(Lattice.square("checkerboard")), [3, 4]),
    "hubbard": (Hubbard(U=8), -0.5245, [4]),
    "tj": (TJ(mu=1.0), None, [3, 4]),
    "doped": (TJ(filling="1/2"), None, [3]),
}
POINTS = {
    f"{name}-{D}-{chi}": (model, D, chi, exact)
    for D in range(3, 7)
    for chi in (D * D, (3 * D * D + 1) // 2, 2 * D * D)
    for name, (model, exact, sizes) in MODELS.items()
    if D in sizes and (D < 5 or chi == (50 if name == "triangular" else D * D))
}


def row(name, folder, model, D, chi, exact):
    result = optimize(model, D, chi, threads=1, output=folder / f"{name}.h5")
    fresh = measure(result.state, 3 * chi, model, threads=1)
    error = abs(result.energy - result.variational_energy)
    kept = "cell", "symmetry", "energy", "variational_energy", "dropped", "guard", "xi"
    return {
        "name": name,
        **{key: result[key] for key in (*kept, "iterations", "converged")},
        "flags": "+".join(result.flags),
        "fresh_energy": fresh.energy,
        "agrees": abs(fresh.energy - result.variational_energy) <= error / 5 + 2e-5,
        "exact": exact,
    }


if __name__ == "__main__":
    command(Path(__file__).with_suffix(".csv"), POINTS, row)()

"""Stripes in the Hubbard model at U = 8 and the density 7/8. Ten steps, which do not converge."""

from symtn.algorithms import optimize
from symtn.models import Hubbard

# Each repetition of the eight columns is moved by one row, so that a wall reverses the spins.
cell = ["ABCDEFGHIJKLMNOP", "IJKLMNOPABCDEFGH"]
result = optimize(
    Hubbard(U=8, filling="7/8"), D=4, chi=16, cell=cell, max_iter=10, output="stripes.h5"
)

print("energy", result.energy, "converged", result.converged, "flags", result.flags)
print("density across the stripes:", *(f"{result[f'density[{site}]']:.3f}" for site in cell[0][:8]))
result.plot_order("stripes.png")

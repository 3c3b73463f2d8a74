"""The three-state Potts model on the cubic lattice, from its bond weights."""

import numpy as np

from symtn.algorithms import optimize
from symtn.models import ClassicalModel


def potts(beta, q=3):
    """E = -Σ δ(a, b) over the bonds."""
    energies = -np.eye(q)
    # The order parameter is the length of a vector: 1 in a pure state, and 0 for equal shares.
    directions = (np.eye(q) - 1 / q) * np.sqrt(q / (q - 1))
    return ClassicalModel.from_weights(
        np.exp(-beta * energies), energies=energies, observables={"magnetization": directions}
    )


if __name__ == "__main__":
    result = optimize(potts(beta=0.7), D=3, chi=9)
    print(result.log_z, result.energy, result.magnetization)

"""The spin-1/2 XY model, written as in a textbook."""

import numpy as np

from symtn.models import Hamiltonian, spin_operators


def xy():
    """H = -Σ (SxSx + SySy)."""
    sx, sy, sz = spin_operators()
    bond = -np.kron(sx, sx) - np.kron(sy, sy)
    return Hamiltonian.from_terms(
        {((0, 0), (1, 0)): bond, ((0, 0), (0, 1)): bond},
        observables={"magnetization": [sx, sy, sz]},
    )

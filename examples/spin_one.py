"""The spin-1 Heisenberg antiferromagnet, as a model of one's own."""

import numpy as np
from scipy.linalg import expm

from symtn.algorithms import optimize
from symtn.models import Charges, Hamiltonian, spin_operators


def heisenberg(anisotropy=0.0):
    """H = Σ S·S + anisotropy Σ Sz²."""
    sx, sy, sz = spin_operators(1)
    return Hamiltonian(
        nearest=sum(np.kron(s, s) for s in (sx, sy, sz)),
        onsite=anisotropy * sz @ sz,
        rotation=expm(-1j * np.pi * sy),  # turns Néel order into uniform order
        observables={"magnetization": [sx, sy, sz], "sz_squared": sz @ sz},
        start=[1, 0, 0],
        charges=Charges(physical=[1, 0, -1], virtual=[0, 1, 0, -1], total=1),  # optional
    )


if __name__ == "__main__":
    result = optimize(heisenberg(), D=2, chi=12)
    print(result.energy, result.magnetization, result.sz_squared)

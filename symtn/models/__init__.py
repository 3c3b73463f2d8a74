"""Hamiltonians and partition functions."""

from .builtin import Dimer3D, Heisenberg, Ising3D, TransverseFieldIsing
from .catalogue import available, build
from .classical import ClassicalModel
from .hamiltonian import Hamiltonian, spin_operators
from .model import Charges, Model

__all__ = [
    "Charges",
    "ClassicalModel",
    "Dimer3D",
    "Hamiltonian",
    "Heisenberg",
    "Ising3D",
    "Model",
    "TransverseFieldIsing",
    "available",
    "build",
    "spin_operators",
]

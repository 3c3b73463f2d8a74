"""Hamiltonians and partition functions."""

from ..lattice.geometry import Lattice
from .builtin import BoseHubbard, Dimer3D, Ising3D, TransverseFieldIsing
from .catalogue import available, build
from .charges import Charges
from .classical import ClassicalModel
from .electrons import TJ, Hubbard, Spinless
from .fermions import Electron, Fermion
from .hamiltonian import Hamiltonian
from .magnets import XXZ, Heisenberg, Kitaev, ShastrySutherland, TriangularHeisenberg
from .model import Model
from .operators import Operator
from .sites import Boson, Spin, spin_operators

__all__ = [
    "TJ",
    "XXZ",
    "BoseHubbard",
    "Boson",
    "Charges",
    "ClassicalModel",
    "Dimer3D",
    "Electron",
    "Fermion",
    "Hamiltonian",
    "Heisenberg",
    "Hubbard",
    "Ising3D",
    "Kitaev",
    "Lattice",
    "Model",
    "Operator",
    "ShastrySutherland",
    "Spin",
    "Spinless",
    "TransverseFieldIsing",
    "TriangularHeisenberg",
    "available",
    "build",
    "spin_operators",
]

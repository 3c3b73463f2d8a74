"""One small optimisation for each built-in model."""

from symtn.algorithms import optimize
from symtn.models import Dimer3D, Heisenberg, Ising3D, TransverseFieldIsing

results = [
    optimize(Heisenberg(), D=2, chi=16),
    optimize(TransverseFieldIsing(h=2.5), D=2, chi=12),
    optimize(TransverseFieldIsing(h=2.5, tau=0.02), D=2, chi=12),
    optimize(Ising3D(beta=0.2391), D=2, chi=12),
    optimize(Dimer3D(), D=2, chi=20),
]
for result in results:
    shown = [key for key in ("log_z", "energy", "magnetization", "xi") if key in result]
    print(result.model, *(f"{key} = {result[key]:.8f}" for key in shown), sep="  ")

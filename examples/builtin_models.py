"""One small optimisation for each built-in model."""

from symtn.algorithms import optimize
from symtn.models import Dimer3D, Heisenberg, Ising3D, TransverseFieldIsing

results = [
    optimize(model, D=2, chi=12)
    for model in (
        Heisenberg(),
        TransverseFieldIsing(h=2.5),
        TransverseFieldIsing(h=2.5, tau=0.02),
        Ising3D(beta=0.2391),
        Dimer3D(),
    )
]
for result in results:
    shown = [key for key in ("log_z", "energy", "magnetization", "xi") if key in result]
    print(result.model, *(f"{key} = {result[key]:.8f}" for key in shown), sep="  ")

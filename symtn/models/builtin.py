"""The built-in models of the square and the cubic lattice."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..errors import InputError, check_integer, check_real
from ..lattice.geometry import Lattice
from ..lattice.peps import PEPO
from .arrays import check_size
from .classical import ClassicalModel
from .hamiltonian import Hamiltonian
from .model import Transfer
from .operators import Operator
from .sites import Boson, Spin, spin_operators
from .weights import bond_roots


class BoseHubbard(Hamiltonian):
    """H = -t Σ (b†b' + h.c.) + Σ (U n(n - 1)/2 - mu n). It reports `density` and `condensate`.

    Args:
        t: The hopping amplitude between nearest neighbours of the square lattice.
        U: The on-site repulsion.
        mu: The chemical potential.
        n_max: The largest number of bosons on one site.
        filling: A whole number of bosons per site, which U(1) charges then fix as the mean of n.

    Examples:
        The Mott state with one boson on each site has the energy -mu.

        >>> mott = st.PEPS(np.reshape([0, 1, 0], (3, 1, 1, 1, 1)))
        >>> result = measure(mott, 1, st.models.BoseHubbard(t=0.02, mu=0.4))
        >>> print(f"{result.density:.3f} {result.energy:.3f}")
        1.000 -0.400
    """

    def __init__(
        self,
        t: float,
        U: float = 1.0,
        mu: float = 0.0,
        n_max: int = 2,
        filling: int | None = None,
    ) -> None:
        t, U, mu = _coupling("t", t), _coupling("U", U), _coupling("mu", mu)
        filling = None if filling is None else check_integer("filling", filling, 0)
        lattice, b, site = Lattice.square(), Boson(n_max), (0, 0)
        hops = sum((b.adag(i) * b.a(j) for i, j in lattice.bonds(1)), Operator())
        H = U * b.n(site) * (b.n(site) - 1) / 2 - mu * b.n(site) - t * (hops + hops.dagger())
        a = np.diag(np.sqrt(np.arange(1, b.dimension)), 1)
        model = Hamiltonian.on(
            lattice,
            H,
            conserve="N",
            filling=None if filling is None else {"N": filling},
            observables={"condensate": [(a + a.T) / 2, (a - a.T) / 2j]},
            name="bose_hubbard",
            parameters={"t": t, "U": U, "mu": mu, "n_max": n_max, "filling": filling},
        )
        self._become(model)


class TransverseFieldIsing(Hamiltonian):
    """H = -Σ σzσz - h Σ σx. With tau, optimised through the Trotter PEPO for exp(-tau H).

    It reports `magnetization` = |⟨σz⟩|.

    Args:
        h: The transverse field.
        tau: The Trotter step, if the PEPO is to be used. The energy then exceeds that of a direct
            optimisation by a term of the order tau⁴.

    Examples:
        >>> mean_field = optimize(st.models.TransverseFieldIsing(h=2), D=1, chi=1)
        >>> print(f"{mean_field.energy:.3f}")
        -2.500
    """

    def __init__(self, h: float, tau: float | None = None) -> None:
        h = _coupling("h", h)
        tau = None if tau is None else check_real("tau", tau, positive=True)
        check_size("tau", tau or 0)
        x, _, z = (2 * s for s in spin_operators())
        # The best product state, kept off the symmetric point so that order can set in.
        angle = np.arcsin(np.clip(h / 4, -0.95, 0.95)) / 2
        lattice, S = Lattice.square(), Spin(1 / 2)
        model = Hamiltonian.on(
            lattice,
            -4 * sum(S.z(i) * S.z(j) for i, j in lattice.bonds(1)) - 2 * h * S.x((0, 0)),
            observables={"magnetization": [z]},
            start=(np.cos(angle), np.sin(angle)),
            name="tfim",
            parameters={"h": h, "tau": tau},
        )
        self._become(model)
        if tau is not None:
            # Both factors are scaled to a largest entry near 1, which only shifts the cost.
            field = scipy.linalg.expm(tau * (h * x - abs(h) * np.eye(2)) / 2)
            root = bond_roots(np.exp(tau * (np.outer(z.diagonal(), z.diagonal()) - 1)))[0]
            root = root @ np.array([[1, 1], [1, -1]]) / np.sqrt(2)
            tensor = np.einsum("na,nb,nu,nl,nd,nr->abuldr", field, field, *[root] * 4)
            self.transfer = Transfer(PEPO(tensor), unit=min(tau, 1.0))


class Ising3D(ClassicalModel):
    """Ising model on the cubic lattice, at a temperature or a beta; z is the transfer direction.

    It reports `log_z`, `energy` and `magnetization`.

    Args:
        temperature: The temperature, with Boltzmann's constant 1. Give either this or `beta`.
        beta: The inverse temperature.
        jx: The coupling along x. A positive one is ferromagnetic.
        jy: The coupling along y.
        jz: The coupling along z.

    Examples:
        >>> print(f"{optimize(st.models.Ising3D(beta=0.25), D=2, chi=8).magnetization:.3f}")
        0.751
    """

    def __init__(
        self,
        temperature: float | None = None,
        beta: float | None = None,
        jx: float = 1.0,
        jy: float = 1.0,
        jz: float = 1.0,
    ) -> None:
        if (temperature is None) == (beta is None):
            both = ", not both" if beta is not None else ""
            raise InputError(f"ising3d needs either temperature or beta{both}")
        if beta is None:
            temperature = check_real("temperature", temperature, positive=True)
            beta = check_real("1 / temperature", 1 / temperature)
        else:
            beta = check_real("beta", beta, positive=True)
            temperature = 1 / beta
        check_size("beta", beta)
        couplings = {k: _coupling(k, j) for k, j in {"jx": jx, "jy": jy, "jz": jz}.items()}
        # Flipping every second plane turns a negative coupling positive, and staggers the order.
        strengths = np.abs(list(couplings.values()))[:, None, None]
        energies = -strengths * np.array([[1, -1], [-1, 1]])
        model = ClassicalModel.from_weights(
            np.exp(-beta * (energies + strengths)),
            energies=energies,
            observables={"magnetization": [(1, -1)]},
            log_scale=beta * float(strengths.sum()),
            name="ising3d",
            parameters={"temperature": temperature, "beta": beta, **couplings},
        )
        self._become(model)


class Dimer3D(ClassicalModel):
    """Close-packed dimers on the cubic lattice. Its `log_z` is the residual entropy.

    Examples:
        >>> print(f"{optimize(st.models.Dimer3D(), D=2, chi=8).log_z:.3f}")
        0.450
    """

    def __init__(self) -> None:
        super().__init__(np.indices((2,) * 6).sum(axis=0) == 1, name="dimer3d")


def _coupling(name: str, value: float) -> float:
    check_size(name, abs(number := check_real(name, value)))
    return number

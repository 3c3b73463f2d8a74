"""The models that come with symtn."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from ..errors import InputError, check_choice, check_integer, check_real
from ..lattice.geometry import Lattice
from ..lattice.peps import PEPO
from . import observables
from .charges import Charges, charges_of
from .classical import ClassicalModel
from .hamiltonian import NEEL_BONDS, Hamiltonian
from .model import Transfer, embedding_of
from .operators import Operator
from .sites import Boson, Spin, spin_operators
from .sums import Written
from .weights import bond_roots

LATTICES = "square", "triangular", "honeycomb", "kagome", "chain"
# Up to D = 3 a dense state of spins is far better than one with charges.
CHARGED_FROM = 4


class SpinModel(Hamiltonian):
    def _write(
        self, name: str, lattice: Lattice, H: Operator, keeps_sz: bool, /, **parameters: Any
    ) -> None:
        """Without a rotation. It reports the `magnetization`."""
        written = Written.of(lattice, H)
        charges = replace(charges_of(written, ["Sz"], {}), min_D=CHARGED_FROM) if keeps_sz else None
        spins = {"magnetization": spin_operators((written.kinds[0].dimension - 1) / 2)}
        self._define(written.couplings(), None, spins, None, charges, name, parameters)

    def _observe(self, **more: Any) -> None:
        self.observables |= observables.checked(more, embedding_of(self), self.dimension)


class Heisenberg(SpinModel):
    """Spin-1/2 antiferromagnet, H = Σ (SxSx + SySy + delta SzSz) + j2 Σ S·S + j3 Σ S·S.

    It reports the staggered `magnetization`. On the square lattice its U(1) charges are those that
    Hasik, Poilblanc and Becca found, in SciPost Phys. 10, 012 (2021).

    Args:
        j2: The coupling of second neighbours.
        delta: The anisotropy.
        lattice: "square", "triangular", "honeycomb", "kagome" or "chain".
        j3: The coupling of third neighbours.

    Examples:
        >>> print(f"{optimize(st.models.Heisenberg(), D=2, chi=8).energy:.4f}")
        -0.6602
    """

    def __init__(
        self, j2: float = 0.0, delta: float = 1.0, lattice: str = "square", j3: float = 0.0
    ) -> None:
        j2, delta, j3 = check_real("j2", j2), check_real("delta", delta), check_real("j3", j3)
        if delta < -1:
            raise InputError(f"delta = {delta} is a ferromagnet; this model needs delta ≥ -1")
        sites, S, spins = _lattice(lattice), Spin(1 / 2), spin_operators()
        H = _exchange(sites, S, (1, delta), (j2, 1), (j3, 1))
        along_z = delta >= 1  # otherwise the spins order in the plane, and Sz is not conserved
        given: dict[str, Any] = {"j2": j2, "delta": delta, "lattice": lattice, "j3": j3}
        if lattice != "square":
            self._write("heisenberg", sites, H, along_z, **given)
            return
        charges = Charges((1, -1), NEEL_BONDS, 1, CHARGED_FROM) if along_z else None
        couplings, start = Written.of(sites, H).couplings(), (1, 0) if along_z else (1, 1)
        measured = {"magnetization": spins}
        self._define(couplings, -2j * spins[1], measured, start, charges, "heisenberg", given)


class XXZ(SpinModel):
    """H = Σ J (SxSx + SySy + delta SzSz) - h Σ Sz, with J = 1, j2 and j3 for the three distances.

    It reports `magnetization` = |⟨S⟩| and `sz`.

    Args:
        delta: The anisotropy.
        h: The field.
        spin: 0.5, 1, 1.5, and so on.
        lattice: As for `Heisenberg`.
        j2: The coupling of second neighbours.
        j3: That of third neighbours.

    Examples:
        >>> print(f"{optimize(st.models.XXZ(h=2), D=1, chi=1).sz:.3f}")
        0.250
    """

    def __init__(
        self,
        delta: float = 1.0,
        h: float = 0.0,
        spin: float = 0.5,
        lattice: str = "square",
        j2: float = 0.0,
        j3: float = 0.0,
    ) -> None:
        delta, h, S = check_real("delta", delta), check_real("h", h), Spin(spin)
        j2, j3, sites = check_real("j2", j2), check_real("j3", j3), _lattice(lattice)
        H = _exchange(sites, S, (1, delta), (j2, delta), (j3, delta)) - h * sum(
            map(S.z, sites.sites)
        )
        self._write(
            "xxz", sites, H, True, delta=delta, h=h, spin=spin, lattice=lattice, j2=j2, j3=j3
        )
        self._observe(sz=spin_operators(spin)[2])


class Kitaev(SpinModel):
    """H = -Σ (jx SxSx, jy SySy or jz SzSz, by the bond's direction) - h Σ (Sx + Sy + Sz) / √3.

    It is on the honeycomb lattice, and reports `magnetization`.

    Args:
        jx: The coupling between the tensors along x.
        jy: That along y.
        jz: That within a tensor.
        h: The field.

    Examples:
        >>> print(f"{optimize(st.models.Kitaev(jx=0, jy=0), D=1, chi=1).energy:.3f}")
        -0.125
    """

    def __init__(self, jx: float = 1.0, jy: float = 1.0, jz: float = 1.0, h: float = 0.0) -> None:
        given = {k: check_real(k, v) for k, v in {"jx": jx, "jy": jy, "jz": jz, "h": h}.items()}
        lattice, S = Lattice.honeycomb(), Spin(1 / 2)
        bonds = (jx, S.x, (1, 0)), (jy, S.y, (0, 1)), (jz, S.z, (0, 0))
        exchange = sum(j * s((0, 0, 1)) * s(other) for j, s, other in bonds)
        field = sum(s(i) for s in (S.x, S.y, S.z) for i in lattice.sites) / np.sqrt(3)
        self._write("kitaev", lattice, -exchange - h * field, False, **given)


class ShastrySutherland(SpinModel):
    """H = Σ_dimers S·S + j_prime Σ_square S·S - h Σ Sz, with a dimer in each tensor.

    It reports `magnetization`, `sz`, and `dimer` = ⟨S·S⟩ on one dimer.

    Args:
        j_prime: J′/J.
        h: The field.

    Examples:
        >>> print(f"{optimize(st.models.ShastrySutherland(0.3), D=1, chi=1).energy:.3f}")
        -0.375
    """

    def __init__(self, j_prime: float = 0.5, h: float = 0.0) -> None:
        j_prime, h, S = check_real("j_prime", j_prime), check_real("h", h), Spin(1 / 2)
        # Drawn as in SrCu₂(BO₃)₂, where the dimers are the shortest bonds.
        ends = np.array([(-0.3, 0), (0.3, 0)]) * np.sqrt(2)
        lattice = Lattice(np.eye(2) * np.sqrt(2), {"A": ends, "B": ends[:, ::-1]}, "checkerboard")
        H = _exchange(lattice, S, (1, 1), (j_prime, 1)) - h * sum(map(S.z, lattice.sites))
        self._write("shastry_sutherland", lattice, H, True, j_prime=j_prime, h=h)
        self._observe(sz=spin_operators()[2], dimer=S.dot((0, 0, 0), (0, 0, 1)))


class TriangularHeisenberg(SpinModel):
    """H = Σ S·S on the triangular lattice: a square one with the diagonals along (1, 1).

    Args:
        spin: 0.5, 1, 1.5, and so on.

    Examples:
        >>> classical = optimize(st.models.TriangularHeisenberg(), D=1, chi=1)
        >>> print(f"{classical.energy:.3f}")
        -0.375
    """

    def __init__(self, spin: float = 0.5) -> None:
        S = Spin(spin)
        H = S.dot((0, 0), (1, 0)) + S.dot((0, 0), (0, 1)) + S.dot((0, 0), (1, 1))
        self._write("triangular", Lattice.square(), H, False, spin=spin)


class BoseHubbard(Hamiltonian):
    """H = -t Σ (b†b' + h.c.) + Σ (U n(n - 1)/2 - mu n). It reports `density` and `condensate`.

    Args:
        t: The hopping.
        U: The repulsion.
        mu: The chemical potential.
        n_max: The most bosons on one site.
        filling: Fixes the mean of n, by U(1) charges.

    Examples:
        >>> mott = optimize(st.models.BoseHubbard(t=0.02, mu=0.4), D=1, chi=1)
        >>> print(f"{mott.density:.3f}")
        1.000
    """

    def __init__(
        self,
        t: float,
        U: float = 1.0,
        mu: float = 0.0,
        n_max: int = 2,
        filling: int | None = None,
    ) -> None:
        t, U, mu = check_real("t", t), check_real("U", U), check_real("mu", mu)
        counts = np.arange(Boson(n_max).dimension)
        b, n = np.diag(np.sqrt(counts[1:]), 1), np.diag(counts)
        filling = None if filling is None else check_integer("filling", filling, 0)
        super().__init__(
            -t * (np.kron(b.T, b) + np.kron(b, b.T)),
            onsite=U * n * (n - 1) / 2 - mu * n,
            observables={"density": n, "condensate": [(b + b.T) / 2, (b - b.T) / 2j]},
            charges=Charges(counts.tolist(), filling=filling),
            name="bose_hubbard",
            parameters={"t": t, "U": U, "mu": mu, "n_max": n_max, "filling": filling},
        )


class TransverseFieldIsing(Hamiltonian):
    """H = -Σ σzσz - h Σ σx. With tau, optimised through the Trotter PEPO for exp(-tau H).

    It reports `magnetization` = |⟨σz⟩|.

    Args:
        h: The field.
        tau: The Trotter step. The energy then exceeds the direct optimum by a term in tau⁴.

    Examples:
        >>> mean_field = optimize(st.models.TransverseFieldIsing(h=2), D=1, chi=1)
        >>> print(f"{mean_field.energy:.3f}")
        -2.500
    """

    def __init__(self, h: float, tau: float | None = None) -> None:
        h = check_real("h", h)
        tau = None if tau is None else check_real("tau", tau, positive=True)
        x, _, z = (2 * s for s in spin_operators())
        # The best product state, kept off the symmetric point so that order can set in.
        angle = np.arcsin(np.clip(h / 4, -0.95, 0.95)) / 2
        super().__init__(
            -np.kron(z, z),
            onsite=-h * x,
            observables={"magnetization": [z]},
            start=(np.cos(angle), np.sin(angle)),
            name="tfim",
            parameters={"h": h, "tau": tau},
        )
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
        temperature: Give this or `beta`.
        beta: The inverse temperature.
        jx: The coupling along x. A positive one is ferromagnetic.
        jy: That along y.
        jz: That along z.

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
        couplings = {k: check_real(k, j) for k, j in {"jx": jx, "jy": jy, "jz": jz}.items()}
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
        self.__dict__.update(model.__dict__)


class Dimer3D(ClassicalModel):
    """Close-packed dimers on the cubic lattice. Its `log_z` is the residual entropy.

    Examples:
        >>> print(f"{optimize(st.models.Dimer3D(), D=2, chi=8).log_z:.3f}")
        0.450
    """

    def __init__(self) -> None:
        super().__init__(np.indices((2,) * 6).sum(axis=0) == 1, name="dimer3d")


def _lattice(name: str) -> Lattice:
    check_choice("lattice", name, LATTICES)
    return getattr(Lattice, name)()


def _exchange(lattice: Lattice, S: Spin, *shells: tuple[float, float]) -> Operator:
    """With a strength and an anisotropy for each distance."""
    H = Operator()
    for n, (strength, delta) in enumerate(shells, 1):
        for i, j in lattice.bonds(n) if strength else ():
            H += strength * (S.dot(i, j) + (delta - 1) * S.z(i) * S.z(j))
    return H

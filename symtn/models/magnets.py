"""The built-in Hamiltonians of spins with exchange, on any lattice."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_real
from ..lattice.geometry import Lattice
from . import observables
from .charges import Charges, charges_of
from .hamiltonian import NEEL_BONDS, Hamiltonian
from .model import embedding_of
from .operators import Operator
from .sites import Spin, spin_operators
from .sums import Written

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
        sites, S, spins = named_lattice(lattice), Spin(1 / 2), spin_operators()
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
        j2, j3, sites = check_real("j2", j2), check_real("j3", j3), named_lattice(lattice)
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


def named_lattice(name: str) -> Lattice:
    check_choice("lattice", name, LATTICES)
    return getattr(Lattice, name)()


def _exchange(lattice: Lattice, S: Spin, *shells: tuple[float, float]) -> Operator:
    """With a strength and an anisotropy for each distance."""
    H = Operator()
    for n, (strength, delta) in enumerate(shells, 1):
        for i, j in lattice.bonds(n) if strength else ():
            H += strength * (S.dot(i, j) + (delta - 1) * S.z(i) * S.z(j))
    return H

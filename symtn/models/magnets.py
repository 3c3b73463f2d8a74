"""The built-in Hamiltonians of spins with exchange, on any lattice."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_real
from ..lattice.geometry import Lattice
from .charges import SPINS_CHARGED_FROM, with_neel_bonds
from .hamiltonian import Hamiltonian
from .operators import Operator
from .sites import Spin, spin_operators

LATTICES = "square", "triangular", "honeycomb", "kagome", "chain"


def _magnet(
    name: str, lattice: Lattice, H: Operator, keeps_sz: bool, given: dict[str, Any], **more: Any
) -> Hamiltonian:
    """A model whose Sz, if it is conserved, is used only from the D on at which that pays."""
    conserved = "Sz" if keeps_sz else None
    model = Hamiltonian.on(lattice, H, conserved, name=name, parameters=given, **more)
    model.charges = model.charges and replace(model.charges, min_D=SPINS_CHARGED_FROM)
    return model


class Heisenberg(Hamiltonian):
    """Spin-1/2 antiferromagnet, H = Σ (SxSx + SySy + delta SzSz) + j2 Σ S·S + j3 Σ S·S.

    It reports the staggered `magnetization`. On the square lattice its U(1) charges are those that
    Hasik, Poilblanc and Becca found, in SciPost Phys. 10, 012 (2021).

    Args:
        j2: The coupling of second neighbours.
        delta: The anisotropy of the nearest-neighbour exchange, which must be at least -1.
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
        sites, S = named_lattice(lattice), Spin(1 / 2)
        H = _exchange(sites, S, (1, delta), (j2, 1), (j3, 1))
        given = {"j2": j2, "delta": delta, "lattice": lattice, "j3": j3}
        # Published tensors of the square lattice are meant with this half turn about y.
        rotation = -2j * spin_operators()[1] if lattice == "square" else None
        # Below delta = 1 the spins order in the plane, which breaks the symmetry.
        self._become(_magnet("heisenberg", sites, H, delta >= 1, given, rotation=rotation))
        if self.charges is not None and lattice == "square":
            self.charges = with_neel_bonds(self.charges)


class XXZ(Hamiltonian):
    """H = Σ J (SxSx + SySy + delta SzSz) - h Σ Sz, with J = 1, j2 and j3 for the three distances.

    It reports `magnetization` = |⟨S⟩| and `sz`.

    Args:
        delta: The anisotropy of the exchange, at all three distances.
        h: The field along z.
        spin: The size of the spins: 0.5, 1, 1.5, and so on.
        lattice: "square", "triangular", "honeycomb", "kagome" or "chain".
        j2: The coupling of second neighbours.
        j3: The coupling of third neighbours.

    Examples:
        Above the saturation field all spins point up, and the energy is (1 - h)/2.

        >>> up = st.PEPS(np.reshape([1, 0], (2, 1, 1, 1, 1)))
        >>> print(f"{measure(up, 1, st.models.XXZ(h=5)).energy:.3f}")
        -2.000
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
        given = {"delta": delta, "h": h, "spin": spin, "lattice": lattice, "j2": j2, "j3": j3}
        self._become(
            _magnet("xxz", sites, H, True, given, observables={"sz": spin_operators(spin)[2]})
        )


class Kitaev(Hamiltonian):
    """H = -Σ (jx SxSx, jy SySy or jz SzSz, by the bond's direction) - h Σ (Sx + Sy + Sz) / √3.

    It is on the honeycomb lattice, and reports `magnetization`.

    Args:
        jx: The coupling on the x bonds, which join the sites (0, 0, 1) and (1, 0, 0). A positive
            coupling is ferromagnetic.
        jy: The coupling on the y bonds, which join the sites (0, 0, 1) and (0, 1, 0).
        jz: The coupling on the z bonds, which join the two sites of one tensor.
        h: The field along the [111] direction.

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
        self._become(_magnet("kitaev", lattice, -exchange - h * field, False, given))


class ShastrySutherland(Hamiltonian):
    """H = Σ_dimers S·S + j_prime Σ_square S·S - h Σ Sz, with a dimer in each tensor.

    It reports `magnetization`, `sz`, and `dimer` = ⟨S·S⟩ on one dimer.

    Args:
        j_prime: The ratio J′/J of the coupling on the square lattice to that on the dimers.
        h: The field along z.

    Examples:
        The product of singlets on the dimers has the energy -3/8 per site.

        >>> singlets = st.PEPS(np.reshape([0, 1, -1, 0], (4, 1, 1, 1, 1)), cell="1x1")
        >>> print(f"{measure(singlets, 1, st.models.ShastrySutherland(0.3)).energy:.3f}")
        -0.375
    """

    def __init__(self, j_prime: float = 0.5, h: float = 0.0) -> None:
        j_prime, h, S = check_real("j_prime", j_prime), check_real("h", h), Spin(1 / 2)
        # Drawn as in SrCu₂(BO₃)₂, where the dimers are the shortest bonds.
        ends = np.array([(-0.3, 0), (0.3, 0)]) * np.sqrt(2)
        lattice = Lattice(np.eye(2) * np.sqrt(2), {"A": ends, "B": ends[:, ::-1]}, "checkerboard")
        H = _exchange(lattice, S, (1, 1), (j_prime, 1)) - h * sum(map(S.z, lattice.sites))
        given = {"j_prime": j_prime, "h": h}
        measured = {"sz": spin_operators()[2], "dimer": S.dot((0, 0, 0), (0, 0, 1))}
        self._become(_magnet("shastry_sutherland", lattice, H, True, given, observables=measured))


class TriangularHeisenberg(Hamiltonian):
    """H = Σ S·S on the triangular lattice: a square one with the diagonals along (1, 1).

    Args:
        spin: The size of the spins: 0.5, 1, 1.5, and so on.

    Examples:
        The classical 120° order has the energy -3/8 per site.

        >>> spins = [[np.cos(a), np.sin(a)] for a in np.pi / 3 * np.arange(3)]
        >>> state = st.PEPS(np.reshape(spins, (3, 2, 1, 1, 1, 1)), cell=["ABC", "BCA", "CAB"])
        >>> print(f"{measure(state, 1, st.models.TriangularHeisenberg()).energy:.3f}")
        -0.375
    """

    def __init__(self, spin: float = 0.5) -> None:
        S = Spin(spin)
        H = S.dot((0, 0), (1, 0)) + S.dot((0, 0), (0, 1)) + S.dot((0, 0), (1, 1))
        self._become(_magnet("triangular", Lattice.square(), H, False, {"spin": spin}))


def named_lattice(name: str) -> Lattice:
    check_choice("lattice", name, LATTICES)
    return getattr(Lattice, name)()


def _exchange(lattice: Lattice, S: Spin, *shells: tuple[float, float]) -> Operator:
    """The XXZ exchange, with a strength and an anisotropy for each distance."""
    H = Operator()
    for n, (strength, delta) in enumerate(shells, 1):
        for i, j in lattice.bonds(n) if strength else ():
            H += strength * (S.dot(i, j) + (delta - 1) * S.z(i) * S.z(j))
    return H

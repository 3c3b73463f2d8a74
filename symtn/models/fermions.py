"""Kinds of site for fermions. Their operators anticommute, in whatever order they are written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, check_choice
from ..lattice.geometry import Lattice, Site, SiteSpec
from .cores import Space
from .operators import Operator, summands_of
from .sites import Kind, WithSpin, spin_operators

LOWER = np.array([[0.0, 1.0], [0.0, 0.0]])
SPINS = {"up": "↑", "down": "↓"}


@dataclass(frozen=True)
class Fermion(Kind):
    """A kind of site that holds a spinless fermion, in the basis n = 0, 1.

    Its methods make the operators from which `Hamiltonian.on` builds a model. Such a model reports
    the `density`, and can conserve the particle number "N".

    Examples:
        >>> f = st.models.Fermion()
        >>> (f.cdag((0, 0)) * f.c((1, 0))).dagger()
        c†(1,0) c(0,0)
    """

    @property
    def dimension(self) -> int:
        """The number of states on a site, which is 2."""
        return 2

    def c(self, site: SiteSpec) -> Operator:
        """Make the annihilation operator of a fermion on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` c. It anticommutes with c and c† on other sites, so no Jordan-Wigner
                string has to be written.

        Examples:
            >>> f = st.models.Fermion()
            >>> hop = f.cdag((0, 0)) * f.c((1, 0))
            >>> hop + hop.dagger()
            c†(0,0) c(1,0) + c†(1,0) c(0,0)
        """
        return self._named("c({})", "c†({})", LOWER, site)

    def cdag(self, site: SiteSpec) -> Operator:
        """Make the creation operator of a fermion on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` c†. It anticommutes with c and c† on other sites, so no Jordan-Wigner
                string has to be written.

        Examples:
            >>> f = st.models.Fermion()
            >>> (f.cdag((0, 0)) * f.cdag((1, 0))).dagger()
            c(1,0) c(0,0)
        """
        return self.c(site).dagger()

    def n(self, site: SiteSpec) -> Operator:
        """Make the number operator of the fermions on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` n = c†c.

        Examples:
            >>> f = st.models.Fermion()
            >>> 2 * f.n((0, 0)) * f.n((1, 0))  # a repulsion between neighbours
            2 n(0,0) n(1,0)
        """
        return self._named("n({})", "n({})", LOWER.T @ LOWER, site)

    def _space(self) -> Space:
        return 0, 1

    def _charges(self) -> dict[str, tuple[np.ndarray, int]]:
        return {"N": (np.arange(2), 1)}

    def _observables(self) -> dict[str, np.ndarray]:
        return {"density": LOWER.T @ LOWER}


@dataclass(frozen=True)
class Electron(WithSpin):
    """A kind of site that holds fermions of spin ½, in the basis 0, ↑, ↓ and c†↑c†↓|0⟩.

    Its methods make the operators from which `Hamiltonian.on` builds a model. Such a model reports
    the `density` and the `magnetization`, and can conserve "N" and "Sz".

    Args:
        double: Whether a site can hold two electrons. If not, the last state is left out, and the
            operators are the projected ones of the t-J model.

    Examples:
        >>> e = st.models.Electron()
        >>> 8 * e.n((0, 0), "up") * e.n((0, 0), "down") - e.cdag((0, 0), "up") * e.c((1, 0), "up")
        8 n↑(0,0) n↓(0,0) - c†↑(0,0) c↑(1,0)
    """

    double: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.double, bool | np.bool_):
            raise InputError(f"`double` is True or False, not {self.double!r}")

    @property
    def dimension(self) -> int:
        """The number of states on a site: 4, or 3 without double occupancy."""
        return 4 if self.double else 3

    def c(self, site: SiteSpec, spin: str) -> Operator:
        """Make the annihilation operator of an electron on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.
            spin: "up" or "down".

        Returns:
            The `Operator` c for this spin. With `double=False` it is projected onto the states
                without double occupancy.

        Examples:
            >>> e = st.models.Electron()
            >>> sum(e.cdag((0, 0), spin) * e.c((1, 0), spin) for spin in ("up", "down"))
            c†↑(0,0) c↑(1,0) + c†↓(0,0) c↓(1,0)
        """
        matrix = self._lower(spin)
        return self._named(f"c{SPINS[spin]}({{}})", f"c†{SPINS[spin]}({{}})", matrix, site)

    def cdag(self, site: SiteSpec, spin: str) -> Operator:
        """Make the creation operator of an electron on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.
            spin: "up" or "down".

        Returns:
            The `Operator` c† for this spin. With `double=False` it is projected onto the states
                without double occupancy.

        Examples:
            >>> e = st.models.Electron()
            >>> (e.cdag((0, 0), "up") * e.cdag((0, 0), "down")).dagger()
            c↓(0,0) c↑(0,0)
        """
        return self.c(site, spin).dagger()

    def n(self, site: SiteSpec, spin: str | None = None) -> Operator:
        """Make the number operator of the electrons on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.
            spin: "up" or "down". By default both spins are counted.

        Returns:
            The `Operator` n↑ or n↓, or their sum n.

        Examples:
            >>> e = st.models.Electron()
            >>> 8 * e.n((0, 0), "up") * e.n((0, 0), "down") - 4 * e.n((0, 0))
            8 n↑(0,0) n↓(0,0) - 4 n(0,0)
        """
        matrix = self._number(*(SPINS if spin is None else [spin]))
        name = f"n{SPINS.get(str(spin), '')}({{}})"
        return self._named(name, name, matrix, site)

    def _lower(self, spin: str) -> np.ndarray:
        check_choice("spin", spin, SPINS)
        whole = np.kron(np.eye(2), LOWER) if spin == "up" else np.kron(LOWER, np.diag([1, -1]))
        return whole[: self.dimension, : self.dimension]

    def _number(self, *spins: str) -> np.ndarray:
        return np.sum([c.T @ c for c in map(self._lower, spins)], axis=0)

    def _spin(self) -> Sequence[np.ndarray]:
        return [np.pad(s, (1, self.dimension - 3)) for s in spin_operators()]

    def _space(self) -> Space:
        return (0, 1, 1, 0)[: self.dimension]

    def _charges(self) -> dict[str, tuple[np.ndarray, int]]:
        up, down = (self._number(spin).diagonal().astype(int) for spin in SPINS)
        return {"N": (up + down, 1), "Sz": (up - down, 2)}

    def _observables(self) -> dict[str, np.ndarray]:
        return {"density": self._number(*SPINS), "magnetization": np.array(self._spin())}


def pair_between(
    kinds: Sequence[Kind], i: Site, j: Site, normalised: bool = True
) -> Operator | None:
    """The operator that removes a pair from two sites or from one, if there is one: a singlet."""
    kind = kinds[i[2]]
    if kind != kinds[j[2]] or not isinstance(kind, Fermion | Electron):
        return None
    if isinstance(kind, Fermion):
        return None if i == j else kind.c(i) * kind.c(j)
    pair = kind.c(i, "up") * kind.c(j, "down")
    if i == j:
        return pair if kind.dimension == 4 else None
    return (pair - kind.c(i, "down") * kind.c(j, "up")) * (0.5**0.5 if normalised else 1)


def pairing_fields(lattice: Lattice, kinds: Sequence[Kind]) -> list[Operator]:
    """On the nearest bonds between fermions of one kind: with one sign, and with that of cos 2θ."""
    even, alternating = Operator(), Operator()
    for i, j in lattice.bonds(1):
        if (pair := pair_between(kinds, i, j, normalised=False)) is None:
            continue
        x, y = (lattice.position(j) - lattice.position(i))[:2]
        even += pair + pair.dagger()
        alternating += (pair + pair.dagger()) * (1 if abs(x) > abs(y) else -1)
    return [even, alternating] if summands_of(even) else []


def named_matrices(d: int) -> dict[str, np.ndarray]:
    """The operators that the command line knows for a site of fermions with d states."""
    if d == 2:
        return {"c": LOWER, "cdag": LOWER.T, "n": LOWER.T @ LOWER}
    if d not in (3, 4):
        return {}
    kind = Electron(d == 4)
    sx, sy, sz = kind._spin()
    known = {"sx": sx, "sy": sy, "sz": sz, "s+": sx + 1j * sy, "s-": sx - 1j * sy}
    for spin in SPINS:
        known |= {f"c_{spin}": kind._lower(spin), f"cdag_{spin}": kind._lower(spin).T}
    return known | {"n": kind._number(*SPINS)}

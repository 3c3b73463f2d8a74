"""Kinds of site, and their operators."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_integer, check_real
from ..lattice.geometry import SiteSpec, checked_site
from .arrays import checked_array
from .cores import Space, joined
from .operators import Factor, Operator, Summand
from .terms import Term

MAX_DIMENSION = 32


def spin_operators(spin: float = 0.5) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make the matrices of the three components of a spin, with ħ = 1.

    Args:
        spin: The size of the spin: 0.5, 1, 1.5, and so on.

    Returns:
        Sx, Sy and Sz, in the basis m = spin, ..., -spin.

    Examples:
        >>> sx, sy, sz = st.models.spin_operators(1)
        >>> np.allclose(sx @ sy - sy @ sx, 1j * sz)
        True
    """
    if (2 * check_real("spin", spin, positive=True)) % 1:
        raise InputError(f"a spin is a multiple of 1/2, not {spin}")
    m = np.arange(spin, -spin - 1, -1, dtype=float)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)


class Kind(ABC):
    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of states."""

    @abstractmethod
    def _charges(self) -> dict[str, tuple[np.ndarray, int]]:
        """Each quantity that `conserve` can name, in whole numbers.

        Each comes with the count of those that make one unit.
        """

    @abstractmethod
    def _observables(self) -> dict[str, np.ndarray]:
        """The observables that are reported without being asked for."""

    def _space(self) -> Space:
        return (0,) * self.dimension

    def operator(self, matrix: ArrayLike, *sites: SiteSpec) -> Operator:
        """Make an operator from any matrix on one or more sites of this kind.

        Args:
            matrix: For n sites of d states, a dⁿ × dⁿ matrix in the order of `np.kron`, or an array
                with n outgoing and then n incoming axes of size d.
            *sites: The sites, each as (x, y) or (x, y, b), in the order of the factors of
                `np.kron`. The basis states of fermions are created in this order too.

        Returns:
            The `Operator`, which can be added to others and multiplied with them.

        Examples:
            The projector onto a singlet has the value 1/2 in the Néel state.

            >>> singlet = np.array([0, 1, -1, 0]) / np.sqrt(2)
            >>> S = st.models.Spin(1 / 2)
            >>> projector = S.operator(np.outer(singlet, singlet), (0, 0), (1, 0))
            >>> neel = st.PEPS(np.eye(2).reshape(2, 2, 1, 1, 1, 1), cell="checkerboard")
            >>> print(f"{environment(neel, chi=1).expectation(projector):.2f}")
            0.50
        """
        d, count = self.dimension, len(sites)
        if not sites:
            raise InputError("an operator needs its sites, as in `operator(matrix, (0, 0))`")
        array = checked_array("the matrix", matrix, (d**count,) * 2, (d,) * 2 * count)
        fields = "; ".join(["{}"] * count)
        return self._named(f"O({fields})", f"O†({fields})", array, *sites)

    def _named(self, name: str, adjoint: str, matrix: np.ndarray, *given: SiteSpec) -> Operator:
        sites = tuple(map(checked_site, given))
        if len(set(sites)) < len(sites):
            raise InputError(f"an operator names a site twice in {sites}")
        spaces, shape = [self._space()] * len(sites), (self.dimension,) * 2 * len(sites)
        changes = np.not_equal.outer(whole := joined(spaces), whole).reshape(shape)
        parts = {is_odd: matrix.reshape(shape) * (changes == is_odd) for is_odd in (False, True)}
        factors = (
            Factor(self, (name, adjoint), sites, Term.of(part, sites, spaces), is_odd)
            for is_odd, part in parts.items()
            if part.any() or not (is_odd or matrix.any())
        )
        return Operator(tuple(Summand(1.0, (factor,)) for factor in factors))

    def _check_size(self) -> None:
        if self.dimension > MAX_DIMENSION:
            raise InputError(f"a site has at most {MAX_DIMENSION} states, not {self.dimension:g}")


class WithSpin(Kind):
    @abstractmethod
    def _spin(self) -> Sequence[np.ndarray]:
        """The matrices of Sx, Sy and Sz."""

    def x(self, site: SiteSpec) -> Operator:
        """Make the spin operator Sˣ on a site, with ħ = 1.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` Sˣ, which for spin 1/2 is half the Pauli matrix.

        Examples:
            >>> S = st.models.Spin(1 / 2)
            >>> along_x = environment(st.PEPS(np.reshape([1, 1], (2, 1, 1, 1, 1))), chi=1)
            >>> print(f"{along_x.expectation(S.x((0, 0))):.2f}")
            0.50
        """
        return self._named("Sx({})", "Sx({})", self._spin()[0], site)

    def y(self, site: SiteSpec) -> Operator:
        """Make the spin operator Sʸ on a site, with ħ = 1.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` Sʸ, which for spin 1/2 is half the Pauli matrix.

        Examples:
            >>> S = st.models.Spin(1 / 2)
            >>> S.x((0, 0)) * S.y((1, 0)) - S.y((0, 0)) * S.x((1, 0))  # Dzyaloshinskii-Moriya
            Sx(0,0) Sy(1,0) - Sy(0,0) Sx(1,0)
        """
        return self._named("Sy({})", "Sy({})", self._spin()[1], site)

    def z(self, site: SiteSpec) -> Operator:
        """Make the spin operator Sᶻ on a site, with ħ = 1.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` Sᶻ, which for spin 1/2 is half the Pauli matrix.

        Examples:
            >>> S = st.models.Spin(1 / 2)
            >>> down = environment(st.PEPS(np.reshape([0, 1], (2, 1, 1, 1, 1))), chi=1)
            >>> print(f"{down.expectation(S.z((0, 0))):.2f}")
            -0.50
        """
        return self._named("Sz({})", "Sz({})", self._spin()[2], site)

    def plus(self, site: SiteSpec) -> Operator:
        """Make the spin raising operator on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` S⁺ = Sˣ + iSʸ.

        Examples:
            >>> S = st.models.Spin(1 / 2)
            >>> (S.plus((0, 0)) * S.minus((1, 0))).dagger()
            S+(1,0) S-(0,0)
        """
        return self._named("S+({})", "S-({})", 2 * np.triu(self._spin()[0]), site)

    def minus(self, site: SiteSpec) -> Operator:
        """Make the spin lowering operator on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` S⁻ = Sˣ − iSʸ.

        Examples:
            >>> st.models.Spin(1 / 2).minus((0, 0)).dagger()
            S+(0,0)
        """
        return self.plus(site).dagger()

    def dot(self, first: SiteSpec, second: SiteSpec) -> Operator:
        """Make the scalar product of the spins on two sites, which is the Heisenberg exchange.

        Args:
            first: The first site, as (x, y) or (x, y, b), or as x on a chain.
            second: The second site. If it equals the first, the product is the square of that spin.

        Returns:
            The `Operator` SˣSˣ + SʸSʸ + SᶻSᶻ.

        Examples:
            >>> S = st.models.Spin(1 / 2)
            >>> ferromagnet = environment(st.PEPS(np.ones((2, 1, 1, 1, 1))), chi=1)
            >>> print(f"{ferromagnet.expectation(S.dot((0, 0), (1, 0))):.2f}")
            0.25
        """
        if checked_site(first) == checked_site(second):
            return reduce(Operator.__add__, (s(first) ** 2 for s in (self.x, self.y, self.z)))
        exchange = np.sum([np.kron(s, s).real for s in self._spin()], axis=0)
        return self._named("S({})·S({})", "S({})·S({})", exchange, first, second)


@dataclass(frozen=True)
class Spin(WithSpin):
    """A kind of site that holds a spin, in the basis m = s, ..., -s.

    Its methods make the operators from which `Hamiltonian.on` builds a model. Such a model reports
    the `magnetization`, and can conserve "Sz", whose integer charge is 2·Sz.

    Args:
        s: The size of the spin: 1/2, 1, 3/2, and so on.

    Examples:
        >>> S = st.models.Spin(1 / 2)
        >>> S.dot((0, 0), (1, 0)) - 0.3 * S.z((0, 0))
        S(0,0)·S(1,0) - 0.3 Sz(0,0)
    """

    s: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", check_real("spin", self.s, positive=True))
        self._check_size()
        spin_operators(self.s)  # or it refuses

    @property
    def dimension(self) -> int:
        """The number of states on a site, 2s + 1."""
        return int(2 * self.s + 1)

    def _spin(self) -> Sequence[np.ndarray]:
        return spin_operators(self.s)

    def _charges(self) -> dict[str, tuple[np.ndarray, int]]:
        return {"Sz": (np.arange(self.dimension - 1, -self.dimension, -2), 2)}

    def _observables(self) -> dict[str, np.ndarray]:
        return {"magnetization": np.array(spin_operators(self.s))}


@dataclass(frozen=True)
class Boson(Kind):
    """A kind of site that holds bosons, in the basis n = 0, ..., n_max.

    Its methods make the operators from which `Hamiltonian.on` builds a model. Such a model reports
    the `density`, and can conserve the particle number "N".

    Args:
        n_max: The largest number of bosons on one site. With 1 they are hard-core bosons.

    Examples:
        >>> b = st.models.Boson(2)
        >>> b.adag((0, 0)) * b.a((1, 0))
        a†(0,0) a(1,0)
    """

    n_max: int

    def __post_init__(self) -> None:
        check_integer("n_max", self.n_max)
        self._check_size()

    @property
    def dimension(self) -> int:
        """The number of states on a site, `n_max` + 1."""
        return self.n_max + 1

    def _matrices(self) -> dict[str, np.ndarray]:
        """A boson's matrices on one site, by the names that tables and commands use."""
        a = np.diag(np.arange(1, self.dimension) ** 0.5, 1)
        return {"a": a, "adag": a.T, "n": self._observables()["density"]}

    def a(self, site: SiteSpec) -> Operator:
        """Make the annihilation operator of a boson on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` a, with a|n⟩ = √n |n − 1⟩.

        Examples:
            >>> b = st.models.Boson(2)
            >>> hop = b.adag((0, 0)) * b.a((1, 0))
            >>> hop + hop.dagger()
            a†(0,0) a(1,0) + a†(1,0) a(0,0)
        """
        return self._named("a({})", "a†({})", self._matrices()["a"], site)

    def adag(self, site: SiteSpec) -> Operator:
        """Make the creation operator of a boson on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` a†, with a†|n⟩ = √(n + 1) |n + 1⟩ below `n_max`, and a†|n_max⟩ = 0.

        Examples:
            >>> st.models.Boson(2).adag((0, 0)).dagger()
            a(0,0)
        """
        return self.a(site).dagger()

    def n(self, site: SiteSpec) -> Operator:
        """Make the number operator of the bosons on a site.

        Args:
            site: The site, as (x, y) or (x, y, b), or as x on a chain.

        Returns:
            The `Operator` n = a†a.

        Examples:
            >>> b = st.models.Boson(2)
            >>> two = environment(st.PEPS(np.reshape([0, 0, 1], (3, 1, 1, 1, 1))), chi=1)
            >>> print(f"{two.expectation(b.n((0, 0))):.1f}")
            2.0
        """
        return self._named("n({})", "n({})", self._observables()["density"], site)

    def _charges(self) -> dict[str, tuple[np.ndarray, int]]:
        return {"N": (np.arange(self.dimension), 1)}

    def _observables(self) -> dict[str, np.ndarray]:
        return {"density": np.diag(np.arange(self.dimension, dtype=float))}

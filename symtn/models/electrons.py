"""The built-in models of fermions."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from ..errors import InputError, check_real
from ..lattice.geometry import Lattice
from .fermions import SPINS, Electron, Fermion
from .hamiltonian import Hamiltonian
from .magnets import named_lattice
from .operators import Operator


class Hubbard(Hamiltonian):
    """H = -t Σ (c†c' + h.c.) + U Σ n↑n↓ - mu Σ n, for electrons; by default half filled.

    It reports `density`, `magnetization` and `double_occupancy`.

    Args:
        t: The hopping between nearest neighbours.
        t2: The hopping between second neighbours, which enters H with the same minus sign as t.
        U: The on-site repulsion.
        filling: The mean number of electrons per site, as 0.875 or "7/8". Sz then has the mean 0,
            except on the triangular and kagome lattices, where only N is conserved.
        mu: The chemical potential, in place of a filling.
        lattice: "square", "triangular", "honeycomb", "kagome" or "chain".

    Examples:
        >>> print(f"{optimize(st.models.Hubbard(U=8), D=1, chi=1).magnetization:.2f}")
        0.50
    """

    def __init__(
        self,
        t: float = 1.0,
        t2: float = 0.0,
        U: float = 8.0,
        filling: float | str | None = None,
        mu: float | None = None,
        lattice: str = "square",
    ) -> None:
        given = {"t": check_real("t", t), "t2": check_real("t2", t2), "U": check_real("U", U)}
        e, grid = Electron(), named_lattice(lattice)
        double = Operator() + sum(e.n(i, "up") * e.n(i, "down") for i in grid.sites)
        H = given["U"] * double - given["t"] * _hopping(e, grid, 1)
        H -= given["t2"] * _hopping(e, grid, 2) if given["t2"] else 0
        observables = {"double_occupancy": [[0] * 4] * 3 + [[0, 0, 0, 1]]}
        model = _of_electrons("hubbard", e, lattice, H, filling, mu, given, observables)
        self._become(model)


class TJ(Hamiltonian):
    """H = -t Σ (c†c' + h.c.) + J Σ (S·S' - n n'/4) - mu Σ n, without double occupancy.

    It reports `density` and `magnetization`.

    Args:
        t: The hopping between nearest neighbours.
        J: The exchange between nearest neighbours.
        filling: The mean number of electrons per site, as 0.875 or "7/8"; by default 1. Sz then has
            the mean 0, except on the triangular and kagome lattices, where only N is conserved.
        mu: The chemical potential, in place of a filling.
        lattice: "square", "triangular", "honeycomb", "kagome" or "chain".

    Examples:
        >>> print(f"{optimize(st.models.TJ(J=1), D=1, chi=1).energy:.2f}")
        -1.00
    """

    def __init__(
        self,
        t: float = 1.0,
        J: float = 0.4,
        filling: float | str | None = None,
        mu: float | None = None,
        lattice: str = "square",
    ) -> None:
        given = {"t": check_real("t", t), "J": check_real("J", J)}
        e, grid = Electron(double=False), named_lattice(lattice)
        exchange = sum(e.dot(i, j) - e.n(i) * e.n(j) / 4 for i, j in grid.bonds(1))
        H = given["J"] * exchange - given["t"] * _hopping(e, grid, 1)
        self._become(_of_electrons("tj", e, lattice, H, filling, mu, given, {}))


class Spinless(Hamiltonian):
    """H = Σ (-t c†c' - pairing c†c'† + h.c. + V n n') - mu Σ n, for spinless fermions.

    In the pairing term, c and c' are on the first and the second site of a bond as `Lattice.bonds`
    lists it. Results report the `density`.

    Args:
        t: The hopping between nearest neighbours.
        V: The repulsion between neighbours.
        mu: The chemical potential.
        pairing: The amplitude with which pairs are created on a bond.
        filling: The mean number of fermions per site, as 0.5 or "1/2". It needs `pairing=0`.
        lattice: "square", "triangular", "honeycomb", "kagome" or "chain".

    Examples:
        >>> print(f"{optimize(st.models.Spinless(V=4, mu=8), D=1, chi=1).density:.2f}")
        0.50
    """

    def __init__(
        self,
        t: float = 1.0,
        V: float = 0.0,
        mu: float = 0.0,
        pairing: float = 0.0,
        filling: float | str | None = None,
        lattice: str = "square",
    ) -> None:
        named = {"t": t, "V": V, "mu": mu, "pairing": pairing}
        t, V, mu, pairing = values = [check_real(name, value) for name, value in named.items()]
        f, grid, density = Fermion(), named_lattice(lattice), _density(filling)
        half = Operator() + sum(
            f.cdag(i) * (t * f.c(j) + pairing * f.cdag(j)) for i, j in grid.bonds(1)
        )
        H = V * sum(f.n(i) * f.n(j) for i, j in grid.bonds(1)) - half - half.dagger()
        model = Hamiltonian.on(
            grid,
            H - mu * sum(map(f.n, grid.sites)),
            conserve=None if pairing else "N",
            filling=None if density is None else {"N": density},
            name="spinless",
            parameters={**dict(zip(named, values)), "filling": density, "lattice": lattice},
        )
        self._become(model)


def _hopping(e: Electron, lattice: Lattice, order: int) -> Operator:
    pairs = (e.cdag(i, spin) * e.c(j, spin) for i, j in lattice.bonds(order) for spin in SPINS)
    return (half := sum(pairs, Operator())) + half.dagger()


def _density(filling: float | str | None) -> float | None:
    try:
        number = float(Fraction(filling)) if isinstance(filling, str) else filling
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f'a filling is a number or a fraction such as "7/8", not {filling!r}'
        ) from None
    return None if number is None else check_real("filling", number)


def _of_electrons(
    name: str,
    e: Electron,
    lattice: str,
    H: Operator,
    filling: float | str | None,
    mu: float | None,
    given: dict[str, Any],
    observables: dict[str, Any],
) -> Hamiltonian:
    """Only a bipartite lattice keeps Sz: on the others, the spins turn in a plane."""
    grid, means = named_lattice(lattice), None
    conserved = ["N"] if lattice in ("triangular", "kagome") else ["N", "Sz"]
    if mu is None:
        filling = _density(1 if filling is None else filling) or 0.0
        means = dict(zip(conserved, (filling, 0)))
    elif filling is not None:
        raise InputError(f"{name} takes either a filling or mu, not both")
    else:
        H -= (mu := check_real("mu", mu)) * sum(map(e.n, grid.sites))
    parameters = {**given, "filling": filling, "mu": mu, "lattice": lattice}
    return Hamiltonian.on(grid, H, conserved, means, observables, name=name, parameters=parameters)

"""Quantum models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..lattice.cell import Cell, CellSpec
from ..lattice.embedding import Embedding
from ..lattice.geometry import Lattice
from . import observables as known_observables
from .arrays import TERM_TOLERANCE, checked_array
from .charges import Charges, charges_of, conserved_names
from .couplings import ALONG_X, ALONG_Y, ANTIDIAGONAL, DIAGONAL, ONSITE, Couplings
from .matrices import Matrices, from_matrices
from .model import Model
from .operators import Operator
from .sums import Written


class Hamiltonian(Model):
    """A quantum model, H = Σ onsite + Σ nearest + Σ next_nearest on the square lattice.

    Each pair of sites is counted once. For other terms use `Hamiltonian.from_terms`, and for any
    sum of operators on any lattice use `Hamiltonian.on`.

    Args:
        nearest: The term on each bond, as a matrix such as `np.kron(Sz, Sz)` whose first site is
            the left or the upper one.
        onsite: The term on each site, as a matrix.
        next_nearest: The term on both diagonals of each plaquette, as a matrix on two sites.
        rotation: A unitary on every second site that makes staggered order uniform. It applies to
            any one-tensor PEPS without a rotation of its own, and the observables are then those of
            the unrotated sites. Without it, symtn finds such a rotation by itself.
        observables: One-site matrices that results report, by name. For a list of matrices they
            report the length of the vector of expectation values.
        start: The one-site vector of a product state near which an optimisation begins; by default
            the best product state is used.
        charges: The `Charges` that the terms conserve.
        name: The name that results record under `model`.
        parameters: Numbers or strings, such as couplings, that results record under their names.

    Examples:
        >>> sx, _, sz = st.models.spin_operators()
        >>> ising = st.models.Hamiltonian(-np.kron(sz, sz), onsite=-0.5 * sx, observables={"m": sz})
    """

    is_quantum = True
    couplings: Couplings

    def __init__(
        self,
        nearest: ArrayLike,
        *,
        onsite: ArrayLike | None = None,
        next_nearest: ArrayLike | None = None,
        rotation: ArrayLike | None = None,
        observables: Mapping[str, ArrayLike] | None = None,
        start: ArrayLike | None = None,
        charges: Charges | None = None,
        name: str = "custom",
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        given = [
            ("`nearest`", nearest, (ALONG_X, ALONG_Y)),
            ("`onsite`", onsite, (ONSITE,)),
            ("`next_nearest`", next_nearest, (DIAGONAL, ANTIDIAGONAL)),
        ]
        terms = {sites: h for _, h, places in given if h is not None for sites in places}
        names = {sites: label for label, _, places in given for sites in places}
        couplings = from_matrices(terms, names=names)
        self._define(couplings, rotation, observables, start, charges, name, parameters)

    @staticmethod
    def on(
        lattice: Lattice,
        H: Operator,
        conserve: str | Sequence[str] | None = None,
        filling: Mapping[str, float] | None = None,
        observables: Mapping[str, Any] | None = None,
        *,
        name: str = "custom",
        parameters: Mapping[str, Any] | None = None,
        rotation: ArrayLike | None = None,
        start: ArrayLike | None = None,
    ) -> Hamiltonian:
        """Make a Hamiltonian by repeating a sum of operators over a lattice.

        Results give the energy and the observables per site of the lattice, also where one tensor
        holds several sites.

        Args:
            lattice: The lattice. H is repeated with its unit `cell`.
            H: The terms of one unit cell, of any range and on any number of sites.
            conserve: The conserved quantities whose charges the tensors carry: "Sz", "N", or a
                list.
            filling: The mean per site of conserved quantities, such as `{"N": 1 / 2}`.
            observables: What results report, by name. An `Operator` is measured on the sites where
                it is written, and a one-site matrix is averaged over the sites. For a list, results
                report the length of the vector of expectation values.
            name: The name that results record under `model`.
            parameters: Numbers or strings, such as couplings, that results record by name.
            rotation: A unitary on every second tensor, which applies to any one-tensor PEPS without
                a rotation of its own. It is not needed to find staggered order.
            start: The physical vector of one tensor, near whose product state an optimisation
                begins; by default the best product state is used.

        Returns:
            The model.

        Examples:
            Parallel spins have the energy 1/4 on each of three bonds per site.

            >>> lattice, S = st.models.Lattice.triangular(), st.models.Spin(1 / 2)
            >>> model = st.models.Hamiltonian.on(lattice, sum(S.dot(*b) for b in lattice.bonds(1)))
            >>> print(f"{measure(st.PEPS(np.ones((2, 1, 1, 1, 1))), 1, model).energy:.2f}")
            0.75
        """
        written, names = Written.of(lattice, H), conserved_names(conserve, filling)
        couplings = written.couplings()
        has_charges = names or written.embedding.parities
        charges = charges_of(written, names, filling or {}) if has_charges else None
        model = object.__new__(Hamiltonian)
        model._define(couplings, rotation, observables, start, charges, name, parameters)
        usual = known_observables.usual(written.kinds, couplings.embedding)
        model.observables = {
            k: v for k, v in usual.items() if k not in model.parameters
        } | model.observables
        return model

    @staticmethod
    def from_terms(
        terms: Mapping[tuple[tuple[int, int], ...], Matrices],
        *,
        cell: CellSpec = "1x1",
        rotation: ArrayLike | None = None,
        observables: Mapping[str, ArrayLike] | None = None,
        charges: Charges | None = None,
        name: str = "custom",
        parameters: Mapping[str, Any] | None = None,
    ) -> Hamiltonian:
        """Make a Hamiltonian from matrices on sites (x, y), repeated over the square lattice.

        Args:
            terms: A dict from a tuple of sites to a real or complex matrix on them, in the order of
                `np.kron`. For a term that varies within the unit cell, give a dict from the label
                of the site at (0, 0) to the matrix. Labels that are left out have no such term.
            cell: The unit cell that has those labels, in any form that `Cell.of` takes.
            rotation: A unitary on every second site, which applies to any one-tensor PEPS without a
                rotation of its own.
            observables: One-site matrices that results report, by name.
            charges: The `Charges` that the terms conserve.
            name: The name that results record under `model`.
            parameters: Numbers or strings, such as couplings, that results record by name.

        Returns:
            The model.

        Examples:
            >>> sx, _, sz = st.models.spin_operators()
            >>> terms = {((0, 0), (1, 0)): np.kron(sx, sx), ((0, 0), (0, 1)): np.kron(sz, sz)}
            >>> compass = st.models.Hamiltonian.from_terms(terms)
        """
        model, couplings = object.__new__(Hamiltonian), from_matrices(terms, Cell.of(cell))
        model._define(couplings, rotation, observables, None, charges, name, parameters)
        return model

    def _define(
        self,
        couplings: Couplings,
        rotation: ArrayLike | None,
        observables: Mapping[str, Any] | None,
        start: ArrayLike | None,
        charges: Charges | None,
        name: str,
        parameters: Mapping[str, Any] | None,
    ) -> None:
        d, embedding = couplings.dimension, couplings.embedding
        self.couplings = replace(
            couplings, embedding=replace(embedding, diagonal=_diagonal(couplings))
        )
        turn = None if rotation is None else checked_array("rotation", rotation, (d, d))
        if turn is not None and np.abs(turn @ turn.conj().T - np.eye(d)).max() > TERM_TOLERANCE:
            raise InputError("the rotation must be unitary")
        vector = None if start is None else checked_array("start", start, (d,))
        if vector is not None and not vector.any():
            raise InputError("`start` must be a vector that is not zero")
        if charges is not None and len(charges.physical) != d:
            raise InputError(f"{d} physical charges are needed, not {len(charges.physical)}")
        measured = known_observables.checked(observables, embedding, d)
        Model.__init__(self, name, dict(parameters or {}), measured, charges, vector, turn, None)

    @property
    def dimension(self) -> int:
        """The size of the physical leg of one tensor, which holds all sites of the basis."""
        return self.couplings.dimension

    @property
    def embedding(self) -> Embedding:
        """The sites of the lattice that one tensor holds."""
        return self.couplings.embedding


def _diagonal(couplings: Couplings) -> int:
    """The slope of the one diagonal with which terms make the square grid a triangular lattice."""
    x, y, falling, rising = (
        any(couplings.terms.get(sites, ())) for sites in (ALONG_X, ALONG_Y, DIAGONAL, ANTIDIAGONAL)
    )
    return falling - rising if x and y and couplings.embedding.is_plain else 0

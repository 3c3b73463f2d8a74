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
    """H = Σ onsite + Σ nearest + Σ next_nearest, each pair of sites counted once.

    That is on the square lattice. `Hamiltonian.on` takes any operator sum on any lattice.

    Args:
        nearest: A matrix such as `np.kron(Sz, Sz)`, whose first site is the left or the upper one.
        onsite: A matrix on one site.
        next_nearest: A matrix for both diagonals.
        rotation: A unitary on every second site that makes staggered order uniform. Bare
            tensors are meant with it, and the observables are those of the other sites. Without
            it, symtn finds such a rotation by itself.
        observables: One-site matrices by name. A list of them gives the length of their vector.
        start: A one-site vector to begin near; by default the best product state.
        charges: A charge that the terms conserve.
        name: The record's `model`.
        parameters: Further entries of the record.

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
        """An operator sum, repeated over a lattice. Results are for one site of the lattice.

        Args:
            lattice: Its `cell` is the period of H.
            H: The terms of one period, of any range and on any number of sites.
            conserve: "Sz", "N", or a list. The tensors then have these charges.
            filling: The mean on one site of what is conserved, as `{"N": 1 / 2}`.
            observables: Operators by name, which are measured where they are written; or one-site
                matrices, whose mean over the sites is taken. A list gives the length of its vector.
            name: The record's `model`.
            parameters: Further entries of the record.
            rotation: A unitary on every second site, with which bare tensors are meant. No result
                needs it.
            start: The vector of one tensor to begin near; by default the best product state.

        Returns:
            The model.

        Examples:
            >>> lattice, S = st.models.Lattice.triangular(), st.models.Spin(1 / 2)
            >>> H = sum(S.dot(i, j) for i, j in lattice.bonds(1))
            >>> print(f"{optimize(st.models.Hamiltonian.on(lattice, H), D=1, chi=1).energy:.3f}")
            -0.375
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
        """H = Σ terms, each a matrix on some sites (x, y), repeated over the square lattice.

        Args:
            terms: A matrix for each tuple of sites, in the order of `np.kron`; it may be complex. A
                term that differs within a cell is a dict from the label of the site at (0, 0) to
                its matrix. Labels left out have no such term.
            cell: The cell of those labels.
            rotation: As for `Hamiltonian`, like all that follow.
            observables: One-site matrices by name.
            charges: A charge that the terms conserve.
            name: The record's `model`.
            parameters: Further entries of the record.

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
        """The size of the physical leg."""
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

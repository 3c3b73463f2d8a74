"""A state with its boundaries: what costs and observables are computed from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symtn.lattice.mpo import MPO
from symtn.models.model import checked_array
from symtn.tensor.operations import charged_parts
from symtn.tensor.tensor import Tensor

from .boundary import Boundary, Variables
from .contraction import Contraction

# The accuracy of the boundaries in which results are reported.
REPORT_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Environment:
    """The infinite network round a site of a PEPS, whichever contraction found it.

    It has one boundary for the norm ⟨ψ|ψ⟩, and for a PEPO T a second one for ⟨ψ|T|ψ⟩.
    """

    contractions: tuple[Contraction, ...]
    boundaries: tuple[Boundary, ...]

    @property
    def norm(self) -> Boundary:
        """The boundary of ⟨ψ|ψ⟩."""
        return self.boundaries[0]

    @property
    def tensor(self) -> Tensor:
        """The PEPS tensor."""
        return self.norm.mpo.sheets[0]

    @property
    def truncation(self) -> float:
        """The largest of the boundaries' smallest Schmidt values."""
        return max(boundary.truncation for boundary in self.boundaries)

    def correlation_length(self) -> float:
        """ξ of the norm's boundary: the `xi` of the record."""
        return self.norm.correlation_length()

    def expectation(self, operator: ArrayLike) -> Any:
        """⟨ψ|operator|ψ⟩ / ⟨ψ|ψ⟩ for a matrix on one site of the unrotated sublattice."""
        sites = with_operator(self.norm.mpo, checked_array("operator", operator))
        return sum((self.norm.expectation(site) for site in sites), 0.0)

    def layers(self, A: Tensor) -> list[MPO]:
        """The same networks for another tensor."""
        return [MPO(A, *boundary.mpo.sheets[1:-1], A.conj()) for boundary in self.boundaries]

    def rebuilt(self, A: Tensor, variables: Sequence[Variables]) -> Environment:
        """This environment as a function of the tensor and of each boundary's variables."""
        jobs = zip(self.contractions, self.layers(A), variables, self.boundaries)
        boundaries = (c.boundary(mpo, x, old.convergence) for c, mpo, x, old in jobs)
        return replace(self, boundaries=tuple(boundaries))

    def followed(self, A: Tensor, tol: float) -> Environment:
        """Converged for a nearby tensor, with the same kept states."""
        jobs = zip(self.contractions, self.layers(A), self.boundaries)
        return replace(self, boundaries=tuple(c.follow(mpo, old, tol) for c, mpo, old in jobs))

    def refined(self, tol: float) -> Environment:
        """Converged further, as far as each boundary can be."""
        pairs = zip(self.followed(self.tensor, tol).boundaries, self.boundaries)
        boundaries = (
            new
            if old.convergence.converged and new.convergence.error < old.convergence.error
            else old
            for new, old in pairs
        )
        return replace(self, boundaries=tuple(boundaries))

    def settled(self, tol: float) -> Environment:
        """With the right states kept. It is this very environment if they were."""
        boundaries = tuple(c.settle(b, tol) for c, b in zip(self.contractions, self.boundaries))
        return self if boundaries == self.boundaries else replace(self, boundaries=boundaries)

    def under(self, contractions: Sequence[Contraction], tol: float) -> Environment:
        """The same phase of the same tensor, with another χ, cut or method."""
        other = replace(self, contractions=tuple(contractions))
        return other.followed(self.tensor, tol).settled(tol)

    @property
    def problem(self) -> str:
        """Why a boundary is no fixed point; empty if all are."""
        outcomes = (boundary.convergence for boundary in self.boundaries)
        return next((outcome.problem for outcome in outcomes if not outcome.is_fixed_point), "")

    def differs_from(self, other: Environment) -> bool:
        """Whether a boundary has reached another fixed point, and not just another branch."""
        return any(map(Boundary.differs_from, self.boundaries, other.boundaries))

    def __repr__(self) -> str:
        first = self.contractions[0]
        return f"<Environment by {first.method} with χ = {first.chi} and a {first.cut} cut>"


def with_operator(layer: MPO, operator: np.ndarray) -> list[MPO]:
    """The double layer with a matrix on its ket, as a sum of stacks of one charge each."""
    ket = layer.sheets[0]
    return [layer.replaced(0, part @ ket) for part in charged_parts(operator, ket.legs[0])]

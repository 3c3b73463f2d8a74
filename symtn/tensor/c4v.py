"""C4v acting on the last four legs of a tensor, ordered (up, left, down, right)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add

import numpy as np

from ..errors import InputError, check_choice
from ..symmetry.c4v import CHARACTERS, projector_weights
from ..symmetry.groups import Charge
from ..symmetry.legs import Leg
from .tensor import Tensor

# Real part in A1, imaginary part in A2: reflections then act as complex conjugation.
CHIRAL = "A1+iA2"


def permute_square(tensor: Tensor, element: Sequence[int]) -> Tensor:
    """Apply a permutation to the last four legs."""
    front = tensor.ndim - 4
    return tensor.transpose(*range(front), *(front + axis for axis in element))


def _check(legs: Sequence[Leg], irrep: str) -> None:
    check_choice("irrep", irrep, [*CHARACTERS, CHIRAL])
    if len(legs) < 4 or len(set(legs[-4:])) > 1:
        raise InputError(f"C4v needs four last legs with equal charges and flows, not {legs[-4:]}")
    if legs[0].group.fermionic:
        raise InputError("C4v does not go with graded tensors")


def c4v_project(tensor: Tensor, irrep: str = "A1") -> Tensor:
    """Project a tensor onto one irreducible representation of the point group C4v.

    Args:
        tensor: A tensor whose last four legs are up, left, down and right. These four must have
            equal charges and flows.
        irrep: "A1", "A2", "B1", "B2" or "E"; or "A1+iA2" for a tensor with its real part in A1 and
            its imaginary part in A2, which a reflection turns into its complex conjugate.

    Returns:
        The projected tensor, with the same legs.

    Examples:
        >>> a = st.c4v_project(st.Tensor.random([st.Leg.dense(2)] * 4, seed=0))
        >>> np.allclose(a.transpose(1, 2, 3, 0).to_dense(), a.to_dense())
        True
    """
    _check(tensor.legs, irrep)
    if irrep == CHIRAL:
        return c4v_project(tensor.real, "A1") + 1j * c4v_project(tensor.imag, "A2")
    weights = projector_weights(irrep).items()
    terms = [weight * permute_square(tensor, element).data for element, weight in weights]
    return tensor.like(reduce(add, terms))


def c4v_basis(legs: Sequence[Leg], charge: Charge = None, irrep: str = "A1") -> list[Tensor]:
    """Make an orthonormal basis of the tensors in one irreducible representation of C4v.

    Args:
        legs: The legs of the tensors. The last four are up, left, down and right, and must have
            equal charges and flows.
        charge: The total charge of the tensors; by default the neutral one.
        irrep: "A1", "A2", "B1", "B2", "E" or "A1+iA2". The last gives the A1 basis and i times the
            A2 basis, which are to be combined with real coefficients.

    Returns:
        The basis tensors. The entries of each that are not zero lie on one orbit of the point
            group.

    Examples:
        >>> spin, bond = st.Leg(st.U1, [1, -1]), st.Leg(st.U1, [0, 2, 0])
        >>> len(st.c4v_basis([spin, bond, bond, bond, bond], charge=1))
        12
    """
    _check(legs, irrep)
    if irrep == CHIRAL:
        return c4v_basis(legs, charge, "A1") + [1j * b for b in c4v_basis(legs, charge, "A2")]
    return orbit_basis(legs, charge, projector_weights(irrep))


def orbit_basis(
    legs: Sequence[Leg], charge: Charge, group: Mapping[tuple[int, ...], float]
) -> list[Tensor]:
    """An orthonormal basis for a projector, given as a weight for each element of a subgroup."""
    template = Tensor.zeros(legs, charge)
    numbered = template.like(np.arange(template.data.size, dtype=float))
    images = np.array([permute_square(numbered, element).data for element in group], dtype=int)
    weights = np.array(list(group.values()))
    basis = []
    for first in np.unique(images.min(axis=0)):
        orbit = np.unique(images[:, first])
        projector = np.tensordot(weights, images[:, orbit, None] == orbit, 1)
        values, vectors = np.linalg.eigh(projector)
        for vector in vectors.T[values > 0.5]:
            data = np.zeros(template.data.size)
            data[orbit] = vector * np.sign(vector[np.abs(vector) > 0.1][0])
            basis.append(template.like(data))
    return basis

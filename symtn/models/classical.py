"""Partition functions on the cubic lattice."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_real
from ..lattice.peps import PEPO
from .model import Charges, Model, Transfer, checked_array, checked_observables

# Eigenvalues of a bond matrix below this fraction of the largest are rounding errors.
WEIGHT_CUTOFF = 1e-14
# The start favours the first state this much, so that an ordered phase breaks its symmetry.
POLARISATION = 0.3

_SITE = "n,na,nb,nu,nl,nd,nr->abuldr"


class ClassicalModel(Model):
    """The partition function with T[above, below, up, left, down, right] on each site.

    An observable is a tensor that takes the place of one T; a list of them gives the length of
    their vector. The partition function for one site is exp(`log_scale`) times that of T. The
    optimiser starts near T applied to the product state `start`.
    """

    def __init__(
        self,
        tensor: PEPO | ArrayLike,
        *,
        observables: Mapping[str, ArrayLike] | None = None,
        log_scale: float = 0.0,
        start: ArrayLike | None = None,
        charges: Charges | None = None,
        name: str = "custom",
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        pepo = tensor if isinstance(tensor, PEPO) else PEPO(tensor)
        pepo.check()
        norm, d = pepo.tensor.norm(), pepo.tensor.shape[0]
        impurities = checked_observables(observables, pepo.tensor.shape)
        vector = _polarised(d) if start is None else checked_array("start", start, (d,))
        scale = check_real("log_scale", log_scale) + float(np.log(norm))
        super().__init__(
            name,
            np.tensordot(pepo.tensor.to_dense() / norm, vector, (1, 0)),
            dict(parameters or {}),
            {label: impurity / norm for label, impurity in impurities.items()},
            transfer=Transfer(PEPO(pepo.tensor / norm, pepo.X), scale),
            charges=charges,
        )

    @staticmethod
    def from_weights(
        weights: ArrayLike,
        *,
        site_weights: ArrayLike | None = None,
        energies: ArrayLike | None = None,
        observables: Mapping[str, ArrayLike] | None = None,
        log_scale: float = 0.0,
        name: str = "custom",
        parameters: Mapping[str, Any] | None = None,
    ) -> ClassicalModel:
        """Spins with the Boltzmann weight `weights[a, b]` on each bond.

        Give one matrix, or three for x, y and the transfer direction z. With the bond `energies`,
        in the same form, results include their mean for one site as `energy`. An observable lists
        its value for each state of a spin; a list of such lists gives the length of the vector.
        """
        bonds = checked_array("weights", weights)
        n = bonds.shape[-1] if bonds.ndim else 1
        shapes = (n, n), (3, n, n)
        bonds = np.broadcast_to(checked_array("weights", bonds, *shapes), shapes[1])
        site = (
            np.ones(n)
            if site_weights is None
            else checked_array("site_weights", site_weights, (n,))
        )
        scales = np.abs(bonds).max(axis=(1, 2))
        if not scales.all():
            raise InputError("the weights of a bond are all zero")
        bonds = bonds / scales[:, None, None]
        x, y, z = (bond_root(bond) for bond in bonds)
        roots = [z, z, y, x, y, x]

        impurities = {}
        if energies is not None:
            terms = bonds * checked_array("energies", energies, *shapes)
            # One leg of each bond takes the whole term: root · term · root⁻¹ · root = term.
            halves = [t @ np.linalg.pinv(r, 1e-8, hermitian=True) for t, r in zip(terms, (x, y, z))]
            impurities["energy"] = np.sum(
                [
                    np.einsum(_SITE, site, *roots[:leg], halves[axis], *roots[leg + 1 :]) / 2
                    for leg, axis in enumerate((2, 2, 1, 0, 1, 0))
                ],
                axis=0,
            )
        for label, values in checked_observables(observables, (n,)).items():
            impurities[label] = np.einsum("..." + _SITE.replace(">", ">..."), site * values, *roots)
        return ClassicalModel(
            np.einsum(_SITE, site, *roots),
            observables=impurities,
            log_scale=log_scale + float(np.log(scales).sum()),
            name=name,
            parameters=parameters,
        )


def bond_root(weights: np.ndarray) -> np.ndarray:
    """The symmetric square root of a bond's weights."""
    if np.iscomplexobj(weights) or not np.allclose(weights, weights.T, 1e-12, 0):
        raise InputError("the weights of a bond must form a real symmetric matrix")
    values, vectors = np.linalg.eigh(weights)
    if values[0] < -WEIGHT_CUTOFF * values[-1]:
        raise InputError(
            "the weights of a bond have a negative eigenvalue, so the transfer matrix is not "
            "Hermitian; for an antiferromagnet, relabel the spins of one sublattice"
        )
    return vectors * np.sqrt(np.where(values > WEIGHT_CUTOFF * values[-1], values, 0)) @ vectors.T


def _polarised(d: int) -> np.ndarray:
    return 1 + POLARISATION * (np.arange(d) == 0)

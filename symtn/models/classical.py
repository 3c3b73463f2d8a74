"""Partition functions on the cubic lattice."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_real
from ..lattice.cell import CHECKERBOARD
from ..lattice.embedding import BARE, Embedding
from ..lattice.frame import is_phase
from ..lattice.peps import PEPO
from ..resources import check_memory
from .arrays import checked_array, checked_observables
from .charges import Charges
from .model import Model, Transfer, pepo_of
from .weights import SpinNetwork

# The start favours the first state this much, so that an ordered phase breaks its symmetry.
POLARISATION = 0.3
# The copies of the PEPO's tensor, and of each observable's, that exist while a model is built.
BUFFERS, IMPURITY_BUFFERS = 5.5, 2


class ClassicalModel(Model):
    """A partition function on the cubic lattice, with `T[above, below, up, left, down, right]`.

    One plane of the tensors T is the transfer matrix, a PEPO whose leading eigenvector `optimize`
    finds. For spins with Boltzmann weights on the bonds, use `from_weights`.

    Args:
        tensor: The tensor T on each site, whose transfer matrix must be Hermitian. For a unit cell,
            give a `PEPO`.
        observables: Impurity tensors by name, each of which takes the place of one T. On a unit
            cell each is a dict by label. For a list of tensors, results report the length of the
            vector of expectation values.
        log_scale: A constant that is added to `log_z`, the log of the partition function per site.
        start: A one-site vector. An optimisation begins near T applied to its product state.
        charges: The `Charges` that T conserves.
        name: The name that results record under `model`.
        parameters: Numbers or strings, such as couplings, that results record under their names.

    Examples:
        >>> dimers = st.models.ClassicalModel(np.indices([2] * 6).sum(axis=0) == 1, name="dimers")
    """

    is_quantum = False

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
        if len({tensor.shape for tensor in pepo.tensors}) > 1:
            raise InputError("the tensors of a model's PEPO need one shape on all sites")
        d = pepo.tensors[0].shape[0]
        norm = math.prod(tensor.norm() ** (1 / len(pepo.tensors)) for tensor in pepo.tensors)
        impurities = _impurities(observables or {}, pepo)
        scale = check_real("log_scale", log_scale) + float(np.log(norm))
        scaled = [tensor / norm for tensor in pepo.tensors]
        super().__init__(
            name,
            dict(parameters or {}),
            {label: impurity / norm for label, impurity in impurities.items()},
            charges,
            None if start is None else checked_array("start", start, (d,)),
            pepo._rotation,
            Transfer(PEPO(scaled if pepo.cell else scaled[0], pepo.X, pepo.cell), scale),
        )

    @property
    def dimension(self) -> int:
        """The size of the physical leg."""
        return pepo_of(self).tensors[0].shape[0]

    @property
    def embedding(self) -> Embedding:
        """A transfer matrix does not say which lattice its states are on."""
        return Embedding(origin=BARE)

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
        """Make a model of classical spins on the cubic lattice from its Boltzmann weights.

        Args:
            weights: The weight `weights[a, b]` of a bond between the states a and b: one symmetric
                matrix, or three for the bonds along x, y and z. They may be antiferromagnetic.
            site_weights: A further weight for each state of a spin, as from a field.
            energies: The energy of a bond, in the same form as `weights`. Results then include the
                `energy` per site.
            observables: For each name, the value of the observable in each state of a spin. For a
                list of such lists, results report the length of the vector of expectation values.
            log_scale: A constant that is added to `log_z`.
            name: The name that results record under `model`.
            parameters: Numbers or strings, such as couplings, that results record by name.

        Returns:
            The model.

        Examples:
            >>> potts = st.models.ClassicalModel.from_weights(np.exp(0.7 * np.eye(3)))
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
        values, impurities = checked_observables(observables, (n,)), {}
        count = BUFFERS + IMPURITY_BUFFERS * sum(v.size // n for v in values.values())
        count += IMPURITY_BUFFERS * (energies is not None)
        check_memory(
            count * site.itemsize * float(n) ** 6,
            f"the PEPO of `weights` with {n} states, whose tensor has {n}⁶ entries,",
            "take fewer states",
        )
        network = SpinNetwork.of(bonds / scales[:, None, None], site)
        if energies is not None:
            terms = np.broadcast_to(checked_array("energies", energies, *shapes), shapes[1])
            impurities["energy"] = network.bond_sum(terms)
        impurities |= {label: network.tensor(own) for label, own in values.items()}
        return ClassicalModel(
            network.tensor(np.ones(n)),
            observables=impurities,
            log_scale=log_scale + float(np.log(scales).sum()),
            name=name,
            parameters=parameters,
        )


def without_rotation(model: Model) -> Model:
    """The model with a PEPO for each sublattice, for a state on a cell in the user's basis."""
    R: Any = model.rotation
    if model.transfer is None or R is None or is_phase(R):
        return model

    def on_both(array: np.ndarray) -> np.ndarray:
        return np.array([array, np.einsum("as,...stuldr,bt->...abuldr", R, array, np.conj(R))])

    pepo = PEPO([*on_both(model.transfer.pepo.tensor.to_dense())], cell=CHECKERBOARD)
    both = copy.copy(model)
    both.observables = {name: on_both(array) for name, array in model.observables.items()}
    both.transfer, both.rotation = replace(model.transfer, pepo=pepo), None
    return both


def first_tensor(model: Model) -> np.ndarray:
    """The dense tensor to start near: a product state, after a classical model's PEPO."""
    d = model.dimension
    vector = 1 + POLARISATION * (np.arange(d) == 0) if model.start is None else model.start
    if model.is_quantum:
        return vector.reshape(d, 1, 1, 1, 1)
    return np.tensordot(pepo_of(model).tensors[0].to_dense(), vector, (1, 0))


def _impurities(observables: Mapping[str, Any], pepo: PEPO) -> dict[str, np.ndarray]:
    shape = pepo.tensors[0].shape
    if pepo.cell is None:
        return checked_observables(observables, shape)
    found = {}
    for name, given in observables.items():
        if not isinstance(given, Mapping):
            raise InputError(f"on a cell, the observable {name} is a dict from labels to tensors")
        each = [checked_observables({name: t}, shape)[name] for t in pepo.cell.listed(name, given)]
        found[name] = checked_array(name, each)
    return found

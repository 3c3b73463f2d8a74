"""The first tensor of the C4v ansatz, and its legs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from symtn.errors import InputError
from symtn.lattice.peps import PEPS, c4v_legs
from symtn.models.charges import Charges
from symtn.models.couplings import ALONG_X, DIAGONAL
from symtn.models.matrices import from_matrices
from symtn.models.model import Model, pepo_of
from symtn.symmetry.groups import U1, Charge, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.operations import padded
from symtn.tensor.tensor import Tensor

from .phases import Phases
from .seeds import GROWTH_NOISE, NEARBY_NOISE, RANDOM_NOISE, SCRATCH_NOISE, Seed, Starts


class UniformStarts(Starts):
    race_steps = 60

    def _rivals(self) -> list[np.ndarray]:
        """Dense tensors to start near, beside the model's own."""
        return []

    def _would_use(self, known: Charges) -> bool:
        return len(known.virtual) >= self.D

    def check(self, init: PEPS | None = None) -> None:
        super().check(init)
        self.legs(init)

    def legs(self, init: PEPS | None = None) -> tuple[list[Leg], Charge]:
        """The five legs and the total charge."""
        model, D, charges = self.model, self.D, self.options.charges
        if (group := self.group(init)) == Trivial:
            return [Leg.dense(model.dimension), *[Leg.dense(D)] * 4], 0
        if init is None:
            assert model.charges is not None
            virtual = _known(model, D) if charges is None else charges
            return c4v_legs(group, model.charges.physical, virtual), model.charges.total
        physical, old, *others = init.tensor.legs
        if set(others) != {old}:
            raise InputError(f"the state's four virtual legs must be equal, not {(old, *others)}")
        if charges is not None:
            new = Leg(group, charges, old.flow)
        else:
            new = old if old.dim == D else _continued(model, D, init.tensor)
        return [physical, *[new] * 4], init.tensor.charge

    def seeds(self, init: PEPS | None) -> list[Seed]:
        legs, charge = self.legs(init)
        if init is not None:
            noise = NEARBY_NOISE if init.D == self.D else GROWTH_NOISE
            return [([padded(init.tensor, legs)], noise)]
        arrays = self.model.start, *self._rivals()
        return self._counted([([_placed(a, legs, charge)], SCRATCH_NOISE) for a in arrays])


class UniformEnergyStarts(UniformStarts):
    def _rivals(self) -> list[np.ndarray]:
        """From D = 3 on, a few in a hundred dense starts end in a poor local minimum."""
        return [self.model.start] if self.D > 2 and self.group() == Trivial else []

    def escapes(self, tensors: Sequence[Tensor], random: np.random.Generator) -> list[Seed]:
        return [(tensors, RANDOM_NOISE)]

    def check(self, init: PEPS | None = None) -> None:
        """Every second site has its flows reversed, so its charge counts with the other sign."""
        if self.options.boundary == "vumps":
            raise InputError(
                "the exact gradient of an energy needs CTMRG; vumps can only measure it"
            )
        super().check(init)
        physical, terms, written = self.legs(init)[0][0], self.model.terms, self.model.couplings
        charges = physical.charges
        assert terms is not None
        rotated = from_matrices(
            {ALONG_X: terms.nearest, DIAGONAL: terms.diagonal},
            names={ALONG_X: "the nearest term", DIAGONAL: "the diagonal term"},
        )
        if term := rotated.breaking(physical, staggered=True):
            term = (written and written.breaking(physical)) or f"after the rotation, {term}"
            raise InputError(f"{term} does not conserve the charges {charges}; use symmetry 'none'")


class UniformPhaseStarts(UniformStarts):
    @property
    def dtype(self) -> np.dtype:
        return np.dtype(float if pepo_of(self.model).is_real else complex)

    def _rivals(self) -> list[np.ndarray]:
        """Near a first-order transition, each phase."""
        phases = Phases.of(pepo_of(self.model))
        states = phases.states if len(phases.states) > 1 and len(phases.cell) == 1 else ()
        return [state.vectors.reshape(-1, 1, 1, 1, 1) for state in states]


def _placed(start: np.ndarray, legs: Sequence[Leg], charge: Charge) -> Tensor:
    """The allowed part of the model's start. A product state may sit on any virtual state."""
    array = np.zeros([leg.dim for leg in legs], start.dtype)
    part = tuple(map(slice, np.minimum(array.shape, start.shape)))
    array[part] = start[part]
    shifts = range(legs[1].dim if start.shape[1] == 1 else 1)
    moved = (np.roll(array, shift, axis=(1, 2, 3, 4)) for shift in shifts)
    return max((Tensor.from_dense(a, legs, charge, tolerance=1) for a in moved), key=Tensor.norm)


def _known(model: Model, D: int) -> Sequence[Charge]:
    if model.charges is None or len(model.charges.virtual) < D:
        raise InputError(f"{model.name} has no known charges for D = {D}; give them with `charges`")
    return model.charges.virtual[:D]


def _continued(model: Model, D: int, tensor: Tensor) -> Leg:
    """The model's virtual charges for D, in the convention of a smaller state.

    Conventions differ by a scale (a spin flip makes it negative) and by a shift on each leg.
    """
    known, virtual = model.charges, _known(model, D)
    assert known is not None
    physical, old = tensor.legs[:2]
    if physical.charges == list(known.physical) and tensor.charge == known.total:
        return Leg(tensor.group, virtual, old.flow)
    if tensor.group == known.group == U1 and (span := max(known.physical) - min(known.physical)):
        given = sorted(physical.flow * old.flow * q for q in physical.charges)
        for scale in np.array([1, -1]) * (given[-1] - given[0]) / span:
            offsets = {q - p for q, p in zip(given, sorted(scale * np.array(known.physical)))}
            shift = (old.flow * tensor.charge - scale * known.total - min(offsets)) / 4
            labels = scale * np.array(virtual) + shift
            if len(offsets) == 1 and not (labels % 1).any():
                new = Leg(U1, labels.tolist(), old.flow)
                if all(new.sectors.get(q, 0) >= size for q, size in old.sectors.items()):
                    return new
    raise InputError(
        f"the state's charges {old.charges} are not those of {model.name}; use `charges`"
    )

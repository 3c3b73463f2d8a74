"""The legs of one tensor with a point group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from symtn.errors import InputError
from symtn.lattice.peps import PEPS, c4v_legs
from symtn.models.charges import Charges
from symtn.models.model import Model, couplings_of
from symtn.symmetry.groups import U1, Charge, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

from ..options import Options
from .forms import Form, order_of


def c4v_legs_of(
    model: Model, form: Form, D: int, options: Options, state: PEPS | None = None
) -> tuple[list[Leg], Charge]:
    """The five legs and the total charge: from scratch, or such that they hold a given state."""
    if options.boundary == "vumps" and model.transfer is None:
        raise InputError("the exact gradient of an energy needs CTMRG; vumps can only measure it")
    if form.group == Trivial:
        return [Leg.dense(model.dimension), *[Leg.dense(D)] * 4], 0
    known, virtual = (
        model.charges if model.transfer else order_of(model).c4v_charges,
        options.charges,
    )
    if virtual is None and (state is None or state.D < D):
        if known is None or len(known.virtual) < D:
            raise InputError(
                f"{model.name} has no known charges for D = {D}; give them with `charges`"
            )
        virtual = known.virtual[:D] if state is None else _continued(model, known, D, state.tensor)
    if state is None:
        assert known is not None and virtual is not None
        legs, total = c4v_legs(form.group, known.physical, virtual), known.total
    else:
        physical, old, *others = state.tensor.legs
        if set(others) != {old}:
            raise InputError(f"the state's four virtual legs must be equal, not {(old, *others)}")
        new = old if virtual is None else Leg(form.group, virtual, old.flow)
        legs, total = [physical, *[new] * 4], state.tensor.charge
    if model.transfer is None:
        _check_conserved(model, form, legs[0])
    return legs, total


def placed(start: np.ndarray, legs: Sequence[Leg], charge: Charge) -> Tensor:
    """The part of a dense tensor that the legs allow. A product state may sit on any bond state."""
    array = np.zeros([leg.dim for leg in legs], start.dtype)
    part = tuple(map(slice, np.minimum(array.shape, start.shape)))
    array[part] = start[part]
    shifts = range(legs[1].dim if start.shape[1] == 1 else 1)
    moved = (np.roll(array, shift, axis=(1, 2, 3, 4)) for shift in shifts)
    return max((Tensor.from_dense(a, legs, charge, tolerance=1) for a in moved), key=Tensor.norm)


def _check_conserved(model: Model, form: Form, physical: Leg) -> None:
    """Refuse terms that break the charges.

    Every second site has its flows reversed, so its charge counts with the other sign.
    """
    couplings = couplings_of(model)
    seen = couplings.in_frame(form.frame)
    if term := seen.breaking(physical, staggered=True):
        term = couplings.breaking(physical) or f"after the rotation, {term}"
        raise InputError(
            f"{term} does not conserve the charges {physical.charges}; use symmetry 'none'"
        )


def _continued(model: Model, known: Charges, D: int, tensor: Tensor) -> Sequence[Charge]:
    """The model's virtual charges for D, in the convention of a smaller state.

    Conventions differ by a scale (a spin flip makes it negative) and by a shift on each leg.
    """
    virtual, (physical, old) = known.virtual[:D], tensor.legs[:2]
    if physical.charges == list(known.physical) and tensor.charge == known.total:
        return virtual
    if tensor.group == known.group == U1 and (span := max(known.physical) - min(known.physical)):
        given = sorted(physical.flow * old.flow * q for q in physical.charges)
        for scale in np.array([1, -1]) * (given[-1] - given[0]) / span:
            offsets = {q - p for q, p in zip(given, sorted(scale * np.array(known.physical)))}
            shift = (old.flow * tensor.charge - scale * known.total - min(offsets)) / 4
            labels = (scale * np.array(virtual) + shift).tolist()
            fits = len(offsets) == 1 and not any(q % 1 for q in labels)
            if fits and all(labels.count(q) >= size for q, size in old.sectors.items()):
                return labels
    raise InputError(
        f"the state's charges {old.charges} are not those of {model.name}; use `charges`"
    )

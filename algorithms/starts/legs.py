"""The legs of the PEPS to be optimised."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from symtn.errors import InputError, check_choice
from symtn.lattice.peps import PEPS, c4v_legs
from symtn.models.model import Model
from symtn.symmetry.groups import U1, Charge, Trivial
from symtn.symmetry.legs import Leg
from symtn.tensor.tensor import Tensor

SYMMETRIES = ("auto", "none", "u1")


def with_symmetry(state: PEPS, model: Model, symmetry: str) -> PEPS:
    """A given state in the form that `symmetry` asks for."""
    check_choice("symmetry", symmetry, SYMMETRIES)
    if (size := state.tensors[0].shape[0]) != model.dimension:
        raise InputError(
            f"the state's physical leg has size {size}, "
            f"but that of {model.name} has {model.dimension}"
        )
    if symmetry == "none":
        return state.without_charges()
    return state.with_charges() if (symmetry, state.symmetry) == ("u1", "none") else state


def uses_charges(model: Model, D: int, symmetry: str, charges: Sequence[Charge] | None) -> bool:
    """Whether an optimisation from scratch is block-sparse."""
    check_choice("symmetry", symmetry, SYMMETRIES)
    if charges is not None and symmetry == "none":
        raise InputError("charges were given, but symmetry is 'none'")
    known = model.charges
    if symmetry == "u1" or charges is not None:
        if known is None or (symmetry == "u1" and known.group != U1):
            raise InputError(f"{model!r} has no known U(1) charges; use symmetry 'none'")
        return True
    return symmetry == "auto" and known is not None and known.min_D <= D <= len(known.virtual)


def check_sizes(D: int, charges: Sequence[Charge] | None, init: PEPS | None) -> None:
    if charges is not None and len(charges) != D:
        raise InputError(f"D = {D} needs {D} virtual charges, not {len(charges)}")
    if init is not None and init.D > D:
        raise InputError(f"the state to start from has D = {init.D}, more than the {D} asked for")


def choose_legs(
    model: Model, D: int, symmetry: str, charges: Sequence[Charge] | None, init: PEPS | None
) -> tuple[list[Leg], Charge]:
    """The five legs and the total charge. `init` must have gone through `with_symmetry`."""
    check_sizes(D, charges, init)
    if init is None and uses_charges(model, D, symmetry, charges):
        assert model.charges is not None
        known, virtual = model.charges, _known(model, D) if charges is None else charges
        return c4v_legs(known.group, known.physical, virtual), known.total
    if init is None or init.tensor.group == Trivial:
        if charges is not None:
            raise InputError("charges were given, but the state to start from has none")
        return [Leg.dense(model.dimension), *[Leg.dense(D)] * 4], 0

    tensor = init.tensor
    physical, old = tensor.legs[:2]
    if len(set(tensor.legs[1:])) > 1:
        raise InputError(f"the state's four virtual legs must be equal, not {tensor.legs[1:]}")
    if charges is not None:
        new = Leg(tensor.group, charges, old.flow)
    else:
        new = old if old.dim == D else _continued(model, D, tensor)
    return [physical, *[new] * 4], tensor.charge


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

"""Tensors as plain data for JSON, as TensorNetwork's node files hold them."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from ..errors import InputError
from ..symmetry.groups import Group
from ..symmetry.legs import Leg
from .tensor import Tensor

FORMAT_VERSION = 2


def description(tensor: Tensor) -> dict[str, Any]:
    """Everything but the entries."""

    def of(leg: Leg) -> dict[str, Any]:
        return {"charges": leg.charges, "flow": leg.flow, "parts": [*map(of, leg.parts)]}

    return {
        "format_version": FORMAT_VERSION,
        "group": tensor.group.orders,
        "fermionic": tensor.group.fermionic,
        "charge": tensor.charge,
        "legs": [*map(of, tensor.legs)],
    }


def zeros_like(given: dict[str, Any]) -> Tensor:
    """The inverse of `description`."""
    if given["format_version"] > FORMAT_VERSION:
        raise InputError("this tensor was saved by a newer symtn; upgrade")
    group = Group(tuple(given["group"]), given.get("fermionic", False))

    def leg(own: dict[str, Any]) -> Leg:
        return Leg(group, own["charges"], own["flow"], parts=[*map(leg, own["parts"])])

    return Tensor.zeros([*map(leg, given["legs"])], given["charge"], group=group)


def encoded(tensor: Tensor) -> dict[str, Any]:
    data = tensor.data.astype(tensor.dtype.newbyteorder("<"))
    return description(tensor) | {
        "dtype": data.dtype.str,
        "data": base64.b64encode(data.tobytes()).decode(),
    }


def decoded(given: dict[str, Any]) -> Tensor:
    data = np.frombuffer(base64.b64decode(given["data"]), given["dtype"])
    return zeros_like(given).like(data.copy())

"""The gradient of any real function of tensors."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from ..errors import InputError
from . import tape
from .derivatives import record, unflat
from .scalar import as_number, is_number
from .tensor import Tensor

# A value is real if its imaginary part is at most this share of it.
REAL_TOLERANCE = 1e-9


class NoGradient(InputError):
    """The function has a value at this point, but no finite gradient."""


def value_and_grad(function: Callable[..., Any]) -> Callable[..., tuple[float, Any]]:
    """Turn a real function of tensors into one that also gives its gradient.

    Args:
        function: A function that returns a real number. It is differentiated with respect to the
            tensors among its positional arguments. All other arguments count as constants.

    Returns:
        A function with the same arguments, which returns the value and the gradient. The gradient G
            with respect to a tensor X has the legs of X, and d value = Re⟨G|dX⟩. For several
            tensors the gradient is a tuple.

    Examples:
        >>> a = st.Tensor.from_dense([3.0, 4.0])
        >>> value, gradient = st.value_and_grad(lambda x: x.inner(x))(a)
        >>> value, gradient.to_dense().tolist()
        (25.0, [6.0, 8.0])
    """

    @wraps(function)
    def both(*arguments: Any, **named: Any) -> tuple[float, Any]:
        places = [i for i, given in enumerate(arguments) if isinstance(given, Tensor)]
        tensors = [arguments[i] for i in places]
        if not tensors:
            raise InputError("a gradient needs at least one Tensor among the arguments")
        if any(tape.is_traced(tensor.data) for tensor in tensors):
            raise InputError("a gradient cannot be differentiated again")

        def real(*traced: Tensor) -> Any:
            own = dict(enumerate(arguments)) | dict(zip(places, traced))
            if not is_number(value := function(*own.values(), **named)):
                raise InputError(f"the function must give a number, not {value!r}")
            number = tape.plain(value := as_number(value))
            if abs(np.imag(number)) > REAL_TOLERANCE * abs(number):
                raise InputError(f"the function must be real, but gives {number}; take `.real`")
            return value.real

        value, pull = record(real, *tensors)
        if not np.isfinite(vector := pull(1.0)).all() and np.isfinite(value):
            raise NoGradient(
                "the gradient is not finite: a step of the function has no derivative here, as a "
                "root at zero has none, even in a branch that `np.where` leaves out"
            )
        gradients = unflat(vector, tensors)
        return float(value), gradients[0] if len(gradients) == 1 else tuple(gradients)

    return both

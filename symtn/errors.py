"""The two ways a call fails, and the checks that many callers share."""

import cmath
import difflib
import numbers
from collections.abc import Iterable
from typing import Any

# Sites further apart would take hours to reach, and no correlation lasts so far.
MAX_DISTANCE = 1_000_000


class InputError(ValueError):
    """The error for input that cannot be used. Its message names the cause.

    It is a subclass of `ValueError`.

    Examples:
        >>> try:
        ...     st.Leg(st.U1, [0.5, -0.5])
        ... except st.InputError:
        ...     print("use 2·Sz")
        use 2·Sz
    """


class ConvergenceError(RuntimeError):
    """The error for a computation on valid input that gave no result.

    It is a subclass of `RuntimeError`. A run that has a result but did not converge does not raise
    it, and sets `converged` to False in its record instead.

    Examples:
        >>> issubclass(st.ConvergenceError, RuntimeError)
        True
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the closest known one."""
    choices = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" did you mean {choices[close[0]]!r}?" if close else ""
    return InputError(
        f"unknown {kind} {name!r};{hint} (known: {', '.join(choices.values()) or 'none'})"
    )


def check_choice(kind: str, name: object, known: Iterable[str]) -> None:
    choices = list(known)
    if name not in choices:
        raise unknown(kind, name, choices)


def check_integer(name: str, value: object, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def check_distance(value: object) -> int:
    if (distance := check_integer("distance", value)) > MAX_DISTANCE:
        raise InputError(f"`distance={distance}` is past the limit of {MAX_DISTANCE} sites")
    return distance


def is_finite(number: Any) -> bool:
    """Whether a number is finite as a float, which a huge integer is not."""
    try:
        return cmath.isfinite(number)
    except OverflowError:
        return False


def check_real(name: str, value: object, *, positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if positive and float(value) <= 0:
        raise InputError(f"{name} must be greater than zero, not {value!r}")
    return float(value)

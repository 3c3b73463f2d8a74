"""Scan files. docs/scans.md describes them."""

from __future__ import annotations

import inspect
import math
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from symtn.errors import InputError, check_choice, check_integer, check_real
from symtn.files import read_text
from symtn.models.catalogue import Source
from symtn.models.model import Model

from ..dynamics.course import checked_points, label
from ..options import Options
from ..scaling.data_collapse import collapse
from ..scaling.extrapolation import extrapolate
from ..variational.checkpoint import CHECKPOINT_SECONDS

MAX_POINTS = 10_000
ANALYSES: dict[str, Callable[..., Any]] = {"extrapolate": extrapolate, "collapse": collapse}

_OPTIONS = [field.name for field in fields(Options)]
_KEYS = [
    "model",
    "D",
    "chi",
    "params",
    "init",
    "checkpoint_seconds",
    "thermal",
    *_OPTIONS,
    *ANALYSES,
]


@dataclass(frozen=True)
class Temperatures:
    betas: list[float]  # rising
    step: float | None


@dataclass(frozen=True)
class Spec:
    model: Source
    sizes: list[tuple[int, int]]  # (D, χ)
    params: dict[str, list[Any]]
    options: Options
    analyses: list[tuple[str, dict[str, Any]]]
    init: Path | None
    checkpoint_seconds: float
    base: Path  # the folder that file names are relative to
    thermal: Temperatures | None = None


def read_spec(source: str | Path | Mapping[str, Any], seed: int | None = None) -> Spec:
    if isinstance(source, Mapping):
        return _parse(source, Path(), seed)
    path = Path(source)
    text = read_text(path)
    try:
        return _parse(tomllib.loads(text), path.parent, seed)
    except tomllib.TOMLDecodeError as error:
        hint = "; write paths with / or in 'single quotes'" if "\\" in text else ""
        hint += '; replace curly quotes with "' if "“" in text or "”" in text else ""
        hint += "; replace non-breaking spaces with plain ones" if "\xa0" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _parse(content: Mapping[str, Any], base: Path, seed: int | None) -> Spec:
    for key in content:
        check_choice("key", key, _KEYS)
    for key in "model", "D", "chi":
        if key not in content:
            raise InputError(f"the key {key!r} is missing; it must stand above any [section]")
    kinds = {
        "model": str | Model | Callable,
        "init": str | Path,
        "params": Mapping,
        "thermal": Mapping,
        "charges": list,
    }
    for key, kind in kinds.items():
        if key in content and not isinstance(content[key], kind):
            raise InputError(f"{key} cannot be {content[key]!r}")

    Ds, chi = _sizes("D", content["D"]), content["chi"]
    if isinstance(chi, Mapping) and "start" not in chi:
        listed = {str(D): values for D, values in chi.items()}
        if set(listed) != set(map(str, Ds)):
            raise InputError(f"chi has lists for D = {', '.join(listed)}, but D is {Ds}")
        chis = {D: _sizes("chi", listed[str(D)]) for D in Ds}
    else:
        chis = dict.fromkeys(Ds, _sizes("chi", chi))
    params = {name: _values(name, given) for name, given in content.get("params", {}).items()}
    thermal = _temperatures(content) if "thermal" in content else None
    axes = [*params.values(), *([thermal.betas] if thermal else [])]
    _check_count(sum(map(len, chis.values())) * math.prod(map(len, axes)))

    options = {key: content[key] for key in _OPTIONS if key in content}
    seconds = content.get("checkpoint_seconds", CHECKPOINT_SECONDS)
    return Spec(
        content["model"],
        [(D, value) for D in Ds for value in chis[D]],
        params,
        Options(**(options if seed is None else options | {"seed": seed})),
        [_analysis(kind, entry) for kind in ANALYSES for entry in _listed(content.get(kind, []))],
        base / content["init"] if "init" in content else None,
        check_real("checkpoint_seconds", seconds, positive=True),
        base,
        thermal,
    )


def _temperatures(content: Mapping[str, Any]) -> Temperatures:
    for key in {"init", "checkpoint_seconds", *_OPTIONS} - {"symmetry", "cell", "seed"}:
        if key in content:
            raise InputError(f"{key} belongs to an optimisation, and has no meaning with [thermal]")
    for key in (section := content["thermal"]):
        check_choice("key of thermal", key, ("beta", "temperature", "step"))
    if len(names := section.keys() - {"step"}) != 1:
        raise InputError("[thermal] needs either beta or temperature")
    (name,) = names
    values = [check_real(name, v, positive=name != "beta") for v in _values(name, section[name])]
    betas = checked_points("beta", values if name == "beta" else [1 / T for T in values])
    if min(betas) < 0:
        raise InputError(f"beta starts at 0, and cannot go back to {min(betas):g}")
    # Values that differ by a rounding error, as 0.3 and 0.1 + 0.2 do, are one point.
    named = {beta_label(beta): beta + 0.0 for beta in sorted(betas, reverse=True)}
    return Temperatures(sorted(named.values()), section.get("step"))


def beta_label(beta: float) -> str:
    """The part of a point's name that its β gives."""
    return f"beta={label(beta)}"


def _check_count(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"the scan has {count} points, more than the limit of {MAX_POINTS}")


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _values(name: str, given: Any) -> list[Any]:
    """The distinct values of a number, a list or a range; numbers in rising order."""
    if isinstance(given, Mapping):
        for key in given:
            check_choice(f"key of {name}", key, ("start", "stop", "num"))
        start, stop = (check_real(f"{name}.{key}", given.get(key)) for key in ("start", "stop"))
        _check_count(count := check_integer(f"{name}.num", given.get("num")))
        # Rounded, so that a value is the same point in whichever range or list it occurs.
        digits = 12 - math.ceil(math.log10(max(abs(start), abs(stop)) or 1))
        given = [round(value, digits) + 0.0 for value in np.linspace(start, stop, count).tolist()]
    values = [value.item() if isinstance(value, np.generic) else value for value in _listed(given)]
    if not values or not all(isinstance(value, str | int | float) for value in values):
        raise InputError(f"{name} needs a value, a list of values or a range, not {given!r}")
    distinct = list(dict.fromkeys(values))
    return distinct if any(isinstance(value, str) for value in values) else sorted(distinct)


def _sizes(name: str, given: Any) -> list[int]:
    whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in _values(name, given)]
    return [check_integer(name, value) for value in whole]


def _analysis(kind: str, entry: Any) -> tuple[str, dict[str, Any]]:
    if not isinstance(entry, Mapping):
        raise InputError(f"{kind} must be a section, not {entry!r}")
    parameters = list(inspect.signature(ANALYSES[kind]).parameters.values())[1:]
    for key in entry:
        check_choice(f"key of {kind}", key, [parameter.name for parameter in parameters])
    for parameter in parameters:
        if isinstance(parameter.default, bool) and entry.get(parameter.name, False) not in (0, 1):
            raise InputError(f"{parameter.name} is true or false, not {entry[parameter.name]!r}")
        if parameter.default is parameter.empty and parameter.name not in entry:
            raise InputError(f"{kind} needs the key {parameter.name!r}")
    return kind, dict(entry)

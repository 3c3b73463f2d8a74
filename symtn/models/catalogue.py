"""Models by name."""

from __future__ import annotations

import copy
import inspect
import runpy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice, unknown
from .builtin import BoseHubbard, Dimer3D, Ising3D, TransverseFieldIsing
from .electrons import TJ, Hubbard, Spinless
from .fingerprints import agree, of_terms
from .magnets import XXZ, Heisenberg, Kitaev, ShastrySutherland, TriangularHeisenberg
from .model import Model

# A name for `build`, a function that returns a model, or a model.
Source = str | Callable[..., Model] | Model

BUILTIN: dict[str, Callable[..., Model]] = {
    "heisenberg": Heisenberg,
    "xxz": XXZ,
    "triangular": TriangularHeisenberg,
    "kitaev": Kitaev,
    "shastry_sutherland": ShastrySutherland,
    "bose_hubbard": BoseHubbard,
    "hubbard": Hubbard,
    "tj": TJ,
    "spinless": Spinless,
    "tfim": TransverseFieldIsing,
    "ising3d": Ising3D,
    "dimer3d": Dimer3D,
}


def available() -> dict[str, dict[str, Any]]:
    """List the built-in models.

    Returns:
        A dict from each name that `build` takes to a dict with the model's `description` and the
            defaults of its `parameters`. A parameter without a default is listed with None.

    Examples:
        >>> "heisenberg" in st.models.available()
        True
    """
    return {
        name: {"description": _summary(factory), "parameters": _defaults(factory)}
        for name, factory in BUILTIN.items()
    }


def build(name: str, /, **parameters: Any) -> Model:
    """Make a model by its name, as the command line does.

    Args:
        name: The name of a built-in model, as `available` lists it. Or "file.py:name", which runs
            that file and takes from it a model, or a function or class that returns one.
        **parameters: The arguments of the model's class or function.

    Returns:
        The model.

    Examples:
        >>> st.models.build("xxz", spin=1).dimension
        3
    """
    return build_at(Path(), name, parameters)


def name_of(source: Source) -> str:
    """A function's name is marked, so that it is never taken for a built-in model's."""
    if isinstance(source, str | Model):
        return source if isinstance(source, str) else source.name
    known = [name for name, factory in BUILTIN.items() if factory is source]
    return known[0] if known else f"function:{getattr(source, '__name__', type(source).__name__)}"


def file_of(source: Source | None, folder: Path = Path()) -> Path | None:
    """The Python file that a model's name points to, if any."""
    file = source.rpartition(":")[0] if isinstance(source, str) else ""
    return (folder / Path(file).expanduser()).resolve() if file.endswith(".py") else None


def defaults_at(folder: Path, source: Source) -> dict[str, Any]:
    return _defaults(_factory(folder, source))


def build_at(folder: Path, source: Source, parameters: Mapping[str, Any]) -> Model:
    """`build`, with a model file's name relative to `folder`."""
    factory, name = _factory(folder, source), name_of(source)
    signature = inspect.signature(factory).parameters.values()
    defaults = _defaults(factory)
    if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature):
        for key in parameters:
            check_choice(f"{name} parameter", key, defaults)
    for parameter in signature:
        needed = parameter.name in defaults and parameter.default is parameter.empty
        if needed and parameter.name not in parameters:
            raise InputError(f"{name} needs a value for its parameter {parameter.name}")
    if name in BUILTIN:
        return factory(**parameters)
    try:
        model = factory(**parameters)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} failed: {type(error).__name__}: {error}") from error
    if not isinstance(model, Model):
        raise InputError(f"{name} must give a Hamiltonian or ClassicalModel, not {type(model)}")
    model = copy.copy(model)
    plain = {k: v for k, v in defaults.items() if isinstance(v, str | int | float)}
    model.name, model.parameters = name, {**plain, **parameters, **model.parameters}
    model.check_names()
    return model


def from_record(record: Mapping[str, Any], name: str, changes: Mapping[str, Any]) -> Model:
    """The model of this name, with the parameters of a record of that name, but for the changes."""
    stored = record.get("model")
    known = defaults_at(Path(), name) if name == stored else {}
    parameters = {key: record[key] for key in known if record.get(key) is not None}
    if name == "ising3d":  # its record holds both, and only one may be given
        parameters.pop("temperature", None)
        if "temperature" in changes:
            parameters.pop("beta", None)
    return build(name, **{**parameters, **changes})


def built_in(record: Mapping[str, Any], fingerprint: Sequence[float] | None = None) -> Model | None:
    """The built-in model that made a record, if one did and not a user's model of its name.

    The fingerprint of the terms decides. Without one, the record must have the model's parameters.
    """
    if (name := str(record.get("model"))) not in BUILTIN:
        return None  # a state file never decides which Python file is run
    with suppress(InputError):
        model = from_record(record, name, {})
        if fingerprint is not None:
            return model if agree(fingerprint, of_terms(model)) else None
        return None if "version" in record and not _has_parameters(record) else model
    return None


def _has_parameters(record: Mapping[str, Any]) -> bool:
    """Whether it has any of those of the built-in model that it names."""
    known = _defaults(BUILTIN[record["model"]])
    return not known or not known.keys().isdisjoint(record)


def completed(record: Mapping[str, Any]) -> dict[str, Any]:
    """A result's record with the defaults of the parameters that its model has gained since."""
    keys, factory = list(record), BUILTIN.get(str(record.get("model")))
    if factory is None or not {"D", "version"} <= set(keys) or not _has_parameters(record):
        return dict(record)
    gained = {k: v for k, v in _defaults(factory).items() if k not in record and v is not None}
    return {key: record[key] for key in keys[: keys.index("D")]} | gained | dict(record)


def _defaults(factory: Callable[..., Model]) -> dict[str, Any]:
    return {
        name: None if parameter.default is parameter.empty else parameter.default
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }


def _factory(folder: Path, name: Source) -> Callable[..., Model]:
    if not isinstance(name, str):
        return (lambda: name) if isinstance(name, Model) else name
    if name in BUILTIN:
        return BUILTIN[name]
    if (path := file_of(name, folder)) is None:
        raise unknown("model", name, [*BUILTIN, "file.py:name"])
    file, _, attribute = name.rpartition(":")
    if not path.is_file():
        raise InputError(f"the model file {file} does not exist")
    namespace = _run(path, path.read_bytes())
    usable = [k for k, v in namespace.items() if callable(v) or isinstance(v, Model)]
    check_choice(f"name in {file}", attribute, usable)
    found = namespace[attribute]
    return (lambda: found) if isinstance(found, Model) else found


@lru_cache(maxsize=8)
def _run(path: Path, _source: bytes) -> dict[str, Any]:
    try:
        return runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"{path.name} failed: {type(error).__name__}: {error}") from error


def _summary(factory: Callable[..., Model]) -> str:
    return (inspect.getdoc(factory) or "").partition("\n")[0]

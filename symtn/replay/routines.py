"""Running a routine from the program that was recorded for its key.

A routine maps arrays to its outputs and to *sequels*: functions of one more array, which may be
called any number of times. A step of CTMRG is the sequel of its layer, and a pull-back that of the
point at which it is taken.
"""

from __future__ import annotations

import gc
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ..buffers import shelf
from ..parallel import sharers
from .program import Program
from .symbols import Call, Diverged, Symbol, replaced

# The programs of so many keys are kept, and the latest of them keep this much memory.
MAX_KEYS, MAX_HELD_BYTES = 24, 64 << 20

Map = Callable[[Any], Any]

_shelving = threading.Lock()


class Sequel(NamedTuple):
    function: Map
    example: np.ndarray  # of its argument


Routine = Callable[..., tuple[Sequence[Any], Sequence[Sequel]]]


@contextmanager
def replayed(
    key: Hashable, routine: Routine, arrays: Sequence[np.ndarray]
) -> Iterator[tuple[Sequence[np.ndarray], Sequence[Map]]]:
    """The outputs of `routine(*arrays)`, and its sequels, which serve within the `with` block.

    Routines with one key must do the same with arrays of the same shapes: whatever else they use
    counts as a constant. Recording costs several runs, so a key is recorded when it comes again.
    The key None is never recorded.
    """
    if key is None:
        yield _Run(partial(routine, *arrays), arrays, None).start()
        return
    key, programs = (key, sharers(np.inf), *((a.shape, a.dtype) for a in arrays)), shelf()
    with _shelving:  # a program is off the shelf while in use, so no other run writes to its memory
        is_known, idle = key in programs, programs.get(key)
        run = _Run(partial(routine, *arrays), arrays, idle.pop() if idle else None)
    try:
        if is_known and run.program is None:
            run.program = _recorded(routine, arrays)
        yield run.start()
    finally:
        with _shelving:
            programs[key] = [*programs.pop(key, ()), *filter(None, [run.program])]
            _tidy(programs)


def replayed_call(key: Hashable, function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """Call a function that returns one array, through `replayed`."""
    with replayed(key, lambda *given: ([function(*given)], []), arrays) as ((result,), _):
        return result


@dataclass
class _Run:
    """One use of a program. Without one, or once it has diverged, the routine itself is called."""

    plain: Callable[[], tuple[Sequence[Any], Sequence[Sequel]]]
    arrays: Sequence[np.ndarray]
    program: Program | None
    sequels: Sequence[Sequel] = ()

    def start(self) -> tuple[Sequence[np.ndarray], Sequence[Map]]:
        if (program := self.program) is not None:
            with suppress(Diverged):
                sequels = [partial(self._sequel, part) for part in range(1, program.parts)]
                return program.run(0, self.arrays), sequels
        self.program = None
        outputs, self.sequels = self.plain()
        return outputs, [sequel.function for sequel in self.sequels]

    def _sequel(self, part: int, array: np.ndarray) -> np.ndarray:
        if self.program is not None:
            with suppress(Diverged):
                return self.program.run(part, [array])[0]
            self.program = None
            self.start()
        return self.sequels[part - 1].function(array)


@contextmanager
def _without_collector() -> Iterator[None]:
    """A recording makes so many objects that Python would search all its memory for cycles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collector()
def _recorded(routine: Routine, arrays: Sequence[np.ndarray]) -> Program:
    calls: list[Call] = []
    inputs = [[Symbol.of(np.array(array), calls) for array in arrays]]
    first, sequels = routine(*inputs[0])
    inputs += [[Symbol.of(np.array(sequel.example), calls)] for sequel in sequels]
    outputs = [first, *([sequel.function(*given)] for sequel, given in zip(sequels, inputs[1:]))]
    program = Program(calls, *(replaced(x, Symbol, attrgetter("place")) for x in (inputs, outputs)))
    calls.clear()  # they and their buffers form cycles
    return program


def _tidy(programs: dict[Hashable, list[Program]]) -> None:
    held = 0
    for age, (key, idle) in enumerate(reversed([*programs.items()])):
        if age >= MAX_KEYS:
            del programs[key]
        for program in idle:
            if held + program.held_bytes > MAX_HELD_BYTES:
                program.release()
            held += program.held_bytes

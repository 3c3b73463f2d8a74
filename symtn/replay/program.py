"""Recorded calls, put in order and given their places in one block of memory."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..buffers import empty
from ..parallel import shared_map, sharers
from .symbols import Buffer, Call, Place, Task, replaced

CACHE_LINE = 64
# The operations of a matrix product in one second, to turn measured times into work.
RATE = 2e10

# Calls that do not depend on each other.
Wave = list[Call]


class Program:
    """Recorded calls in parts, each with inputs and outputs.

    All may read what the first has computed.

    Calls that no output needs are dropped, and those that need only the first part's inputs move
    there. Its results do not depend on the number of threads.
    """

    def __init__(
        self, calls: list[Call], inputs: Sequence[Sequence[Place]], outputs: Sequence[Sequence[Any]]
    ) -> None:
        self._inputs, self._outputs, self.parts = inputs, outputs, len(inputs)
        ends = [[p.buffer for p in some if type(p) is Place] for some in outputs]
        self._waves = [*map(_waves, _parts(_needed(calls, ends), inputs))]
        self._offsets, self.nbytes = _placed(self._waves, inputs, ends)
        self._bound: list[tuple[list, list[Task], list]] = []

    def run(self, part: int, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The outputs of one part, or `Diverged`."""
        self._bound = self._bound or self._bind()
        inputs, tasks, outputs = self._bound[part]
        for target, array in zip(inputs, arrays, strict=True):
            target[...] = array
        _in_turn(tasks)
        return [np.array(output) for output in outputs]

    @property
    def held_bytes(self) -> int:
        return self.nbytes if self._bound else 0

    def release(self) -> None:
        """Give up the memory. The next run must be of the first part."""
        self._bound = []

    def _bind(self) -> list[tuple[list, list[Task], list]]:
        memory = empty(self.nbytes + CACHE_LINE, np.dtype(np.uint8))
        start = -memory.ctypes.data % CACHE_LINE

        def array(place: Place) -> np.ndarray:
            offset = start + self._offsets[place.buffer] + place.offset
            return np.ndarray(place.shape, place.dtype, memory, offset, place.strides)

        def tasks(wave: Wave) -> Sequence[Task]:
            each = [c.bind(*replaced([*c.arguments, *c.writes], Place, array)) for c in wave]
            if _can_share(wave):
                return [partial(shared_map, _in_turn, each, [RATE * c.seconds for c in wave])]
            return [task for some in each for task in some]

        return [
            (
                [*map(array, inputs)],
                [task for wave in waves for task in tasks(wave)],
                replaced(outputs, Place, array),
            )
            for inputs, waves, outputs in zip(self._inputs, self._waves, self._outputs)
        ]


def _in_turn(tasks: Sequence[Task]) -> None:
    for task in tasks:
        task()


def _needed(calls: list[Call], ends: Sequence[Sequence[Buffer]]) -> list[Call]:
    """The calls that lead to an output, or to the check of an `if`, which writes nothing."""
    live, needed = {buffer for some in ends for buffer in some}, []
    for call in reversed(calls):
        if not call.writes or any(place.buffer in live for place in call.writes):
            live.update(call.reads)
            needed.append(call)
    return needed[::-1]


def _parts(calls: list[Call], inputs: Sequence[Sequence[Place]]) -> list[list[Call]]:
    part_of = {place.buffer: part for part, some in enumerate(inputs) for place in some}
    parts: list[list[Call]] = [[] for _ in inputs]
    for call in calls:
        parts[part := max(map(part_of.__getitem__, call.reads))].append(call)
        part_of.update((place.buffer, part) for place in call.writes)
    return parts


def _waves(calls: list[Call]) -> list[Wave]:
    """The recorded order is kinder to the cache, so it stays unless threads gain from waves."""
    in_order, total = [[call] for call in calls], sum(call.seconds for call in calls)
    if sharers(RATE * total) == 1:
        return in_order
    depths: dict[Buffer, int] = {}
    waves: dict[int, Wave] = {}
    for call in calls:
        depth = 1 + max(depths.get(buffer, 0) for buffer in call.reads)
        depths.update((place.buffer, depth) for place in call.writes)
        waves.setdefault(depth, []).append(call)
    shared = sum(call.seconds for wave in waves.values() if _can_share(wave) for call in wave)
    return [*waves.values()] if 2 * shared > total else in_order


def _can_share(wave: Wave) -> bool:
    """A call that outweighs the others does better to share its own work out."""
    if len(wave) == 1:
        return False
    total = sum(call.seconds for call in wave)
    return 3 * max(call.seconds for call in wave) < total and sharers(RATE * total / 2) > 1


def _placed(
    parts: Sequence[Sequence[Wave]],
    inputs: Sequence[Sequence[Place]],
    ends: Sequence[Sequence[Buffer]],
) -> tuple[dict[Buffer, int], int]:
    """The offset of each buffer, and the bytes for all. Dead buffers make room for others."""
    memory, offsets = _Memory(), {}
    kept = {b for waves in parts[1:] for wave in waves for call in wave for b in call.reads}
    kept.update(buffer for some in ends[1:] for buffer in some)
    for number, (waves, first, last) in enumerate(zip(parts, inputs, ends)):
        born = [[p.buffer for call in wave for p in call.writes] for wave in waves]
        born = [[place.buffer for place in first], *born, []]
        read = [[], *([b for call in wave for b in call.reads] for wave in waves), last]
        deaths = {buffer: time for time, some in enumerate(born) for buffer in some}
        deaths |= {b: time for time, some in enumerate(read) for b in some if b in deaths}
        dying: list[list[Buffer]] = [[] for _ in born]
        for buffer, time in deaths.items():
            if number or buffer not in kept:
                dying[time].append(buffer)
        for new, old in zip(born, dying):
            for buffer in new:
                offsets[buffer] = memory.take(buffer.nbytes)
            for buffer in old:
                memory.give(offsets[buffer], buffer.nbytes)
    return offsets, memory.size


class _Memory:
    """Hands out the first gap that fits."""

    def __init__(self) -> None:
        self.size, self._gaps = 0, [(0, 1 << 62)]  # their starts and their ends

    def take(self, nbytes: int) -> int:
        nbytes = _whole_lines(nbytes)
        i, (start, end) = next(g for g in enumerate(self._gaps) if g[1][1] - g[1][0] >= nbytes)
        self._gaps[i : i + 1] = [(start + nbytes, end)] if start + nbytes < end else []
        self.size = max(self.size, start + nbytes)
        return start

    def give(self, start: int, nbytes: int) -> None:
        end, gaps = start + _whole_lines(nbytes), self._gaps
        if gaps[i := bisect.bisect(gaps, (start, end))][0] == end:
            end = gaps.pop(i)[1]
        if i and gaps[i - 1][1] == start:
            start = gaps.pop(i := i - 1)[0]
        gaps.insert(i, (start, end))


def _whole_lines(nbytes: int) -> int:
    return max(-(-nbytes // CACHE_LINE), 1) * CACHE_LINE

"""The lowest levels at one wave vector, by Davidson's method, and the checks on them.

The whole space of waves has thousands of dimensions, and many of tiny norm, along which second
order is no guide. So the search starts from the operators' own waves, and adds only what lowers a
level that has weight.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .modes import Channel, Mode
from .probes import Probes

# A level is reached if it holds the first of these shares of the operators' waves. A negative one
# says something of the state if it holds the second.
REACHED, SIGNIFICANT = 1e-4, 5e-2
# In the model's unit: levels within the first are equal, and below minus the second negative.
EQUAL, NEGATIVE = 2e-3, 1e-2
# The lowest level of a channel is refined to the `accuracy` of its waves. A higher one may move by
# this share, and by more the weaker it is, as those of a continuum do.
ROUGH = 1e-2
# A level that moves by more than this share of itself and of the unit is flagged.
MAX_MOVE = 2e-2


@dataclass(frozen=True)
class Levels:
    """The result at one wave vector. `weights` has a row for each level and a column for each
    operator.

    `static` is the static structure factor, and `held` the part of it that the levels hold.
    `doubts` has the reason for each flag.
    """

    energies: np.ndarray
    weights: np.ndarray
    static: float = np.nan
    held: float = np.nan
    doubts: dict[str, str] = field(default_factory=dict)


def levels_at(probes: Probes, q: np.ndarray, count: int, responds: bool) -> Levels:
    """The lowest `count` levels that the operators reach: of the response, or else projected."""
    tangents, unit = probes.tangents, probes.tangents.unit
    channels = [
        Channel(probes, k, matrices, sector, responds)
        for k, matrices in probes.at(q)
        for sector in probes.sectors(k, matrices)
    ]
    static = sum(channel.held_by() for channel in channels)
    groups, doubts = _converged(channels, count, static, unit)
    modes = [mode for group in groups for mode in group]
    # Equal levels count as one, at the mean of their energies.
    energies = np.array(
        [
            np.average([_energy(m, unit) for m in own], weights=[m.reach for m in own])
            for own in groups
        ]
    )
    weights = np.abs([np.sum([mode.weights for mode in own], axis=0) for own in groups])
    error = 0.0
    for larger, mode in itertools.product(filter(None, [tangents.larger()]), modes):
        move, energy = mode.channel.space.move_in(larger, mode.X), _energy(mode, unit)
        error = max(error, abs(move) * (mode in groups[0]))
        if not abs(move) <= MAX_MOVE * (unit + abs(energy)):
            doubts.setdefault("chi", f"the level at {energy:.3g} moves by {move:.2g} at a larger χ")
    # At a Goldstone point it is ω² = a² − b² that errs as a does, and it can do so downwards.
    if len(groups) and energies[0] < -np.sqrt(2 * unit * error):
        name = probes.names[int(np.argmax(weights[0]))]
        doubts["unstable"] = f"the state wants an order of {name} with this wave vector"
    by_channel = ((own, [mode.X for mode in modes if mode.channel is own]) for own in channels)
    held = sum(channel.held_by(np.transpose(own)) for channel, own in by_channel if own)
    return Levels(energies, weights.reshape(-1, len(probes.names)), static, held, doubts)


def _energy(mode: Mode, unit: float) -> float:
    """A mode that grows counts as a negative level. A little below zero is a Goldstone mode."""
    if mode.frequency.imag > NEGATIVE * unit:
        return -mode.frequency.imag
    return 0.0 if -NEGATIVE * unit < mode.frequency.real < 0 else mode.frequency.real


def _converged(
    channels: Sequence[Channel], count: int, static: float, unit: float
) -> tuple[list[list[Mode]], dict[str, str]]:
    """The modes of each of the lowest levels, and the doubts about them.

    A Goldstone mode lies among the operators' own waves. Its residual is only the truncation's
    error, so corrections would make it worse.
    """

    def is_gapless(mode: Mode) -> bool:
        return abs(mode.frequency) < NEGATIVE * unit

    with_goldstone = [own for own in channels if any(map(is_gapless, own.modes()))]
    while True:
        every = sorted((m for own in channels for m in own.modes()), key=lambda m: _energy(m, unit))
        least = {m: static * (SIGNIFICANT if _energy(m, unit) < 0 else REACHED) for m in every}
        modes = [mode for mode in every if mode.reach > least[mode]]
        numbers = np.cumsum(
            np.diff([_energy(m, unit) for m in modes], prepend=-np.inf) > EQUAL * unit
        )
        groups = [
            [m for m, n in zip(modes, numbers) if n == own] for own in np.unique(numbers)[:count]
        ]
        wanted, firsts = [m for own in groups for m in own], {m.channel: m for m in modes[::-1]}
        has_grown, doubts = False, {}
        for mode, (space, vector, error) in [
            (mode, mode.channel.correction(mode))
            for mode in dict.fromkeys([*wanted, *firsts.values()])
            if not (mode.channel in with_goldstone and is_gapless(mode))
        ]:
            energy, scale = _energy(mode, unit), min(abs(_energy(mode, unit)) + unit / 10, unit)
            if mode not in wanted and energy - error > _energy(wanted[-1], unit):
                continue
            strength = mode.reach / max(own.reach for own in modes)
            is_sharp = (mode is firsts[mode.channel] and strength > 1 / 2) or mode in groups[0]
            if error > scale * (space.tangents.accuracy if is_sharp else ROUGH / strength):
                has_grown |= space.extend(vector)
                if is_sharp and error > MAX_MOVE * (unit + abs(energy)):
                    doubts["unconverged"] = f"the level at {energy:.3g} may yet move by {error:.2g}"
        if not has_grown:
            break
    if negative := [_energy(m, unit) for m in every if _energy(m, unit) < 0 and m not in modes]:
        doubts["spurious"] = f"a level of almost no weight lies at {negative[0]:.3g}"
    return groups, doubts

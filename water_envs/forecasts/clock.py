"""The time of day and of week, as observations."""

from collections.abc import Mapping

import numpy as np

from water_envs.durations import DAY, WEEK
from water_envs.plant.signals import Array, Signal

_CYCLES = {"time": ("day", DAY), "week": ("week", WEEK)}

CLOCK = tuple(
    Signal(f"{cycle}_{part}", "-", -1, 1, f"{word} of the time of {span}")
    for cycle, (span, _) in _CYCLES.items()
    for part, word in (("sin", "sine"), ("cos", "cosine"))
)


def clock_signals(clock: Array | float) -> dict[str, Array]:
    """The clock's observations, from seconds on the local clock since a Monday's midnight."""
    shown = {}
    for cycle, (_, period) in _CYCLES.items():
        angle = clock % period * (2 * np.pi / period)
        shown[f"{cycle}_sin"], shown[f"{cycle}_cos"] = np.sin(angle), np.cos(angle)
    return shown


def clock_after(observed: Mapping[str, float], seconds: Array) -> dict[str, Array]:
    """The clock's observations, some seconds after those that are `observed`."""
    shown = {}
    for cycle, (_, period) in _CYCLES.items():
        angle = np.arctan2(observed[f"{cycle}_sin"], observed[f"{cycle}_cos"])
        angle = angle + seconds * (2 * np.pi / period)
        shown[f"{cycle}_sin"], shown[f"{cycle}_cos"] = np.sin(angle), np.cos(angle)
    return shown

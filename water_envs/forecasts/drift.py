"""A random drift on recorded series, which shows a learner what a short record lacks.

It stands for other seasons, slow swings and sudden changes. Without it, a neural network learns
the record by heart, and has never met a flow outside its range.
"""

import numpy as np

from water_envs.data.datasets.dataset import Dataset, Series, Uniform, Window
from water_envs.data.tables.samples import Indices
from water_envs.plant.signals import Array

_PERIODS = 3 * 0.5 ** np.arange(8)
"""The shortest period of each wave, in episodes. It may be up to twice as long."""
_JUMPS = 3
_SHORTEST_JUMP = 1 / 200  # episodes
_AMPLE_EPISODES = 50
_STRONGEST = 3.0


def suited_drift(dataset: Dataset) -> float:
    """The drift for some data: 1 if it fills 50 episodes, and twice that for a sixteenth of it."""
    parts = [record.part for site in dataset.sites for record in site.records.values()]
    episodes = min(stop - start for start, stop in parts) / dataset.steps
    return round(min((_AMPLE_EPISODES / episodes) ** 0.25, _STRONGEST), 2)


def random_drift(name: str, window: Window, strength: float, uniform: Uniform) -> Series:
    """An offset, waves and passing jumps, in `strength` times the series' standard deviation.

    Most episodes have small waves and jumps, so that the record's own pattern still counts.
    """

    def draws(what: str, count: int) -> Array:
        return np.array([uniform(f"{what} {i} of the drift of {name}") for i in range(count)])

    unit, steps = np.empty(len(window.starts)), window.last_step + 1
    for record, rows in window.parts:
        unit[rows] = strength * np.nanstd(record.values[slice(*record.part)])
    offset = 1.5 * unit * (draws("offset", 2).sum(axis=0) - 1)
    size = 2 * unit * draws("size", 1) ** 2

    periods, waves = _PERIODS[:, None], len(_PERIODS)
    amplitudes = size * np.sqrt(periods / periods[0]) * draws("amplitude", waves)
    frequencies = 2 * np.pi / (steps * periods * 2 ** draws("period", waves))
    phases = 2 * np.pi * draws("phase", waves)
    heights = size * (2 * draws("height", _JUMPS) - 1)
    starts = steps * draws("start", _JUMPS)
    ends = starts + steps * _SHORTEST_JUMP ** draws("length", _JUMPS)

    def drift(at: Indices) -> Array:
        at = at[:, None]
        waving = (amplitudes * np.sin(frequencies * at + phases)).sum(axis=1)
        total: Array = offset + waving + (heights * ((starts <= at) & (at < ends))).sum(axis=1)
        return total

    return drift

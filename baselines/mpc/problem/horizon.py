"""How a horizon is divided into stages."""

from typing import Any

import numpy as np

from baselines.mpc.problem.dead_time import DeadTimes
from water_envs import InputError, Plant

MOST_STAGES = 5_000


class Horizon:
    """Stages that start `first` long and grow to `longest`, all counted in preview intervals.

    With levels, every stage is a single step.

    Attributes:
        lengths: Of the stages in steps, at the start of a preview interval.
    """

    def __init__(self, plant: Plant, length: int, first: int, growth: float, longest: int) -> None:
        self._steps, self._delays = plant.parameters.steps, DeadTimes(plant.actions)
        self._period = plant.preview_interval
        lengths = self._period * _growing(length, first, growth, longest)
        if any(action.levels for action in plant.actions):
            lengths, self._period = np.ones(lengths.sum(), dtype=int), 1
        # Single steps come first, while some actions are free and others still on their way.
        self._leading = self._delays.longest - self._delays.shortest
        self.lengths = np.append(np.ones(self._leading, dtype=int), lengths)
        if len(self.lengths) > MOST_STAGES:
            raise InputError(
                f"This horizon takes {len(self.lengths):,} stages, and the most is "
                f"{MOST_STAGES:,}. Give a shorter horizon, or a longer prediction_step."
            )

    def lengths_at(self, now: int) -> Any:
        """The stages' lengths. They end where preview intervals do, and at the episode's end."""
        ends = np.cumsum(self.lengths)
        ends[self._leading :] -= (now + self._delays.longest) % self._period
        if now < self._steps:  # An endless run is counted from past the episode's end.
            ends = np.minimum(ends, max(0, self._steps - now - self._delays.shortest))
        return np.diff(ends, prepend=0)


def _growing(horizon: int, first: int, growth: float, longest: int) -> Any:
    lengths: list[int] = []
    length = float(first)
    while horizon > 0:
        length = min(length, longest)
        lengths.append(min(int(length), horizon))
        horizon, length = horizon - lengths[-1], length * growth
    return np.array(lengths)

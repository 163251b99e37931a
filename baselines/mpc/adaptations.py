"""Fitting the defaults of `tuned-mpc` to the plant that it is made for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from water_envs.core.plant import Plant

_TIMES = ("horizon", "first_step", "prediction_step", "replan_interval")


@dataclass(frozen=True)
class FollowStep:
    """Keeps the duration of each setting, on a plant whose step is not the one it was tuned at.

    `tuned_step` is in the plant's time unit. `times` are the options that count steps. Leave out
    those that count a preview interval of fixed duration.
    """

    tuned_step: float
    times: tuple[str, ...] = _TIMES

    def __call__(self, plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
        ratio = plant.parameters.step / self.tuned_step
        if math.isclose(ratio, 1):
            return {}
        changes: dict[str, Any] = {
            name: min(max(1, round(defaults[name] / ratio)), plant.parameters.steps)
            for name in self.times
        }
        # The filter's two poles keep their time constants.
        state, offset = defaults["state_gain"], defaults["offset_gain"]
        poles = np.roots([1, state + offset - 2, 1 - state]).astype(complex) ** ratio
        changes["state_gain"] = 1 - (1 - state) ** ratio
        changes["offset_gain"] = min(float(np.prod(1 - poles).real), 1.0)
        return changes

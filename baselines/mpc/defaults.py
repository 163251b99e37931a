"""Fitting the defaults of `tuned-mpc` to the plant that it is made for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from water_envs import Plant, Values
from water_envs.core.trace.buffered import Buffered
from water_envs.core.trace.model import PlantModel

_TIMES = ("horizon", "first_step", "prediction_step", "replan_interval")
_FEWEST_PLANS = 20
"""The fewest plans in an episode, however brief short steps make it."""
_LONGEST_HORIZON = 100
_LEVELLED_HORIZONS = (60, 300)
_LEVELLED_MARGIN = 0.005
"""A plan with levels would otherwise graze a limit whenever that saves a switch."""
_RESPONSES_IN_A_HORIZON = 12
"""With levels the plant cycles, and a horizon must hold a few cycles or it cuts them short."""


@dataclass(frozen=True)
class FollowStep:
    """Keeps the duration of each setting, on a plant whose step is not the one it was tuned at.

    `tuned_step` is in the plant's time unit. `times` are the options that count steps. Leave out
    those that count a preview interval of fixed duration. No stage is longer than the plant
    says that its equations can take.
    """

    tuned_step: float
    times: tuple[str, ...] = _TIMES

    def __call__(self, plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
        p = plant.parameters
        ratio = p.step / self.tuned_step
        changes: dict[str, Any] = {
            name: min(max(1, round(defaults[name] / ratio)), p.steps)
            for name in (() if math.isclose(ratio, 1) else self.times)
        }
        for name in {"first_step", "replan_interval"} & set(changes):
            changes[name] = min(changes[name], max(defaults[name], p.steps // _FEWEST_PLANS))
        longest = float(plant.longest_step(Values(p.as_dict()))) / (p.step * plant.preview_interval)
        if changes.get("prediction_step", defaults["prediction_step"]) > longest:
            changes["prediction_step"] = max(1, int(longest))
        if math.isclose(ratio, 1):
            return changes
        # The filter's two poles keep their time constants.
        state, offset = defaults["state_gain"], defaults["offset_gain"]
        poles = np.roots([1, state + offset - 2, 1 - state]).astype(complex) ** ratio
        changes["state_gain"] = 1 - (1 - state) ** ratio
        changes["offset_gain"] = min(float(np.prod(1 - poles).real), 1.0)
        return changes


def follow_dynamics(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A horizon long enough for the slowest action to have its effect, and with levels a margin."""
    steps, changes = _response_steps(plant), dict[str, Any]()
    if any(action.levels for action in plant.actions):
        steps = int(np.clip(_RESPONSES_IN_A_HORIZON * steps, *_LEVELLED_HORIZONS))
        if plant.limits and not defaults["margin"]:
            changes["margin"] = _LEVELLED_MARGIN
    else:
        steps = min(steps, _LONGEST_HORIZON)
    return changes | {
        "horizon": max(defaults["horizon"], math.ceil(steps / plant.preview_interval))
    }


def _response_steps(plant: Plant) -> int:
    """How long the two ends of an action take to draw the states apart: most of the way to where
    they settle, or by a whole range. A largest move adds the time to cross half the action's range.
    """
    nominal = PlantModel(plant)
    model, point, longest = Buffered(nominal.transition), nominal.operating_point, 1
    ranges = plant.process_states.high - plant.process_states.low
    for i, action in enumerate(plant.actions):
        paths = np.empty((2, _LONGEST_HORIZON, len(ranges)))
        for path, end in zip(paths, (action.low, action.high), strict=True):
            state, held = point.state, point.action.copy()
            held[i] = end
            for row in path:
                row[...] = state = model(state, held, point.disturbance)[0].copy()
        with np.errstate(invalid="ignore"):
            apart = np.nan_to_num(np.abs(paths[1] - paths[0]) / ranges, nan=0.0, posinf=1e30)
        settled = np.minimum(0.9 * apart.max(axis=0), 1)
        steps = 1 + int((apart >= settled).argmax(axis=0).max())
        if action.max_move:
            steps += math.ceil((action.high - action.low) / action.max_move / 2)
        longest = max(longest, steps)
    return longest

"""What the surge tank's `tuned-mpc` does about a storm that its forecast does not yet show."""

from collections.abc import Mapping

import numpy as np

from baselines.mpc.estimation.jumps import BRIEF_SHARE
from baselines.mpc.forecast_defaults import Cautious
from water_envs import Plant
from water_envs.durations import HOUR
from water_envs.forecasts.plants import layout_of
from water_envs.memory import remembers
from water_envs.plant.signals import Array

_RISE_HOURS, _WETNESS_HOURS = 1.4, 10.0
"""The time constants of the two averages."""
_ROOM_HOURS = 8.0
"""Room is made for the forecast's rise in an hour, flowing for this long."""
_CALM = 0.006
"""A rise of less than this share of `max_outflow` in an hour is taken for noise."""
_WET, _WET_RESPONSE = 0.004, 7.2 * HOUR
"""A wetness, in heights per hour², and the response time of the level weight that it adds."""
_WEIGHT_POWER, _MOST_WEIGHTS = 1.5, 4.0


@remembers(rise="_rise", wetness="_wetness")
class StormWatch(Cautious):
    """Keeps room in the tank while the forecast keeps being revised upward, as when rain sets in.

    A plan takes its forecast as certain, and so would use the whole tank and then have to move
    sharply. So it aims lower during a rise, and puts more weight on the level for hours afterwards.
    """

    def __init__(self, plant: Plant, brief_share: float = BRIEF_SHARE) -> None:
        super().__init__(plant, brief_share)
        self._rise = self._wetness = 0.0  # m³/min in an hour
        p, steps = plant.parameters, _WET_RESPONSE / layout_of(plant).step
        filling = p.step * p.max_outflow / (p.area * p.height)  # Of the height, in a step.
        self._wet_weight = p.move_weight / (filling**2 * steps**4)

    def revised(self, name: str, revision: float, seconds: float) -> None:
        hours = seconds / HOUR
        self._rise += min(hours / _RISE_HOURS, 1) * (revision / hours - self._rise)
        self._wetness += min(hours / _WETNESS_HOURS, 1) * (max(self._rise, 0) - self._wetness)

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        p, setpoint = self.plant.parameters, self.observed.setpoint
        room = (self._rise - _CALM * p.max_outflow) * _ROOM_HOURS * 60 / p.area  # m
        if p.level_weight > self._wet_weight:  # The level matters more than the risk.
            room *= self._wet_weight / p.level_weight
        aim = setpoint - np.clip(room, 0, max(setpoint, 0))
        return {**super().forecast(steps), "setpoint": aim, "steady_inflow": 0.0}

    def parameters(self) -> Mapping[str, float]:
        p = self.plant.parameters
        wetness = self._wetness * 60 / (p.area * p.height)
        weights = min((wetness / _WET) ** _WEIGHT_POWER, _MOST_WEIGHTS)
        return {"level_weight": p.level_weight + weights * self._wet_weight}

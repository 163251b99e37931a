"""Extrapolating a measured disturbance, for a plant that has no forecast of its own."""

from collections.abc import Mapping

import numpy as np

from baselines.mpc.estimation.disturbances import DisturbanceModel
from water_envs import Plant, Values
from water_envs.memory import remembers
from water_envs.plant.draws import Steps
from water_envs.plant.signals import Array

# The gains on the level and on the slope. The first pair holds the last reading.
_GAINS = np.array([(1, 0), (1, 1), (0.8, 0.3), (0.5, 0.1), (0.25, 0.025), (0.3, 0), (0.1, 0)])
_DAMPING = 0.98
_FORGETTING = 0.99
_LEAD = 3
"""Steps beyond the dead time, at which the forecasts are judged."""
_HANDICAP = 1.5
"""How many times smaller than that of holding a squared error must be, to be believed."""


@remembers(level="_level", slope="_slope", errors="_errors", due="_due", count="_count")
class Trend(DisturbanceModel):
    """Damped-trend smoothing (Gardner and McKenzie, 1985), with whichever gains have done best.

    Holding a drifting disturbance leaves a steady error behind a dead time. One that only jumps,
    as a set point does, is best held, and so it is. `briefly` follows a trend only as far ahead as
    the forecasts are judged, and holds it from there.
    """

    def __init__(self, plant: Plant, *, briefly: bool = False) -> None:
        super().__init__(plant)
        observed = plant.observations.names
        own_forecast = type(plant).forecast is not Plant.forecast or plant.forecasted
        signals = [] if own_forecast else [s for s in plant.disturbances if s.name in observed]
        self._names = [signal.name for signal in signals]
        self._level, self._slope, self._errors = np.zeros((3, len(signals), len(_GAINS)))
        lead = _LEAD + max(action.delay for action in plant.actions)
        self._due = np.zeros((lead, *self._level.shape))
        self._count, self._furthest = 0, lead if briefly else None

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        readings, lead = np.array([observed[name] for name in self._names])[:, None], len(self._due)
        if not self._count:
            self._level = self._level + readings
        if self._count >= lead:
            missed = readings - self._due[self._count % lead]
            self._errors = _FORGETTING * self._errors + missed**2
        error = readings - self._level - _DAMPING * self._slope
        self._level = readings - (1 - _GAINS[:, 0]) * error
        self._slope = _DAMPING * self._slope + _GAINS[:, 1] * error
        self._due[self._count % lead] = self._level + _reach(lead) * self._slope
        self._count += 1

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        forecast = dict(super().forecast(steps))
        reach = _reach(np.arange(steps).clip(0, self._furthest))
        for i, name in enumerate(self._names):
            best = self._errors[i].argmin()
            if _HANDICAP * self._errors[i, best] < self._errors[i, 0]:
                values = self._level[i, best] + reach * self._slope[i, best]
                valid = self.plant.disturbances[name].valid
                # The reading is of the step about to be taken, so it needs no forecast.
                forecast[name] = np.append(self.observed[name], values[1:].clip(*valid))
        return forecast


def _reach(steps: int | Steps) -> float | Array:
    """How many times its present slope a signal moves in so many steps."""
    return _DAMPING * (1 - _DAMPING**steps) / (1 - _DAMPING)

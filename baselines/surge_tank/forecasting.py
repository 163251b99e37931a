"""The tank's `tuned-mpc` where it observes a forecast of the inflow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.baseline import Budget, Span
from baselines.mpc.forecast_defaults import MARGIN, Cautious
from baselines.mpc.solvers.fatrop import fast_solver
from baselines.mpc.tuned import Design, tuned_mpc
from baselines.surge_tank.predictive import inside_limits
from water_envs import Plant, Values
from water_envs.forecasts.layout import HOUR
from water_envs.forecasts.plants import layout_of
from water_envs.plant.signals import Array

_HORIZON, _LONGEST_STAGE, _LEAST_STAGES = 36 * HOUR, 0.75 * HOUR, 20
_WATCHED_HOURS = 6
_MEMORY_HOURS = 2.5
_ROOM_HOURS = 15.0
"""Room is made for the forecast's rise in an hour, flowing for this long."""
_CALM = 0.002
"""A rise of less than this share of `max_outflow` in an hour is taken for noise."""
_MOST_ROOM = 0.6
"""As a share of the way from the set point to the lower limit."""


class StormWatch(Cautious):
    """Aims at a lower level while the forecast keeps being revised upward, as when rain sets in."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self._layout = layout_of(plant)
        self._expected: float | None = None
        self._rise = 0.0  # m³/min in an hour

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        layout = self._layout
        names = layout.names("inflow")[: _WATCHED_HOURS + 1]
        means, hours = [observed[name] for name in names], layout.step / HOUR
        if len(means) <= _WATCHED_HOURS:
            return
        coming = sum(means[:-1]) / _WATCHED_HOURS
        if self._expected is not None:
            revision = (coming - self._expected) / hours
            self._rise += min(hours / _MEMORY_HOURS, 1) * (revision - self._rise)
        self._expected = coming + (means[-1] - means[0]) / (_WATCHED_HOURS * layout.hour_steps)

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        p, setpoint = self.plant.parameters, self.observed.setpoint
        room = (self._rise - _CALM * p.max_outflow) * _ROOM_HOURS * 60 / p.area  # m
        aim = setpoint - np.clip(room, 0, _MOST_ROOM * max(setpoint - p.level_min, 0))
        return {**super().forecast(steps), "setpoint": aim, "steady_inflow": 0.0}


def _in_hours(plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
    layout = layout_of(plant)
    return {
        "horizon": max(_LEAST_STAGES, round(_HORIZON / layout.step)),
        "prediction_step": max(1, round(_LONGEST_STAGE / layout.step)),
        "replan_interval": layout.tick_steps,
    }


FORECAST_MPC = tuned_mpc(
    Design(StormWatch, tighten=inside_limits, cautious=True, solver=fast_solver(push=1e-4)),
    {
        "state_gain": Span(0.05, 1, log=True),
        "offset_gain": Span(1e-3, 0.3, log=True),
        "margin": Span(0.002, 0.1, log=True),
    },
    Budget(simulator_steps=1_200_000, cpu_seconds=330),
    adaptations=(_in_hours,),
    horizon=144,
    surprise=0.02,
    state_gain=0.5,
    offset_gain=0.02,
    margin=MARGIN,
    disturbance_model=None,
)

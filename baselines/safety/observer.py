"""What the safety filter believes of the plant, from the estimators that `tuned-mpc` uses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.mpc.estimation.filters import Estimate, KalmanFilter, Taken, seen
from baselines.mpc.estimation.trend import Trend
from baselines.mpc.problem.dead_time import DeadTimes, fixed_in, on_levels
from baselines.safety.prediction import Situation
from water_envs import Plant, Values
from water_envs.core.trace.model import PlantModel
from water_envs.memory import memory_record
from water_envs.plant.signals import Array

_STATE_GAIN, _OFFSET_GAIN = 0.5, 0.05
"""The defaults of `tuned-mpc`."""


@memory_record("filter plan")
@dataclass
class FilterMemory:
    """What the filter remembers of one plant of a batch."""

    expected: Array
    """The state and the last action, as predicted. They stand in for those that are not seen."""
    plan: Array
    trend: Trend
    estimate: Estimate | None = None
    arrived: Array | None = None
    """The actions that took effect before the last step."""
    disturbance: Array | None = None
    """The disturbances that were expected in the last step."""


class Observer:
    """Filters the readings, estimates what is not measured, and forecasts the disturbances."""

    def __init__(self, plant: Plant, horizon: int) -> None:
        model = PlantModel(plant)
        self._plant, self._horizon, self._delays = plant, horizon, DeadTimes(plant.actions)
        self._kalman = KalmanFilter(plant, model.coefficients, _STATE_GAIN, _OFFSET_GAIN)
        self._carried = (*plant.states.names, *plant.actions.names)
        self._start = np.array([model.start[name] for name in self._carried])

    def new_memory(self) -> FilterMemory:
        plan = np.zeros((self._horizon, len(self._plant.actions)))
        # A trend that ran on for the whole horizon would foresee violations that never come.
        return FilterMemory(self._start.copy(), plan, Trend(self._plant, briefly=True))

    def situation(self, observation: Array, memory: FilterMemory) -> Situation:
        """Learn from an observation in physical units, and say where plans start."""
        plant, actions = self._plant, self._plant.actions
        observed = Values(zip(plant.observations.names, observation.tolist(), strict=True))
        known = Values(zip(self._carried, memory.expected.tolist(), strict=True), **observed)
        previous = on_levels(actions, seen(known, actions.names, actions.centre))
        arrived = self._delays.arrived(known, previous)
        memory.trend.observe(observed)
        forecast = memory.trend.forecast(self._horizon)
        disturbances = np.empty((self._horizon, len(plant.disturbances)))
        for i, name in enumerate(plant.disturbances.names):
            disturbances[:, i] = forecast[name]
        if memory.estimate is None or memory.arrived is None or memory.disturbance is None:
            memory.estimate = self._kalman.start(known, disturbances[0])
        else:
            step = Taken(arrived, memory.arrived, memory.disturbance, ())
            self._kalman.update(memory.estimate, step, observed)
        estimate = memory.estimate
        disturbances += estimate.correction
        memory.arrived, memory.disturbance = arrived, disturbances[0].copy()
        steps: Any = np.arange(self._horizon)
        pending = fixed_in(self._delays.pending(observed), steps)
        return Situation(estimate.state, estimate.offset, arrived, previous, pending, disturbances)

    def expect(self, now: Situation, commands: Array, memory: FilterMemory) -> None:
        """Note what the commands, in physical units, should lead to."""
        delayed = ~np.isnan(now.pending[0])
        arriving = np.where(delayed, now.pending[0], commands)
        step = Taken(arriving, now.arrived, now.disturbances[0], ())
        state, applied = self._kalman.predict(now.state, now.offset, step)
        memory.expected[: len(state)] = state
        memory.expected[-len(commands) :] = np.where(delayed, commands, applied)

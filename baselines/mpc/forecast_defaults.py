"""What `tuned-mpc` changes on a plant whose observation holds forecasts of its data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines.mpc.estimation.disturbances import DisturbanceModel
from baselines.mpc.estimation.jumps import BRIEF_SHARE, JumpWatch
from water_envs import Plant, Values
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import coefficients, process_trace
from water_envs.durations import DAY, HOUR
from water_envs.forecasts.plants import Forecasting, issued, layout_of
from water_envs.memory import remembers
from water_envs.plant.signals import Array

MARGIN = 0.01
"""The margin inside each limit, as a share of the limited signal's range."""
_LATER_MARGIN, _MARGIN_HOURS = 0.01, 4.0
"""What is added to it further ahead, where the forecast is less sure, and how soon."""
_LONGEST_STAGE = 2 * HOUR
_LONG_STAGES = 30
_GROWTH = 1.2
_STAGE_ERROR = 0.1


class ObservedForecast(DisturbanceModel):
    """The forecasts that were added to a plant, in place of what its own model would guess."""

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        assert isinstance(self.plant, Forecasting)
        return self.plant.courses(self.observed, steps)


@remembers(watches="_watches", issued="_issued")
class Cautious(ObservedForecast):
    """The observed forecasts, less their answer to a spike, and a margin that grows further ahead.

    `brief_share` is the share of a reading's jumps that are taken to be brief before any is seen.
    """

    plant: Forecasting

    def __init__(self, plant: Plant, brief_share: float = BRIEF_SHARE) -> None:
        super().__init__(plant)
        self._layout, self._issued = layout_of(plant), -(2**31)
        self._watches = {
            name: JumpWatch(plant.disturbances[name], self._layout, brief_share)
            for name in self.plant.hourly
            if name in plant.observed
        }

    def observe(self, observed: Values) -> None:
        super().observe(observed)
        layout, last = self._layout, self._issued
        self._issued = int(issued(self.plant, self.plant.step_number(observed.elapsed)))
        if not (ticks := (self._issued - last) // layout.tick_steps):
            return
        courses = self.plant.courses(observed, 2 * layout.day_ticks * layout.tick_steps)
        for name, watch in self._watches.items():
            watch.update(courses[name][:: layout.tick_steps], ticks)
            self.revised(name, watch.revision, layout.tick * min(abs(ticks), layout.day_ticks))

    def revised(self, name: str, revision: float, seconds: float) -> None:
        """Learn that a disturbance's believed mean over the next hours has moved, in this time."""

    def forecast(self, steps: int) -> Mapping[str, float | Array]:
        courses, ticks = dict(super().forecast(steps)), np.arange(steps) / self._layout.tick_steps
        for name, watch in self._watches.items():
            doubted = np.interp(ticks, np.arange(len(watch.doubted)), watch.doubted, right=0)
            courses[name] = courses[name] + doubted * np.expm1(-ticks)  # The reading is believed.
        return courses

    def caution(self, steps: int) -> float | Array:
        hours = np.arange(1, steps + 1) * self._layout.step / HOUR
        return -_LATER_MARGIN * np.expm1(-hours / _MARGIN_HOURS)


@dataclass(frozen=True)
class _ForecastsOf:
    """Reads the real plant's forecasts, even where the MPC plans on a modified plant."""

    plant: Plant = field(repr=False)

    def __call__(self, planned_on: Plant) -> DisturbanceModel:
        return ObservedForecast(self.plant)


@dataclass(frozen=True)
class FollowForecasts:
    """Plans a day ahead, with a margin, except where the entry has `chosen` otherwise."""

    chosen: frozenset[str] = frozenset({"horizon"})

    def __call__(self, plant: Plant, defaults: Mapping[str, Any]) -> dict[str, Any]:
        if not isinstance(plant, Forecasting):
            return {}
        changes: dict[str, Any] = {"disturbance_model": _ForecastsOf(plant)} if plant.hourly else {}
        if "horizon" not in self.chosen:
            changes |= day_ahead(plant, defaults["horizon"])
            if plant.limits and "margin" not in self.chosen:
                changes |= {"margin": MARGIN, "disturbance_model": Cautious}
        return {name: value for name, value in changes.items() if name not in self.chosen}


def day_ahead(plant: Plant, least_horizon: int) -> dict[str, Any]:
    """Stages that grow to cover a day, or as much of it as the plant's equations allow."""
    interval = layout_of(plant).step * plant.preview_interval  # s
    longest = max(1, int(_LONGEST_STAGE / interval))
    while longest > 1 and not _takes_a_step_of(plant, longest * plant.preview_interval):
        longest //= 2
    horizon = min(round(DAY / interval), _LONG_STAGES * longest)
    if any(action.levels for action in plant.actions):  # Their stages are single steps.
        horizon = min(horizon, 300 // plant.preview_interval)
    return {"horizon": max(horizon, least_horizon), "prediction_step": longest, "growth": _GROWTH}


def _takes_a_step_of(plant: Plant, steps: int) -> bool:
    """Whether one long step ends near where so many short ones do, from the operating point."""
    p, model = plant.parameters, PlantModel(plant)
    if steps * p.step > plant.longest_step(Values(p.as_dict())):
        return False
    long = process_trace(plant, coefficients(plant, {"step": steps * p.step})).transition()
    exact, point = model.transition.fold(steps), model.operating_point
    ranges = 2 * plant.process_states.half_range
    for share in (-0.2, 0.2):
        action = point.action + share * plant.actions.half_range
        start = (point.state, action.clip(plant.actions.low, plant.actions.high), point.disturbance)
        reached, guessed = (step(*start).full().ravel() for step in (exact, long))
        allowed = _STAGE_ERROR * np.abs(reached - point.state) + 1e-3 * ranges
        if not (np.abs(guessed - reached) <= allowed).all():
            return False
    return True

"""What a controller in service knows besides its readings: the time, and the forecasts."""

import math
from collections.abc import Collection, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from water_bench.service.readings import believable, fault_in
from water_envs import InputError, Plant
from water_envs.core.task.task import Task
from water_envs.forecasts.online import OnlineForecast, clock_observations, forecast_names
from water_envs.memory import remembers
from water_envs.plant.base import SECONDS

_DAY = 86_400.0  # s


@remembers(count="count", time="time")
class Clock:
    """The time of each step, and a count of steps that is a multiple of a day's at midnight."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._step = plant.parameters.step * SECONDS[plant.time_unit]  # s
        self.names = tuple(clock_observations(plant, datetime(2000, 1, 1)))
        self._day_steps = math.lcm(max(1, round(_DAY / self._step)), plant.preview_interval)
        # Planners look a whole horizon ahead once the count is past an episode's end.
        self.count = (plant.parameters.steps // self._day_steps + 2) * self._day_steps - 1
        self.time: datetime | None = None

    def checked(self, time: Any) -> datetime | None:
        """A datetime from what the user gave."""
        try:
            time = datetime.fromisoformat(time) if isinstance(time, str) else time
        except ValueError as error:
            raise InputError(f"The time cannot be read: {error}. Give a datetime.") from error
        if time is None:
            return None
        if not isinstance(time, datetime) or time != time:  # pandas' NaT differs from itself.
            raise InputError(f"Give the local time as a datetime, not as {time!r:.60}.")
        if self.time is not None and (time.tzinfo is None) != (self.time.tzinfo is None):
            raise InputError("Give every time with its zone, or none with one.")
        return time

    def tick(self, time: datetime | None) -> str | None:
        """Move on by a step, or to the given time. Says so if that is not about a step later."""
        self.count += 1
        earlier = self.time
        if time is None:
            if earlier is not None:
                later = _in_utc(earlier) + timedelta(seconds=self._step)
                zone = earlier.tzinfo
                self.time = later.astimezone(zone) if zone else later.replace(tzinfo=None)
            return None
        self.time, half = time, self._day_steps // 2
        since_midnight = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
        if math.isclose(self._day_steps * self._step, _DAY):
            shift = round(since_midnight / self._step) - self.count
            self.count += (shift + half) % self._day_steps - half
            self.count += self._day_steps * (self.count < self._plant.parameters.steps)
        gap = self._step if earlier is None else (_in_utc(time) - _in_utc(earlier)).total_seconds()
        if abs(gap - self._step) <= self._step / 2:
            return None
        return (
            f"{gap:g} s have passed since the last step, and this controller was made for a step "
            f"every {self._step:g} s."
        )

    def observations(self) -> dict[str, float]:
        return {} if self.time is None else clock_observations(self._plant, self.time)


@remembers(own="_own", told="_told", given="_given", issue="_issue")
class Forecasts:
    """The user's forecasts as far as they go, and forecasts from the readings beyond that."""

    def __init__(self, task: Task, needed: Collection[str]) -> None:
        self._plant = plant = task.plant
        self.names = forecast_names(plant)
        self._own = {
            signal: OnlineForecast(plant, signal, task.dataset)
            for signal, names in self.names.items()
            if any(name in needed for name in names)
        }
        self.sources = tuple(self._own)
        """The readings that our own forecasts are made from."""
        self._drawbacks = {signal: _drawback(task, signal) for signal in self._own}
        self._told: list[str] = []
        self._given: dict[str, float] = {}
        self._issue = -1

    def by_lead(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments, with each whole forecast replaced by one observation for each hour."""
        spread = dict(given)
        for signal, names in self.names.items():
            whole = spread.pop(f"{signal}_forecast", None)
            if whole is None:
                continue
            hours = np.asarray(whole, dtype=object)
            if hours.ndim != 1 or len(hours) > len(names):
                raise InputError(
                    f"Give {signal}_forecast as a list of at most {len(names)} hourly means, "
                    f"the present hour first. Its shape is {hours.shape}."
                )
            spread |= zip(names, hours, strict=False)
        return spread

    def observe(self, clock: Clock, readings: Mapping[str, float]) -> None:
        """Learn from this step's good readings."""
        for signal, forecast in self._own.items():
            if clock.time is not None and signal in readings:
                forecast.observe(clock.time, readings[signal])

    def previews(
        self, clock: Clock, given: Mapping[str, Any]
    ) -> tuple[dict[str, float], list[str]]:
        """The forecasts as observations by name, and the warnings that go with them."""
        if (issue := clock.count // self._plant.preview_interval) != self._issue:
            self._issue, self._given = issue, {}
        previews: dict[str, float] = {}
        notes = []
        for signal, forecast in self._own.items():
            names, faults = self.names[signal], []
            for name in (name for name in names if name in given):
                preview = self._plant.signals[name]
                if fault := fault_in(given[name], preview, believable(preview, self._plant)):
                    faults.append(f"{name} {fault}")
                else:
                    self._given[name] = float(given[name])
            if not all(name in self._given for name in names):
                if clock.time is None:
                    raise InputError(
                        f"A forecast of {signal} needs the local time. Give time=datetime.now()."
                    )
                previews |= forecast.previews(clock.time)
            if faults:
                notes.append(f"{faults[0]}. A forecast from past readings stands in for it.")
            elif any(name in self._given for name in names):
                self._told = [told for told in self._told if told != signal]
            elif self._drawbacks[signal] and signal not in self._told:
                self._told.append(signal)
                notes.append(
                    f"No {signal}_forecast was given, so it is made from past readings. "
                    f"{self._drawbacks[signal]}"
                )
        return previews | self._given, notes


def _drawback(task: Task, signal: str) -> str:
    """Why a forecast from the readings is worse than that of episodes, if it is."""
    dataset = task.dataset
    if dataset is None or dataset.forecasts.get(signal) != "history":
        return "The policy was scored with a better forecast, and may do worse than its score."
    if len({site.records.get(signal) for site in dataset.sites}) > 1:
        return (
            "It has no weekly profile, since the data has several series to draw from. Give "
            f"your own, or choose one with data={{{signal!r}: {{'column': NAME}}}}."
        )
    return ""


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)

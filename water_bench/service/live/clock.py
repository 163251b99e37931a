"""The time of a live controller's steps, on the plant's local clock."""

import math
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

from baselines.endless import day_steps, first_endless_step
from water_envs import InputError
from water_envs.core.task.task import Task
from water_envs.durations import DAY
from water_envs.forecasts.online import clock_observations
from water_envs.memory import remembers
from water_envs.plant.base import step_seconds

_YEARS = range(1900, 2200)


@remembers(count="count", time="time")
class Clock:
    """The time of each step, and a count of steps that is a multiple of a day's at midnight.

    The plant's zone is that of its data. Failing that, it is the first named zone that is given.
    """

    def __init__(self, task: Task) -> None:
        self._plant = plant = task.plant
        self._step = step_seconds(plant)  # s
        self._data_zone = _zone_of(task)
        self.names = tuple(clock_observations(plant, datetime(2000, 1, 1)))
        self._day_steps, self.count = day_steps(plant), first_endless_step(plant) - 1
        self.time: datetime | None = None

    def coming(self, given: Any) -> datetime | None:
        """The local time of the coming step: the one that is given, or else a step on."""
        earlier = self.time
        if given is not None:
            time = as_time(given)
            if earlier is not None and (time.tzinfo is None) != (earlier.tzinfo is None):
                raise InputError("Give every time with its zone, or none with one.")
        elif earlier is None:
            return None
        else:
            later = _in_utc(earlier) + timedelta(seconds=self._step)
            zone = earlier.tzinfo
            time = later.astimezone(zone) if zone else later.replace(tzinfo=None)
        return time.astimezone(self.zone) if self.zone and time.tzinfo else time

    @property
    def zone(self) -> tzinfo | None:
        """The plant's zone, if it is known. A bare offset is none, as it changes in summer."""
        time = self.time
        is_named = time is not None and not isinstance(time.tzinfo, timezone) and not _is_utc(time)
        return self._data_zone or (time.tzinfo if time and is_named else None)

    def tick(self, time: datetime | None, *, is_given: bool) -> str | None:
        """Move on to a time that `coming` gave. Says so if that is not about a step later."""
        earlier, self.time = self.time, time
        self.count += 1
        if time is None or not is_given:
            return None
        since_midnight = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
        if math.isclose(self._day_steps * self._step, DAY):
            shift, half = round(since_midnight / self._step) - self.count, self._day_steps // 2
            self.count += (shift + half) % self._day_steps - half
            self.count += self._day_steps * (self.count <= self._plant.parameters.steps)
        if self.names and not self.zone and _is_utc(time) and not (earlier and _is_utc(earlier)):
            return (
                "The time is in UTC, and the plant's zone is not known, so UTC is taken as its "
                "local time. If it is not, give the time in the plant's zone, or give the data "
                "the option `timezone`."
            )
        gap = self._step if earlier is None else (_in_utc(time) - _in_utc(earlier)).total_seconds()
        if abs(gap - self._step) <= self._step / 2:
            return None
        return (
            f"{gap:g} s have passed since the last step, and this controller was made for a step "
            f"every {self._step:g} s."
        )

    def observations(self) -> dict[str, float]:
        return {} if self.time is None else clock_observations(self._plant, self.time)


def as_time(given: Any) -> datetime:
    """A plain datetime, from one of any library or from ISO text."""
    try:
        time = datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError as error:
        raise InputError(f"The time cannot be read: {error}. Give a datetime.") from error
    if not isinstance(time, datetime) or time != time:  # pandas' NaT differs from itself.
        raise InputError(f"Give the local time as a datetime, not as {time!r:.60}.")
    if time.year not in _YEARS:
        raise InputError(
            f"The time is in the year {time.year}, and must be from {_YEARS[0]} to {_YEARS[-1]}. "
            "Check the clock that it comes from."
        )
    return datetime.combine(time.date(), time.timetz())


def _zone_of(task: Task) -> tzinfo | None:
    """The zone of the data's days. A series in UTC follows one that has a local clock."""
    sites = task.dataset.sites if task.dataset else ()
    zones = [record.zone for site in sites for record in site.records.values() if record.zone]
    return min(zones, key=lambda zone: zone is UTC, default=None)


def _is_utc(time: datetime) -> bool:
    return time.tzname() == "UTC"


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)

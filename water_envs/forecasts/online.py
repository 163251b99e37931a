"""The clock and the forecasts from history, for a controller in service."""

import datetime as dt
import math

import numpy as np

from water_envs.data.datasets.dataset import FIRST_MONDAY, Dataset
from water_envs.forecasts.clock import clock_signals
from water_envs.forecasts.fitting import forecaster_of
from water_envs.forecasts.history import Forecaster, Past, expected_departures, unfitted
from water_envs.forecasts.plants import layout_of
from water_envs.memory import remembers
from water_envs.plant.base import Plant
from water_envs.plant.signals import Array


def clock_observations(plant: Plant, time: dt.datetime) -> dict[str, float]:
    """The clock's signals that a plant observes, such as `time_sin`, at a local time."""
    return {
        n: float(value) for n, value in clock_signals(_clock(time)).items() if n in plant.observed
    }


def forecast_names(plant: Plant) -> dict[str, tuple[str, ...]]:
    """For each signal whose forecast a plant observes, those observations' names by lead."""
    named = {signal: layout_of(plant).names(signal) for signal in plant.data.names}
    return {signal: names for signal, names in named.items() if names[0] in plant.observed}


def forecast_hours(plant: Plant, time: dt.datetime) -> Array:
    """The instants (s) at which the hours of a local time's forecast start, and the last ends."""
    layout = layout_of(plant)
    age = (_clock(time) + layout.step / 2) % _issue_interval(plant) - layout.step / 2
    return instant(time) - age + layout.hour * np.arange(layout.leads + 1)


def instant(time: dt.datetime) -> float:
    """Seconds since 1970. A time without a zone counts as UTC."""
    return time.replace(tzinfo=time.tzinfo or dt.UTC).timestamp()


@remembers(ticks="_ticks", sums="_sums", counts="_counts")
class OnlineForecast:
    """The `history` forecast of one signal, from readings that come one at a time.

    It remembers a week, in arrays of fixed size. With no reading yet it gives the weekly profile.
    Give times with their zone where the clocks change.

    It learns from the training part of `dataset`, or from all of it if it is not split. With no
    data set, or with several districts to draw from, the forecast is "the same as yesterday", moved
    by the last hour's change.
    """

    def __init__(self, plant: Plant, signal: str, dataset: Dataset | None = None) -> None:
        self._plant = plant
        self._layout = layout = layout_of(plant)
        self._names, self._valid = layout.names(signal), plant.data[signal].valid
        records = {site.records.get(signal) for site in (dataset.sites if dataset else ())}
        self._forecaster: Forecaster = unfitted(layout)
        if len(records) == 1 and (record := records.pop()) is not None:
            part = record.training or (0, len(record.values))
            self._forecaster = forecaster_of(record, layout, part)
        size = layout.memory + 2 + math.ceil(_issue_interval(plant) / layout.tick)
        self._ticks = np.full(size, -1, dtype=np.int64)
        self._sums, self._counts = np.zeros(size), np.zeros(size)

    def observe(self, time: dt.datetime, value: float) -> None:
        """Take in a reading, in the signal's unit, made at a local time. NaN is a lost one."""
        if not math.isfinite(value):
            return
        tick = self._tick(instant(time))
        slot = tick % len(self._ticks)
        if self._ticks[slot] != tick:
            self._ticks[slot], self._sums[slot], self._counts[slot] = tick, 0.0, 0.0
        usual = self._forecaster.profile.mean(np.array(_clock(time)), self._layout.step)
        self._sums[slot] += value - usual
        self._counts[slot] += 1

    def previews(self, time: dt.datetime) -> dict[str, float]:
        """The forecast's observations at the present local time, by name."""
        layout, forecaster = self._layout, self._forecaster
        starts = forecast_hours(self._plant, time)[:-1].tolist()
        ticks = self._tick(starts[0]) + np.arange(-layout.memory, 1)
        if not np.isin(ticks, self._ticks).any():  # The first reading came after the issue.
            ticks[-1] = self._tick(instant(time))
        slots = ticks % len(self._ticks)
        means = self._sums[slots] / np.maximum(self._counts[slots], 1)
        past = Past(layout, np.where(self._ticks[slots] == ticks, means, np.nan)[:, None])
        features = past.features(np.array([layout.memory]), forecaster.typical)
        departures = expected_departures(features, forecaster.weights[0, ..., None])[:, 0, 0]
        clock = [_clock_at(start, time) for start in starts]
        expected = forecaster.profile.mean(np.array(clock), layout.hour) + departures
        return dict(zip(self._names, expected.clip(*self._valid).tolist(), strict=True))

    def _tick(self, at: float) -> int:
        """A tick ends with the reading on its boundary."""
        return math.ceil((at - self._layout.step / 2) / self._layout.tick)


def _issue_interval(plant: Plant) -> float:
    """The time between forecasts, s."""
    layout = layout_of(plant)
    return math.lcm(plant.preview_interval, layout.tick_steps) * layout.step


def _clock(time: dt.datetime) -> float:
    return time.replace(tzinfo=dt.UTC).timestamp() - FIRST_MONDAY


def _clock_at(at: float, like: dt.datetime) -> float:
    return _clock(dt.datetime.fromtimestamp(at, like.tzinfo or dt.UTC))

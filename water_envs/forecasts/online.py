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


def clock_observations(plant: Plant, time: dt.datetime) -> dict[str, float]:
    """The clock's signals that a plant observes, such as `time_sin`, at a local time."""
    return {
        n: float(value) for n, value in clock_signals(_clock(time)).items() if n in plant.observed
    }


def forecast_names(plant: Plant) -> dict[str, tuple[str, ...]]:
    """For each signal whose forecast a plant observes, those observations' names by lead."""
    named = {signal: layout_of(plant).names(signal) for signal in plant.data.names}
    return {signal: names for signal, names in named.items() if names[0] in plant.observed}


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
        self._layout = layout = layout_of(plant)
        self._names, self._valid = layout.names(signal), plant.data[signal].valid
        self._issue_interval = math.lcm(plant.preview_interval, layout.tick_steps) * layout.step
        records = {site.records.get(signal) for site in (dataset.sites if dataset else ())}
        self._forecaster: Forecaster = unfitted(layout)
        if len(records) == 1 and (record := records.pop()) is not None:
            part = record.training or (0, len(record.values))
            self._forecaster = forecaster_of(record, layout, part)
        size = layout.memory + 2 + math.ceil(self._issue_interval / layout.tick)
        self._ticks = np.full(size, -1, dtype=np.int64)
        self._sums, self._counts = np.zeros(size), np.zeros(size)

    def observe(self, time: dt.datetime, value: float) -> None:
        """Take in a reading, in the signal's unit, made at a local time. NaN is a lost one."""
        if not math.isfinite(value):
            return
        tick = self._tick(_instant(time))
        slot = tick % len(self._ticks)
        if self._ticks[slot] != tick:
            self._ticks[slot], self._sums[slot], self._counts[slot] = tick, 0.0, 0.0
        usual = self._forecaster.profile.mean(np.array(_clock(time)), self._layout.step)
        self._sums[slot] += value - usual
        self._counts[slot] += 1

    def previews(self, time: dt.datetime) -> dict[str, float]:
        """The forecast's observations at the present local time, by name."""
        layout, forecaster = self._layout, self._forecaster
        age = (_clock(time) + layout.step / 2) % self._issue_interval - layout.step / 2
        issue = _instant(time) - age
        ticks = self._tick(issue) + np.arange(-layout.memory, 1)
        slots = ticks % len(self._ticks)
        means = self._sums[slots] / np.maximum(self._counts[slots], 1)
        past = Past(layout, np.where(self._ticks[slots] == ticks, means, np.nan)[:, None])
        features = past.features(np.array([layout.memory]), forecaster.typical)
        departures = expected_departures(features, forecaster.weights[0, ..., None])[:, 0, 0]
        clock = [_clock_at(issue + lead * layout.hour, time) for lead in range(layout.leads)]
        expected = forecaster.profile.mean(np.array(clock), layout.hour) + departures
        return dict(zip(self._names, expected.clip(*self._valid).tolist(), strict=True))

    def _tick(self, instant: float) -> int:
        """A tick ends with the reading on its boundary."""
        return math.ceil((instant - self._layout.step / 2) / self._layout.tick)


def _instant(time: dt.datetime) -> float:
    return time.replace(tzinfo=time.tzinfo or dt.UTC).timestamp()


def _clock(time: dt.datetime) -> float:
    return time.replace(tzinfo=dt.UTC).timestamp() - FIRST_MONDAY


def _clock_at(instant: float, like: dt.datetime) -> float:
    return _clock(dt.datetime.fromtimestamp(instant, like.tzinfo or dt.UTC))

"""The clock and the forecasts from history, for a controller in service."""

import datetime as dt
import math
from collections.abc import Mapping

import numpy as np

from water_envs.data.datasets.dataset import FIRST_MONDAY, Dataset, Record, Site
from water_envs.forecasts.clock import clock_signals
from water_envs.forecasts.covariates import Correcting, Correction
from water_envs.forecasts.fitting import forecaster_of
from water_envs.forecasts.history import (
    Forecaster,
    Past,
    expected_departures,
    read_by_covariates,
    unfitted,
)
from water_envs.forecasts.plants import covariates_of, layout_of, resting_value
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
    covariates = (each.signal.name for each in covariates_of(plant) if each.has_forecast)
    named = {signal: layout_of(plant).names(signal) for signal in (*covariates, *plant.data.names)}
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
class _LastWeek:
    """A signal's mean in each tick of the last week, in arrays of fixed size."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._layout = layout = layout_of(plant)
        size = layout.memory + 2 + math.ceil(_issue_interval(plant) / layout.tick)
        self._ticks = np.full(size, -1, dtype=np.int64)
        self._sums, self._counts = np.zeros(size), np.zeros(size)

    def _add(self, time: dt.datetime, value: float) -> None:
        tick = self._tick(instant(time))
        slot = tick % len(self._ticks)
        if self._ticks[slot] != tick:
            self._ticks[slot], self._sums[slot], self._counts[slot] = tick, 0.0, 0.0
        self._sums[slot] += value
        self._counts[slot] += 1

    def means(self, issued: float, time: dt.datetime) -> Array:
        """The ticks' means up to the instant (s) of a forecast, as a column. NaN if none came."""
        ticks = self._tick(issued) + np.arange(-self._layout.memory, 1)
        if not np.isin(ticks, self._ticks).any():  # The first reading came after the issue.
            ticks[-1] = self._tick(instant(time))
        slots = ticks % len(self._ticks)
        means = self._sums[slots] / np.maximum(self._counts[slots], 1)
        return np.where(self._ticks[slots] == ticks, means, np.nan)[:, None]

    def _tick(self, at: float) -> int:
        """A tick ends with the reading on its boundary."""
        return math.ceil((at - self._layout.step / 2) / self._layout.tick)


class OnlineForecast(_LastWeek):
    """The `history` forecast of one signal, from readings that come one at a time.

    With no reading yet it gives the weekly profile. Give times with their zone where the clocks
    change.

    It learns from the training part of `dataset`, or from all of it if it is not split. With no
    data set, or with several districts to draw from, the forecast is "the same as yesterday", moved
    by the last hour's change.
    """

    def __init__(self, plant: Plant, signal: str, dataset: Dataset | None = None) -> None:
        super().__init__(plant)
        self._names = self._layout.names(signal)
        self._valid = plant.signals[self._names[0]].valid
        records = {_record_of(site, signal) for site in (dataset.sites if dataset else ())}
        self._forecaster: Forecaster = unfitted(self._layout)
        self._covariates: tuple[str, ...] = ()
        if len(records) == 1 and (record := records.pop()) is not None:
            part = record.training or (0, len(record.values))
            self._forecaster = forecaster_of(record, self._layout, part)
            self._covariates = tuple(covariate.signal.name for covariate in record.covariates)

    def observe(self, time: dt.datetime, value: float) -> None:
        """Take in a reading, in the signal's unit, made at a local time. NaN is a lost one."""
        if math.isfinite(value):
            usual = self._forecaster.profile.mean(np.array(_clock(time)), self._layout.step)
            self._add(time, value - float(usual))

    def previews(
        self,
        time: dt.datetime,
        covariates: Mapping[str, "OnlineCovariate"] = {},
        foreseen: Mapping[str, float] = {},
    ) -> dict[str, float]:
        """The forecast's observations at the present local time, by name.

        It draws on the `covariates`, and on those of their forecasts' hours that are `foreseen`.
        """
        layout, forecaster = self._layout, self._forecaster
        starts = forecast_hours(self._plant, time)[:-1].tolist()
        past = Past(layout, self.means(starts[0], time))
        features = past.features(np.array([layout.memory]), forecaster.typical)
        departures = expected_departures(features, forecaster.weights[0, ..., None])
        ahead = np.array([_clock_at(start, time) for start in starts])[:, None, None]
        for name, correction in zip(self._covariates, forecaster.corrections, strict=True):
            if name in covariates and correction.is_used:
                coming = np.array([foreseen.get(each, np.nan) for each in layout.names(name)])
                departures = (
                    covariates[name]
                    .correcting(correction, starts[0], time)
                    .corrected(
                        np.zeros(1, int),
                        departures,
                        read_by_covariates(features),
                        coming[:, None, None],
                        ahead,
                    )
                )
        expected = (forecaster.profile.mean(ahead, layout.hour) + departures)[:, 0, 0]
        return dict(zip(self._names, expected.clip(*self._valid).tolist(), strict=True))


@remembers(shown="shown", history="history")
class OnlineCovariate(_LastWeek):
    """A covariate's readings, which come one at a time.

    Attributes:
        shown: The value that policies observe.
        history: The covariate's own forecast from its readings, if the data asks for one.
    """

    def __init__(self, plant: Plant, name: str, dataset: Dataset) -> None:
        super().__init__(plant)
        self._signal, record = plant.signals[name], _record_of(dataset.sites[0], name)
        self.shown = resting_value(self._signal)
        from_history = record is not None and record.forecast == "history"
        self.history = OnlineForecast(plant, name, dataset) if from_history else None

    def observe(self, time: dt.datetime | None, value: float, *, is_shown: bool) -> None:
        """Take in the latest value that is known at a local time. NaN is a lost one."""
        value = float(np.clip(value, *self._signal.valid))
        if is_shown:
            self.shown = value if math.isfinite(value) else resting_value(self._signal)
        if time is not None and math.isfinite(value):
            self._add(time, value)
            if self.history is not None:
                self.history.observe(time, value)

    def correcting(self, correction: Correction, issued: float, time: dt.datetime) -> Correcting:
        """A correction on these readings, whose tick 0 is that of the forecast `issued` (s)."""
        layout = self._layout
        firsts = issued + layout.step + layout.tick * np.arange(-layout.memory - 1, 0)
        clock = np.array([_clock_at(first, time) for first in firsts.tolist()])[:, None]
        return Correcting(layout, correction, self.means(issued, time), clock)


def _record_of(site: Site, name: str) -> Record | None:
    """The record of a data signal or of a covariate."""
    covariates = {c.signal.name: c.record for r in site.records.values() for c in r.covariates}
    return {**covariates, **site.records}.get(name)


def _issue_interval(plant: Plant) -> float:
    """The time between forecasts, s."""
    layout = layout_of(plant)
    return math.lcm(plant.preview_interval, layout.tick_steps) * layout.step


def _clock(time: dt.datetime) -> float:
    return time.replace(tzinfo=dt.UTC).timestamp() - FIRST_MONDAY


def _clock_at(at: float, like: dt.datetime) -> float:
    return _clock(dt.datetime.fromtimestamp(at, like.tzinfo or dt.UTC))

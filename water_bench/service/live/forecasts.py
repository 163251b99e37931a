"""The forecasts of a live controller: the user's, and beyond them its own."""

import math
import numbers
from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from water_bench.service.live.clock import Clock, as_time
from water_bench.service.readings import believable, fault_in
from water_envs import InputError
from water_envs.core.task.task import Task
from water_envs.forecasts.online import (
    OnlineCovariate,
    OnlineForecast,
    forecast_hours,
    forecast_names,
    instant,
)
from water_envs.forecasts.plants import covariates_of, resting_value
from water_envs.memory import remembers

_MOST_STAMPS = 100_000
_WORSE = "The policy was scored with a better forecast, and may do worse than its score."


@remembers(own="_remembered", told="_told", given="_given", issue="_issue")
class Forecasts:
    """The user's forecasts as far as they go, and forecasts from the readings beyond that."""

    def __init__(self, task: Task, needed: Collection[str]) -> None:
        self._plant = plant = task.plant
        self.names = forecast_names(plant)
        self.covariates = tuple(each.signal.name for each in covariates_of(plant))
        read = [signal for signal, names in self.names.items() if any(n in needed for n in names)]
        self._own = {
            signal: OnlineForecast(plant, signal, task.dataset)
            for signal in read
            if signal not in self.covariates
        }
        self._covariates = {
            name: OnlineCovariate(plant, name, task.dataset)
            for name in self.covariates
            if task.dataset and (self._own or name in read or name in needed)
        }
        self._remembered = {**self._own, **self._covariates}
        self.sources = tuple(self._remembered)
        """The readings that our own forecasts are made from."""
        self._drawbacks = {signal: _drawback(task, signal) for signal in self._own}
        self._told: list[str] = []
        self._given: dict[str, float] = {}
        self._issue = -1

    def by_lead(
        self, given: Mapping[str, Any], clock: Clock, now: datetime | None
    ) -> dict[str, Any]:
        """The arguments, with each whole forecast replaced by one observation for each hour."""
        spread = dict(given)
        for signal, names in self.names.items():
            whole = spread.pop(f"{signal}_forecast", None)
            if whole is None:
                continue
            if (stamped := _stamped(whole, f"{signal}_forecast", clock, now)) and now:
                spread |= self._hourly_means(signal, stamped, now)
                continue
            hours = np.asarray(whole, dtype=object)
            if hours.ndim != 1 or len(hours) > len(names):
                raise InputError(
                    f"Give {signal}_forecast as a list of at most {len(names)} hourly means, the "
                    f"present hour first, or as a Series with times. Its shape is {hours.shape}."
                )
            spread |= zip(names, hours, strict=False)
        return spread

    def _hourly_means(
        self, signal: str, stamped: Mapping[float, Any], now: datetime
    ) -> dict[str, Any]:
        """The mean of each hour that the values mostly cover, or else a bad value that it holds.

        A value lasts from its instant until the next, but no longer than their usual spacing.
        """
        names, edges = self.names[signal], forecast_hours(self._plant, now)
        starts, preview = np.array(sorted(stamped)), self._plant.signals[names[0]]
        gaps, believed = np.diff(starts), believable(preview, self._plant)
        usual = np.median(gaps) if len(gaps) else edges[1] - edges[0]
        # A tariff may change its spacing, as from quarter-hours today to hours tomorrow.
        lengths = np.append(gaps, gaps[-1:] if len(gaps) else usual)
        ends = starts + np.minimum(lengths, max(usual, edges[1] - edges[0]))
        means: dict[str, Any] = {}
        for name, begin, end in zip(names, edges, edges[1:], strict=False):
            shares = (np.minimum(ends, end) - np.maximum(starts, begin)).clip(0)
            if shares.sum() >= (end - max(begin, instant(now))) / 2:
                values = [stamped[start] for start in starts[shares > 0]]
                bad = [value for value in values if fault_in(value, preview, believed)]
                weights = shares[shares > 0]
                means[name] = (
                    bad[0] if bad else np.average(np.array(values, float), weights=weights)
                )
        return means or {names[0]: None}

    def observe(
        self, clock: Clock, readings: Mapping[str, float], given: Mapping[str, Any]
    ) -> list[str]:
        """Learn from this step's good readings, and from the covariates among those `given`.

        A covariate that is lost gets a warning, and never stops the controller.
        """
        for signal, forecast in self._own.items():
            if clock.time is not None and signal in readings:
                forecast.observe(clock.time, readings[signal])
        is_new, notes = clock.count // self._plant.preview_interval != self._issue, []
        for name, covariate in self._covariates.items():
            if fault := self._fault(name, given):
                notes.append(f"The reading {fault}. The forecast does without it.")
            covariate.observe(clock.time, math.nan if fault else given[name], is_shown=is_new)
        return notes

    def previews(
        self, clock: Clock, given: Mapping[str, Any]
    ) -> tuple[dict[str, float], list[str]]:
        """The forecasts and covariates as observations by name, and the warnings on them."""
        if (issue := clock.count // self._plant.preview_interval) != self._issue:
            self._issue, self._given = issue, {}
        previews = {name: covariate.shown for name, covariate in self._covariates.items()}
        notes = []
        for signal in (signal for signal in self.names if signal in self._remembered):
            names = self.names[signal]
            checked = {name: self._fault(name, given) for name in names if name in given}
            self._given |= {name: float(given[name]) for name in checked if not checked[name]}
            if not all(name in self._given for name in names):
                previews |= self._in_place_of_the_users(signal, clock.time)
            stand_in, drawback = self._stand_in(signal)
            if faults := [fault for fault in checked.values() if fault]:
                notes.append(f"{faults[0]}. {stand_in} for it.")
            elif any(name in self._given for name in names):
                self._told = [told for told in self._told if told != signal]
            elif drawback and signal not in self._told:
                self._told.append(signal)
                notes.append(f"No {signal}_forecast was given, so {drawback}")
        return previews | self._given, notes

    def _fault(self, name: str, given: Mapping[str, Any]) -> str | None:
        signal = self._plant.signals[name]
        fault = fault_in(given.get(name), signal, believable(signal, self._plant))
        return fault and f"{name} {fault}"

    def _forecast_of(self, signal: str) -> OnlineForecast | None:
        return self._own[signal] if signal in self._own else self._covariates[signal].history

    def _in_place_of_the_users(self, signal: str, time: datetime | None) -> dict[str, float]:
        if (forecast := self._forecast_of(signal)) is None:
            return dict.fromkeys(self.names[signal], resting_value(self._plant.signals[signal]))
        if time is None:
            raise InputError(
                f"A forecast of {signal} needs the local time. Give time=datetime.now()."
            )
        return forecast.previews(time, self._covariates, self._given)

    def _stand_in(self, signal: str) -> tuple[str, str]:
        """Words on what replaces the user's forecast, and on why that is worse, if it is."""
        if self._forecast_of(signal) is None:
            return "Nothing stands in", f"only past readings of {signal} are used. {_WORSE}"
        drawback = self._drawbacks.get(signal)
        made = f"it is made from past readings. {drawback}" if drawback else ""
        return "A forecast from past readings stands in", made


def _drawback(task: Task, signal: str) -> str:
    """Why a forecast from the readings is worse than that of episodes, if it is."""
    dataset = task.dataset
    if dataset is None or dataset.forecasts.get(signal) != "history":
        return _WORSE
    if len({site.records.get(signal) for site in dataset.sites}) > 1:
        return (
            "It has no weekly profile, since the data has several series to draw from. Give "
            f"your own, or choose one with data={{{signal!r}: {{'column': NAME}}}}."
        )
    return ""


def _stamped(forecast: Any, name: str, clock: Clock, now: datetime | None) -> dict[float, Any]:
    """The values of a Series or a dictionary by instant (s), or nothing if it has no times."""
    if not hasattr(forecast, "items") or np.ndim(forecast) > 1:
        return {}
    if len(forecast) > _MOST_STAMPS:
        raise InputError(f"{name} has over {_MOST_STAMPS:,} values. Give only the coming day.")
    pairs = list(forecast.items())
    if all(isinstance(label, numbers.Integral) for label, _ in pairs):
        return {}
    if now is None:
        raise InputError(f"{name} has times, so give the present one too: time=datetime.now().")
    zone, stamped = now.tzinfo or clock.zone, {}
    present = now.replace(tzinfo=zone)
    for label, value in pairs:
        try:
            time = as_time(getattr(label, "start_time", label))  # pandas' Period has one.
        except InputError as error:
            raise InputError(f"In the index of {name}: {error}") from error
        if time.tzinfo and zone is None:
            raise InputError(f"{name} has times with a zone. Give `time` with its zone too.")
        time = time if time.tzinfo else time.replace(tzinfo=zone or UTC)
        for fold in (time.fold, 1):  # When the clocks go back, a local time comes twice.
            at = instant(time.replace(fold=fold)) - instant(present) + instant(now)
            if at not in stamped:
                stamped[at] = value
                break
        else:
            raise InputError(f"{name} has two values for {time:%Y-%m-%d %H:%M}. Give one.")
    return stamped

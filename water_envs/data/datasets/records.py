"""From a user's source, or a track's own data, to records on the plant's steps."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from water_envs.data.datasets.dataset import FIRST_MONDAY, Record
from water_envs.data.datasets.packaged import OwnData, read_packaged
from water_envs.data.datasets.windows import Usable, extent_of, part_of
from water_envs.data.options import Options
from water_envs.data.series.conforming import Fitted, fit
from water_envs.data.series.resample import Timing, Track, resample
from water_envs.data.tables.samples import Samples, Zone, counted
from water_envs.data.tables.units import converts
from water_envs.errors import InputError
from water_envs.plant.signals import Array, Signal

_ROUNDING = 0.02  # Of a spacing: a sample this near to a step's start is on it.


@dataclass(frozen=True)
class Prepared:
    """A record whose split is still to be set, with what planning its windows needs."""

    record: Record
    usable: Usable
    digest: str
    first_step: int
    notes: tuple[str, ...] = ()


def from_source(
    content: Any, options: Options, signal: Signal, timing: Timing, time_unit: str, held: bool
) -> Prepared:
    """A user's file, array or pandas object."""
    from water_envs.data.series.reading import read_samples

    samples = read_samples(content, options, signal)
    fitted = fit(samples, options, signal, timing, time_unit)
    forecast = "column" if options.forecast_column is not None else options.forecast
    track, timed, notes = fitted.track, samples.times is not None, fitted.notes
    if forecast and not timed and not timing.starts_at_midnight:
        raise InputError(
            f"{samples.label}: a forecast needs the time of day, and it has no times. Give a file "
            "with a column of dates, or a pandas Series with dates as its index."
        )
    if forecast and not track.stamped:
        start = "its first row" if timing.starts_at_midnight else "time 0"
        notes.append(f"{samples.label}: it has no dates, so {start} is taken as Monday, 00:00.")
    record = _record("", fitted, timing, forecast, held, timed)
    usable = Usable(track, extent_of(track))
    if options.forecast_column is not None:
        issued = read_samples(content, replace(options, column=options.forecast_column), signal)
        column = _fit_like(issued, samples, fitted.factor, options, signal, timing, time_unit)
        on_steps = _on_steps_of(track, column, held)
        record = replace(record, issued=on_steps)
        lacking = np.isnan(on_steps) & ~np.isnan(track.values)
        usable = Usable(replace(track, values=np.where(lacking, np.nan, track.values)), usable.span)
        notes += column.notes
        if lacking.any():
            steps = counted(int(lacking.sum()), "step")
            notes.append(f"{samples.label}: episodes avoid the {steps} that have no forecast.")
    return Prepared(record, usable, fitted.digest, fitted.first_step, tuple(notes))


def from_package(own: OwnData, timing: Timing) -> list[Prepared]:
    """One for each column. All are split at the same dates."""
    table, prepared = read_packaged(own.file), []
    time, offsets = table["time"], table.get("offsets")
    for column in own.columns:
        values = table[column]
        good = ~np.isnan(values)
        digest = hashlib.sha256(values[good].astype("<f4").data).hexdigest()
        if own.training_mean is not None:
            training = values[slice(*part_of(0, len(values), "train"))]
            values = values * (own.training_mean / np.nanmean(training))
        track, _ = resample(time, values, offsets, timing, None)
        track = replace(track, zone=Zone.UNSTATED if offsets is None else Zone.LOCAL)
        first_step = round((track.origin - time[0]) / timing.step)
        fitted = Fitted(track, digest, first_step, [], time[good], values[good], 1.0)
        label = "" if offsets is None else column
        record = _record(label, fitted, timing, own.forecast, own.held, timed=True)
        whole = (-first_step, round((time[-1] - track.origin) / timing.step) + 1)
        prepared.append(Prepared(record, Usable(track, whole), digest, first_step))
    return prepared


def _fit_like(
    forecast: Samples,
    series: Samples,
    factor: float,
    options: Options,
    signal: Signal,
    timing: Timing,
    time_unit: str,
) -> Fitted:
    """A forecast column, in its series' unit unless it states one, and scaled as that was."""
    if np.array_equal(forecast.values, series.values, equal_nan=True):
        raise InputError(
            f"{series.label}: forecast_column holds the series itself. Give the column of its "
            "forecast, or forecast=perfect."
        )
    unit = forecast.unit or series.unit
    if options.mean is not None and unit == series.unit and not converts(unit or "", signal.unit):
        unit = None  # Only the shape of the series was used.
    forecast = replace(
        forecast,
        label=f"{series.label}, forecast",
        values=forecast.values * factor,
        unit=unit,
        notes=(),
    )
    return fit(forecast, replace(options, mean=None), signal, timing, time_unit)


def _record(
    label: str, fitted: Fitted, timing: Timing, forecast: str | None, held: bool, timed: bool
) -> Record:
    track, filled = fitted.track, None
    if held:
        _hold(fitted)
    elif forecast:
        filled = _filled(fitted)
    track.values.flags.writeable = False
    undated_monday = track.origin if timing.starts_at_midnight else 0.0
    monday = FIRST_MONDAY if track.stamped else undated_monday
    return Record(
        label,
        track.values,
        track.local_time,
        monday,
        track.stamped,
        timed,
        forecast=forecast,
        filled=filled,
    )


def _last_samples(fitted: Fitted) -> tuple[Any, Array, Array]:
    """For each step: the last sample by its start, the time since, and the time until the next."""
    track, times = fitted.track, fitted.times
    start = track.origin + track.step * np.arange(len(track.values))
    start += _ROUNDING * min(track.step, np.diff(times).min(initial=np.inf))
    last = np.maximum(times.searchsorted(start, "right") - 1, 0)
    return last, start - times[last], np.append(times[1:], np.inf)[last] - start


def _hold(fitted: Fitted) -> None:
    """Give a step in which no new sample comes the last one, in place of an interpolation."""
    values, step = fitted.track.values, fitted.track.step
    last, _, until = _last_samples(fitted)
    quiet = ~np.isnan(values) & (until >= step * (1 - 2 * _ROUNDING))
    values[quiet] = fitted.values[last[quiet]]


def _filled(fitted: Fitted) -> Any:
    step = fitted.track.step
    _, since, until = _last_samples(fitted)
    usual = np.median(np.diff(fitted.times)) if len(fitted.times) > 1 else step
    between = (since > 2 * _ROUNDING * step) & (until >= step * (1 - 2 * _ROUNDING))
    return between & np.isfinite(until) & (since + until > 1.5 * usual)


def _on_steps_of(track: Track, other: Fitted, held: bool) -> Array:
    """Another series of the same table, at the step nearest to each of the track's."""
    if held:
        _hold(other)
    values = other.track.values
    at = np.arange(len(track.values)) + round((track.origin - other.track.origin) / track.step)
    return np.where((at >= 0) & (at < len(values)), values.take(at, mode="clip"), np.nan)

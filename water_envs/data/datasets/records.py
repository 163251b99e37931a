"""Making records on the plant's steps, from a user's source or a track's own data."""

import datetime as dt
import hashlib
import zoneinfo
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from water_envs.data.datasets.dataset import FIRST_MONDAY, Record
from water_envs.data.datasets.packaged import OwnData, read_packaged
from water_envs.data.datasets.windows import UsableSeries, extent_of, part_of
from water_envs.data.options import Options
from water_envs.data.series.conforming import Conformed, conform
from water_envs.data.series.resample import Resampled, Timing, resample
from water_envs.data.tables.samples import Indices, Samples, Zone, counted, errors_labelled
from water_envs.data.tables.units import converts
from water_envs.data.times.zone_names import REGIONS, given_zone
from water_envs.durations import DAY
from water_envs.errors import InputError
from water_envs.plant.signals import Array, Signal

_ROUNDING = 0.02  # Of a spacing: a sample this near to a step's start is on it.


@dataclass(frozen=True)
class UnsplitRecord:
    """A record that is not yet split, with the facts needed to plan its windows."""

    record: Record
    usable: UsableSeries
    digest: str
    first_step: int
    notes: tuple[str, ...] = ()
    rescale: Callable[[slice], "UnsplitRecord"] | None = None

    def scaled_by(self, training: tuple[int, int] | None) -> "UnsplitRecord":
        """The record with the option `mean` applied to the training part, if there is one."""
        return self if training is None or self.rescale is None else self.rescale(slice(*training))


def from_source(
    content: Any, options: Options, signal: Signal, timing: Timing, time_unit: str
) -> UnsplitRecord:
    """The record of a user's file, array or pandas object."""
    from water_envs.data.series.reading import read_samples

    samples = read_samples(content, options, signal)
    issued = None
    if options.forecast_column is not None:
        issued = read_samples(content, replace(options, column=options.forecast_column), signal)
    make = partial(_from_samples, samples, issued, options, signal, timing, time_unit)
    return replace(make(slice(None)), rescale=None if options.mean is None else make)


def _from_samples(
    samples: Samples,
    issued: Samples | None,
    options: Options,
    signal: Signal,
    timing: Timing,
    time_unit: str,
    averaged: slice,
) -> UnsplitRecord:
    conformed = conform(samples, options, signal, timing, time_unit, averaged)
    forecast = "column" if options.forecast_column is not None else options.forecast
    resampled, timed, notes = conformed.resampled, samples.times is not None, conformed.notes
    if forecast and not timed and not timing.starts_at_midnight:
        raise InputError(
            f"{samples.label}: a forecast needs the time of day, and it has no times. Give a file "
            "with a column of dates, or a pandas Series with dates as its index."
        )
    if forecast and not resampled.stamped:
        start = "its first row" if timing.starts_at_midnight else "time 0"
        notes.append(f"{samples.label}: it has no dates, so {start} is taken as Monday, 00:00.")
    if options.market_zone is not None and forecast != "day-ahead":
        raise InputError(f"{samples.label}: market_zone is for forecast=day-ahead. Leave it out.")
    record = _record("", conformed, timing, forecast, timed)
    if options.timezone is not None and resampled.stamped:
        record = replace(record, zone=given_zone(options.timezone))
    usable = UsableSeries(resampled, extent_of(resampled))
    if forecast == "day-ahead":
        with errors_labelled(samples.label):
            record = replace(record, market_time=market_time(resampled, options.market_zone))
    if issued is not None:
        column = _conformed_like(
            issued, samples, conformed.factor, options, signal, timing, time_unit
        )
        on_steps = _on_steps_of(resampled, column)
        record = replace(record, issued=on_steps)
        lacking = np.isnan(on_steps) & ~np.isnan(resampled.values)
        usable = UsableSeries(
            replace(resampled, values=np.where(lacking, np.nan, resampled.values)), usable.span
        )
        notes += column.notes
        if lacking.any():
            steps = counted(int(lacking.sum()), "step")
            notes.append(f"{samples.label}: episodes avoid the {steps} that have no forecast.")
    return UnsplitRecord(record, usable, conformed.digest, conformed.first_step, tuple(notes))


def from_package(own: OwnData, timing: Timing) -> list[UnsplitRecord]:
    """A record for each column of a packaged file. All are split at the same dates."""
    table, prepared = read_packaged(own.file), []
    time, offsets = table["time"], table.get("offsets")
    for column in own.columns:
        values = table[column]
        good = ~np.isnan(values)
        digest = hashlib.sha256(values[good].astype("<f4").data).hexdigest()
        if own.training_mean is not None:
            training = values[slice(*part_of(0, len(values), "train"))]
            values = values * (own.training_mean / np.nanmean(training))
        resampled, _ = resample(time, values, offsets, timing, None, own.held)
        resampled = replace(resampled, zone=Zone.UNSTATED if offsets is None else Zone.LOCAL)
        first_step = round((resampled.origin - time[0]) / timing.step)
        conformed = Conformed(resampled, digest, first_step, [], time[good], values[good], 1.0)
        label = "" if offsets is None else column
        record = _record(label, conformed, timing, own.forecast, timed=True)
        record = replace(record, provenance="measured" if own.file.is_measured else "simulated")
        whole = (-first_step, round((time[-1] - resampled.origin) / timing.step) + 1)
        usable = UsableSeries(resampled, whole)
        if own.file.first_weekday is not None:
            record = replace(record, monday=time[0] - own.file.first_weekday * DAY)
            usable = replace(usable, monday=record.monday)
        prepared.append(UnsplitRecord(record, usable, digest, first_step))
    return prepared


def market_time(resampled: Resampled, market_zone: str | None) -> Callable[[Indices], Array] | None:
    """The clock by which a day-ahead market publishes, if that is not the series' own."""
    from water_envs.data.times.zones import offsets_in

    if market_zone is None:
        if resampled.zone is Zone.UTC:
            raise InputError(
                "its times are in UTC, and a day-ahead market publishes by its own time zone. Give "
                "timezone, as in timezone=Europe/Copenhagen, and market_zone if that differs."
            )
        return None
    if resampled.zone is Zone.UNSTATED:
        raise InputError("market_zone needs the zone of the file's own times too. Give timezone.")
    # Clocks change on the hour or the half hour. A forecast looks past the series' end.
    last = resampled.origin + len(resampled.values) * resampled.step + 2 * DAY
    instants = np.arange(resampled.origin // 1800 * 1800, last, 1800)
    offsets = offsets_in(market_zone, instants)
    changes = np.flatnonzero(np.diff(offsets, prepend=np.nan))
    steps = (instants[changes] - resampled.origin) / resampled.step
    return replace(resampled, offset_from=steps, offsets=offsets[changes]).local_time


def _conformed_like(
    forecast: Samples,
    series: Samples,
    factor: float,
    options: Options,
    signal: Signal,
    timing: Timing,
    time_unit: str,
) -> Conformed:
    """A forecast column, converted and rescaled like the series that it forecasts."""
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
    return conform(forecast, replace(options, mean=None), signal, timing, time_unit)


def _record(
    label: str, conformed: Conformed, timing: Timing, forecast: str | None, timed: bool
) -> Record:
    resampled, filled = conformed.resampled, None
    if forecast and not resampled.held:
        filled = _filled(conformed)
    resampled.values.flags.writeable = False
    undated_monday = resampled.origin if timing.starts_at_midnight else 0.0
    monday = FIRST_MONDAY if resampled.stamped else undated_monday
    return Record(
        label,
        resampled.values,
        resampled.local_time,
        monday,
        resampled.stamped,
        timed,
        forecast=forecast,
        filled=filled,
        zone=_evident_zone(resampled),
        first_instant=None if resampled.zone is Zone.UNSTATED else resampled.origin,
    )


def _evident_zone(resampled: Resampled) -> dt.tzinfo | None:
    """One offset over a few months may be a season's, so that tells no zone."""
    if resampled.zone is not Zone.LOCAL:
        return dt.UTC if resampled.zone is Zone.UTC else None
    steps = np.linspace(0, len(resampled.values) - 1, 24).astype(np.intp)
    instants = resampled.origin + steps * resampled.step
    offsets = [dt.timedelta(seconds=round(x)) for x in resampled.local_time(steps) - instants]
    if len(set(offsets)) == 1:
        return dt.timezone(offsets[0]) if np.ptp(instants) > 270 * DAY else None
    for zone in map(zoneinfo.ZoneInfo, REGIONS):
        if [dt.datetime.fromtimestamp(at, zone).utcoffset() for at in instants] == offsets:
            return zone
    return None


def _last_samples(conformed: Conformed) -> tuple[Any, Array, Array]:
    """For each step: the last sample by its start, the time since, and the time until the next."""
    resampled, times = conformed.resampled, conformed.times
    start = resampled.origin + resampled.step * np.arange(len(resampled.values))
    start += _ROUNDING * min(resampled.step, np.diff(times).min(initial=np.inf))
    last = np.maximum(times.searchsorted(start, "right") - 1, 0)
    return last, start - times[last], np.append(times[1:], np.inf)[last] - start


def _filled(conformed: Conformed) -> Any:
    """Which steps were interpolated across a gap."""
    step = conformed.resampled.step
    _, since, until = _last_samples(conformed)
    usual = np.median(np.diff(conformed.times)) if len(conformed.times) > 1 else step
    between = (since > 2 * _ROUNDING * step) & (until >= step * (1 - 2 * _ROUNDING))
    return between & np.isfinite(until) & (since + until > 1.5 * usual)


def _on_steps_of(resampled: Resampled, other: Conformed) -> Array:
    """The values of another column of the same table, at the nearest steps."""
    values = other.resampled.values
    at = np.arange(len(resampled.values)) + round(
        (resampled.origin - other.resampled.origin) / resampled.step
    )
    return np.where((at >= 0) & (at < len(values)), values.take(at, mode="clip"), np.nan)

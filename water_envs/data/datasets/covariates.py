"""Covariates on the steps of the series that they help to forecast.

A covariate's value in a step is the latest that is known when the step starts. It never changes
which episodes there are: where it has no value, the forecast does without it.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from water_envs.data.datasets.dataset import Covariate, Record
from water_envs.data.datasets.records import market_time
from water_envs.data.datasets.windows import part_of
from water_envs.data.options import Options
from water_envs.data.series.conforming import in_period, times_of
from water_envs.data.series.gauge import RAIN_UNIT, Gauge, column_signal, gauge_of
from water_envs.data.series.resample import Resampled
from water_envs.data.tables.samples import Samples, Zone, errors_labelled
from water_envs.data.tables.units import seconds_in
from water_envs.errors import InputError
from water_envs.plant.signals import Array, Signal

_USUAL_RANGES = {RAIN_UNIT: (0.0, 10.0), "°C": (-10.0, 40.0), "°F": (14.0, 104.0)}
_EARLY = 1e-4  # Of a step: the rounding error that a time may have.


class CovariateSource(NamedTuple):
    name: str
    content: Any
    options: Options


class _Read(NamedTuple):
    gauge: Gauge
    ends: Array
    """When each value becomes known, in steps of the series that is forecast."""


def covariate_of(
    source: CovariateSource, target: Record, steps: Resampled, time_unit: str, notes: list[str]
) -> Covariate:
    """Read a covariate of the `target`, which is already split. What was assumed joins `notes`."""
    from water_envs.data.series.reading import read_samples

    name, content, options = source
    # Nothing is filled in while reading, since that would draw on later samples.
    plainly = replace(options, between="line")
    samples, told = read_samples(content, plainly, column_signal(name)), list[str]()
    with errors_labelled(samples.label, told):
        read = _read(name, samples, options, steps, time_unit, told)
        gauge, count = read.gauge, len(steps.values)
        known = _on_steps(gauge, np.ceil(read.ends - _EARLY), steps.step, count)
        first, stop = target.training or part_of(*target.part, "train")
        told += _coverage(known, target)
        coming = None
        if options.forecast_column is not None:
            column = replace(plainly, column=options.forecast_column)
            issued = read_samples(content, column, column_signal(name))
            if np.array_equal(issued.values, samples.values, equal_nan=True):
                raise InputError(
                    "forecast_column holds the series itself. Give the column of its forecast, or "
                    "forecast=perfect."
                )
            issued = replace(issued, unit=issued.unit or samples.unit)
            coming = _as_it_came(_read(name, issued, options, steps, time_unit, []), steps, gauge)
        elif options.forecast in ("perfect", "day-ahead"):
            coming = _as_it_came(read, steps, gauge)
        if options.mean is not None:
            factor = _factor(known[first:stop], options.mean)
            known, coming = known * factor, None if coming is None else coming * factor
        if options.market_zone is not None and options.forecast != "day-ahead":
            raise InputError("market_zone is for forecast=day-ahead. Leave it out.")
        market = market_time(steps, options.market_zone) if options.market_zone else None
        signal = _signal(name, gauge, options, known[first:stop])
    notes += [f"{samples.label}: {note}" for note in told]
    known.flags.writeable = False
    kind = "column" if options.forecast_column is not None else options.forecast
    record = replace(
        target, values=known, forecast=kind, filled=None, issued=coming, market_time=market
    )
    return Covariate(signal, record)


def _read(
    name: str, samples: Samples, options: Options, steps: Resampled, unit: str, notes: list[str]
) -> _Read:
    notes += samples.notes
    times = times_of(samples, options, steps.step, unit, notes)
    if (times.offsets is not None) != steps.stamped:
        has, lacks = ("the series", "it") if steps.stamped else ("it", "the series")
        raise InputError(
            f"{has} has dates and {lacks} has none, so the two cannot be lined up. Give both with "
            "dates, or both with plain times from the same start."
        )
    samples = in_period(replace(samples, times=times), options, times.unit or unit)
    gauge = gauge_of(name, samples, options, seconds_in(times.unit or unit), unit, notes)
    ends, zones = gauge.ends, {times.zone, steps.zone}
    if gauge.offsets is not None and Zone.UNSTATED in zones:
        if Zone.UTC in zones:
            raise InputError(
                f"{'its' if times.zone is Zone.UTC else 'the series'} times are in UTC, and the "
                "other file states no zone, so the two may be hours apart. Give that one timezone."
            )
        if Zone.LOCAL in zones:
            notes.append("only one of it and the series has a zone, so both are taken to share it.")
        ends = _on_axis(ends + gauge.offsets, steps)
    return _Read(gauge, (ends - steps.origin) / steps.step)


def _on_axis(local: Array, steps: Resampled) -> Array:
    """The instants of local times. An hour that comes twice is taken as the later one."""
    changes = steps.origin + steps.offset_from * steps.step + steps.offsets
    return local - steps.offsets[np.maximum(changes.searchsorted(local, "right") - 1, 0)]


def _as_it_came(read: _Read, steps: Resampled, like: Gauge) -> Array:
    """Each value in the steps that it stands for, as a forecast gives it."""
    gauge = read.gauge
    if gauge.unit != like.unit:
        raise InputError(f"its forecast is in {gauge.unit}, and must be in {like.unit} as it is.")
    firsts = np.floor(read.ends - gauge.lengths / steps.step + _EARLY)
    return _on_steps(gauge, firsts, steps.step, len(steps.values))


def _on_steps(gauge: Gauge, firsts: Array, step: float, count: int) -> Array:
    """The mean in each step, if each value lasts for its own length from its first step."""
    spans = np.ceil(gauge.lengths / step - 0.02).clip(1, count).astype(np.intp)
    spans[(firsts >= count) | (firsts + spans <= 0)] = 0
    within = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
    at = np.repeat(firsts, spans).astype(np.intp) + within
    seconds = np.repeat(gauge.lengths / np.maximum(spans, 1), spans)
    inside = (at >= 0) & (at < count)
    covered, sums = (
        np.bincount(at[inside], weights[inside], count)
        for weights in (seconds, seconds * np.repeat(gauge.values, spans))
    )
    # A row from before the first step may still hold.
    earlier = np.flatnonzero(firsts < 0)[-1:]
    since = float(firsts[earlier][0]) if len(earlier) else -np.inf
    last = np.maximum.accumulate(np.where(covered > 0, np.arange(count), since))
    if gauge.omits_zeros:
        values = sums / step
    else:
        means = sums / np.where(covered > 0, covered, 1)
        before = gauge.values[earlier][0] if len(earlier) else np.nan
        values = np.where(last < 0, before, means[last.clip(0).astype(np.intp)])
    return np.where((np.arange(count) - last) * step <= gauge.lasts, values, np.nan)


def _coverage(known: Array, target: Record) -> list[str]:
    lacking = np.isnan(known[~np.isnan(target.values)]).mean()
    if lacking == 1:
        raise InputError(
            "its times do not overlap those of the series that it should help to forecast. Check "
            "the file, date_format, start and end."
        )
    if lacking < 0.01:
        return []
    return [
        f"it has no value for {lacking:.0%} of the series' steps, where the forecast does without "
        "it. The series' own start and end keep episodes to the dates that it covers."
    ]


def _factor(training: Array, wanted: float) -> float:
    mean = np.nanmean(training) if np.isfinite(training).any() else 0.0
    if mean * wanted <= 0:
        raise InputError(
            f"its mean in the training part is {mean:g}, which no positive factor turns into "
            f"{wanted:g}. Change mean, or leave it out."
        )
    return float(wanted / mean)


def _signal(name: str, gauge: Gauge, options: Options, training: Array) -> Signal:
    usual = _USUAL_RANGES.get(gauge.unit or "") if options.mean is None else None
    low, high = usual or _usual_range(training[~np.isnan(training)], gauge.is_rain)
    low = low if options.low is None else options.low
    high = high if options.high is None else options.high
    unit = gauge.unit or (RAIN_UNIT if gauge.is_rain else "-")
    return covariate_signal(name, unit, low, high, is_rain=gauge.is_rain)


def covariate_signal(name: str, unit: str, low: float, high: float, *, is_rain: bool) -> Signal:
    """The observation that holds a covariate."""
    valid = (0 if is_rain else -math.inf, math.inf)
    return Signal(name, unit, low, high, "the latest value that is known", valid)


def _usual_range(training: Array, is_rain: bool) -> tuple[float, float]:
    """Round numbers that hold most of the early values, so that later ones do not move them."""
    for values in (training[: len(training) // 3], training):
        if len(values) and np.ptp(values):
            low, high = np.quantile(values[values != 0], (0.02, 0.98))
            if is_rain or np.mean(values == 0) > 0.02:
                low, high = min(low, 0.0), max(high, 0.0)
            if low < high:
                unit = 2.0 ** math.floor(math.log2(high - low))
                return unit * math.floor(low / unit), unit * math.ceil(high / unit)
    level = float(training[0]) if len(training) and not is_rain else 0.0
    return (0.0, 1.0) if is_rain else (level - 1 - abs(level), level + 1 + abs(level))

"""Conforming a series to a plant's signal: its period, unit, range and step."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from water_envs.data.options import Options
from water_envs.data.series.resample import Resampled, Timing, resample
from water_envs.data.tables.samples import (
    DAY,
    Samples,
    Times,
    counted,
    duration_text,
    errors_labelled,
)
from water_envs.data.tables.units import convert, duration, seconds_in
from water_envs.errors import InputError
from water_envs.plant.signals import Array, Signal


@dataclass(frozen=True)
class Conformed:
    """A resampled series, which starts `first_step` steps into the source that `digest` names.

    `values` are the good samples at `times` (s, on the axis of the resampled origin), in the
    plant's unit and multiplied by `factor`, which the option `mean` sets.
    """

    resampled: Resampled
    digest: str
    first_step: int
    notes: list[str]
    times: Array
    values: Array
    factor: float


def conform(
    samples: Samples,
    options: Options,
    signal: Signal,
    timing: Timing,
    time_unit: str,
    averaged: slice = slice(None),
) -> Conformed:
    """Cut, convert, check and resample a series. The option `mean` is for the `averaged` steps."""
    notes = list(samples.notes)
    with errors_labelled(samples.label, notes):
        conformed = _conform(samples, options, signal, timing, time_unit, averaged, notes)
    return replace(conformed, notes=[f"{samples.label}: {note}" for note in conformed.notes])


def _conform(
    samples: Samples,
    options: Options,
    signal: Signal,
    timing: Timing,
    time_unit: str,
    averaged: slice,
    notes: list[str],
) -> Conformed:
    known = samples.values[~np.isnan(samples.values)]
    digest = hashlib.sha256(known.astype("<f4").data).hexdigest()
    times = times_of(samples, options, timing.step, time_unit, notes)
    stamped = times.offsets is not None
    scale = seconds_in(times.unit or time_unit)
    first_time = times.values[0] * scale

    samples = in_period(replace(samples, times=times), options, times.unit or time_unit)
    assert samples.times is not None
    time = samples.times.values * scale
    if timing.starts_at_midnight and not stamped and time[0] % DAY:
        notes.append(f"it has no dates, so row {samples.rows[0]} is taken as midnight.")
    values = samples.values
    unit = options.unit or samples.unit
    if unit is not None:
        try:
            values = convert(values, unit, signal.unit)
        except InputError:
            if options.mean is None or options.unit is not None:
                raise
            notes.append(
                f"its unit, {unit}, does not convert to {signal.unit}, so only its shape is used."
            )
    max_gap = None
    if options.max_gap is not None:
        max_gap = duration(options.max_gap, time_unit if stamped else times.unit or time_unit)
    resampled, gap_notes = resample(
        time, values, samples.times.offsets, timing, max_gap, samples.held, samples.on_change
    )
    notes += gap_notes
    if np.isnan(resampled.values).all():
        raise InputError(
            f"it lasts {duration_text(time[-1] - time[0])}, which is less than one step. Give "
            "longer data, or check time_unit or spacing."
        )

    factor = 1.0
    if options.mean is not None:
        if np.isnan(resampled.values[averaged]).all():
            raise InputError("its training part is all one gap, so it has no mean. Move start.")
        mean = float(np.nanmean(resampled.values[averaged]))
        if mean * options.mean <= 0:
            raise InputError(
                f"its mean is {mean:g}, which no positive factor turns into {options.mean:g}. "
                "Change mean, or leave it out."
            )
        factor = options.mean / mean
        values = values * factor
        resampled.values[:] *= factor
    _refuse_impossible(values, samples, signal)
    notes += _range_notes(values, samples, signal, unit, options)
    # Averaging can leave a value one rounding error outside the valid range.
    resampled.values.clip(*signal.valid, out=resampled.values)
    first_step = round((resampled.origin - first_time) / timing.step)
    resampled, good = replace(resampled, zone=times.zone), ~np.isnan(values)
    return Conformed(resampled, digest, first_step, notes, time[good], values[good], factor)


def times_of(
    samples: Samples, options: Options, step: float, time_unit: str, notes: list[str]
) -> Times:
    """The samples' times. Rows that have none are `spacing` apart, or else a `step` (s)."""
    times = samples.times
    if times is None:
        given = options.spacing
        step = step if given is None else duration(given, time_unit, "spacing")
        if not 0 < step < np.inf:
            raise InputError(f"spacing={given!r} is no time between rows. Give one such as 1h.")
        step /= seconds_in(time_unit)
        times = Times(np.arange(len(samples.values), dtype=np.float64) * step, time_unit)
    elif times.unit is None:
        notes.append(f"its times have no unit, and are taken as {time_unit}; time_unit says which.")
    notes += times.notes
    return times


def in_period(samples: Samples, options: Options, unit: str) -> Samples:
    """The samples from `start` to `end`."""
    assert samples.times is not None
    if options.start is not None or options.end is not None:
        from water_envs.data.series.period import within

        samples = samples.take(within(samples.times, options, unit))
    if np.isnan(samples.values).all():
        raise InputError("it has no numbers in the period asked for. Check column, start and end.")
    return samples


def _refuse_impossible(values: Array, samples: Samples, signal: Signal) -> None:
    low, high = signal.valid
    wrong = np.flatnonzero((values < low) | (values > high))
    if len(wrong):
        first = wrong[0]
        bound = f"below {low:g}" if values[first] < low else f"above {high:g}"
        raise InputError(
            f"row {samples.rows[first]} has {samples.values[first]:g}, but {signal.name} cannot be "
            f"{bound} {signal.unit} ({counted(len(wrong), 'such value')} in all). Empty a cell to "
            "have it interpolated, or leave the period out with start and end."
        )


def _range_notes(
    values: Array, samples: Samples, signal: Signal, unit: str | None, options: Options
) -> list[str]:
    """Refuse a series of the wrong size altogether, and tell of values well out of range."""
    width = signal.high - signal.low
    usual = f"the plant's usual {signal.low:g} to {signal.high:g} {signal.unit}"
    typical, largest = float(np.nanmedian(values)), float(np.nanmax(np.abs(values)))
    far = not signal.low - 2 * width <= typical <= signal.high + 2 * width
    if signal.low > 0:
        far |= float(np.nanmean(values)) < signal.low / 3
    tiny = signal.low == 0 and 0 < largest < signal.high / 50
    if options.mean is None and (far or (tiny and unit is None)):
        raise InputError(
            f"its values are about {typical:.4g} {signal.unit}, far outside {usual}. If they are "
            f"not in {unit or signal.unit}, give unit. To rescale them to the plant, give mean, as "
            f"in mean={signal.low + width / 2:g}. Or size the plant to them, with its parameters."
        )
    if options.mean is None and tiny:
        return [f"its values, at most {largest:.4g}, are tiny beside {usual}; mean rescales them."]
    beyond = np.maximum(signal.low - values, values - signal.high)
    if count := int((beyond > width / 4).sum()):
        worst = int(np.nanargmax(beyond))
        return [
            f"it has {counted(count, 'value')} well outside {usual}, as far as "
            f"{values[worst]:.4g} in row {samples.rows[worst]}; check unit, or rescale with mean."
        ]
    return []

"""Reading a plant's log, and putting it on the steps of the data that its episodes run on."""

import datetime as dt
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from water_envs import InputError, Plant, Signal
from water_envs.data import DataWarning
from water_envs.data.datasets.dataset import Record
from water_envs.data.options import unpack
from water_envs.data.series.conforming import Conformed, conform
from water_envs.data.series.resample import Resampled, Timing
from water_envs.data.tables.file_key import StoredFile
from water_envs.data.tables.samples import Indices, Zone
from water_envs.data.tables.units import seconds_in
from water_envs.errors import refuse_unknown
from water_envs.plant.base import step_seconds
from water_envs.plant.signals import Array

_STATE_OVERSHOOT, _ACTION_OVERSHOOT = 0.1, 0.5
"""Of its range: how far a reading may lie beyond what the plant allows, before it is refused."""
_ROUNDING = 0.02
"""Of a step or a spacing: times that are this close are the same."""
_DECIMALS = 9
"""A long sum's rounding must not turn a pump that is on into one that is nearly on."""


@dataclass(frozen=True)
class LoggedSignal:
    """A signal on the data's steps, with NaN where the log does not reach.

    Attributes:
        values: A state at the start of each step, or an actuator's mean during it. They run from
            the data's first step to the one after its last.
        spacing: The usual time between samples, in s. None if they are stored on change.
        extent: The times of the first and the last sample, as text.
        noise: The standard deviation of what looks like a meter's noise in an actuator's samples.
        jitter: Other noise of that size, put on the steps as the samples were.
    """

    values: Array
    spacing: float | None
    extent: str
    noise: float
    jitter: Array

    def at(self, steps: Indices) -> Array:
        return np.where(steps < 0, np.nan, self.values.take(steps, mode="clip"))


def read_log(sources: Mapping[str, Any], plant: Plant, data: Record) -> dict[str, LoggedSignal]:
    """Each signal of the keyword `recorded`, on the steps of one series of the data."""
    states, actions = plant.process_states.names, plant.actions.names
    if not isinstance(sources, Mapping):
        raise InputError(
            f"Give recorded by name, as in recorded={{'{states[0]}': 'log.csv', "
            f"'{actions[0]}': 'log.csv'}}."
        )
    refuse_unknown("state or actuator in recorded:", sources, (*states, *actions))
    if missing := [name for name in actions if name not in sources]:
        raise InputError(f"recorded lacks {', '.join(missing)}. Give a log of every actuator.")
    if not any(name in sources for name in states):
        raise InputError(f"recorded has no state. Give a log of one at least, such as {states[0]}.")
    names = [name for name in (*states, *actions) if name in sources]
    return {name: _read(plant.signals[name], sources[name], plant, data) for name in names}


def time_text(seconds: float, dated: bool, plant: Plant) -> str:
    if dated:
        return str(np.datetime64(round(seconds / 60), "m")).replace("T", " ")
    return f"{seconds / seconds_in(plant.time_unit):,g} {plant.time_unit}"


def _read(signal: Signal, source: Any, plant: Plant, data: Record) -> LoggedSignal:
    from water_envs.data.series.reading import read_samples  # It loads pandas.

    content, options = unpack(signal.name, source)
    for name in ("forecast", "forecast_column", "market_zone"):
        if getattr(options, name) is not None:
            raise InputError(f"No policy sees the log of {signal.name}. Leave {name} out of it.")
    is_action, step = signal.name in plant.actions.names, step_seconds(plant)
    low, high = (signal.low, signal.high) if is_action else signal.valid
    room = (_ACTION_OVERSHOOT if is_action else _STATE_OVERSHOOT) * (signal.high - signal.low)
    readable = replace(signal, valid=(low - room, high + room))
    samples = read_samples(
        StoredFile.at(content) if isinstance(content, Path) else content, options, readable
    )
    if signal.levels and options.between is None:
        samples = replace(samples, held=True)
    timing = Timing(step, plant.parameters.steps, starts_at_midnight=False)
    read = conform(samples, options, readable, timing, plant.time_unit)
    for note in (*read.notes, *_on_the_clocks(samples.label, read.resampled, data)):
        warnings.warn(note, DataWarning, stacklevel=2)

    starts = _step_starts(read.resampled, data)
    spacing = float(np.median(np.diff(read.times))) if len(read.times) > 1 else step
    noise, jitter = 0.0, np.zeros(len(starts))
    if is_action:
        held = samples.held or (options.between is None and spacing < step * (1 + _ROUNDING))
        values = _means(read.times, _on_levels(signal, read.values), starts, step, held)
        if signal.levels is None:
            noise, jitter = _jitter(read, partial(_means, starts=starts, step=step, held=held))
    elif samples.held:
        values = read.values[np.maximum(read.times.searchsorted(starts, "right") - 1, 0)]
    else:
        values = np.interp(starts, read.times, read.values)
    values = np.where(_reaches(read, starts, spacing), values, np.nan)
    ends = read.times[[0, -1]] + read.resampled.offsets[[0, -1]]
    return LoggedSignal(
        values if is_action else values.clip(low, high),
        None if samples.on_change else spacing,
        " to ".join(time_text(end, data.dated, plant) for end in ends),
        noise,
        jitter,
    )


def _on_the_clocks(label: str, log: Resampled, data: Record) -> list[str]:
    """Refuse a log whose times cannot be matched with the data's, or note what was assumed."""
    if log.stamped != data.dated:
        which = "it has dates and the data has none" if log.stamped else "only the data has dates"
        raise InputError(f"{label}: {which}, so they cannot be lined up. Give both their times.")
    if log.zone is Zone.UTC and data.first_instant is None:
        return [f"{label}: it is in UTC, so the data's times are taken as UTC too; give timezone."]
    if log.zone is Zone.UNSTATED and data.zone is dt.UTC:
        return [f"{label}: the data is in UTC, so these times are taken as UTC too; give timezone."]
    return []


def _step_starts(log: Resampled, data: Record) -> Array:
    """When each of the data's steps starts, on the axis of the log's own times."""
    steps = np.arange(len(data.values) + 1)
    if data.first_instant is not None and log.zone is not Zone.UNSTATED:
        return data.first_instant + steps * log.step
    # By the clock on the wall. Its first hour in autumn is told from the repeat by the data's own.
    clock = data.local_time(steps)
    changes = log.origin + log.offset_from * log.step
    before, after = (
        log.offsets[(changes + offsets).searchsorted(clock, "right").clip(min=1) - 1]
        for offsets in (np.append(log.offsets[0], log.offsets[:-1]), log.offsets)
    )
    repeated = clock <= np.maximum.accumulate(np.append(-np.inf, clock[:-1]))
    return clock - np.where(repeated, after, before)


def _reaches(read: Conformed, starts: Array, spacing: float) -> Any:
    """Whether the log has each of these times: it is no long gap, or a sample was taken then."""
    grid = read.resampled
    at = np.floor((starts - grid.origin) / grid.step + _ROUNDING).astype(np.intp)
    inside = (at >= 0) & (at < len(grid.values)) & ~np.isnan(grid.values.take(at, mode="clip"))
    near = _ROUNDING * min(spacing, grid.step)
    sampled = read.times.searchsorted(starts + near) > read.times.searchsorted(starts - near)
    return inside | sampled


def _on_levels(action: Signal, values: Array) -> Array:
    """Readings close to one of an actuator's levels are that level. Others are a part of a step."""
    if action.levels is None:
        return values
    levels = np.array(action.levels)
    nearest = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, values)]
    close = np.abs(values - nearest) < _STATE_OVERSHOOT * np.diff(levels).min()
    return np.where(close, nearest, values).clip(levels[0], levels[-1])


def _jitter(read: Conformed, on_steps: Callable[[Array, Array], Array]) -> tuple[float, Array]:
    """The size of the noise in some samples, and other noise of that size on the steps.

    Noise that persists over a few fine samples shows only in the steps' means, so both are tried.
    """
    normal = np.random.default_rng(0).standard_normal
    of_samples = _white_noise(read.values)
    jitter = on_steps(read.times, of_samples * normal(len(read.times)))
    of_steps = _white_noise(read.resampled.values)
    if of_steps**2 > np.mean(np.diff(jitter) ** 2):  # Its moves would be over twice as costly.
        return of_steps, of_steps * normal(len(jitter))
    return of_samples, jitter


def _white_noise(values: Array) -> float:
    """The standard deviation of any white noise. Lasting moves and smooth curves add nothing.

    In second differences, such noise has 6 times its variance and -4 times with the neighbour. A
    lasting move has 2 and -1 times its square, so it cancels in this sum.
    """
    bends = np.diff(values, 2)
    terms = -(bends[1:] ** 2 + bends[:-1] ** 2) / 4 - bends[1:] * bends[:-1]
    known = terms[np.isfinite(terms)]
    return float(np.sqrt(max(known.mean(), 0))) if len(known) else 0.0


def _means(times: Array, values: Array, starts: Array, step: float, held: bool) -> Array:
    """The mean in each step, with samples `held` until the next or else joined by lines."""
    if not held and len(times) > 1 and np.median(np.diff(times)) > step * (1 - _ROUNDING):
        return np.interp(starts, times, values)
    during = values[:-1] if held else (values[:-1] + values[1:]) / 2
    edges = np.r_[times[0] - step, times, times[-1] + step]
    totals = np.append(0, np.cumsum(np.r_[values[0], during, values[-1]] * np.diff(edges)))
    means = (np.interp(starts + step, edges, totals) - np.interp(starts, edges, totals)) / step
    return means.round(_DECIMALS)

"""Resampling onto the plant's steps. Long gaps stay gaps."""

from dataclasses import dataclass, replace

import numpy as np

from water_envs.data.tables.samples import Indices, Zone, counted, duration_text
from water_envs.data.times.spacing import usual_spacing
from water_envs.durations import DAY
from water_envs.errors import InputError
from water_envs.plant.signals import Array

MAX_STEPS = 60_000_000  # Over eleven years of six-second steps.
SHORT_GAP_SAMPLES = 4
SHORT_GAP_SHARE_OF_EPISODE = 0.02
_ROUNDING = 0.02  # Of a spacing: a sample this near to a step's start is on it.
_CHUNK = 1 << 20  # Steps resampled at once, to bound the memory.


@dataclass(frozen=True)
class Timing:
    """A plant's step (s), its nominal episode (steps), and whether episodes start at midnight."""

    step: float
    steps: int
    starts_at_midnight: bool


@dataclass(frozen=True, eq=False)
class Resampled:
    """A series with one value for each step, and NaN in long gaps. Step 0 is at `origin` (s).

    From each step in `offset_from`, the local clock is ahead by that entry of `offsets` (s).
    """

    values: Array
    origin: float
    step: float
    stamped: bool
    offset_from: Array
    offsets: Array
    zone: Zone = Zone.UNSTATED
    longest: float = np.inf  # s: the longest time that its samples cover with no long gap.
    held: bool = False  # Whether each sample lasts until the next.

    def local_time(self, steps: Indices) -> Array:
        period = np.maximum(self.offset_from.searchsorted(steps, "right") - 1, 0)
        return self.origin + steps * self.step + self.offsets[period]


def resample(
    time: Array,
    values: Array,
    offsets: Array | None,
    timing: Timing,
    max_gap: float | None,
    held: bool = False,
    on_change: bool = False,
) -> tuple[Resampled, list[str]]:
    """Resample values at rising times (s), as `Samples` describes them. Not all may be NaN."""
    good = ~np.isnan(values)
    missing_before = np.cumsum(~good)[good]
    trimmed = missing_before[0] + (~good).sum() - missing_before[-1]
    origin = time[0] if offsets is None and timing.starts_at_midnight else time[good][0]
    next_row = np.append(time[1:], time[-1])[good]
    time, values = time[good], values[good]
    local = np.zeros(len(time)) if offsets is None else offsets[good]
    if offsets is not None and timing.starts_at_midnight:
        origin -= (origin + local[0]) % DAY

    interval = np.diff(time) if len(time) > 1 else np.array([timing.step])
    usual, regular = usual_spacing(interval)
    lost = np.where(interval > 1.5 * usual, interval - usual, 0.0)
    missing = np.diff(missing_before) if len(time) > 1 else np.zeros(1)
    if on_change and max_gap is None and len(time) > 1:
        lost = time[1:] - next_row[:-1]  # Only from a value that is marked as missing.
        usual = np.full(len(interval), np.median(interval))
    elif not regular:
        lost = np.maximum(lost, interval * missing / (missing + 1))
    if max_gap is None:
        share = SHORT_GAP_SHARE_OF_EPISODE * timing.steps * timing.step
        long = lost > np.maximum((SHORT_GAP_SAMPLES + _ROUNDING) * usual, share)
    else:
        long = lost > max_gap + _ROUNDING * np.minimum(usual, interval)
    short = ~long & ((lost > 0) | (missing > 0))

    position = (time - origin) / timing.step
    spacing = np.append(usual, usual[-1]) / timing.step
    if not regular:
        spacing = np.minimum(
            spacing, np.append(interval, interval[-1])[: len(spacing)] / timing.step
        )
    spacing = spacing[: len(time)]
    steps = position[-1] + (spacing[-1] if timing.starts_at_midnight else min(spacing[-1], 1))
    if steps > MAX_STEPS:
        raise InputError(
            f"it covers {steps:,.0f} steps of {duration_text(timing.step)}, and the limit is "
            f"{MAX_STEPS:,} steps. Take a part with start and end, or check time_unit."
        )
    nearest = np.rint(position)
    closest = np.minimum(np.append(interval, np.inf), np.append(np.inf, interval))[: len(time)]
    rounded = np.abs(position - nearest) < _ROUNDING * np.minimum(closest / timing.step, 1)
    position = np.where(rounded, nearest, position)

    stretches = _stretches(position, spacing, np.flatnonzero(long), timing.starts_at_midnight, held)
    grid = np.full(max(stretches[-1][-1], 0), np.nan)
    for first, stop, begin, end in stretches:
        at, known = position[first:stop], values[first:stop]
        if not held:
            at, known = _refilled(at, known, spacing[first:stop])
        for chunk in range(begin, end, _CHUNK):
            until = min(chunk + _CHUNK, end)
            grid[chunk:until] = (_held_on_steps if held else _on_steps)(at, known, chunk, until)

    changes = np.flatnonzero(np.diff(local, prepend=np.nan))
    longest = max(position[stop - 1] + spacing[stop - 1] - position[i] for i, stop, *_ in stretches)
    resampled = Resampled(
        grid, float(origin), timing.step, offsets is not None, position[changes], local[changes]
    )
    resampled = replace(resampled, longest=longest * timing.step, held=held)
    notes, filled = [], "held" if held else "interpolated"
    if len(time) > 1 and interval.min() > 2 * timing.steps * timing.step:
        notes.append(
            f"its samples are {duration_text(interval.min())} or more apart, which is longer than "
            f"an episode, so nearly all of its {len(grid):,} steps are {filled}."
        )
    if short.any():
        widest = duration_text(interval[short].max())
        notes.append(
            f"{'held the last value through' if held else filled} "
            f"{counted(short.sum(), 'short gap')} (at most {widest} between "
            "good values); max_gap sets what is short."
        )
    if long.any():
        notes.append(
            f"no episode spans its {counted(long.sum(), 'long gap')} (up to "
            f"{duration_text(lost[long].max())}); raise max_gap to fill more."
        )
    if trimmed:
        notes.append(f"left out {counted(trimmed, 'missing value')} at its start or end.")
    return resampled, notes


def _stretches(
    position: Array, spacing: Array, breaks: Indices, whole_days: bool, held: bool
) -> list[tuple[int, int, int, int]]:
    """For each stretch between long gaps, its range of samples and its range of steps."""
    first, last = np.append(0, breaks + 1), np.append(breaks, len(position) - 1)
    begin = np.ceil(position[first])
    # A sample stands for one spacing. Coarse data is not extrapolated that far, unless the plant
    # runs by the day: 24 hourly values are a day.
    lasts = spacing[last] if whole_days else np.minimum(spacing[last], 1)
    if whole_days and not held:
        begin = np.minimum(begin, np.ceil(position[first] - spacing[first] * (1 - _ROUNDING)))
    end = np.floor(position[last] + lasts * (1 + _ROUNDING / np.maximum(lasts, 1)))
    columns = (first, last + 1, np.maximum(begin, 0).astype(int), end.astype(int))
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _refilled(position: Array, values: Array, spacing: Array) -> tuple[Array, Array]:
    """Put back, by interpolation, the samples that data finer than the step has lost."""
    interval = np.diff(position)
    parts = np.where(spacing[:-1] < 1, np.rint(interval / spacing[:-1]), 1).clip(1, 1000)
    if (parts == 1).all():
        return position, values
    index = np.append(0, np.cumsum(parts))
    filled = np.interp(np.arange(index[-1] + 1), index, position)
    return filled, np.interp(filled, position, values)


def _held_on_steps(position: Array, values: Array, begin: int, end: int) -> Array:
    """The mean over time in each step, with each sample held until the next."""
    last = position.searchsorted(np.arange(begin, end), "right") - 1
    inside = np.arange(last[0] + 1, position.searchsorted(end))
    at = position[inside]
    change = (values[inside] - values[inside - 1]) * (np.ceil(at) - at)
    return values[last] + np.bincount(at.astype(np.intp) - begin, change, minlength=end - begin)


def _on_steps(position: Array, values: Array, begin: int, end: int) -> Array:
    """The mean over time in a step with several samples; otherwise the value at its start."""
    first, stop = position.searchsorted([begin, end])
    near = slice(max(first - 1, 0), stop + 1)
    result = np.interp(np.arange(begin, end), position[near], values[near])
    at, inside = position[first:stop], values[first:stop]
    step = np.floor(at)
    index = step.astype(np.intp) - begin
    several = np.bincount(index, minlength=end - begin) > 1
    if several.any():
        held = np.minimum(np.append(at[1:], np.inf), step + 1) - at
        change = np.bincount(index, held * (inside - result[index]), minlength=end - begin)
        result[several] += change[several]
    return result

"""Finding where episodes may start: clear of long gaps, in the split, and at matching times."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from water_envs.data.datasets.dataset import FIRST_MONDAY, WEEKDAYS, WindowChoice
from water_envs.data.series.resample import Resampled, Timing
from water_envs.data.tables.samples import Indices, Zone, duration_text
from water_envs.durations import DAY
from water_envs.errors import InputError

VARIED = "train-varied"
SPLITS = {"train": (0, 3), "validation": (3, 4), "test": (4, 5), VARIED: (0, 3)}  # In fifths.


@dataclass(frozen=True)
class UsableSeries:
    """A series with NaN where no episode may go, and the span of steps that a split divides."""

    resampled: Resampled
    span: tuple[int, int]
    table: object = None
    """Series without dates share their times if they have the same, other than None."""
    monday: float | None = None
    """The time of a Monday's midnight, if a series without dates is known to have one there."""


@dataclass(frozen=True)
class WindowPlan:
    """The windows that episodes can draw, and the episodes' length in steps."""

    steps: int
    windows: int
    choices: tuple[WindowChoice, ...]
    ranges: dict[str, tuple[int, int]]
    training: dict[str, tuple[int, int]]
    """The training part of each series that is split."""
    notes: list[str]


@dataclass(frozen=True)
class _Candidates:
    """Possible starts of a group of series, and how many unbroken steps follow each."""

    starts: dict[str, Indices]
    room: Indices
    time_of_day: Indices | None = None
    weekday: Indices | None = None

    def where(self, keep: np.ndarray) -> "_Candidates":
        starts = {name: at[keep] for name, at in self.starts.items()}
        times = (None if z is None else z[keep] for z in (self.time_of_day, self.weekday))
        return _Candidates(starts, self.room[keep], *times)

    def at_times(self, clock: np.ndarray, timing: Timing) -> "_Candidates":
        """With the time of each start, from its seconds since a Monday's midnight."""
        days, seconds = np.divmod(clock + timing.step / 2, DAY)
        time_of_day = _in_steps(seconds - timing.step / 2, timing) * (not timing.starts_at_midnight)
        weekday = days.astype(np.int64) % WEEKDAYS
        return replace(self, time_of_day=time_of_day, weekday=weekday)

    def slots(self, by_weekday: bool) -> Indices | None:
        if self.time_of_day is None or self.weekday is None:
            return None
        return WEEKDAYS * self.time_of_day + by_weekday * self.weekday


def plan_windows(
    series: Mapping[str, UsableSeries],
    timing: Timing,
    split: str | None,
    train_length: float | None = None,
) -> WindowPlan:
    """Find every window that the series allow within a split. `train_length` is in s."""
    all_resampled = {name: usable.resampled for name, usable in series.items()}
    spans = {name: usable.span for name, usable in series.items()}
    groups = _sharing_dates(series)
    dated = [group for group in groups if all_resampled[group[0]].stamped]
    clocked = [group for group in groups if group in dated or series[group[0]].monday is not None]
    notes = []
    if len(dated) > 1:
        notes.append(
            f"The data for {' and '.join(group[0] for group in dated)} overlap for less than half "
            "of the shorter, so each draws its own dates, at the same time of day and, where the "
            "data is long enough, on the same weekday."
        )
    clock_matters = timing.starts_at_midnight or any(
        resampled.stamped and resampled.zone is not Zone.UTC for resampled in all_resampled.values()
    )
    ranges: dict[str, tuple[int, int]] = {}
    training: dict[str, tuple[int, int]] = {}
    candidates = []
    for group in groups:
        members = _on_one_clock({name: all_resampled[name] for name in group})
        notes += [
            f"The data for {name} is in UTC, and so are its days; timezone gives local ones."
            for name, resampled in members.items()
            if resampled.zone is Zone.UTC and clock_matters
        ]
        parts = _common_ranges(members, spans)
        if split and min(stop - start for start, stop in parts.values()) // 5 >= timing.steps:
            for name, whole in parts.items():
                kept, parts[name] = part_of(*whole, "train"), part_of(*whole, split)
                if train_length is not None:
                    kept = _end_of(kept, train_length, timing, notes)
                    if split != "test":
                        parts[name] = _share_of(kept, split, timing, notes)
                training[name] = _within(all_resampled[name], kept)
        elif train_length is not None or split == VARIED:
            remedy = "split='train'" if train_length is None else "no train_length"
            raise InputError(
                f"The data for {' and '.join(group)} is shorter than five episodes, so it has no "
                f"training part to {'vary' if train_length is None else 'cut short'}. Give longer "
                f"data, fewer steps, or {remedy}."
            )
        elif split:
            notes.append(
                f"The data for {' and '.join(group)} is shorter than five episodes, so it is not "
                "split: training, validation and test all use the whole of it."
            )
        parts = {name: _within(all_resampled[name], part) for name, part in parts.items()}
        ranges |= parts
        found = _candidates(members, parts, timing)
        if len(clocked) > 1 and group in clocked:
            monday = FIRST_MONDAY if group in dated else series[group[0]].monday
            assert monday is not None  # Or the group would have no clock.
            local = members[group[0]].local_time(found.starts[group[0]])
            found = found.at_times(local - monday, timing)
        candidates.append(found)

    candidates = _at_shared_times_of_day(candidates)
    tightest = min(candidates, key=lambda found: found.room.max(initial=0))
    steps = min(timing.steps, int(tightest.room.max(initial=0)))
    if steps < timing.steps:
        longest = min(_longest_run(all_resampled[name], ranges[name]) for name in tightest.starts)
        part = f"split={split}{'' if train_length is None else ', within train_length'}"
        notes.append(_shortened(tightest, steps, longest, timing, split and part))
    choices = _choices([found.where(found.room >= steps) for found in candidates])
    return WindowPlan(steps, _count(choices), choices, ranges, training, notes)


def _end_of(
    training: tuple[int, int], length: float, timing: Timing, notes: list[str]
) -> tuple[int, int]:
    """The last `length` (s) of the training part."""
    (first, stop), steps = training, math.floor(length / timing.step + 1e-6)
    if steps > stop - first:
        whole = duration_text((stop - first) * timing.step)
        notes.append(f"The training part has only {whole}, which is less than train_length.")
    return max(first, stop - steps), stop


def _share_of(
    kept: tuple[int, int], split: str, timing: Timing, notes: list[str]
) -> tuple[int, int]:
    """Of what `train_length` keeps, validation takes the last quarter and training the rest."""
    (first, stop), slack = kept, math.ceil(DAY / timing.step) * timing.starts_at_midnight
    if (quarter := (stop - first) // 4) < timing.steps + slack:
        notes.append(
            "train_length is too short to set an episode apart for validation, so training and "
            "validation both use the whole of it."
        )
        return kept
    return (stop - quarter, stop) if split == "validation" else (first, stop - quarter)


def _shortened(
    found: _Candidates, steps: int, longest: int, timing: Timing, part: str | None
) -> str:
    """Say that the episode is shortened, or refuse if too little is left."""
    least = min(timing.steps, math.floor(DAY / timing.step)) if timing.starts_at_midnight else 1
    start = "midnight" if timing.starts_at_midnight else ""
    if found.time_of_day is not None and not start:
        start = "time of day that the other series has too"
    if not start:
        extent = duration_text(steps * timing.step)
    elif steps:
        extent = f"{duration_text(steps * timing.step)} from a {start}"
    else:
        extent = f"{duration_text(longest * timing.step)}, with no {start} to start from"
    covers = (
        f"The data for {' and '.join(found.starts)} runs unbroken for only {extent}"
        f"{f' ({part})' if part else ''}"
    )
    if steps < max(least, 1):
        raise InputError(
            f"{covers}, and the plant needs {duration_text(least * timing.step)} at least. Give "
            "longer data, or check spacing, time_unit, start, end and max_gap."
        )
    return f"{covers}, so episodes have {steps:,} steps in place of {timing.steps:,}."


def _longest_run(resampled: Resampled, part: tuple[int, int]) -> int:
    gaps = np.flatnonzero(
        np.isnan(np.pad(resampled.values[slice(*part)], 1, constant_values=np.nan))
    )
    return min(
        int(np.diff(gaps).max()) - 1, round(min(resampled.longest / resampled.step, part[1]))
    )


def extent_of(resampled: Resampled) -> tuple[int, int]:
    """The first step that has a value, and the one after the last."""
    good = ~np.isnan(resampled.values)
    return int(good.argmax()), len(good) - int(good[::-1].argmax())


def _within(resampled: Resampled, part: tuple[int, int]) -> tuple[int, int]:
    start, stop = np.clip(part, 0, len(resampled.values)).tolist()
    return start, stop


def _sharing_dates(series: Mapping[str, UsableSeries]) -> list[list[str]]:
    """Group the time-stamped series that overlap for half of the shorter, and a table's columns."""

    def overlap(*pair: UsableSeries) -> bool:
        if not all(each.resampled.stamped for each in pair):
            return pair[0].table is not None and pair[0].table == pair[1].table
        (a, b), (c, d) = (each.resampled.local_time(np.array(each.span)) for each in pair)
        return bool(min(b, d) - max(a, c) >= min(b - a, d - c) / 2)

    groups: list[list[str]] = []
    for name in sorted(series):
        for group in groups:
            if all(overlap(series[name], series[other]) for other in group):
                group.append(name)
                break
        else:
            groups.append([name])
    return groups


def _on_one_clock(members: dict[str, Resampled]) -> dict[str, Resampled]:
    """Give a series in UTC the local clock of another series on the same dates."""
    local = next(
        (resampled for resampled in members.values() if resampled.zone is Zone.LOCAL), None
    )
    if local is None:
        return members
    return members | {
        name: replace(
            resampled,
            offset_from=local.offset_from + (local.origin - resampled.origin) / resampled.step,
            offsets=local.offsets,
            zone=Zone.LOCAL,
        )
        for name, resampled in members.items()
        if resampled.zone is Zone.UTC
    }


def _common_ranges(
    members: Mapping[str, Resampled], spans: Mapping[str, tuple[int, int]]
) -> dict[str, tuple[int, int]]:
    """The steps of each series that lie within the dates of all."""
    dates = {
        name: resampled.local_time(np.array(spans[name])) for name, resampled in members.items()
    }
    first, last = max(a for a, _ in dates.values()), min(b for _, b in dates.values())
    ranges = {}
    for name, resampled in members.items():
        start, stop = spans[name]
        if len(members) > 1:
            local = np.maximum.accumulate(resampled.local_time(np.arange(start, stop)))
            start, stop = start + local.searchsorted(np.array([first, last]) - resampled.step / 2)
        ranges[name] = int(start), int(stop)
    return ranges


def part_of(start: int, stop: int, split: str) -> tuple[int, int]:
    """The first step of a split's part of a span, and the step after its last."""
    low, high = SPLITS[split]
    return start + (stop - start) * low // 5, start + (stop - start) * high // 5


def _in_steps(seconds: np.ndarray, timing: Timing) -> Indices:
    return np.floor(seconds / timing.step + 0.5 + 1e-4).astype(np.int64)


def _candidates(
    members: Mapping[str, Resampled], ranges: Mapping[str, tuple[int, int]], timing: Timing
) -> _Candidates:
    starts: dict[str, Indices] = {}
    rooms: dict[str, Indices] = {}
    for name, resampled in members.items():
        start, stop = ranges[name]
        at = np.arange(start, stop, dtype=np.int32)
        ends = np.where(np.isnan(resampled.values[start:stop]), at, np.int32(stop))
        room = np.minimum.accumulate(ends[::-1])[::-1] - at
        keep = room > 0
        if timing.starts_at_midnight:
            clock = resampled.local_time(at) - (0 if resampled.stamped else resampled.origin)
            keep &= (clock + timing.step / 2) % DAY < timing.step
        starts[name], rooms[name] = at[keep], room[keep]
    if len(members) > 1:
        local = {
            name: _in_steps(members[name].local_time(at), timing) for name, at in starts.items()
        }
        shared = functools.reduce(np.intersect1d, local.values())
        for name in members:
            picked = np.intersect1d(local[name], shared, return_indices=True)[1]
            starts[name], rooms[name] = starts[name][picked], rooms[name][picked]
    return _Candidates(starts, functools.reduce(np.minimum, rooms.values()))


def _at_shared_times_of_day(candidates: list[_Candidates]) -> list[_Candidates]:
    """Give a start no more room than every other dated series has at its time of day."""
    dated = [(c.time_of_day, c.room) for c in candidates if c.time_of_day is not None]
    if not dated:
        return candidates
    best = np.zeros((len(dated), 1 + max(time.max(initial=0) for time, _ in dated)), np.int32)
    for row, (time_of_day, room) in zip(best, dated, strict=True):
        np.maximum.at(row, time_of_day, room)
    shared = best.min(axis=0)
    return [
        c if c.time_of_day is None else replace(c, room=np.minimum(c.room, shared[c.time_of_day]))
        for c in candidates
    ]


def _choices(candidates: list[_Candidates]) -> tuple[WindowChoice, ...]:
    """Series that share the time of day share the weekday too, unless two lack some weekday."""
    weekly = [np.unique(slots) for found in candidates if (slots := found.slots(True)) is not None]
    lacking = sum(len(slots) < WEEKDAYS * len(np.unique(slots // WEEKDAYS)) for slots in weekly)
    choices, by_weekday = [], lacking <= 1
    for found in candidates:
        if (slots := found.slots(by_weekday)) is not None:
            kept = np.argsort(slots, kind="stable")
            if by_weekday:
                kept = kept[np.isin(slots[kept], functools.reduce(np.intersect1d, weekly))]
            found, slots = found.where(kept), slots[kept]
        choices.append(WindowChoice(found.starts, slots))
    return tuple(choices)


def _count(choices: tuple[WindowChoice, ...]) -> int:
    """How many distinct combinations of windows can be drawn."""
    free = math.prod(len(choice) for choice in choices if choice.slots is None)
    counts = [
        np.unique(choice.slots, return_counts=True)[1].tolist()
        for choice in choices
        if choice.slots is not None
    ]
    return free * (sum(map(math.prod, zip(*counts, strict=True))) if counts else 1)

"""Times of day in columns of their own: clock times, hours, and numbered periods."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from water_envs.data.tables.samples import duration_text
from water_envs.data.tables.table import Column
from water_envs.data.tables.text import spaced, words
from water_envs.data.times.dates import Stamps
from water_envs.data.times.spacing import usual_spacing
from water_envs.data.times.time_columns import TimeColumns, says_end
from water_envs.data.times.zones import offsets_at, offsets_on_clock, shown
from water_envs.durations import DAY, HOUR
from water_envs.errors import InputError
from water_envs.plant.signals import Array

_LENGTHS = (3600, 1800, 900, 600, 300, 60)  # s, of a market's or a meter's periods.


def seconds_of_day(numbers: dict[str, Array], columns: TimeColumns) -> tuple[Array, float | None]:
    """Each row's time of day (s). If the rows number periods, their ends and their length."""
    if "hour" not in numbers:
        length = _length(numbers["period"], DAY, columns["period"])
        return _from_one(numbers["period"]) * length, length
    hour, latest = numbers["hour"], np.fmax.reduce(numbers["hour"])
    if 46 <= latest < 100 and not numbers.keys() & {"minute", "period"}:  # HH, half-hours.
        return seconds_of_day({"period": hour}, {"period": columns["hour"]})
    if "period" in numbers:  # Of the hour, unless it counts through the day.
        if np.fmax.reduce(numbers["period"]) > 12:
            return seconds_of_day({"period": numbers["period"]}, columns)
        length = _length(numbers["period"], HOUR, columns["period"])
        return (_from_one(hour) - 1) * HOUR + _from_one(numbers["period"]) * length, length
    minute, second = (numbers.get(key, np.zeros(len(hour))) for key in ("minute", "second"))
    if latest >= 100 and "minute" not in numbers:  # 930 is 09:30.
        hour, second = np.divmod(hour, 100) if latest > 2400 else (hour, second)
        hour, minute = np.divmod(hour, 100)
    elif latest <= 1 and words(columns["hour"].name) == "time":
        hour = np.rint(hour * DAY) / HOUR  # A spreadsheet's time, which has lost its format.
    elif "minute" not in numbers and says_end(columns["hour"]) and hour.all():
        return np.where(hour <= 25, hour * HOUR, np.nan), HOUR
    elif np.fmin.reduce(hour) == 1 and latest >= 24 and np.fmax.reduce(minute[hour >= 24]) > 0:
        hour = hour - 1  # The minutes run within the hour of that number.
    good = (hour >= 0) & (hour <= 25) & (minute < 60) & (second < 61)
    return np.where(good, hour * HOUR + minute * 60 + second, np.nan), None


def _from_one(numbers: Array) -> Array:
    return numbers + (np.fmin.reduce(numbers) == 0)


def _length(numbers: Array, whole: float, column: Column) -> float:
    """The length of the periods that, so numbered, fill a day or an hour."""
    count = np.fmax.reduce(_from_one(numbers))
    for length in _LENGTHS:
        if abs(count * length - whole) in ((0, HOUR) if whole == DAY else (0,)):
            return length
    raise InputError(
        f"column {column} numbers {count:g} periods, which do not fill {duration_text(whole)}. "
        "Export whole days, or give each period's time of day."
    )


def on_days(
    days: Stamps,
    of_day: Array,
    length: float | None,
    column: Column,
    stamps: str | None,
    zones: Sequence[dt.tzinfo],
) -> Stamps:
    """Join dates and times of day. Those that run up to 24:00, and not from 0, end intervals."""
    known, notes = np.unique(of_day[np.isfinite(of_day)]), days.notes
    usual, regular = usual_spacing(np.diff(known)) if len(known) > 1 else (known[:0], False)
    if length is None and regular and known[0] > 0 and known[-1] >= DAY:
        begins = re.search(r"\b(begin|start|from|hb\b)", words(spaced(column.name)))
        if stamps == "end" or not (stamps or begins):
            length = float(np.median(usual))
        if length and not (stamps or says_end(column)):
            notes += (
                f"column {column} runs up to 24, so each time is taken as the end of its "
                "interval; stamps=start takes it as written.",
            )
    ends = False
    if length and (stamps != "start" or not says_end(column)):
        of_day, ends = _on_clock(days.clock, of_day - length, length, zones), True
        for row in np.flatnonzero(of_day >= DAY)[:1]:
            raise InputError(
                f"{shown(days.clock[row])[:10]} has 25 hours, but the clocks are not known to go "
                "back on that day. Give the zone of its dates, as in timezone=Europe/Rome."
            )
    elif regular and known[0] == 0:
        of_day = _on_clock(days.clock, of_day, float(np.median(usual)), zones)
    clock = days.clock + of_day
    return Stamps(clock, days.zones, notes, at_starts=ends)


def _on_clock(midnight: Array, start: Array, length: float, zones: Sequence[dt.tzinfo]) -> Array:
    """The times of day, where a day of 23 or 25 hours counts its periods from midnight."""
    dates, day = np.unique(np.nan_to_num(midnight), return_inverse=True)
    lasts = np.zeros(len(dates))
    np.fmax.at(lasts, day, start + length)
    odd = np.flatnonzero(np.abs(lasts - DAY) == HOUR)
    # A day that leaves out a number goes by the clock already.
    odd = odd[
        np.array(
            [
                np.diff(np.unique(start[day == i])).max(initial=0) <= length or lasts[i] > DAY
                for i in odd
            ],
            bool,
        )
    ]
    best, fitting = start, odd[:0]
    for zone in zones if len(odd) else ():
        ahead = offsets_on_clock(dates, zone)
        fits = odd[(ahead - offsets_on_clock(dates + DAY, zone) == lasts - DAY)[odd]]
        if len(fits) > len(fitting):
            best, fitting, rows = start.copy(), fits, np.isin(day, fits) & np.isfinite(start)
            elapsed = _in_order(start[rows], day[rows])
            instants = (dates - ahead)[day[rows]] + elapsed
            best[rows] = elapsed + offsets_at(instants, zone) - ahead[day[rows]]
    return best


def _in_order(start: Array, day: np.ndarray) -> Array:
    """Some markets list the repeated hour in its place, but number it 25."""
    for row in np.flatnonzero((start[1:] >= DAY) & (np.diff(start) > HOUR) & (np.diff(day) == 0)):
        own, after = day == day[row], (start[row] // HOUR + 1) * HOUR
        moved = np.where(start >= DAY, start - DAY + after, start + HOUR * (start >= after))
        start = np.where(own, moved, start)
    return start

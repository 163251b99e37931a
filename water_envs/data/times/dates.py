"""Parsing dates and times of day, into seconds on the local clock."""

import datetime as dt
import functools
import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from water_envs.data.tables.cells import Cells, Kind, kind_of
from water_envs.data.tables.text import folded
from water_envs.data.times.zone_names import zone_named
from water_envs.durations import DAY
from water_envs.errors import InputError
from water_envs.plant.signals import Array

_EPOCH = dt.date(1970, 1, 1)
_NUMERIC = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})([-/.年]) ?(\d{1,2})(?:\2|月) ?(\d{1,4})[.日]?")
_HOUR = re.compile(r"(?:(.*?)(?:,? at |[ ,_-]+|t))??(\d+)")
_AFTER_HOUR = re.compile(r"(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)? ?(?:([ap])\.?m\b\.?)? ?(.*)")
# Between an interval's start and its end. The less likely to occur within either, the earlier.
_UNTIL = [re.compile(marks) for marks in (r" - | to | bis | ?[–—~] ?", r"(?<=[\dz])/", " ?-")]
# How each month's name begins in English, German, Dutch, French, Italian and Spanish.
_MONTH_NAMES = (
    "jan jän gen ene, feb fév, mar mär mrz mrt maa, apr avr abr, may mai mei mag, jun juin giu, "
    "jul juil lug, aug aoû ago, sep set, oct okt ott, nov, dec dez déc dic"
)
_MONTHS = {
    name: month
    for month, names in enumerate(_MONTH_NAMES.split(","), start=1)
    for name in names.split()
}
_FORMATS = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y", "ymd": "%y/%m/%d"}


@dataclass(frozen=True, eq=False)
class Stamps:
    """Seconds since 1970 as the clock showed them, NaN if unreadable, and the zone of each."""

    clock: Array
    zones: np.ndarray  # As `zone_named` gives them, or "".
    notes: tuple[str, ...] = ()
    at_starts: bool = False  # Whether the rows are intervals, and these are already their starts.
    at_ends: bool = False  # Whether days run up to 24:00, as the ends of intervals do.


def read_stamps(cells: Cells, date_format: str | None, header: str = "") -> Stamps:
    """Read dates, times or both. A time alone is on 1 January 1970."""
    # Each half has few distinct values, so ten years of minutes need few slow readings.
    written, cells = cells, _starts(cells)
    before, after = _halves(cells)
    hour_index, hours = pd.factorize(before)
    rest_index, rests = pd.factorize(after)
    dates, hour = zip(*map(_date_and_hour, hours), strict=True)
    date_index, distinct = pd.factorize(np.array(dates, dtype=object))
    order = _order_stated(date_format) if date_format else _order_stated(header, strict=False)
    days, notes = _days(list(distinct), order)
    seconds, noon, zones = (
        np.array(part, kind)[rest_index]
        for part, kind in zip(
            zip(*map(_after_hour, rests), strict=True), (float, float, object), strict=True
        )
    )
    hour_of_day = np.array(hour, dtype=float)[hour_index]
    dated = (distinct != "")[date_index][hour_index]
    hour_of_day[(hour_of_day > 24) & dated] = np.nan
    hour_of_day = np.where(np.isnan(noon), hour_of_day, hour_of_day % 12 + noon)
    clock = days[date_index][hour_index] * DAY + hour_of_day * 3600 + seconds
    if dated[np.isfinite(clock)].any():
        clock[~dated] = np.nan
    if date_format and "%" in date_format and "%z" not in date_format.lower():
        # The format decides. A cell that does not fit it may be a typed date, or lack its time.
        exact = _by_format(cells.tolist(), date_format)
        clock = np.where(np.isnan(exact), clock, exact)
    typed = np.array([bool(re.match(r"\d{4}-", date)) for date in distinct])
    spelled = np.array([bool(re.match(r"\d\d?[-/.]\d", date)) for date in distinct])
    if typed.any() and spelled.any() and _zigzags(days):
        raise InputError(
            f"its dates mix {distinct[typed][0]!r} with {distinct[spelled][0]!r} and are out of "
            "order, as when a spreadsheet swaps day and month in some. Use the original export."
        )
    return Stamps(clock, zones, notes, at_starts=cells is not written)


def _starts(cells: Cells) -> Cells:
    """The start of each interval, if the cells are intervals such as `13.01.2031 00:00 - 01:00`."""
    head = cells[:50].tolist()
    found = [interval for interval in map(_interval, head) if interval]
    if 2 * len(found) <= len(head):
        return cells
    if all(re.search(r"\d ?-\d\d:\d\d$", cell) for cell in head if cell):
        # In `00:00-05:00` the end may be an offset, unless a row starts there or a minute on.
        starts = {_minutes(start) for start, _ in found}
        ends = {_minutes(end) for _, end in found if len(end) == 5}
        follows = starts & {*ends, *(end + 1 for end in ends)}
        if ends and (len(ends) < max(2, len(starts) / 2) or not follows):
            return cells
    return np.array([(_interval(cell) or [cell])[0] for cell in cells.tolist()], cells.dtype)


def _minutes(text: str) -> int:
    hour, minute = re.findall(r"(\d+):(\d\d)", text)[0]
    return 60 * int(hour) + int(minute)


def _interval(cell: str) -> tuple[str, str] | None:
    text = folded(cell)
    for cut in (cut for marks in _UNTIL for cut in marks.finditer(text)):
        start, end = text[: cut.start()], text[cut.end() :]
        if (":" in start) == (":" in end) and {kind_of(start), kind_of(end)} <= {
            Kind.DATE,
            Kind.CLOCK,
        }:
            if re.search("[ap]m", end) and not re.search("[ap]m", start):
                return None  # The start could be in either half of the day.
            # A zone after the end is the start's too, unless that has its own.
            zone = re.search(r" \(?(?![ap]m)[a-z/]{3,}\)?$| [+]\d\d:?\d\d$", end)
            bare = re.search(r":\d\d(\.\d+)?( ?[ap]m)?$", start) and not re.search(
                r":.*[+-]", start
            )
            return start + (zone[0] if zone and bare else ""), end
    return None


def _zigzags(days: Array) -> bool:
    change = np.diff(days[np.isfinite(days) & (days != 0)])
    return bool((change < 0).any() and (change > 0).any()) or bool(
        np.abs(change).max(initial=0) > 27
    )


def _halves(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each cell split at its first colon: the date and the hour, and the rest."""
    before, after = np.empty(len(cells), object), np.empty(len(cells), object)
    shared: dict[str, str] = {}  # Equal halves are kept once, to save memory.
    for start in range(0, len(cells), 50_000):
        part = slice(start, start + 50_000)
        halves = [(t if ":" in t else _with_colon(t)).partition(":") for t in cells[part].tolist()]
        before[part] = [shared.setdefault(half[0], half[0]) for half in halves]
        after[part] = [shared.setdefault(half[2], half[2]) for half in halves]
    return before, after


def _with_colon(cell: str) -> str:
    text = folded(cell)
    if ":" in text:
        return text
    if match := re.fullmatch(r"(\d{8})[t _]?(\d\d)(\d\d)?(\d\d)?(z|[+-]\d{4})?", text):
        return f"{match[1]} {match[2]}:{match[3] or 0}:{match[4] or 0}{match[5] or ''}"
    if match := re.fullmatch(r"(\S{6,} \d\d?)(?:[.h](\d\d)(?:\.(\d\d))?)?( ?[ap]m)?", text):
        return f"{match[1]}:{match[2] or 0}:{match[3] or 0}{match[4] or ''}"
    return f"{text or '?'} 0:00"


def _date_and_hour(text: str) -> tuple[str, float]:
    if elapsed := re.fullmatch(r"(\d+) days?,? (\d+)", text):
        return "", int(elapsed[1]) * 24 + int(elapsed[2])
    match = _HOUR.fullmatch(folded(text).removeprefix("'"))
    return (match[1] or "", float(match[2])) if match else ("?", math.nan)


def _after_hour(text: str) -> tuple[float, float, str]:
    """The seconds past the hour; 0 for AM or 12 for PM; and the zone."""
    match = _AFTER_HOUR.fullmatch(folded(text))
    if match is None or int(match[1]) > 59:
        return math.nan, math.nan, ""
    minutes, seconds, fraction, half, rest = match.groups()
    # In `+01:00 CET` the offset is the surer.
    zone = zone_named(re.sub(r"(?<=\d) ?[(\[]?[a-z][a-z/_ ]{2,}[)\]]?$", "", rest)) if rest else ""
    if zone is None:
        return math.nan, math.nan, ""
    noon = {"a": 0, "p": 12}.get(half, math.nan)
    return int(minutes) * 60 + float(f"{seconds or 0}.{fraction or 0}"), noon, zone


def _order_stated(text: str, strict: bool = True) -> str | None:
    """The order of day, month and year in `%d/%m/%Y`, `DD/MM/YYYY`, `dmy` or `day-first`."""
    text = folded(text)
    words = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd", "iso": "ymd"}
    spelled = re.search(r"(?<![a-z])%?-?([dmy])\1*\W*([dmyb])\2*\W*([dmy])\3*(?![a-su-z])", text)
    order = "".join(spelled.groups()).replace("b", "m") if spelled else None
    order = words.get(re.sub(r"[\W_]|8601", "", text), order)
    if order not in _FORMATS and strict and "%" not in text:
        raise InputError(f"date_format={text!r} is not a format. Write it as %d/%m/%Y %H:%M.")
    return order if order in _FORMATS else None


def _days(dates: list[str], order: str | None) -> tuple[Array, tuple[str, ...]]:
    """Days since 1970, in the one order of day and month that fits."""
    if order:
        return np.array([_day(date, order) for date in dates]), ()
    readings = {order: np.array([_day(date, order) for date in dates]) for order in _FORMATS}
    most = max(np.isfinite(days).sum() for days in readings.values())
    fits = {order: days for order, days in readings.items() if np.isfinite(days).sum() == most}
    if most and len(fits) > 1 and "ymd" in fits:
        # Two digits first are a year only if the days then lie closer together.
        spans = {order: np.nanmax(days) - np.nanmin(days) for order, days in fits.items()}
        if spans.pop("ymd") >= min(spans.values()):
            del fits["ymd"]
    first, *others = fits
    for other in others:
        differs = np.flatnonzero(np.nan_to_num(fits[first]) != np.nan_to_num(fits[other]))
        if len(differs) and "." in dates[differs[0]] and other == "mdy":
            return fits[first], (f"read {dates[differs[0]]!r} day first; date_format sets this.",)
        if len(differs):
            a, b = (_date_text(fits[order][differs[0]]) for order in (first, other))
            raise InputError(
                f"the order of day and month is ambiguous: {dates[differs[0]]!r} could be {a} or "
                f"{b}. Give date_format={_FORMATS[first]} or date_format={_FORMATS[other]}."
            )
    return fits[first], ()


def month_numbered(name: str) -> int | None:
    return _MONTHS.get(name[:4], _MONTHS.get(name[:3]))


def _date_text(day: float) -> str:
    return (
        "no date" if math.isnan(day) else f"{_EPOCH + dt.timedelta(int(day)):%d %B %Y}".lstrip("0")
    )


@functools.lru_cache(maxsize=1024)
def _day(date: str, order: str) -> float:
    try:
        if not date:
            return 0.0
        if re.fullmatch(r"\d{8}", date):
            year_first = order == "ymd" or bool(re.match(r"(19|20)\d\d[01]", date))
            date = re.sub(r"(....)(..)(..)" if year_first else r"(..)(..)(....)", r"\1-\2-\3", date)
        if match := _NUMERIC.fullmatch(date):
            parts = dict(
                zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True)
            )
            if len(parts["y"]) not in (2, 4):
                return math.nan
            century = 0 if len(parts["y"]) == 4 else 2000 if int(parts["y"]) < 70 else 1900
            return (
                dt.date(century + int(parts["y"]), int(parts["m"]), int(parts["d"])) - _EPOCH
            ).days
        words, numbers = re.findall(r"[^\W\d]{3,}", date), re.findall(r"\d+", date)
        month = month_numbered(words[-1]) if words else None
        if month is None or len(numbers) != 2:
            return math.nan
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) != 4)
        day, year = numbers[::-1] if year_first else numbers
        return _day(f"{day}/{month}/{year}", "dmy")
    except ValueError:
        return math.nan


def _by_format(cells: list[str], date_format: str) -> Array:
    try:
        stamps = pd.to_datetime(cells, format=date_format, errors="coerce").tz_localize(None)
    except (ValueError, re.error) as error:
        raise InputError(f"date_format={date_format!r} cannot be used: {error}") from None
    return np.asarray((stamps - pd.Timestamp(0)).total_seconds())

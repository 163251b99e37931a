"""From what a clock showed to time that runs evenly through clock changes."""

import datetime as dt
import re
import zoneinfo

import numpy as np
import pandas as pd

from water_envs.core.signals import Array
from water_envs.data.dates import Stamps
from water_envs.data.samples import DAY, Times, Zone
from water_envs.errors import InputError

# One zone for each common rule of summer time. Only the dates and hours of the changes matter.
_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def even_time(stamps: Stamps, timezone: str | None, header: str) -> Times:
    """The times of readable stamps, oldest first. `header` may say that they are in UTC."""
    clock, offsets, notes = stamps.clock, stamps.offsets, stamps.notes
    zone = None if timezone is None else _zone(timezone)
    stated = np.isfinite(offsets)
    if not stated.any() and re.search(r"(?<![a-z])utc(?! ?[+-]|[a-z])", header, re.IGNORECASE):
        offsets, stated = np.zeros(len(clock)), ~stated
    if stated.any() and not stated.all() and zone is None:
        raise InputError("only some of its times have a UTC offset. Give timezone for the others.")
    if zone is not None:
        instants = np.where(stated, clock - offsets, clock - _offsets_on_clock(clock, zone))
        if np.isnan(instants).any():
            raise InputError(
                f"{shown(clock[np.isnan(instants)][0])} does not exist in {timezone}, where the "
                "clocks went forward. If its clock never changes, leave timezone out."
            )
        local = _index(instants).tz_localize("UTC").tz_convert(zone).tz_localize(None)
        return Times(instants, "s", _seconds(local) - np.floor(instants), notes, Zone.LOCAL)
    if stated.all():
        known = Zone.LOCAL if offsets.any() else Zone.UTC
        return Times(clock - offsets, "s", offsets, notes, known)
    offsets = _summer_time(clock)
    if len(changes := np.flatnonzero(np.diff(offsets))):
        day = shown(clock[changes[0] + 1])[:10]
        notes += (
            f"took the jump of an hour on {day}{', and later ones,' if len(changes) > 1 else ''} "
            "as a clock change; timezone settles this (UTC for a clock that never changes).",
        )
    return Times(clock - offsets, "s", offsets, notes)


def shown(clock: float) -> str:
    return str(np.datetime64(round(clock), "s")).replace("T", " ")


def _zone(name: str) -> dt.tzinfo:
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d):?([0-5]\d)?", name, re.IGNORECASE):
        ahead = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(ahead if match[1] == "+" else -ahead)
    known = {zone.casefold(): zone for zone in zoneinfo.available_timezones()}
    if name.casefold() not in known:
        raise InputError(
            f"timezone={name!r} is not known. Give a name such as Europe/Rome, America/Chicago "
            "or UTC, or an offset such as +01:00."
        )
    return zoneinfo.ZoneInfo(known[name.casefold()])


def _index(seconds: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.floor(seconds).astype("datetime64[s]"))


def _seconds(index: pd.DatetimeIndex) -> Array:
    return (index.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _offsets_on_clock(clock: Array, zone: dt.tzinfo) -> Array:
    """NaN for a time that was skipped. A repeated time is summer time until the clock goes back."""
    first_pass = clock > np.append(-np.inf, np.maximum.accumulate(clock)[:-1])
    placed = _index(clock).tz_localize(zone, ambiguous=first_pass, nonexistent="NaT")
    return np.floor(clock) - _seconds(placed.tz_convert(None))


def _summer_time(clock: Array) -> Array:
    """The offsets of the rule that best explains the skipped and repeated hours, if one does."""
    best = np.zeros(len(clock))
    interval = np.diff(clock)
    sunday_night = (clock[1:] - 3 * DAY) % (7 * DAY) < 5 * 3600  # 1970 began on a Thursday.
    usual = np.median(interval) if len(interval) else 0.0
    jumps = (interval <= 0) | (np.abs(interval - usual - 3600) < 1)
    if not (jumps & sunday_night).any():
        return best

    def flaws(offsets: Array) -> int:
        even = np.diff(clock - offsets)
        return int((np.abs(even - usual) > 1).sum() + 2 * (even <= 0).sum())

    fewest = flaws(best)
    for rule in _RULES:
        offsets = _offsets_on_clock(clock, zoneinfo.ZoneInfo(rule))
        if np.isfinite(offsets).all() and (count := flaws(offsets)) < fewest:
            best, fewest = offsets - offsets.min(), count
    return best

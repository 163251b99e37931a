"""Converting local clock times to instants, which run evenly through clock changes."""

import datetime as dt
import zoneinfo

import numpy as np
import pandas as pd

from water_envs.data.tables.samples import Times, Zone
from water_envs.data.times.dates import Stamps
from water_envs.data.times.zone_names import REGIONS, given_zone, stated_zone
from water_envs.durations import DAY
from water_envs.errors import InputError
from water_envs.plant.signals import Array

# Names of winter time that headers also use for a clock that changes.
_LOOSE_NAMES = ("wet", "cet", "mez", "eet", "est", "cst", "mst", "pst", "aest", "nzst")


def instants_of(stamps: Stamps, timezone: str | None, default: str | None = None) -> Times:
    """The times of readable stamps, oldest first; NaN for one that a clock change skipped.

    `default` is the zone that the file states for stamps without their own.
    """
    clock, notes = stamps.clock, stamps.notes
    local = None if timezone is None else given_zone(timezone)
    seasons = clock[0] + np.arange(4) * 91 * DAY
    local_hours = set() if local is None else {*offsets_at(seasons, local) / 3600}
    index, own = pd.factorize(stamps.zones)
    names = [name or default or "" for name in own]
    if local is None and any(names) and not all(names):
        raise InputError("only some of its times have a UTC offset. Give timezone for the others.")
    offsets = np.zeros(len(clock))
    for number, name in enumerate(names):
        zone, assumed = stated_zone(name, names, local_hours) if name else (local, ())
        if zone is not None:
            offsets = np.where(index == number, offsets_on_clock(clock, zone), offsets)
            notes += assumed
    unstated, loose = local is None and not any(names), not any(own) and default in _LOOSE_NAMES
    if unstated or loose:
        offsets += _summer_time(clock)
        if len(changes := np.flatnonzero(np.diff(offsets))):
            day = shown(clock[changes[0] + 1])[:10]
            later = ", and later ones," if len(changes) > 1 else ""
            remedy = "; timezone settles this (UTC for a clock that never changes)" * unstated
            notes += (f"took the jump of an hour on {day}{later} as a clock change{remedy}.",)
    instants = clock - offsets
    if local is None:
        known = Zone.UNSTATED if unstated else Zone.LOCAL if offsets.any() else Zone.UTC
        return Times(instants, "s", offsets, notes, known)
    ahead = offsets_at(np.where(np.isnan(instants), clock, instants), local)
    if loose and offsets[0] == 3600 * min(local_hours) and (ahead != offsets).any():
        notes += (f"took {names[0].upper()} as winter time all year, as its header says.",)
    return Times(instants, "s", ahead, notes, Zone.LOCAL)


def zoned_index(stamps: np.ndarray, offsets: Array) -> pd.DatetimeIndex:
    """Local stamps as instants, in a zone that has these offsets if one is known, or in UTC."""
    index = pd.DatetimeIndex(stamps - offsets.round().astype("timedelta64[s]"), tz="UTC")
    instants = _seconds(index.tz_localize(None))
    zones = [dt.timezone(dt.timedelta(seconds=offsets[0])), *map(zoneinfo.ZoneInfo, REGIONS)]
    fitting = (zone for zone in zones if (offsets_at(instants, zone) == offsets).all())
    return index.tz_convert(next(fitting, dt.UTC))


def offsets_in(zone: str, instants: Array) -> Array:
    """The UTC offset (s) of a named zone at each instant."""
    return offsets_at(instants, given_zone(zone))


def shown(clock: float) -> str:
    return str(np.datetime64(round(clock), "s")).replace("T", " ")


def _index(seconds: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.floor(seconds).astype("datetime64[s]"))


def _seconds(index: pd.DatetimeIndex) -> Array:
    return (index.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def offsets_at(instants: Array, zone: dt.tzinfo) -> Array:
    local = _index(instants).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return _seconds(local) - np.floor(instants)


def offsets_on_clock(clock: Array, zone: dt.tzinfo) -> Array:
    """The zone's UTC offset (s) at each clock time, and NaN at one that was skipped.

    A repeated time is summer time until the clock goes back.
    """
    first_pass = clock > np.append(-np.inf, np.maximum.accumulate(clock)[:-1])
    placed, later = (
        _seconds(
            _index(clock).tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert(None)
        )
        for summer in (first_pass, np.zeros(len(clock), bool))
    )
    # Coarse samples show a repeated time only once, so their spacing tells which it was.
    for row in np.flatnonzero(later > placed):
        usual = np.nanmedian(np.diff(placed[max(row - 9, 0) : row + 9])) if len(clock) > 2 else 0
        beside = later[row] - placed[row - 1] if row else placed[min(1, len(clock) - 1)] - later[0]
        if beside == usual > 3600:
            placed[row] = later[row]
    return np.floor(clock) - placed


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
    for rule in REGIONS:
        offsets = offsets_on_clock(clock, zoneinfo.ZoneInfo(rule))
        if np.isfinite(offsets).all() and (count := flaws(offsets)) < fewest:
            best, fewest = offsets - offsets.min(), count
    return best

"""A time zone as a file or a user states it: a name, an abbreviation or an offset."""

import datetime as dt
import functools
import itertools
import re
import zoneinfo
from collections.abc import Collection, Sequence

from water_envs.data.tables.text import folded, spaced
from water_envs.errors import InputError

# Hours ahead of UTC. Where a name has several meanings, the most usual is first.
_HOURS = (
    "utc 0, gmt 0, z 0, wet 0, west 1, bst 1 6, ist 5.5 1 2, cet 1, cest 2, mez 1, mesz 2, eet 2, "
    "eest 3, idt 3, msk 3, sast 2, pkt 5, sgt 8, hkt 8, jst 9, kst 9, awst 8, acst 9.5, acdt 10.5, "
    "aest 10, aedt 11, nzst 12, nzdt 13, nst -3.5, ndt -2.5, brt -3, ast -4 3, adt -3, est -5, "
    "edt -4, cst -6 8 -5, cdt -5, mst -7, mdt -6, pst -8 8, pdt -7, akst -9, akdt -8, hst -10"
)
_MEANINGS = {name: [*map(float, hours)] for name, *hours in map(str.split, _HOURS.split(","))}
# The names of a clock that changes in summer.
REGIONS = {
    "Europe/Berlin": "cet/cest mez/mesz",
    "Europe/London": "gmt/bst wet/west",
    "Europe/Athens": "eet/eest",
    "America/New_York": "est/edt et ept",
    "America/Chicago": "cst/cdt ct cpt",
    "America/Denver": "mst/mdt mt mpt",
    "America/Los_Angeles": "pst/pdt pt ppt",
    "Australia/Sydney": "aest/aedt",
    "Pacific/Auckland": "nzst/nzdt",
}
_REGION_OF = {name: region for region, names in REGIONS.items() for name in names.split()}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-]) ?([01]?\d(?:\.\d+)?)(?::?([0-5]\d))?(?::00)?")
_PAIR = re.compile(r"(?<![a-z])([a-z]{2,3}[tz]) ?[-_/] ?([a-z]{1,2}[sd][tz])(?![a-z])")
_SPELLED_OUT = re.compile(
    r"(?:eastern|central|mountain|pacific|british|greenwich)"
    r"(?: (?:european|standard|daylight|summer|prevailing|mean))* time"
)
_LABEL = re.compile(r"(?<![a-z])(?:time[ _]?zone|zeitzone|tz|(?:utc|gmt)[ _]?offset)(?![a-z])")
_REMARK = re.compile(
    r"(?:times?|stamps?) (?:are |is )?(?:given |shown |reported )?(?:in |are )(.*)"
)


def zone_named(text: str) -> str | None:
    """The zone that a whole cell names, in lower case, or None if it is something else."""
    name = _SPELLED_OUT.sub(_initials, folded(text).strip("()[] ")).replace("–", "-")
    known = name in _MEANINGS or name in _REGION_OF or _OFFSET.fullmatch(name)
    return name if known or ("/" in name and name in _database()) else None


def zone_within(header: str) -> str | None:
    """The zone in `Date Time, GMT-05:00`, `MTU (CET/CEST)`, `time_utc` and the like."""
    text = re.sub(
        r"(?<=[a-z])(?=utc|gmt)|(?<=utc|gmt)(?=time|date|hour)", " ", folded(spaced(header))
    )
    text = _PAIR.sub(r" \1/\2", _SPELLED_OUT.sub(_initials, text))
    text = re.sub("[ _]?plus[ _]?", "+", re.sub("[ _]?minus[ _]?|–", "-", text))
    regions = re.findall(r"[a-z]+(?:/[\w+-]+)+|\b[ecmp]pt\b|(?<=[(\[])[ecmp]t(?=[)\]])", text)
    offsets = re.findall(r"(?:(?:utc|gmt) ?|[(\[])[+-] ?\d+(?:[:.]\d+)*", text)
    unsigned = r"(?:utc|gmt)[ _]?(?:0?[1-9]|1[0-4])(?!\d)"  # Which way is not known.
    names = [*regions, *offsets, *re.findall(r"[a-z]{3,}", re.sub(unsigned, "", text))]
    return next(filter(None, map(zone_named, names)), None)


def zone_in_details(rows: Sequence[list[str]]) -> tuple[str | None, tuple[str, ...]]:
    """The zone in the rows above a table, beside a label such as `Time zone` or under it."""
    notes: tuple[str, ...] = ()
    for row, below in itertools.pairwise(rows):
        for place, cell in enumerate(folded(cell[:200]) for cell in row):
            zone = None
            if label := _LABEL.search(cell):
                rest, after = cell[label.end() :].strip(" :="), row[place + 1 : place + 2]
                zone = next(filter(None, map(zone_in_cell, (rest, *after, below[place]))), None)
                notes = (f"found no known zone at {cell!r}; timezone gives one.",)
            elif remark := _REMARK.search(cell):
                zone = zone_within(re.split(r"[,;] | not ", remark[1])[0])
            if zone:
                return zone, (f"took its times as {zone.upper()}, as the rows above them say.",)
    return None, notes


def zone_in_cell(text: str) -> str | None:
    """The zone in a cell that is known to hold one, if only as hours, minutes or seconds."""
    if re.fullmatch(r"[+-]?(0|[1-9]\d{0,4})(\.\d+)?(e0)?", text):
        size = abs(float(text))
        minutes = round(size * 60 if size <= 14 else size if size <= 840 else size / 60)
        if minutes % 15 == 0:
            text = f"{'-' if text[0] == '-' else '+'}{minutes // 60}:{minutes % 60:02}"
    return zone_named(text) or zone_within(text) or zone_named(f"+{text}")


def given_zone(name: str) -> dt.tzinfo:
    """The zone of the option `timezone`."""
    if _OFFSET.fullmatch(folded(name)) or folded(name) in _database():
        return _zone(folded(name))
    raise InputError(
        f"timezone={name!r} is not known. Give a name such as Europe/Rome, America/Chicago "
        "or UTC, or an offset such as +01:00."
    )


def changing_zones(stated: str | None, timezone: str | None) -> list[dt.tzinfo]:
    """The zones whose clock changes a file's dates may follow, the likeliest first."""
    if stated and stated not in _MEANINGS:
        return [_zone(stated)]
    regions = [region for region, names in REGIONS.items() if stated in re.split("[ /]", names)]
    if timezone and not regions:
        return [given_zone(timezone)]
    return [*map(zoneinfo.ZoneInfo, regions or REGIONS)]


def stated_zone(
    name: str, others: Collection[str], local_hours: Collection[float]
) -> tuple[dt.tzinfo, tuple[str, ...]]:
    """A file's zone. The user's own offsets, or the file's `others`, settle an ambiguous name."""
    if name not in _MEANINGS:
        return _zone(name), ()
    meanings = _MEANINGS[name]
    beside = [_MEANINGS[other][0] for other in others if other != name and other in _MEANINGS]
    settled = [hours for hours in meanings if hours in local_hours]
    settled += [hours for hours in meanings if any(abs(hours - other) == 1 for other in beside)]
    zone = dt.timezone(dt.timedelta(hours=(settled or meanings)[0]))
    note = f"{name.upper()} has several meanings, and is taken as {zone}; timezone settles this."
    return zone, () if settled or len(meanings) == 1 else (note,)


def _zone(name: str) -> dt.tzinfo:
    if match := _OFFSET.fullmatch(name):
        ahead = dt.timedelta(hours=float(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(ahead if match[1] == "+" else -ahead)
    return zoneinfo.ZoneInfo(_REGION_OF.get(name) or _database()[name])


def _initials(match: re.Match[str]) -> str:
    initials = "".join(word[0] for word in match[0].split())
    return initials if len(initials) > 2 else f"{initials[0]}pt"  # Eastern prevailing time.


@functools.cache
def _database() -> dict[str, str]:
    return {zone.casefold(): zone for zone in zoneinfo.available_timezones()}

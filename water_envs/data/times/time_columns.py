"""Finding the columns that give the time of a table's rows."""

import re
from collections.abc import Collection
from typing import TypeAlias

import numpy as np

from water_envs.data.options import Options
from water_envs.data.tables.cells import Kind, sample_cells
from water_envs.data.tables.labels import names_time
from water_envs.data.tables.numerals import read_numbers
from water_envs.data.tables.table import Column, Table, listed
from water_envs.data.tables.text import folded, spaced, words
from water_envs.data.tables.units import time_unit_named
from water_envs.data.times.zone_names import zone_in_details, zone_named, zone_within
from water_envs.errors import InputError

# By what each gives: "time" (stamps, dates or numbers), "clock", "zone", or one of the parts below.
TimeColumns: TypeAlias = dict[str, Column]

_PARTS = {
    "year": "year|yr|yy|yyyy|jahr|jaar|anno|a[ñn]o|ann[ée]e",
    "month": "month|mon?|mth|mm|monat|maand|mese|mes|mois",
    "day": "day|d[day]|day of (the )?month|tag|dag|giorno|d[íi]a|jour",
    "day of year": "do ?y|day of (the )?year|julian( day)?|[jy]day",
    "hour": "hours? (of day|end(ing|ed)?|beginning|start(ing)?)|hour|h[rheb]|hr end(ing)?|hh ?mm"
    "|hour minute|stunde|uur|h?ora|heure",
    "period": "period[eo]?|interval|sp|ptu|isp|mtu|slot|half hour|quarter( hour)?|viertelstunde",
    "minute": "minut[eo]s?|min?|m[mn]",
    "second": "seconds?|sec|ss|sekunde",
}
_ZONE = re.compile(r"tz( .*)?|time ?zone.*|zeitzone|(utc|gmt) ?offset.*|offset from (utc|gmt)")
HOUR_IN_WORDS = re.compile(r"(?:he? ?|(?=.*[-–]))(\d\d?)(?: ?[-–] ?\d\d?)?")  # HE01, or 00 - 01.
_DATE = re.compile(r"(\bdate|^datum|^data|^fecha)$")
_PLAINLY = re.compile(r"[^a-z]{3,}|.*/.*")  # Written as zones are, and not as words.
_AROUND_A_PART = re.compile(
    r"^(?:obs|local|utc|sample|start|date|settlement|trading|delivery|dispatch|market|opr)"
    r"[ _]?(?=..)|[(\[].*|[ _](?:nu|no|nr|number|id|utc|gmt|local|[a-z]{1,2}[esp]t)$"
)


def find_time(
    table: Table, options: Options, taken: Collection[Column]
) -> tuple[TimeColumns, tuple[str, ...]]:
    """The columns that together give the time, if any do; and what was assumed."""
    free = [column for column in table.columns if column not in taken]
    zones = [column for column in free if _ZONE.fullmatch(words(column.name))]
    free = [column for column in free if column not in zones]
    time, notes = _without_zone(table, options, free)
    last = max((column.number for column in time.values()), default=-1)
    for column in free:
        # Zones that follow the time need no name. West is more often a place.
        if column.kind is Kind.WORD and (
            column.number == last + 1 or words(column.name) in ("zone", "offset")
        ):
            cells = set(sample_cells(column.cells[column.cells != ""], 50))
            if cells - {"WEST"} and all(_PLAINLY.fullmatch(c) and zone_named(c) for c in cells):
                zones.append(column)
    return time | ({"zone": zones[0]} if time and zones else {}), notes


def says_end(column: Column) -> bool:
    """Whether a column's header says that its times are the ends of intervals."""
    name = words(spaced(column.header))
    ends = re.search(r"\b(end(ing|ed|e)?|endtime|he|to|until|bis|fine?)\b", name)
    return bool(ends) and not re.search(r"\b(start|begin|from\b|von\b)", name)


def ends_stated(columns: TimeColumns, table: Table) -> str | None:
    """What says that the times are the ends of intervals, if anything does."""
    for column in filter(says_end, columns.values()):
        return f"column {column}"
    remark = r"(stamps?|times)\b.*\b(end of (\w+ )?(interval|period|hour)|(interval|hour) ending)"
    said = any(re.search(remark, words(" ".join(row)[:300])) for row in table.details)
    return "a row above the table" if said else None


def zone_above(columns: TimeColumns, table: Table) -> tuple[str | None, tuple[str, ...]]:
    """The zone in the header of the time's columns, or else in the export's details."""
    header = " ".join(column.header for key, column in columns.items() if key != "zone")
    if (zone := zone_within(header)) or "zone" in columns:
        return zone, ()
    if re.search("utc|gmt", header, re.IGNORECASE):
        return None, (f"found no known zone in {header.strip()!r}; timezone gives one.",)
    return zone_in_details(table.details)


def _without_zone(
    table: Table, options: Options, free: list[Column]
) -> tuple[TimeColumns, tuple[str, ...]]:
    dates = [column for column in free if column.kind is Kind.DATE]
    clocks = [column for column in free if column.kind is Kind.CLOCK]
    parts = _parts(free)
    of_day: TimeColumns = {k: parts.pop(k) for k in ("hour", "minute", "second") if k in parts}
    period = parts.pop("period", None)
    if not dates:  # Dates may have lost their format in a spreadsheet, or be written 20240131.
        named = (c for c in free if c.kind is Kind.NUMBER and _DATE.search(words(spaced(c.name))))
        timed = of_day or clocks or period
        dates = [c for c in named if len(c.cells[0]) > 2 and (timed or _hours_after([c], free))]
    if period and _divides(period, [*(dates[:1] or parts.values()), *of_day.values()]):
        of_day["period"] = period
    if clocks:
        of_day = {"clock": min(clocks, key=says_end)}
    of_day = of_day or _hours_after(dates[:1] or [*parts.values()], free)
    joined = parts | of_day if len(parts | of_day) > 1 else {}
    if options.time_column is not None:
        column = table.find(options.time_column, "time_column")
        if column.kind is Kind.CLOCK and len(dates) == 1:
            return {"time": dates[0], "clock": column}, ()
        if column in joined.values() and "year" in joined:
            return joined, ()
        return {"time": column} | (of_day if column in dates else {}), ()
    if joined and not dates and ("year" in joined or not clocks):
        # A column that counts the time by itself is simpler than the parts beside it.
        others = [c for c in free if c not in joined.values() or "year" not in joined]
        if not any(
            names_time(c.name) and c.name != "T" and _rises(c, table, options) for c in others
        ):
            return joined, ()
    if rivals := dates or clocks:
        chosen = min(rivals, key=says_end)
        note = f"of {listed(rivals)}, took {chosen} as its time; time_column chooses."
        return {"time": chosen} | (of_day if dates else {}), (note,) if len(rivals) > 1 else ()
    return _counting(table, options, free)


def _distinct_rows(columns: list[Column]) -> int:
    return len({*zip(*(column.cells[:200] for column in columns), strict=True)})


def _hours_after(dates: list[Column], columns: list[Column]) -> TimeColumns:
    """The column of hours, such as `930` or `09 - 10`, that follows dates which repeat."""
    if dates and _distinct_rows(dates) < 0.7 * len(dates[0].cells[:200]):
        for column in columns:
            named = re.fullmatch(r"hours|time( hh ?mm\w*)?( utc)?", words(column.label))
            if named and column.number == dates[-1].number + 1:
                return {"hour": column}
    return {}


def _divides(column: Column, larger: list[Column]) -> bool:
    """Whether a column numbers the parts of each day or hour, as a tariff's period does not."""
    numbers = [int(m[1]) for c in column.cells[:200] if (m := re.fullmatch(r"(\d+)([.,]0*)?", c))]
    change = np.abs(np.diff(numbers))
    counts = 2 * np.sum(change == 1) > np.sum(change > 0)
    return bool(counts) and _distinct_rows([*larger, column]) > 1.5 * _distinct_rows(larger) > 0


def _parts(columns: list[Column]) -> TimeColumns:
    """The columns named for a part of a date or of a time of day."""
    parts: TimeColumns = {}
    names = [words(_AROUND_A_PART.sub("", folded(spaced(column.name)))) for column in columns]
    before = None
    for column, name in zip(columns, names, strict=True):
        # Min may be a minimum and mm a rainfall, so these are parts only in their place.
        fits = {
            "minute": before == "hour" and not (name == "min" and "max" in names),
            "second": before == "minute",
            "month": name != "mm" or (before != "hour" and bool({"yy", "yyyy", "dd"} & {*names})),
        }
        named = (k for k in _PARTS if re.fullmatch(_PARTS[k], name) and fits.get(k, True))
        numbered = column.kind is Kind.NUMBER or HOUR_IN_WORDS.fullmatch(folded(column.cells[0]))
        before = next((k for k in named if numbered or k == "month"), None)
        if before is not None:
            parts.setdefault(before, column)
    return parts


def _counting(
    table: Table, options: Options, free: list[Column]
) -> tuple[TimeColumns, tuple[str, ...]]:
    """The column of plain numbers that is the time, if there is one."""
    full = [c for c in free if 2 * (c.cells != "").sum() > len(c.cells)]
    named = [c for c in full if names_time(c.name)]
    if len(named) > 1:
        named = [c for c in named if _rises(c, table, options)] or named
    if len(named) > 1:
        raise InputError(f"several columns could be its time. Give time_column: {listed(named)}.")
    # A `T` that does not rise is a temperature.
    if named and len(named[0].name) > 2:
        return {"time": named[0]}, ()
    if named and len(table.columns) > 1 and _rises(named[0], table, options, share=0.9):
        return {"time": named[0]}, ()
    numeric = [c for c in table.columns if c.kind is Kind.NUMBER and not table.counts_rows(c)]
    for column in (c for c in numeric if c in full and len(numeric) > 1):
        if time_unit_named(column.unit) and _rises(column, table, options):
            return {"time": column}, ()
        likely = not column.label or re.search("time|zeit", folded(column.name))
        if column is numeric[0] and _rises(column, table, options, evenly=not likely):
            return {"time": column}, (f"took column {column} as its time; time_column chooses.",)
    return {}, ()


def _rises(
    column: Column, table: Table, options: Options, share: float = 1, evenly: bool = False
) -> bool:
    if column.kind is not Kind.NUMBER:
        return False
    values = read_numbers(column, table, options.decimal).values
    interval = np.diff(values[np.isfinite(values)])
    if not len(interval) or np.mean(interval > 0) < share:
        return False
    return not evenly or bool(np.mean(np.abs(interval / np.median(interval) - 1) < 0.01) > 0.8)

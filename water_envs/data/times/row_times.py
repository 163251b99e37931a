"""Joining each row's time from the columns that give it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from water_envs.data.options import Options
from water_envs.data.tables.cells import Cells, Kind
from water_envs.data.tables.numerals import read_numbers
from water_envs.data.tables.samples import Times, duration_text
from water_envs.data.tables.table import Column, Table, listed
from water_envs.data.tables.text import folded
from water_envs.data.tables.units import seconds_in, time_unit_named
from water_envs.data.times.dates import Stamps, month_numbered, read_stamps
from water_envs.data.times.periods import on_days, seconds_of_day
from water_envs.data.times.time_columns import HOUR_IN_WORDS, TimeColumns, zone_above
from water_envs.data.times.zone_names import changing_zones, zone_in_cell, zone_within
from water_envs.durations import DAY
from water_envs.errors import InputError
from water_envs.plant.signals import Array

_SERIAL_OF_1970 = 25_569  # A spreadsheet's number for 1 January 1970.
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}")
_ROUND_SPACINGS = np.outer([1, 60, 3600], [1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30]).ravel()  # s


def read_times(columns: TimeColumns, table: Table, options: Options) -> Stamps | Times:
    """Each row's time stamp or, if the times are plain numbers, its number."""
    numbers = {
        key: _part(key, column, table, options)
        for key, column in columns.items()
        if key not in ("time", "clock", "zone")
    }
    no_zones = np.full(len(table.rows), "", object)
    read: Stamps | Times
    if "time" in columns:
        read = _one_column(columns["time"], table, options)
    elif "year" in columns:
        read = Stamps(_days(numbers) * DAY, no_zones)
    else:
        day = numbers.get("day", numbers.get("day of year", np.zeros(len(no_zones))))
        if "month" in columns or {-1, 1} <= set(np.sign(np.diff(day))):
            raise InputError(
                f"its dates ({listed([*columns.values()])}) have no year or no month. Add columns "
                "named Year and Month."
            )
        read = Stamps(day * DAY, no_zones)
    if isinstance(read, Times):
        return read
    of_day = columns.get("clock") or columns.get("hour") or columns.get("period")
    if of_day and not np.nan_to_num(read.clock % DAY).any():
        # A sheet may give the date only on the first row of each day.
        dated = _latest_filled(columns["time"].cells) if "time" in columns else slice(None)
        clocks = read_stamps(of_day.cells, None) if "clock" in columns else None
        seconds, length = (clocks.clock, None) if clocks else seconds_of_day(numbers, columns)
        days = Stamps(read.clock[dated], clocks.zones if clocks else no_zones, read.notes)
        zones = changing_zones(zone_above(columns, table)[0], options.timezone)
        read = on_days(days, seconds, length, of_day, options.stamps, zones)
        if clocks.at_starts if clocks else re.search(r"\d\s?[-–]", of_day.cells[0]):
            read = replace(read, at_starts=True)
    return _with_zones(read, columns["zone"], table, options) if "zone" in columns else read


def _one_column(column: Column, table: Table, options: Options) -> Stamps | Times:
    compact = all(map(_COMPACT_DATE.fullmatch, column.cells[:50].tolist()))
    dated = options.date_format or (compact and not time_unit_named(column.unit))
    if column.kind is Kind.NUMBER and not dated:
        return _numbered(column, table, options)
    stamps = read_stamps(column.cells, options.date_format, column.header)
    midnights = column.cells[stamps.clock % DAY == 0]
    if len(midnights) > 1 and all("24:00" in cell for cell in midnights.tolist()):
        stamps = replace(stamps, at_ends=True)
    in_minutes = re.search(r"(?<![:\w])m(m|in)?:s", folded(column.header))
    if column.kind is Kind.CLOCK and in_minutes and not options.date_format:
        # The header tells what two fields are. A typed cell has all three.
        for row, cell in enumerate(column.cells.tolist()):
            if match := re.fullmatch(r"(\d+):([0-5]\d(?:[.,]\d+)?)", cell):
                stamps.clock[row] = 60 * int(match[1]) + float(match[2].replace(",", "."))
    return stamps


def _numbered(column: Column, table: Table, options: Options) -> Stamps | Times:
    numbers = read_numbers(column, table, options.decimal)
    values, unit = numbers.values, options.time_unit or numbers.unit
    of_dates = unit and (zone_within(unit) or re.search("yy|^ts$", folded(unit)))
    if unit and (options.time_unit or not of_dates):
        seconds_in(unit)
    unit = time_unit_named(unit)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    for name, per_second in (("s", 1), ("ms", 1e3)):
        if unit in (None, name) and low > 6e8 * per_second and high < 4e9 * per_second:
            note = f"read its times as Unix time, in {name} since 1970."
            return Stamps(values / per_second, np.full(len(values), "utc", object), (note,))
    dated = re.search("dat|stamp", folded(column.name)) or (values % 1 > 0).any()
    if unit is None and dated and low > 30_000 and high < 60_000:
        note = "read its times as a spreadsheet's serial dates; time_unit makes them plain numbers."
        values, notes = _unrounded(values, DAY)
        clock = np.rint((values - _SERIAL_OF_1970) * DAY)
        return Stamps(clock, np.full(len(values), "", object), (note, *notes))
    values, notes = _unrounded(values, seconds_in(unit)) if unit else (values, ())
    return Times(values, unit, notes=(*(n for n in numbers.notes if "as missing" not in n), *notes))


def _unrounded(values: Array, scale: float) -> tuple[Array, tuple[str, ...]]:
    """Restore evenly spaced times that the file gives to too few decimals."""
    whole = (d for d in range(7) if np.allclose(values.round(d), values, 0, 1e-9))
    if len(values) < 4 or (decimals := next(whole, None)) is None:
        return values, ()
    digit = 10.0**-decimals
    mean = (values[-1] - values[0]) / (len(values) - 1) * scale
    spacing = np.sign(mean) * _ROUND_SPACINGS[np.abs(_ROUND_SPACINGS - abs(mean)).argmin()] / scale
    error, digits = values - np.arange(len(values)) * spacing, abs(spacing) / digit
    matters = 1 < digits < 50 and abs(digits - round(digits)) > 1e-6
    if not (matters and np.ptp(np.diff(values)) > digit / 2 and np.ptp(error) < 1.001 * digit):
        return values, ()
    if digits < 2 and np.count_nonzero(np.abs(np.diff(values)) > 1.5 * digit) < 3:
        return values, ()  # One or two double spacings are likelier to be missing rows.
    middle = (error.min() + error.max()) / 2
    start = round(middle / spacing) * spacing  # Samples are mostly taken at round times.
    start = start if np.abs(error - start).max() < 0.501 * digit else middle
    note = (
        f"its times are rounded, and are taken as one every {duration_text(abs(spacing) * scale)}."
    )
    return start + np.arange(len(values)) * spacing, (note,)


def _latest_filled(cells: Cells) -> np.ndarray:
    return np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))


def _part(key: str, column: Column, table: Table, options: Options) -> Array:
    """A year, a month and so on as numbers. The larger parts may be given only when they change."""
    if column.kind is Kind.NUMBER:
        # The hour that the clocks repeat may be marked, as in 3A and 3B.
        column = replace(column, cells=np.strings.rstrip(column.cells, "ABXabx*"))
        values = read_numbers(column, table, options.decimal).values
    else:  # A month's name, or an interval of hours such as `00 - 01`.
        index, texts = pd.factorize(np.array(column.cells.tolist(), object))
        hours = (HOUR_IN_WORDS.fullmatch(folded(text)) for text in texts)
        read = [m[1] if m else month_numbered(folded(t)) for m, t in zip(hours, texts, strict=True)]
        values = np.array(read, float)[index]
    return (
        values
        if key in ("hour", "period", "minute", "second")
        else values[_latest_filled(column.cells)]
    )


def _days(numbers: dict[str, Array]) -> Array:
    """Days since 1970, NaN for a date that does not exist."""
    year = numbers["year"]
    year = year + np.where(year < 70, 2000, np.where(year < 100, 1900, 0))
    month, day, months = numbers.get("month", np.ones(len(year))), numbers.get("day", 1.0), 1
    if "month" not in numbers or ("day of year" in numbers and "day" not in numbers):
        month, day, months = np.ones(len(year)), numbers.get("day of year", day), 12
    good = (year % 1 == 0) & (year < 10_000) & np.isin(month, range(1, 13))
    start = np.where(good, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    first, following = ((start + n).astype("datetime64[D]").astype(float) for n in (0, months))
    return np.where(good & (day >= 1) & (day < following - first + 1), first + day - 1, np.nan)


def _with_zones(stamps: Stamps, column: Column, table: Table, options: Options) -> Stamps:
    index, texts = pd.factorize(np.array(column.cells.tolist(), object))
    names = [zone_in_cell(text) or "" for text in texts]
    zones = np.where(stamps.zones == "", np.array(names, object)[index], stamps.zones)
    unknown = np.flatnonzero((zones == "") & (column.cells != "") & np.isfinite(stamps.clock))
    if len(unknown) and options.timezone is None:
        raise InputError(
            f"row {table.rows[unknown[0]]} has the time zone {column.cells[unknown[0]]!r}, which "
            "is not known. Give timezone, as in timezone=Europe/Rome."
        )
    return replace(stamps, zones=zones)

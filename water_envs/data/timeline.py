"""Which column of a table is its time, and the rows that it puts in order."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from water_envs.core.signals import Array
from water_envs.data.cells import Kind, kind_of
from water_envs.data.dates import Stamps, read_stamps
from water_envs.data.labels import names_time
from water_envs.data.numerals import read_numbers
from water_envs.data.options import Options
from water_envs.data.samples import DAY, Times, counted
from water_envs.data.table import Column, Table, listed
from water_envs.data.text import folded
from water_envs.data.units import seconds_in, time_unit_named
from water_envs.data.zones import even_time
from water_envs.errors import InputError

_SERIAL_OF_1970 = 25_569  # A spreadsheet's number for 1 January 1970.
_MOST_REPEATS = 0.1  # Of the rows. With more, the time column does not tell the rows apart.


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rising `times`. Of the table's rows in `order`, those from each of `firsts` share one."""

    times: Times
    order: np.ndarray
    firsts: np.ndarray

    def gather(self, values: Array, table: Table) -> tuple[Array, tuple[str, ...]]:
        """One value for each time."""
        values = values[self.order]
        if len(self.firsts) == len(values):
            return values, ()
        low, high = np.fmin.reduceat(values, self.firsts), np.fmax.reduceat(values, self.firsts)
        clashes = np.flatnonzero(low < high)
        if not len(clashes):
            return low, (f"left out {counted(len(values) - len(low), 'repeated row')}.",)
        at = self.firsts[clashes[0]]
        rows = "rows {} and {}".format(*table.rows[self.order[at : at + 2]])
        if len(clashes) > max(1, _MOST_REPEATS * len(low)) or len(low) == 1:
            raise InputError(
                f"{rows} have the same time and different values, and so do many others. If it "
                "holds several series, give tag. Otherwise give time_column, or export the times "
                "in full."
            )
        counts = np.add.reduceat(np.isfinite(values), self.firsts, dtype=float)
        low[clashes] = (
            np.add.reduceat(np.nan_to_num(values), self.firsts)[clashes] / counts[clashes]
        )
        return low, (f"averaged values at {counted(len(clashes), 'repeated time')}, as in {rows}.",)


def find_time(
    table: Table, options: Options, taken: Collection[Column]
) -> tuple[list[Column], tuple[str, ...]]:
    """The time column, or a date column and its time of day, or none; and what was assumed."""
    free = [column for column in table.columns if column not in taken]
    dates = [column for column in free if column.kind is Kind.DATE]
    clocks = [column for column in free if column.kind is Kind.CLOCK]
    if clocks and not dates:  # Dates may have lost their format in a spreadsheet.
        dates = [c for c in free if c.kind is Kind.NUMBER and folded(c.name) in ("date", "datum")]
    if dates and not clocks:
        clocks = [c for c in free if c.kind is Kind.NUMBER and folded(c.name) == "hour"]
    if options.time_column is not None:
        column = table.find(options.time_column, "time_column")
        if column.kind is Kind.CLOCK and len(dates) == 1:
            return [dates[0], column], ()
        return [column, *clocks[:1]] if column in dates else [column], ()
    if dates or clocks:
        rivals = dates or clocks
        chosen = min(rivals, key=lambda c: bool(re.search(r"\b(end|to|until)\b", folded(c.name))))
        note = f"of {listed(rivals)}, took {chosen} as its time; time_column chooses."
        return [chosen, *clocks[:1]] if dates else [chosen], (note,) if len(rivals) > 1 else ()
    full = [c for c in free if 2 * (c.cells != "").sum() > len(c.cells)]
    named = [c for c in full if names_time(c.name)]
    if len(named) > 1:
        named = [c for c in named if _rises(c, table, options)] or named
    if len(named) > 1:
        raise InputError(f"several columns could be its time. Give time_column: {listed(named)}.")
    # A `T` that does not rise is a temperature.
    if named and len(named[0].name) > 2:
        return named, ()
    if named and len(table.columns) > 1 and _rises(named[0], table, options, share=0.9):
        return named, ()
    numeric = [c for c in table.columns if c.kind is Kind.NUMBER and not table.counts_rows(c)]
    for column in (c for c in numeric if c in full and len(numeric) > 1):
        if time_unit_named(column.unit) and _rises(column, table, options):
            return [column], ()
        likely = not column.label or re.search("time|zeit", folded(column.name))
        if column is numeric[0] and _rises(column, table, options, evenly=not likely):
            return [column], (f"took column {column} as its time; time_column chooses.",)
    return [], ()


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


def read_timeline(columns: list[Column], table: Table, options: Options) -> Timeline:
    column = columns[0]
    read: Stamps | Times
    if column.kind is Kind.NUMBER and not (options.date_format or _compact_dates(column)):
        read = _numbered(column, table, options)
    else:
        read = read_stamps(column.cells, options.date_format, f"{column.label} {column.unit}")
    if len(columns) > 1 and isinstance(read, Stamps):
        read = _with_time_of_day(read, *columns)
    values = read.clock if isinstance(read, Stamps) else read.values
    order, notes = _readable(values, columns, table)
    interval = np.diff(values[order])
    if (interval < 0).sum() > (interval > 0).sum():
        order = order[::-1]  # Newest first, as many exports are.

    if isinstance(read, Stamps):
        stamps = replace(read, clock=read.clock[order], offsets=read.offsets[order])
        if column.kind is Kind.CLOCK:
            stamps = replace(stamps, clock=_running_on(stamps.clock, column, options))
        times = even_time(stamps, options.timezone, f"{column.label} {column.unit}")
    elif options.timezone is not None:
        raise InputError("its times are plain numbers, which have no zone. Leave timezone out.")
    else:
        times = read.take(order)
    if len(back := np.flatnonzero(np.diff(times.values) < 0)):
        notes.append(f"sorted its rows: time goes back in row {table.rows[order[back[0] + 1]]}.")
        rising = np.argsort(times.values, kind="stable")
        times, order = times.take(rising), order[rising]
    firsts = np.flatnonzero(np.diff(times.values, prepend=-np.inf))
    return Timeline(replace(times.take(firsts), notes=(*times.notes, *notes)), order, firsts)


def _running_on(clock: Array, column: Column, options: Options) -> Array:
    """Times with no dates, which pass midnight when they fall back."""
    if re.search(r"(?<![:\w])mm?:ss", folded(f"{column.label} {column.unit}")):
        clock = clock if options.date_format else clock / 60
    return clock + DAY * np.cumsum(np.diff(clock, prepend=clock[0]) < -DAY / 2)


def _compact_dates(column: Column) -> bool:
    date = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?"
    return not column.unit and all(re.fullmatch(date, cell) for cell in column.cells[:50].tolist())


def _with_time_of_day(dates: Stamps, column: Column, beside: Column) -> Stamps:
    if np.nan_to_num(dates.clock % DAY).any():
        return dates
    # A sheet may give the date only on the first row of each day.
    dated = np.maximum.accumulate(np.where(column.cells != "", np.arange(len(column.cells)), 0))
    hours = beside.cells if beside.kind is Kind.CLOCK else np.strings.add(beside.cells, ":00")
    time_of_day = read_stamps(hours, None)
    return Stamps(dates.clock[dated] + time_of_day.clock, time_of_day.offsets, dates.notes)


def _numbered(column: Column, table: Table, options: Options) -> Stamps | Times:
    numbers = read_numbers(column, table, options.decimal)
    values = numbers.values
    unit = options.time_unit or numbers.unit
    if unit is not None and (options.time_unit or not re.search("utc|yy", folded(unit))):
        seconds_in(unit)
        unit = time_unit_named(unit)
    else:
        unit = None
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    unknown = np.full(len(values), np.nan)
    for name, per_second in (("s", 1), ("ms", 1e3)):
        if unit in (None, name) and low > 6e8 * per_second and high < 4e9 * per_second:
            note = f"read its times as Unix time, in {name} since 1970."
            return Stamps(values / per_second, np.zeros(len(values)), (note,))
    dated = re.search("dat|stamp", folded(column.name)) or (values % 1 > 0).any()
    if unit is None and dated and low > 30_000 and high < 60_000:
        note = "read its times as a spreadsheet's serial dates; time_unit makes them plain numbers."
        return Stamps(np.rint((values - _SERIAL_OF_1970) * DAY), unknown, (note,))
    return Times(values, unit, notes=tuple(n for n in numbers.notes if "as missing" not in n))


def _readable(values: Array, columns: list[Column], table: Table) -> tuple[np.ndarray, list[str]]:
    """The rows that have a time. A mistyped time is refused, since others may be wrong too."""
    good = np.isfinite(values)
    lost = np.flatnonzero(~good)
    for row in lost:
        text = " ".join(column.cells[row] for column in columns).strip()
        if not good.any() or re.match(r"\d", text) or kind_of(text) is Kind.DATE:
            raise InputError(
                f"cannot read {text!r} in row {table.rows[row]} as a time. Correct it, or give "
                "date_format (as in %d/%m/%Y %H:%M) or another time_column."
            )
    notes = []
    if len(lost):
        first = table.rows[lost[0]]
        notes.append(f"left out {counted(len(lost), 'row')} with no time, from row {first}.")
    return np.flatnonzero(good), notes

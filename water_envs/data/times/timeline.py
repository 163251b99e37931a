"""Sorting a table's rows by their times."""

import re
from dataclasses import dataclass, replace

import numpy as np

from water_envs.data.options import Options
from water_envs.data.tables.cells import Kind, kind_of
from water_envs.data.tables.samples import Times, counted
from water_envs.data.tables.table import Table
from water_envs.data.times.dates import Stamps
from water_envs.data.times.row_times import read_times
from water_envs.data.times.spacing import usual_spacing
from water_envs.data.times.time_columns import TimeColumns, ends_stated, zone_above
from water_envs.data.times.zones import instants_of, shown
from water_envs.durations import DAY
from water_envs.errors import InputError
from water_envs.plant.signals import Array

_MOST_REPEATS = 0.1  # Of the rows. With more, the time column does not tell the rows apart.


@dataclass(frozen=True, eq=False)
class Timeline:
    """A table's distinct times, in rising order.

    `order` sorts the table's rows, and `firsts` says where in it the rows of each time begin.
    """

    times: Times
    order: np.ndarray
    firsts: np.ndarray

    def gather(self, values: Array, table: Table) -> tuple[Array, tuple[str, ...]]:
        """One value for each time. Values at a repeated time are averaged."""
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


def read_timeline(columns: TimeColumns, table: Table, options: Options) -> Timeline:
    read = read_times(columns, table, options)
    values = read.clock if isinstance(read, Stamps) else read.values
    order, notes = _readable(values, columns, table)
    interval = np.diff(values[order])
    if (interval < 0).sum() > (interval > 0).sum():
        order = order[::-1]  # Newest first, as many exports are.

    if isinstance(read, Stamps):
        stamps = replace(read, clock=read.clock[order], zones=read.zones[order])
        if "time" in columns and columns["time"].kind is Kind.CLOCK:  # Falling back is midnight.
            days = np.cumsum(np.diff(stamps.clock, prepend=stamps.clock[0]) < -DAY / 2)
            stamps = replace(stamps, clock=stamps.clock + DAY * days)
        zone, said = zone_above(columns, table) if (stamps.zones == "").any() else (None, ())
        notes += said if zone or options.timezone is None else ()
        times = instants_of(stamps, options.timezone, zone)
        if (skipped := np.isnan(times.values)).any():
            _refuse_skipped(
                stamps.clock[skipped],
                order[skipped],
                columns,
                table,
                zone.upper() if zone else options.timezone,
            )
            times, order = times.take(~skipped), order[~skipped]
    elif options.timezone is not None:
        raise InputError("its times are plain numbers, which have no zone. Leave timezone out.")
    else:
        times = read.take(order)
    if len(back := np.flatnonzero(np.diff(times.values) < 0)):
        notes.append(f"sorted its rows: time goes back in row {table.rows[order[back[0] + 1]]}.")
        rising = np.argsort(times.values, kind="stable")
        times, order = times.take(rising), order[rising]
    firsts = np.flatnonzero(np.diff(times.values, prepend=-np.inf))
    times = replace(times.take(firsts), repeats=np.diff(firsts, append=len(order)))
    if not (isinstance(read, Stamps) and read.at_starts) and len(firsts) > 1:
        ending = ends_stated(columns, table)
        # A date alone names its last day, and is no instant at which an interval ends.
        dates = times.offsets is not None and not ((times.values + times.offsets) % DAY).any()
        if isinstance(read, Stamps) and read.at_ends:
            ending = f"the 24:00 in column {columns['time']}"
        if options.stamps == "end" or (ending and not dates and options.stamps is None):
            times = _starts(times)
            if options.stamps is None:
                notes.append(
                    f"{ending} says that times end intervals, so each value starts one "
                    "interval earlier; stamps=start takes the times as written."
                )
    return Timeline(replace(times, notes=(*times.notes, *notes)), order, firsts)


def _starts(ends: Times) -> Times:
    """The starts of intervals. Each begins where the one before ended, unless rows are lost."""
    values, offsets = ends.values, ends.offsets
    interval = np.diff(values)
    usual = usual_spacing(interval)[0]
    lost = np.append(True, interval > 1.5 * usual)
    starts = np.where(lost, values - np.append(usual[0], usual), np.roll(values, 1))
    if offsets is None:
        return replace(ends, values=starts, ends=values)
    # An interval may be stamped with its own last second or minute, as in 00:59.
    for last, mark in ((1, 60), (60, 300)):
        if interval.min() >= mark and not ((values + last) % mark).any():
            return replace(ends, values=starts + last, ends=values + last)
    offsets = np.where(lost, offsets, np.roll(offsets, 1))
    return replace(ends, values=starts, offsets=offsets, ends=values)


def _refuse_skipped(
    clock: Array, rows: np.ndarray, columns: TimeColumns, table: Table, zone: str | None
) -> None:
    """Refuse values in the hour that the clocks skip. Some exports keep an empty row for it."""
    others = [column for column in table.columns if column not in columns.values()]
    for time, row in zip(clock, rows, strict=True):
        if any(kind_of(column.cells[row]) is Kind.NUMBER for column in others):
            raise InputError(
                f"{shown(time)} does not exist in {zone or 'its zone'}, where the clocks went "
                "forward. If its clock never changes, put an offset such as +01:00 for that zone."
            )


def _readable(values: Array, columns: TimeColumns, table: Table) -> tuple[np.ndarray, list[str]]:
    """The rows that have a time. A mistyped time is refused, since others may be wrong too."""
    good = np.isfinite(values)
    lost = np.flatnonzero(~good)
    for row in lost:
        text = " ".join(column.cells[row] for column in columns.values()).strip()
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

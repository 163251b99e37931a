"""Reading a table's columns as samples. Every file, array and pandas object comes this way."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from water_envs.data.options import Options
from water_envs.data.series.changes import Storage
from water_envs.data.series.in_memory import table_of
from water_envs.data.tables.cells import Kind, holds_states
from water_envs.data.tables.file_key import StoredFile
from water_envs.data.tables.flags import Flags
from water_envs.data.tables.numerals import read_numbers
from water_envs.data.tables.samples import Samples, errors_labelled
from water_envs.data.tables.table import Column, Table, listed, read_table
from water_envs.data.tables.tags import one_tag, refuse_several_tags, unit_in_rows
from water_envs.data.tables.text import folded, words
from water_envs.data.tables.units import converts, is_unit, same_unit
from water_envs.data.times.time_columns import TimeColumns, find_time
from water_envs.data.times.timeline import read_timeline
from water_envs.errors import InputError
from water_envs.plant.signals import Signal


class Reader:
    """A table and its time, from which columns are read. It gathers the notes on them."""

    def __init__(self, table: Table, time: TimeColumns, options: Options, notes: list[str]) -> None:
        self.table, self.options, self.notes = table, options, notes
        self._flags = Flags(table, time.values())
        notes += table.notes
        self.guesses: dict[Column, str] = {}  # Notes on what lies between a column's samples.
        self._wide = len(table.columns) > len(time) + 1
        self.timeline = read_timeline(time, table, options) if time else None
        repeats = self.timeline and len(self.timeline.firsts) < 0.9 * len(self.timeline.order)
        if repeats and options.tag is None:
            others = [c for c in table.columns if c not in self._flags and c not in time.values()]
            refuse_several_tags([c for c in others if not holds_states(c.cells)])

    def samples(self, column: Column, between: str | None, fill: bool) -> Samples:
        """A column's value at each time. With `fill`, no empty cell is left missing."""
        table, timeline = self.table, self.timeline
        if column.kind in (Kind.DATE, Kind.CLOCK):
            raise InputError(f"column {column} holds times. Give one that holds the values.")
        numbers = read_numbers(column, table, self.options.decimal)
        values, flagged = self._flags.applied(column, numbers.values)
        self.notes += [*(f"in column {column}, {note}" for note in numbers.notes), *flagged]
        if np.isnan(values).all():
            raise InputError(f"column {column} has no numbers. Choose another, or export it again.")
        filled, rows, times = column.cells != "", table.rows, None
        if timeline:
            values, repeats = timeline.gather(values, table)
            self.notes += repeats
            filled = np.logical_or.reduceat(filled[timeline.order], timeline.firsts)
            rows, times = rows[timeline.order[timeline.firsts]], timeline.times

        time = times.values if times else np.arange(len(values), dtype=float)
        storage = Storage.of(time, values, filled, self._wide, holds_states(column.cells), between)
        if storage.guess:
            self.guesses[column] = f"column {column} {storage.guess}"
        if fill or (storage.held and (storage.sparse or storage.on_change)):
            values = storage.filled_in(time, values, filled, unbounded=fill and between == "hold")
        unit = numbers.unit or unit_in_rows(table, column)
        return Samples("", values, unit, times, rows, (), storage.held, storage.on_change)


def series_columns(table: Table, taken: Sequence[Column]) -> list[Column]:
    """The columns of numbers or of states, less those that count the rows or plainly flag them."""
    found = [c for c in table.columns if c.kind is Kind.NUMBER or holds_states(c.cells)]
    found, flags = [column for column in found if column not in taken], Flags(table, taken)
    return [c for c in found if not table.counts_rows(c) and not flags.understood(c)] or found


def read_samples(content: Any, options: Options, signal: Signal) -> Samples:
    """The samples of the column that the options choose, or else that fits the signal."""
    stored = isinstance(content, StoredFile)
    label = f"{content.path.name} ({signal.name})" if stored else f"The data for {signal.name}"
    notes: list[str] = []
    with errors_labelled(label, notes):
        table = (
            read_table(content, options.sheet) if stored else table_of(content, options.time_unit)
        )
        samples = _samples(one_tag(table, options.tag), options, signal, notes)
    unit = samples.unit
    if options.unit and unit and is_unit(unit) and not same_unit(options.unit, unit):
        notes.append(f"its header says {unit}, and it is taken as {options.unit}, as you asked.")
    if stored and samples.times is None and options.spacing is None:
        notes.append("it has no time column, so each row is one step; spacing gives another time.")
    unit_matters = options.mean is None and signal.unit not in ("-", "")
    if stored and unit_matters and not (unit or options.unit):
        notes.append(f"it gives no unit, so it is taken as {signal.unit}; unit says which.")
    return replace(samples, label=label, notes=tuple(notes))


def _samples(table: Table, options: Options, signal: Signal, notes: list[str]) -> Samples:
    column = None if options.column is None else table.find(options.column, "column")
    taken = [column] if column else []
    if options.forecast_column is not None:
        taken.append(table.find(options.forecast_column, "forecast_column"))
    time, assumed = find_time(table, options, taken)
    notes += assumed
    if time and options.spacing is not None:
        raise InputError(f"its times are in {listed([*time.values()])}. Leave spacing out.")
    for option in () if time else ("time_unit", "date_format", "timezone", "stamps"):
        if getattr(options, option):
            raise InputError(
                f"found no time column for {option} to apply to. Give time_column, or in place "
                f"of {option} give the time between rows, as in spacing=1h."
            )
    column = column or _value_column(table, [*time.values(), *taken], signal, options, notes)
    if column in time.values():
        raise InputError(f"column and time_column are both {column}. Change one.")
    reader = Reader(table, time, options, notes)
    samples = reader.samples(column, options.between, fill=False)
    notes += reader.guesses.values()
    return samples


def _value_column(
    table: Table, taken: list[Column], signal: Signal, options: Options, notes: list[str]
) -> Column:
    found, flags = series_columns(table, taken), Flags(table, taken)
    found = [column for column in found if column not in flags] or found
    found = [c for c in found if c.label or (c.cells != "").sum() > 1] or found  # No strays.
    if not found:
        raise InputError(
            f"it has no column of numbers, only {listed(table.columns)}. Export the values too."
        )
    own_name = folded(signal.name).replace("_", " ")
    for name in (own_name, "value") if options.tag else (own_name,):
        if len(named := [c for c in found if words(c.name) == name]) == 1:
            return named[0]
    found = [column for column in found if column.kind is Kind.NUMBER] or found
    if len(found) == 1:
        return found[0]
    fitting = [
        c
        for c in found
        if not (signal.unit and c.unit and is_unit(c.unit)) or converts(c.unit, signal.unit)
    ]
    names = [words(column.name) for column in fitting]
    preferred = next((name for name in map(words, signal.columns) if name in names), "")
    if preferred and names.count(preferred) == 1:
        column, why = fitting[names.index(preferred)], ""
    elif len(fitting) == 1 and fitting[0].unit:
        column, why = fitting[0], ", by its unit"
    else:
        raise InputError(
            f"several columns could be the {signal.name}. Give column as one of: {listed(found)}."
        )
    notes.append(f"took column {column}{why}; column chooses another.")
    return column

"""Reading one series from a file, an array or a pandas object."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from water_envs.data.options import Options
from water_envs.data.series.in_memory import table_of
from water_envs.data.tables.cells import Kind
from water_envs.data.tables.file_key import StoredFile
from water_envs.data.tables.numerals import read_numbers
from water_envs.data.tables.samples import Samples, counted, errors_labelled
from water_envs.data.tables.table import Column, Table, listed, read_table
from water_envs.data.tables.text import folded, words
from water_envs.data.tables.units import converts, is_unit, same_unit
from water_envs.data.times.time_columns import find_time
from water_envs.data.times.timeline import read_timeline
from water_envs.errors import InputError
from water_envs.plant.signals import Signal

_TAG_COLUMN = re.compile(
    r"tag ?(name|id|path)?|(point|sensor|signal|variable|zone) ?(name|id)?|name"
)
_UNIT_COLUMN = re.compile(r"(eng(ineering)? ?)?units?( of measure)?|uom")
_QUALITY_COLUMN = re.compile(r"(data |opc )?(quality|status)")


def read_samples(content: Any, options: Options, signal: Signal) -> Samples:
    """The samples of the column that the options choose, or else that fits the signal."""
    stored = isinstance(content, StoredFile)
    label = f"{content.path.name} ({signal.name})" if stored else f"The data for {signal.name}"
    with errors_labelled(label):
        table = (
            read_table(content, options.sheet) if stored else table_of(content, options.time_unit)
        )
        samples = _samples(_one_tag(table, options.tag), options, signal, label)
    notes = list(samples.notes)
    if stored and samples.times is None and options.spacing is None:
        notes.append("it has no time column, so each row is one step; spacing gives another time.")
    unit_matters = options.mean is None and signal.unit not in ("-", "")
    if stored and unit_matters and not (samples.unit or options.unit):
        notes.append(f"it gives no unit, so it is taken as {signal.unit}; unit says which.")
    return replace(samples, notes=tuple(notes), held=options.between == "hold")


def _samples(table: Table, options: Options, signal: Signal, label: str) -> Samples:
    column = None if options.column is None else table.find(options.column, "column")
    if column is not None and column.kind in (Kind.DATE, Kind.CLOCK):
        raise InputError(f"column {column} holds times. Give column as one that holds the values.")
    taken = [column] if column else []
    if options.forecast_column is not None:
        taken.append(table.find(options.forecast_column, "forecast_column"))
    time, notes = find_time(table, options, taken)
    if time and options.spacing is not None:
        raise InputError(f"its times are in {listed([*time.values()])}. Leave spacing out.")
    if column is None:
        column, chosen = _value_column(table, [*time.values(), *taken], signal, options)
        notes += chosen
    if column in time.values():
        raise InputError(f"column and time_column are both {column}. Change one.")
    numbers = read_numbers(column, table, options.decimal)
    values, flagged = _without_flagged(numbers.values, table)
    if np.isnan(values).all():
        raise InputError(f"column {column} has no numbers. Give column, or export it again.")
    unit = numbers.unit or _unit_in_rows(table)
    if options.unit and unit and is_unit(unit) and not same_unit(options.unit, unit):
        notes += (f"its header says {unit}, and it is taken as {options.unit}, as you asked.",)
    notes = (*table.notes, *notes, *numbers.notes, *flagged)
    if not time:
        for option in ("time_unit", "date_format", "timezone"):
            if getattr(options, option):
                raise InputError(
                    f"found no time column for {option} to apply to. Give time_column, or in place "
                    f"of {option} give the time between rows, as in spacing=1h."
                )
        return Samples(label, values, unit, None, table.rows, notes)
    timeline = read_timeline(time, table, options)
    if len(timeline.firsts) < 0.9 * len(timeline.order) and options.tag is None:
        _refuse_several_tags(
            [c for c in table.columns if c.kind is Kind.WORD and not _is_quality(c)]
        )
    values, repeats = timeline.gather(values, table)
    rows = table.rows[timeline.order[timeline.firsts]]
    return Samples(label, values, unit, timeline.times, rows, notes + repeats)


def _words(column: Column) -> str:
    return words(column.name)


def _distinct(column: Column) -> list[str]:
    """A column's different texts, less any repeat of its header."""
    return [text for text in dict.fromkeys(column.cells.tolist()) if text not in ("", column.label)]


def _refuse_several_tags(columns: list[Column]) -> None:
    for column in columns:
        tags = _distinct(column)
        if len({folded(tag) for tag in tags}) > 1:
            raise InputError(
                f"column {column} names several series. Give tag as one of: {listed(tags)}."
            )


def _one_tag(table: Table, tag: str | None) -> Table:
    named = [c for c in table.columns if _TAG_COLUMN.fullmatch(_words(c))]
    texts = [c for c in table.columns if c.kind is Kind.WORD]
    if tag is None:
        _refuse_several_tags([column for column in named if column in texts])
        return table
    for column in [*named, *texts, *(c for c in table.columns if c.kind is Kind.NUMBER)]:
        if spellings := [text for text in _distinct(column) if folded(text) == folded(tag)]:
            return table.take(np.logical_or.reduce([column.cells == text for text in spellings]))
    if holders := [column for column in [*named, *texts] if column.kind is not Kind.BLANK]:
        tags = listed(_distinct(holders[0]), tag)
        raise InputError(f"it has no tag {tag!r}. Give tag as one of: {tags}.")
    raise InputError(f"it has no column of tags. Give column, as one of: {listed(table.columns)}.")


def _value_column(
    table: Table, taken: list[Column], signal: Signal, options: Options
) -> tuple[Column, tuple[str, ...]]:
    numeric = [c for c in table.columns if c.kind is Kind.NUMBER and c not in taken]
    numeric = [c for c in numeric if c.label or (c.cells != "").sum() > 1] or numeric  # No strays.
    numeric = [c for c in numeric if not table.counts_rows(c) and not _is_quality(c)] or numeric
    if not numeric:
        raise InputError(
            f"it has no column of numbers, only {listed(table.columns)}. Export the values too."
        )
    own_name = folded(signal.name).replace("_", " ")
    for name in (own_name, "value") if options.tag else (own_name,):
        if len(named := [c for c in numeric if _words(c) == name]) == 1:
            return named[0], ()
    if len(numeric) == 1:
        return numeric[0], ()
    fitting = [
        c for c in numeric if not c.unit or not is_unit(c.unit) or converts(c.unit, signal.unit)
    ]
    preferred = [c for name in signal.columns for c in fitting if _words(c) == words(name)]
    if preferred and sum(_words(c) == _words(preferred[0]) for c in fitting) == 1:
        return preferred[0], (f"took column {preferred[0]}; column chooses another.",)
    if len(fitting) == 1 and fitting[0].unit:
        return fitting[0], (f"took column {fitting[0]}, by its unit; column chooses another.",)
    raise InputError(
        f"several columns could be the {signal.name}. Give column as one of: {listed(numeric)}."
    )


def _is_quality(column: Column) -> bool:
    return bool(_QUALITY_COLUMN.fullmatch(_words(column)))


def _without_flagged(values: np.ndarray, table: Table) -> tuple[np.ndarray, tuple[str, ...]]:
    """The values, with NaN for those that a quality column marks as bad."""
    columns = list(filter(_is_quality, table.columns))
    if len(columns) != 1:
        return values, ()
    bad = np.zeros(len(values), dtype=bool)
    for text in _distinct(columns[0]):
        if folded(text).startswith("bad"):
            bad |= (columns[0].cells == text) & np.isfinite(values)
    note = f"took {counted(bad.sum(), 'value')} that {columns[0]} marks as bad as missing."
    return np.where(bad, np.nan, values), (note,) if bad.any() else ()


def _unit_in_rows(table: Table) -> str | None:
    for column in table.columns:
        if _UNIT_COLUMN.fullmatch(_words(column)) and (units := _distinct(column)):
            if not all(same_unit(unit, units[0]) for unit in units):
                raise InputError(
                    f"column {column} has several units ({listed(units)}). Give tag to choose one "
                    "series, or put all its rows in one unit."
                )
            return units[0]
    return None

"""Several columns of a table, at its own times, for identification and calibration."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from water_envs.data.options import Options
from water_envs.data.tables.file_key import StoredFile
from water_envs.data.tables.samples import DataWarning, Zone, errors_labelled
from water_envs.errors import InputError
from water_envs.plant.signals import Array


@dataclass(frozen=True, eq=False)
class Log:
    """Columns by name, NaN where a value is missing, in the order of time.

    Attributes:
        time: Each row's time from 0, in `time_unit`, or None if the table has no time column.
        time_unit: The unit of `time`: "s" for time stamps, and None if the table does not state it.
        stamps: The time stamps on the local clock, or None if the times are plain numbers.
        columns: The values of each column, by its name.
        units: The unit that the table states for each column, or None.
        notes: What was assumed or left out. Each was also issued as a `DataWarning`.
        start: The first row's time as the file has it, if its times are numbers.
        offsets: How far each stamp is ahead of UTC (s), or None if the time zone is not known.
    """

    time: Array | None
    time_unit: str | None
    stamps: NDArray[np.datetime64] | None
    columns: dict[str, Array]
    units: dict[str, str | None]
    notes: tuple[str, ...] = ()
    start: float = 0.0
    offsets: Array | None = None


def read_log(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    timed: bool | None = None,
) -> Log:
    """Read several columns of a file at the file's own times, with no resampling or conversion.

    Args:
        path: A CSV, TSV or xlsx file.
        columns: Names, or numbers from 1. By default, every column of numbers. A column asked for
            by number is returned under its own name.
        time_column: The name or number of the column of times. By default it is found.
        time_unit: The unit of times that are plain numbers. By default, the header's.
        date_format: A `strptime` format, or just the order, as in `DD/MM/YYYY`.
        timezone: The local time zone, such as `Europe/Rome` or `+01:00`.
        sheet: A workbook's sheet, by name or number from 1. By default, the only one with data.
        decimal: The decimal mark, `point` or `comma`. By default, the one that the numbers show.
        timed: Whether the table has a time column. None finds out.

    Returns:
        The columns in the order of time, with their units.

    Raises:
        InputError: If the file cannot be read, or could be read in more than one way.
    """
    options = Options.checked(
        {
            "time_column": time_column,
            "time_unit": time_unit,
            "date_format": date_format,
            "timezone": timezone,
            "sheet": sheet,
            "decimal": decimal,
        }
    )
    if isinstance(columns, str):
        columns = [columns]
    keys = columns and [Options.checked({"column": key}).column or key for key in columns]
    file = StoredFile.at(Path(path))
    with errors_labelled(file.path.name):
        log = _read(file, keys, options, timed)
    for note in log.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return log


def _read(
    file: StoredFile, keys: Sequence[str | int] | None, options: Options, timed: bool | None
) -> Log:
    from water_envs.data.tables.cells import Kind
    from water_envs.data.tables.numerals import read_numbers
    from water_envs.data.tables.table import listed, read_table
    from water_envs.data.times.time_columns import find_time
    from water_envs.data.times.timeline import read_timeline

    table = read_table(file, options.sheet)
    found = [table.find(key, "each column") for key in keys or ()]
    time, assumed = ({}, ()) if timed is False else find_time(table, options, found)
    if timed and not time:
        raise InputError(f"found no time column. Give time_column: {listed(table.columns)}.")
    if keys is None:
        found = [c for c in table.columns if c.kind is Kind.NUMBER and c not in time.values()]
        found = [column for column in found if not table.counts_rows(column)]
        keys = [column.number for column in found]
    own = {column: column.name or f"column {column.number}" for column in table.columns}
    timeline = read_timeline(time, table, options) if time else None
    notes = [*table.notes, *assumed, *(timeline.times.notes if timeline else ())]
    values, units = {}, {}
    for key, column in zip(keys, found, strict=True):
        name = key if isinstance(key, str) else own[column]
        if isinstance(key, int) and list(own.values()).count(name) > 1:
            name = f"{name} (column {column.number})"
        numbers = read_numbers(column, table, options.decimal)
        if np.isnan(numbers.values).all():
            raise InputError(f"column {column} has no numbers. Choose another, or export it again.")
        values[name], units[name] = numbers.values, numbers.unit
        notes += [f"in column {column}, {note}" for note in numbers.notes]
        if timeline:
            values[name], repeats = timeline.gather(numbers.values, table)
            notes += repeats
    told = tuple(f"{file.path.name}: {note}" for note in dict.fromkeys(notes))
    if timeline is None:
        return Log(None, None, None, values, units, told)
    times, stamps = timeline.times, None
    elapsed = times.values - times.values[0]
    if times.offsets is not None:
        stamps = np.rint((times.values + times.offsets) * 1e6).astype("datetime64[us]")
        elapsed = elapsed.round(6)
    start = float(times.values[0]) if stamps is None else 0.0
    offsets = None if times.zone is Zone.UNSTATED else times.offsets
    return Log(elapsed, times.unit, stamps, values, units, told, start, offsets)

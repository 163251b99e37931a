"""Several columns of a table, at its own times, for identification and calibration."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from water_envs.data.options import Options
from water_envs.data.tables.file_key import StoredFile
from water_envs.data.tables.samples import DataWarning, Samples, Zone, errors_labelled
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
    tag: str | None = None,
    between: str | Mapping[str | int, str] | None = None,
    stamps: str | None = None,
    timed: bool | None = None,
) -> Log:
    """Read several columns of a file at the file's own times, with no resampling or conversion.

    Args:
        path: A CSV, TSV or xlsx file.
        columns: Names, numbers from 1, or the tags of a long table. By default, every series.
            A column asked for by number is returned under its own name.
        time_column: The name or number of the column of times. By default it is found.
        time_unit: The unit of times that are plain numbers. By default, the header's.
        date_format: A `strptime` format, or just the order, as in `DD/MM/YYYY`.
        timezone: The local time zone, such as `Europe/Rome` or `+01:00`.
        sheet: A workbook's sheet, by name or number from 1. By default, the only one with data.
        decimal: The decimal mark, `point` or `comma`. By default, the one that the numbers show.
        tag: Read only this tag's rows, from a long table with several columns of values.
        between: How to fill a column that is empty in most rows, `hold` or `line`, for all or by
            column. By default, one that is stored only when it changes is held.
        stamps: Whether a time is the `start` or the `end` of its interval. By default, the
            header's word for it, or else the start.
        timed: Whether the table has a time column. None finds out.

    Returns:
        The columns in the order of time, with their units.

    Raises:
        InputError: If the file cannot be read, or could be read in more than one way.
    """
    from water_envs.data.series.columns import read_columns
    from water_envs.data.tables.table import read_table

    each = between if isinstance(between, Mapping) else {}
    by_column = {key: Options.checked({"between": how}).between for key, how in each.items()}
    options = Options.checked(
        {
            "time_column": time_column,
            "time_unit": time_unit,
            "date_format": date_format,
            "timezone": timezone,
            "sheet": sheet,
            "decimal": decimal,
            "tag": tag,
            "between": None if isinstance(between, Mapping) else between,
            "stamps": stamps,
        }
    )
    if isinstance(columns, str):
        columns = [columns]
    keys = columns and [Options.checked({"column": key}).column or key for key in columns]
    file = StoredFile.at(Path(path))
    notes: list[str] = []
    with errors_labelled(file.path.name, notes):
        read = read_columns(read_table(file, options.sheet), keys, options, by_column, timed, notes)
    log = _log(read, file.path.name, notes)
    for note in log.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return log


def _log(read: dict[str, Samples], label: str, notes: list[str]) -> Log:
    values = {name: samples.values for name, samples in read.items()}
    units = {name: samples.unit for name, samples in read.items()}
    times = next(iter(read.values())).times
    told = tuple(
        f"{label}: {note}" for note in dict.fromkeys([*notes, *(times.notes if times else ())])
    )
    if times is None:
        return Log(None, None, None, values, units, told)
    elapsed = times.values - times.values[0]
    if times.offsets is None:
        return Log(elapsed, times.unit, None, values, units, told, float(times.values[0]))
    stamps = np.rint((times.values + times.offsets) * 1e6).astype("datetime64[us]")
    offsets = None if times.zone is Zone.UNSTATED else times.offsets
    return Log(elapsed.round(6), times.unit, stamps, values, units, told, 0.0, offsets)

"""Several columns of a table, at its own times, for identification and calibration."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from water_envs.core.signals import Array


@dataclass(frozen=True, eq=False)
class Log:
    time: Array | None
    time_unit: str | None
    stamps: NDArray[np.datetime64] | None
    columns: dict[str, Array]
    units: dict[str, str | None]


def read_log(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    sheet: str | int | None = None,
    timed: bool | None = None,
) -> Log:
    from water_envs.data.reading import read_plain

    times, found, units = read_plain(Path(path), timed is not False, time_unit)
    if columns is not None:
        names = list(found)
        found = {
            str(c): found[c if isinstance(c, str) else names[c - 1 - (times is not None)]]
            for c in columns
        }
    units = {name: units.get(name) for name in found}
    if times is None:
        return Log(None, None, None, found, units)
    stamps = None if times.offsets is None else times.values.astype("datetime64[s]")
    return Log(times.values - times.values[0], times.unit, stamps, found, units)

"""A plain CSV, with time in its first column, or an array."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from water_envs.core.signals import Array, Signal
from water_envs.data.options import Options
from water_envs.data.samples import Samples, Times
from water_envs.data.stored import StoredFile
from water_envs.errors import InputError


def read_plain(
    path: Path, timed: bool, time_unit: str | None
) -> tuple[Times | None, dict[str, Array], dict[str, str | None]]:
    frame = pd.read_csv(path, float_precision="round_trip")
    parts = [name.rstrip(")").partition(" (") for name in frame.columns]
    units = {name: unit or None for name, _, unit in parts}
    columns = {
        part[0]: frame[label].to_numpy() for part, label in zip(parts, frame.columns, strict=True)
    }
    times = None
    if timed:
        time = columns.pop(parts[0][0])
        if time.dtype.kind in "fi":
            times = Times(time.astype(float), time_unit or units[parts[0][0]])
        else:
            seconds = pd.to_datetime(time, format="ISO8601").as_unit("s").asi8.astype(float)
            times = Times(seconds, "s", np.zeros(len(time)))
    return times, {name: v.astype(float) for name, v in columns.items()}, units


def read_samples(content: Any, options: Options, signal: Signal) -> Samples:
    if not isinstance(content, StoredFile):
        values = np.array(content, dtype=float)
        return Samples(signal.name, values, None, None, np.arange(len(values)) + 1)
    times, columns, units = read_plain(content.path, True, options.time_unit)
    name = next(iter(columns)) if len(columns) == 1 else str(options.column)
    if name not in columns:
        raise InputError(f"Give column as one of: {', '.join(columns)}.")
    return Samples(
        content.path.name, columns[name], units[name], times, np.arange(len(columns[name])) + 2
    )

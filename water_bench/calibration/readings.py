"""Reading a mixing experiment, a table of time and three sensors, in a model's units."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from water_envs import InputError
from water_envs.data import DataWarning, Log
from water_envs.data.tables.units import convert, converts, seconds_in
from water_envs.nitrification.mixing.model import SENSORS, MixingModel
from water_envs.plant.signals import Array

_ZONE_WORDS = (
    {"high", "top", "upper"},
    {"middle", "mid", "centre", "center"},
    {"low", "bottom", "lower"},
)


@dataclass(frozen=True)
class Readings:
    time: Array
    """Seconds since the shock, or the heating, began."""
    values: Array
    """A column for each of the high, middle and low sensors."""
    columns: tuple[str, ...]

    def rows(self, chosen: Sequence[int] | np.ndarray) -> "Readings":
        return Readings(self.time[chosen], self.values[chosen], self.columns)


def read_experiment(
    read: Callable[..., Log],
    model: MixingModel,
    sensors: Sequence[str] | None = None,
    start: float | None = None,
) -> Readings:
    """The readings from `read`, a `read_log` bound to a file. The shock is `start` s into it."""
    if sensors is not None and not len(sensors) == len(set(sensors)) == len(SENSORS):
        raise InputError("--sensors needs three different columns. Give them as HIGH,MIDDLE,LOW.")
    log = read(
        sensors and [int(name) if name.isdecimal() else name for name in sensors], timed=True
    )
    assert log.time is not None
    names = list(log.columns) if sensors else _sensor_columns(list(log.columns))
    if len(names) < len(SENSORS):
        raise InputError("--sensors names one column twice. Give three different columns.")
    if log.time_unit is None:
        _warn("the file gives no unit of time, so seconds are taken. See --time-unit.")
    seconds = seconds_in(log.time_unit or "s")
    if start is None:
        # A clock that had already run for longer than the experiment is the logger's own.
        start = -seconds * log.start if log.start < log.time[-1] else 0.0
        if start:
            _warn(f"the first row is at {-start:g} s, and the start is taken as 0 s. See --start.")
    time = log.time * seconds - start
    if not (np.isfinite(start) and time[-1] > 0):
        raise InputError("No row follows the start of the experiment. Check the file and --start.")
    values = [_in_model_unit(log.columns[name], name, log.units[name], model) for name in names]
    return Readings(time, np.column_stack(values), tuple(names))


def _sensor_columns(names: list[str]) -> list[str]:
    """The columns whose names say their zone or, if there are just three, those in order."""
    named = [
        [name for name in names if words & set(re.findall("[a-z]+", name.lower()))]
        for words in _ZONE_WORDS
    ]
    if all(len(matches) == 1 for matches in named) and len({m[0] for m in named}) == len(SENSORS):
        return [matches[0] for matches in named]
    in_order = len(names) == len(SENSORS) and all(
        set(matches) <= {name} for name, matches in zip(names, named, strict=True)
    )
    if not in_order:
        raise InputError(
            f"Cannot tell the three sensors from the numeric columns ({', '.join(names)}). "
            "Give a table of time and three sensors, and name them with --sensors HIGH,MIDDLE,LOW."
        )
    return names


def _in_model_unit(values: Array, name: str, unit: str | None, model: MixingModel) -> Array:
    if unit is None or unit == model.unit or (model.quantity == "pH" and unit in ("-", "SU", "PH")):
        return values
    unit = {"C": "°C", "F": "°F"}.get(unit, unit)
    if model.quantity == "pH" or not converts(unit, model.unit):
        raise InputError(
            f"Column {name!r} is in {unit}, which is not a unit of {model.quantity}. "
            f"Check the model and --sensors, or give the readings in {model.unit}."
        )
    return convert(values, unit, model.unit)


def _warn(text: str) -> None:
    warnings.warn(text, DataWarning, stacklevel=3)

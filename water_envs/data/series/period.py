"""The part of a series from the user's `start` to their `end`."""

import re

import numpy as np

from water_envs.data.options import Options
from water_envs.data.tables.cells import TEXT
from water_envs.data.tables.samples import Times
from water_envs.data.tables.units import duration, seconds_in
from water_envs.data.times.dates import read_stamps
from water_envs.data.times.zones import instants_of, shown
from water_envs.durations import DAY
from water_envs.errors import InputError


def within(times: Times, options: Options, unit: str) -> np.ndarray:
    """Which rows lie in the period, ends included. Times that are numbers are in `unit`."""
    keep = np.ones(len(times.values), dtype=bool)
    for key, given in (("start", options.start), ("end", options.end)):
        if given is None:
            continue
        if times.offsets is None:
            past = times.values - _number(key, given, unit)
        else:
            stamps = read_stamps(np.array([given], TEXT), options.date_format)
            if np.isnan(stamps.clock[0]) or isinstance(given, float):
                raise InputError(f"{key}={given!r} is not a date. Write it as 2024-03-31 06:00.")
            past = times.values + times.offsets - stamps.clock[0]
            if stamps.zones[0]:
                past = times.values - instants_of(stamps, options.timezone).values[0]
            if key == "end" and ":" not in str(given) and not stamps.clock[0] % DAY:
                past -= DAY - 1e-3  # A date alone includes its day.
        keep &= past >= -1e-9 if key == "start" else past <= 1e-9
    if not keep.any():
        ends = times.values[[0, -1]]
        first, last = (
            [f"{end:g} {unit}" for end in ends]
            if times.offsets is None
            else map(shown, ends + times.offsets[[0, -1]])
        )
        raise InputError(
            f"it runs from {first} to {last}, with no row from start to end. Move them."
        )
    return keep


def _number(key: str, given: str | float, unit: str) -> float:
    if isinstance(given, float) or re.fullmatch(r"-?\d+\.?\d*", given):
        return float(given)
    try:
        return duration(given, unit) / seconds_in(unit)
    except InputError:
        raise InputError(
            f"{key}={given!r} does not suit times that are plain numbers. Give a number of {unit}."
        ) from None

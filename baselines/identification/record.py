"""A logged run of a plant: its states and inputs against time."""

from collections.abc import Mapping
from copy import copy

import numpy as np
from numpy.typing import ArrayLike, NDArray

from water_envs.core.signals import Array
from water_envs.data.units import time_unit_named
from water_envs.errors import InputError

Mask = NDArray[np.bool_]

_PAUSE_IN_STEPS = 5
_LONGEST_BRIDGE_IN_ROWS = 3


class Record:
    """States and inputs by name, one value a row, with NaN for a missing value.

    Give each row's `time`, or the `step` between rows, in `time_unit`.
    """

    def __init__(
        self,
        states: Mapping[str, ArrayLike],
        inputs: Mapping[str, ArrayLike] | None = None,
        *,
        time: ArrayLike | None = None,
        step: float | None = None,
        time_unit: str = "s",
    ) -> None:
        inputs = inputs or {}
        if not states:
            raise InputError("A record needs a state. Name at least one.")
        if both := set(states) & set(inputs):
            raise InputError(f"{min(both)!r} is both a state and an input. Name it once.")
        columns = {name: _column(name, values) for name, values in {**states, **inputs}.items()}
        if len({len(values) for values in columns.values()}) > 1:
            lengths = ", ".join(f"{name} {len(values)}" for name, values in columns.items())
            raise InputError(f"The columns differ in length ({lengths}). Give one value a row.")
        table = np.column_stack(list(columns.values()))
        self.states, self.inputs = tuple(states), tuple(inputs)
        self.x: Array = table[:, : len(states)]
        self.u: Array = table[:, len(states) :]
        self.time = _time(time, step, len(table))
        self.time_unit = known_time_unit(time_unit)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Record":
        part = copy(self)
        part.time, part.x, part.u = self.time[rows], self.x[rows], self.u[rows]
        return part

    def complete_rows(self) -> Mask:
        return complete(self.x, self.u)

    def unbroken_steps(self) -> Mask:
        """For each step from a row to the next, whether the logger ran through it."""
        steps = np.diff(self.time)
        return steps <= _PAUSE_IN_STEPS * (np.median(steps) if len(steps) else 0.0)

    def bridged(self) -> "Record":
        """The record with short runs of missing values filled in by straight lines."""
        filled = copy(self)
        filled.x, filled.u = self.x.copy(), self.u.copy()
        for column in (*filled.x.T, *filled.u.T):
            for start, end in runs(np.isnan(column)):
                if start > 0 and end < len(self) and end - start <= _LONGEST_BRIDGE_IN_ROWS:
                    ends = [start - 1, end]
                    column[start:end] = np.interp(
                        self.time[start:end], self.time[ends], column[ends]
                    )
        return filled


def known_time_unit(text: str) -> str:
    """The unit's usual symbol, so that a controller can convert a model's rates."""
    if not isinstance(text, str) or (symbol := time_unit_named(text)) is None:
        raise InputError(f"{text!r} is not a unit of time. Give s, min, h or d.")
    return symbol


def complete(*tables: Array) -> Mask:
    """The rows in which none of the tables lacks a value."""
    return np.asarray(np.isfinite(np.hstack(tables)).all(axis=1))


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and the end, as in a slice, of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def split(record: Record, test: Record | None, holdout: float) -> tuple[Record, Record | None]:
    """The rows to fit, and the rows to test on: the second record, or else the first one's tail."""
    if test is not None:
        if (test.states, test.inputs) != (record.states, record.inputs):
            raise InputError(
                f"The test record holds {', '.join(test.states + test.inputs)}. Give it the "
                f"first record's states and inputs: {', '.join(record.states + record.inputs)}."
            )
        if test.time_unit != record.time_unit:
            raise InputError(
                f"The test record's time is in {test.time_unit} and the first record's in "
                f"{record.time_unit}. Give both in one unit."
            )
        return record, test
    if not 0 <= holdout < 1:
        raise InputError(f"The holdout is {holdout}. Give a fraction from 0 to below 1, as 0.25.")
    kept = len(record) - round(holdout * len(record))
    return (record, None) if kept == len(record) else (record[:kept], record[kept:])


def _column(name: str, values: ArrayLike) -> Array:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name!r} is not numbers ({error}). Use NaN for a gap.") from error
    if column.ndim != 1:
        raise InputError(f"{name!r} has shape {column.shape}. Give one value a row.")
    if np.isinf(column).any():
        raise InputError(f"{name!r} holds an infinite value. Use NaN for a gap.")
    return column


def _time(time: ArrayLike | None, step: float | None, rows: int) -> Array:
    if time is None:
        if step is None or not 0 < step < np.inf:
            raise InputError(f"The step is {step}. Give the time between rows, above zero.")
        return step * np.arange(rows, dtype=float)
    if step is not None:
        raise InputError("Both the time and a step are given. Give one of them.")
    times = _column("time", time)
    if len(times) != rows:
        raise InputError(f"There are {len(times)} times for {rows} rows. Give one a row.")
    if not (rising := np.diff(times) > 0).all():
        raise InputError(
            f"Time does not rise at row {np.argmin(rising) + 2}. Sort the rows, and remove "
            "those with a repeated or missing time."
        )
    return times

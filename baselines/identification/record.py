"""A logged run of a plant: its states and inputs against time."""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from water_envs import InputError
from water_envs.data.tables.units import seconds_in, time_unit_named
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

Mask = NDArray[np.bool_]

_PAUSE_IN_STEPS = 5
_LONGEST_BRIDGE_IN_ROWS = 3
_LARGEST_VALUE = 1e50
_SAME_TIME_IN_STEPS = 1e-3
_ROUNDING = 1e-7
_CLOCK_ERROR = 0.01


class Record:
    """A logged run of a plant: states and inputs by name, one value a row, NaN where it is missing.

    Args:
        states: The measured quantities whose rates of change are to be explained.
        inputs: What drives them, such as a pump's speed or an inflow.
        time: Each row's time, rising.
        step: The time between rows, in place of `time`.
        time_unit: The unit of `time` or `step`: "s", "min", "h" or "d".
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
        states, inputs = _by_name("states", states), _by_name("inputs", inputs)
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
        self._run = np.zeros(len(table), dtype=int)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Mask) -> "Record":
        part = copy(self)
        part.time, part.x, part.u = self.time[rows], self.x[rows], self.u[rows]
        part._run = self._run[rows]
        return part

    def complete_rows(self) -> Mask:
        """For each row, whether it has every value."""
        return complete(self.x, self.u)

    def usual_step(self) -> float:
        """The median time between rows or, if the logger jitters, the round time near that."""
        steps = np.diff(self.time)
        median = _median(steps)
        jitter = np.abs(steps - median)
        if not ((_ROUNDING * median < jitter) & (jitter < median / 4)).any():
            return median
        doubt = max(_CLOCK_ERROR * median, 6 * _median(jitter) / len(steps) ** 0.5)
        rounded = (
            float(f"{median * scale:.{figures}g}") / scale
            for figures in (1, 2, 3)
            for scale in (1.0, *(seconds_in(self.time_unit) / size for size in (3600, 60, 1)))
        )
        return next(step for step in rounded if abs(step - median) <= doubt)

    def runs(self) -> list[slice]:
        """The rows of each of the records that were joined into this one."""
        return _slices_between(np.diff(self._run) != 0)

    def unbroken_steps(self) -> Mask:
        """For each step from a row to the next, whether the logger ran through it."""
        steps = np.diff(self.time)
        unbroken = np.zeros(len(steps), dtype=bool)
        for run in self.runs():
            own = slice(run.start, run.stop - 1)
            unbroken[own] = steps[own] <= _PAUSE_IN_STEPS * _median(steps[own])
        return unbroken

    def pieces(self) -> list[slice]:
        """The rows of each stretch that the logger ran through without a pause."""
        return _slices_between(~self.unbroken_steps())

    def delayed(self, delays: Mapping[str, float], *, hold_first: bool = False) -> "Record":
        """The record with its inputs as they arrive after their dead times.

        Before the log began, or went on after a pause, an input is missing, or with `hold_first` at
        its first value.
        """
        late = copy(self)
        late.u = self.u.copy()
        for name, delay in delays.items():
            for rows in self.pieces() if delay else ():
                column = late.u[rows, self.inputs.index(name)]
                column[:] = arriving(column, self.time[rows], delay, hold_first)
        return late

    def bridged(self) -> "Record":
        """The record with short runs of missing values filled in by straight lines."""
        filled = copy(self)
        filled.x, filled.u = self.x.copy(), self.u.copy()
        for column in (*filled.x.T, *filled.u.T):
            for start, end in runs(np.isnan(column)):
                inside = start > 0 and end < len(self) and self._run[start - 1] == self._run[end]
                if inside and end - start <= _LONGEST_BRIDGE_IN_ROWS:
                    ends = [start - 1, end]
                    column[start:end] = np.interp(
                        self.time[start:end], self.time[ends], column[ends]
                    )
        return filled


Records = Record | Sequence[Record]


def joined(records: Records) -> Record:
    """One record, in which no slope and no simulation crosses from one run to the next."""
    if isinstance(records, Record):
        return records
    listed: Sequence[Any] = records if isinstance(records, list | tuple) else [records]
    if others := [each for each in listed if not isinstance(each, Record)]:
        raise InputError(
            f"A {type(others[0]).__name__} is not a record. Give Record(states, inputs, "
            "step=...), or a list of them."
        )
    parts = [_with_columns_of(listed[0], each) for each in listed if len(each)]
    if not parts:
        raise InputError("No record with any rows is given. Give at least one.")
    times, labels = [parts[0].time], [parts[0]._run]
    for part in parts[1:]:
        gap = part.usual_step() or 1.0
        times.append(part.time + max(0.0, times[-1][-1] + gap - part.time[0]))
        labels.append(part._run + labels[-1][-1] + 1 - part._run[0])
    whole = copy(parts[0])
    whole.time, whole._run = np.concatenate(times), np.concatenate(labels)
    whole.x, whole.u = np.vstack([p.x for p in parts]), np.vstack([p.u for p in parts])
    return whole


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
    """The rows to fit, and the rows to test on: the second record, or else the end of each run."""
    if test is not None:
        return record, _with_columns_of(record, test)
    if not 0 <= checked_number("The holdout", holdout) < 1:
        raise InputError(f"The holdout is {holdout}. Give a fraction from 0 to below 1, as 0.25.")
    kept = np.ones(len(record), dtype=bool)
    for run in record.runs():
        kept[run.stop - round(holdout * (run.stop - run.start)) : run.stop] = False
    return (record, None) if kept.all() else (record[kept], record[~kept])


def _with_columns_of(first: Record, other: Record) -> Record:
    """The other record, with its columns in the first one's order."""
    if (set(other.states), set(other.inputs)) != (set(first.states), set(first.inputs)):
        raise InputError(
            f"One record holds {', '.join(other.states + other.inputs)}. Give it the first "
            f"record's states and inputs: {', '.join(first.states + first.inputs)}."
        )
    if other.time_unit != first.time_unit:
        raise InputError(
            f"One record's time is in {other.time_unit} and the first record's in "
            f"{first.time_unit}. Give both in one unit."
        )
    ordered = copy(other)
    ordered.states, ordered.inputs = first.states, first.inputs
    ordered.x = other.x[:, [other.states.index(name) for name in first.states]]
    ordered.u = other.u[:, [other.inputs.index(name) for name in first.inputs]]
    return ordered


def _slices_between(breaks: Mask) -> list[slice]:
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1]
    return [slice(start, end) for start, end in pairwise(edges)]


def _median(values: Array) -> float:
    return float(np.median(values)) if len(values) else 0.0


def arriving(values: Array, time: Array, delay: float, hold_first: bool) -> Array:
    """The mean over each row's step of a signal that is held between rows and then delayed."""
    step = _median(np.diff(time)) or delay
    edges = np.append(time, time[-1] + step) - time[0]
    missing = np.append(not hold_first or np.isnan(values[0]), np.isnan(values))
    held, knots = np.nan_to_num(np.append(values[0], values)), np.append(-delay, edges)

    def means(heights: Array) -> Array:
        integral = np.append(0, np.cumsum(heights * np.diff(knots)))
        return np.diff(np.interp(edges - delay, knots, integral)) / np.diff(edges)

    # Measured from the first value, an input that stays there is not blurred by rounding.
    late = held[0] + means(held - held[0])
    return np.where(means(missing.astype(float)) > _SAME_TIME_IN_STEPS, np.nan, late)


def _by_name(kind: str, columns: Mapping[str, ArrayLike] | None) -> dict[str, ArrayLike]:
    if columns is None:
        return {}
    # A pandas table has `keys`, and is no Mapping.
    if not hasattr(columns, "keys") or not all(isinstance(name, str) for name in columns):
        raise InputError(f"Give the {kind} by name, as in {{'level': [1.0, 1.2, 1.3]}}.")
    return dict(columns)


def _column(name: str, values: ArrayLike) -> Array:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name!r} is not numbers ({error}). Use NaN for a gap.") from error
    if column.ndim != 1:
        raise InputError(f"{name!r} has shape {column.shape}. Give one value a row.")
    if np.isinf(column).any():
        raise InputError(f"{name!r} holds an infinite value. Use NaN for a gap.")
    if (np.abs(column) > _LARGEST_VALUE).any():
        raise InputError(f"{name!r} holds a value above {_LARGEST_VALUE:g}. Use NaN for a gap.")
    return column


def _time(time: ArrayLike | None, step: float | None, rows: int) -> Array:
    if time is None:
        if not isinstance(step, Real) or not 1 / _LARGEST_VALUE < step < _LARGEST_VALUE:
            raise InputError(f"The step is {step}. Give the time between rows, above zero.")
        return step * np.arange(rows, dtype=float)
    if step is not None:
        raise InputError("Both the time and a step are given. Give one of them.")
    if np.asarray(time).dtype.kind in "mM":
        raise InputError(
            "The time is dates or durations, whose unit would be lost. Give numbers, as in "
            "(time - time[0]) / np.timedelta64(1, 's')."
        )
    times = _column("time", time)
    if len(times) != rows:
        raise InputError(f"There are {len(times)} times for {rows} rows. Give one a row.")
    if not (rising := np.diff(times) > 0).all():
        raise InputError(
            f"Time does not rise at row {np.argmin(rising) + 2}. Sort the rows, and remove "
            "those with a repeated or missing time."
        )
    return times

"""Refusing data that cannot determine the equations."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from baselines.identification.record import Record
from water_envs import InputError
from water_envs.errors import refuse_unknown
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_MOST_TERMS = 300
_MOST_CELLS = 30_000_000
_ROWS_A_TERM = 3
_SAME_AS_INPUTS = 1e-3
_SAME_AS_STATES = 1e-5


def refuse_bad_settings(
    terms: Collection[str] | None,
    threshold: float | None,
    timing: str | None,
    timings: Sequence[str],
) -> None:
    if terms is not None and (isinstance(terms, str) or not isinstance(terms, Collection)):
        raise InputError(f"The terms are {terms!r}. Give a list, as in ['linear', 'sqrt'].")
    if threshold is not None:
        checked_number("The threshold", threshold, at_least=0)
    refuse_unknown("timing", [] if timing is None else [timing], timings)


def checked_delays(delays: Mapping[str, float] | float | None, record: Record) -> dict[str, float]:
    """The dead times that were given, by input."""
    if delays is None:
        return {}
    given = delays if isinstance(delays, Mapping) else dict.fromkeys(record.inputs, delays)
    refuse_unknown("input with a dead time:", given, record.inputs)
    span = float(np.ptp(record.time))
    return {
        name: checked_number(
            f"The dead time of {name!r}, in {record.time_unit},", delay, at_least=0, at_most=span
        )
        for name, delay in given.items()
    }


def refuse_oversized(rows: int, terms: int) -> None:
    if terms > _MOST_TERMS:
        raise InputError(
            f"There are {terms:,} candidate terms, and at most {_MOST_TERMS} can be searched. "
            "Name fewer states and inputs, or fewer families of terms."
        )
    if rows * terms > _MOST_CELLS:
        raise InputError(
            f"There are {rows:,} rows, and {terms} candidate terms allow at most "
            f"{_MOST_CELLS // terms:,}. Give a part of the log, or its means over longer steps."
        )


def refuse_empty_columns(record: Record) -> None:
    for name, column in zip(record.states + record.inputs, (*record.x.T, *record.u.T), strict=True):
        if not np.isfinite(column).any():
            raise InputError(f"{name!r} has no values in the rows to fit. Give a fuller log.")


def refuse_few_rows(usable: int, total: int, terms: int) -> None:
    if usable < _ROWS_A_TERM * terms:
        raise InputError(
            f"Too few rows: the {total} to fit give {usable} usable ones, and {terms} candidate "
            f"terms need at least {_ROWS_A_TERM * terms}. Rows that are held out, incomplete, at a "
            "limit, beside a gap or within a dead time of the start do not count. "
            "Give a longer log, or fewer terms."
        )


def refuse_constant(names: Sequence[str], table: Array) -> None:
    for name, column in zip(names, table.T, strict=True):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise InputError(
                f"{name!r} is constant at {column[0]:g} in the rows to fit, so the data cannot "
                "determine its part in the equations. Log a run where it varies, hold out fewer "
                "rows, or leave it out."
            )


def refuse_dependent(states: Sequence[str], x: Array, inputs: Sequence[str], u: Array) -> None:
    """Refuse a column that is constant, or a straight-line function of the others."""
    names, table = (*states, *inputs), np.hstack([x, u])
    refuse_constant(names, table)
    scaled = (table - table.mean(axis=0)) / table.std(axis=0)

    def sources(column: int, first: int, tolerance: float) -> str:
        others = scaled[:, first:column]
        weights = np.linalg.lstsq(others, scaled[:, column])[0]
        if np.std(scaled[:, column] - others @ weights) > tolerance:
            return ""
        return " and ".join(repr(names[first + i]) for i in np.flatnonzero(abs(weights) > 1e-3))

    for column, name in enumerate(names):
        is_input = column >= len(states)
        if is_input and (twins := sources(column, len(states), _SAME_AS_INPUTS)):
            raise InputError(
                f"{name!r} is identical to, or moves in step with, {twins}, so the data cannot "
                "tell their effects apart. Drive each input with its own signal, or leave one out."
            )
        if drivers := sources(column, 0, _SAME_AS_STATES):
            remedy = "Add a test signal to it, or identify the feedback law."
            raise InputError(
                f"{name!r} follows exactly from {drivers}, so the data cannot tell their effects "
                f"apart. {remedy if is_input else 'Leave one of them out.'}"
            )

"""Refusing data that cannot determine the equations."""

from collections.abc import Sequence

import numpy as np

from baselines.identification.record import Record
from water_envs.core.signals import Array
from water_envs.errors import InputError, refuse_unknown

_ROWS_A_TERM = 3
_SAME_AS_INPUTS = 1e-3
_SAME_AS_STATES = 1e-5


def refuse_bad_settings(
    threshold: float | None, timing: str | None, timings: Sequence[str]
) -> None:
    if threshold is not None and not 0 <= threshold < np.inf:
        raise InputError(f"The threshold is {threshold}. Give a number from 0 up, or none.")
    refuse_unknown("timing", [] if timing is None else [timing], timings)


def refuse_empty_columns(record: Record) -> None:
    for name, column in zip(record.states + record.inputs, (*record.x.T, *record.u.T), strict=True):
        if not np.isfinite(column).any():
            raise InputError(f"{name!r} has no values in the rows to fit. Give a fuller log.")


def refuse_few_rows(usable: int, total: int, terms: int) -> None:
    if usable < _ROWS_A_TERM * terms:
        raise InputError(
            f"Too few rows: the {total} to fit give {usable} usable ones, and {terms} candidate "
            f"terms need at least {_ROWS_A_TERM * terms}. Rows that are held out, incomplete, at a "
            "limit or beside a gap do not count. Give a longer log, or fewer terms."
        )


def refuse_constant(names: Sequence[str], table: Array) -> None:
    for name, column in zip(names, table.T, strict=True):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise InputError(
                f"{name!r} is constant at {column[0]:g} in the rows to fit, so the data cannot "
                "determine its part in the equations. Log a run where it varies, or leave it out."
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

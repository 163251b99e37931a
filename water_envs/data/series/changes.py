"""Telling a log that stores a value only when it changes from one that samples a curve."""

from dataclasses import dataclass

import numpy as np

from water_envs.plant.signals import Array

_ENOUGH = 6  # Samples. Fewer cannot show a pattern.
_MANY = 50  # Samples. So many at even times are a measurement, and not a setting.
_LONGEST_WAIT = 4  # Times the wait that a tenth of the samples exceed.


@dataclass(frozen=True)
class Storage:
    """How a column's values were stored. `held` and `on_change` are as in `Samples`."""

    held: bool
    on_change: bool
    sparse: bool  # Whether it is empty in most rows, which are there for other columns.
    guess: str | None  # What to tell the user.

    @classmethod
    def of(
        cls,
        time: Array,
        values: Array,
        filled: np.ndarray,
        wide: bool,
        states: bool,
        between: str | None,
    ) -> "Storage":
        """Judge a column of a `wide` table or a narrow one, unless the user's `between` says."""
        time, values = time[~np.isnan(values)], values[~np.isnan(values)]
        sparse = wide and bool(2 * np.sum(np.diff(np.flatnonzero(filled)) > 1) >= len(time) - 1 > 0)
        uneven = _is_uneven(time)
        changes = between is None and _stores_changes(time, values, sparse)
        held = between == "hold" if between else states or changes
        guess = None
        if changes and not states:
            guess = (
                "seems to be stored only when it changes, so each value is held until the next; "
                "between=line joins them instead."
            )
        elif uneven and len(time) > 8 and not (between or held):
            guess = "has uneven times. If it is stored only when it changes, give between=hold."
        # A switch or a setting may rest for long. A measurement that is silent is likelier lost.
        rests = states or _has_few_levels(values) or (sparse and len(time) < _MANY)
        on_change = (rests and (sparse or changes or uneven)) or (between is not None and uneven)
        return cls(held, held and on_change, sparse, guess)

    def filled_in(self, time: Array, values: Array, filled: np.ndarray, unbounded: bool) -> Array:
        """The values, with those of empty cells worked out. An outage stays, unless `unbounded`."""
        if self.held:
            between = values[np.maximum.accumulate(np.where(filled, np.arange(len(values)), 0))]
        else:
            between = np.interp(time, time[filled], values[filled], np.nan, np.nan)
        kept = filled if self.on_change or unbounded else filled | _outages(time, filled)
        return np.where(kept, values, between)


def _is_uneven(time: Array) -> bool:
    """Whether samples have no period, even allowing for jitter and lost rows."""
    interval = np.diff(time)
    if len(interval) < 2:
        return False
    alike = np.abs(np.diff(np.log(interval))) < np.log(1.5)
    usual = np.abs(interval / np.quantile(interval, 0.5, method="lower") - 1) < 0.1
    return bool(alike.mean() < 0.6 and usual.mean() <= 0.6)


def _has_few_levels(values: Array) -> bool:
    """Whether the values keep returning to the same ones, as a pump's or a tariff's do."""
    return len(values) >= _ENOUGH and len(np.unique(values)) <= max(2, len(values) / 4)


def _outages(time: Array, present: np.ndarray) -> np.ndarray:
    """Which rows lie in a wait for a sample that is far longer than the others."""
    at = time[present]
    if len(at) < 2:
        return np.zeros(len(time), bool)
    waits = np.diff(at, append=time[-1])
    longest = _LONGEST_WAIT * np.quantile(waits[:-1], 0.9, method="lower")
    return np.asarray(waits[at.searchsorted(time, "right") - 1] > longest) & ~present


def _stores_changes(time: Array, values: Array, sparse: bool) -> bool:
    """Whether each value lasts until the next. A `sparse` column is empty in most rows."""
    if len(values) < _ENOUGH:
        return sparse and len(values) > 1
    interval, change = np.diff(time), np.abs(np.diff(values))
    jumps = bool(np.mean(change**2) > np.var(values))
    if not _is_uneven(time):
        switches = _has_few_levels(values) and bool(change.all())
        return (sparse and jumps) or (switches and np.ptp(interval) > 0.2 * interval.max())
    # A curve moves further in a longer wait. A change that triggers a sample does not.
    shorter, longer = np.array_split(change[np.argsort(interval, kind="stable")], 2)
    return jumps or bool(np.median(longer) <= 1.5 * np.median(shorter))

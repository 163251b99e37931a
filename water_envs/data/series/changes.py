"""Telling a log that stores a value only when it changes from one that samples a curve."""

import numpy as np

from water_envs.plant.signals import Array

_ENOUGH = 6  # Samples. Fewer cannot show a pattern.
_LONGEST_WAIT = 4  # Times the wait that a tenth of the samples exceed.


def is_uneven(time: Array) -> bool:
    """Whether samples have no period, even allowing for jitter and lost rows."""
    interval = np.diff(time)
    if len(interval) < 2:
        return False
    alike = np.abs(np.diff(np.log(interval))) < np.log(1.5)
    usual = np.abs(interval / np.quantile(interval, 0.5, method="lower") - 1) < 0.1
    return bool(alike.mean() < 0.6 and usual.mean() <= 0.6)


def has_few_levels(values: Array) -> bool:
    """Whether the values keep returning to the same ones, as a pump's or a tariff's do."""
    return len(values) >= _ENOUGH and len(np.unique(values)) <= max(2, len(values) / 4)


def outages(time: Array, present: np.ndarray) -> np.ndarray:
    """Which rows lie in a wait for a sample that is far longer than the others."""
    at = time[present]
    if len(at) < 2:
        return np.zeros(len(time), bool)
    waits = np.diff(at, append=time[-1])
    longest = _LONGEST_WAIT * np.quantile(waits[:-1], 0.9, method="lower")
    return np.asarray(waits[at.searchsorted(time, "right") - 1] > longest) & ~present


def stores_changes(time: Array, values: Array, sparse: bool) -> bool:
    """Whether each value lasts until the next. A `sparse` column is empty in most rows."""
    if len(values) < _ENOUGH:
        return sparse and len(values) > 1
    interval, change = np.diff(time), np.abs(np.diff(values))
    jumps = bool(np.mean(change**2) > np.var(values))
    if not is_uneven(time):
        switches = has_few_levels(values) and bool(change.all())
        return (sparse and jumps) or (switches and np.ptp(interval) > 0.2 * interval.max())
    # A curve moves further in a longer wait. A change that triggers a sample does not.
    shorter, longer = np.array_split(change[np.argsort(interval, kind="stable")], 2)
    return jumps or bool(np.median(longer) <= 1.5 * np.median(shorter))

"""Readings that no smooth state could give: lone spikes, and a sensor that froze and caught up."""

from copy import copy

import numpy as np

from baselines.identification.record import Mask, Record, runs
from baselines.identification.slopes import noise
from water_envs.plant.signals import Array

_JUMP_IN_USUAL_STEPS = 10
_SHORTEST_FREEZE_IN_ROWS = 5
_NEIGHBOURS = 11


def without_glitches(record: Record) -> tuple[Record, int]:
    """The record with its states' false readings made missing, and how many there were."""
    cleaned = copy(record)
    cleaned.x = record.x.copy()
    count = 0
    for column in (column for run in record.runs() for column in cleaned.x[run].T):
        rows = np.flatnonzero(np.isfinite(column))
        if len(rows) > _NEIGHBOURS:
            false = _glitches(column[rows])
            column[rows[false]] = np.nan
            count += int(false.sum())
    return cleaned, count


def _glitches(values: Array) -> Mask:
    from scipy.ndimage import median_filter

    steps = np.abs(np.diff(values))
    smooth = median_filter(values, 5, mode="mirror")
    least = max(noise(values), 1e-3 * np.ptp(smooth))
    usual = median_filter(np.append(steps, steps[-1]), _NEIGHBOURS, mode="mirror").clip(least)
    false = np.abs(values - smooth) > _JUMP_IN_USUAL_STEPS * usual
    for start, last in runs(steps == 0):
        following = steps[last + 1 : last + 4]
        if last - start >= _SHORTEST_FREEZE_IN_ROWS and len(following):
            caught_up = steps[last] > _JUMP_IN_USUAL_STEPS * max(following.max(), least)
            false[start + 1 : last + 1] |= caught_up
    return false

"""A signal's usual course through a week."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from water_envs.data.tables.samples import Indices
from water_envs.durations import DAY, WEEK
from water_envs.plant.signals import Array

_MOST_BINS_A_DAY = 96
_PRIOR_WEEKS = 4.0
"""With this many weeks of data, half of a weekday's difference from the usual day is believed."""


@dataclass(frozen=True, eq=False)
class Profile:
    """A signal's weekly profile.

    `integral` is the signal summed over time (s) from Monday's midnight to each bin's edge. For a
    batch, it has several profiles, and `which` gives that of each row.
    """

    integral: Array
    which: Indices | int = 0

    @classmethod
    def of_rows(cls, profiles: Sequence["Profile"], which: Indices) -> "Profile":
        edges = max(profile.integral.shape[1] for profile in profiles)  # `FLAT` has fewer.
        return cls(np.vstack([np.resize(each.integral, edges) for each in profiles]), which)

    def mean(self, clock: Array, duration: float) -> Array:
        """The mean over `duration` (s) from each `clock` (s from a Monday's midnight)."""
        start = clock % WEEK
        return (self._until(start + duration) - self._until(start)) / duration

    def _until(self, clock: Array) -> Array:
        bins = self.integral.shape[1] - 1
        position = clock * (bins / WEEK)
        whole = position.astype(np.intp)
        weeks, index = np.divmod(whole, bins)
        low, high = self.integral[self.which, index], self.integral[self.which, index + 1]
        return weeks * self.integral[self.which, -1] + low + (position - whole) * (high - low)


FLAT = Profile(np.zeros((1, 2)))


def fit_profile(values: Array, clock: Array, duration: float) -> Profile:
    """The profile of means over `duration` (s) that start at `clock`. NaN is left out."""
    known = ~np.isnan(values)
    if not known.any():
        return FLAT
    per_day = min(_MOST_BINS_A_DAY, max(1, int(DAY / duration + 1e-9)))
    values = values[known]
    bins = ((clock[known] + duration / 2) % WEEK * (per_day / DAY)).astype(np.intp) % (7 * per_day)
    table = np.full(7 * per_day, values.mean())
    for period, prior in ((per_day, 0.0), (7 * per_day, _PRIOR_WEEKS)):
        sums, counts = (np.bincount(bins % period, w, period) for w in (values - table[bins], None))
        table += np.resize(sums / np.maximum(counts + prior, 1), len(table))
    return Profile(np.append(0.0, np.cumsum(table * (DAY / per_day)))[None])

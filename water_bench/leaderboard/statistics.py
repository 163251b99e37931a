"""95% intervals, from a bootstrap over training seeds and paired episodes.

Scores have one row for each training seed and one column for each episode.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from water_envs.core.signals import Array

Interval = tuple[float, float]

_RESAMPLES = 4000
_TAIL = 0.025
_ENOUGH_FOR_A_RANGE = 5
"""Fewer draws than this too often fall all on one side of their mean."""


class _Scale(NamedTuple):
    forth: Callable[[Array], Array]
    back: Callable[[Array], Array]
    slope: Callable[[float], float]


_LINEAR = _Scale(np.positive, np.positive, lambda _: 1.0)
_LOGARITHMIC = _Scale(np.log, np.exp, lambda mean: 1 / mean)
"""Positive costs are skewed. Widened on a linear scale, their intervals would reach below zero."""


def mean_interval(scores: Array) -> Interval:
    if scores.min() > 0:
        return _interval(scores, np.ones_like(scores[:1]), _LOGARITHMIC)
    low, high = _interval(scores, np.zeros_like(scores[:1]), _LINEAR)
    return (max(low, 0.0) if scores.min() == 0 else low), high


def excess_interval(scores: Array, reference: Array) -> Interval:
    """For the difference of the means, as a share of the reference's, or as it is if that is 0.

    Both get the same resampled episodes, and each its own resampled training seeds.
    """
    if min(scores.min(), reference.min()) > 0:
        low, high = _interval(scores, reference, _LOGARITHMIC)
        return low - 1, high - 1
    low, high = _interval(scores, reference, _LINEAR)
    size = abs(float(reference.mean())) or 1.0
    return low / size, high / size


def _interval(scores: Array, reference: Array, scale: _Scale) -> Interval:
    """For the mean of the scores less that of the reference, on the given scale."""
    episodes = _weights(scores.shape[1], 0)

    def resampled(group: Array, stream: int) -> Array:
        return np.einsum("re,re->r", _weights(len(group), stream) @ group, episodes)

    mean, reference_mean = scores.mean(), reference.mean()
    centre = scale.forth(mean) - scale.forth(reference_mean)
    drawn = scale.forth(resampled(scores, 1)) - scale.forth(resampled(reference, 2))
    widening = _widening([scale.slope(mean) * scores, -scale.slope(reference_mean) * reference])
    ends = centre + widening * (np.quantile(drawn, [_TAIL, 1 - _TAIL]) - centre)
    # One far seed would widen the other side too, beyond anything that was ever seen.
    counts = [count for count in (*scores.shape, len(reference)) if count > 1]
    if min(counts, default=0) >= _ENOUGH_FOR_A_RANGE:
        seen = scale.forth(scores[:, None]) - scale.forth(reference)
        ends = ends.clip(seen.min(), seen.max())
    low, high = scale.back(ends)
    return float(low), float(high)


@lru_cache(maxsize=16)
def _weights(count: int, stream: int) -> Array:
    """The share that each of `count` items has in each resample."""
    even = np.full(count, 1 / count)
    return np.random.default_rng(stream).multinomial(count, even, _RESAMPLES) / count


def _widening(terms: Sequence[Array]) -> float:
    """A plain bootstrap is too narrow on five seeds or three episodes, as a z test would be.

    This is Student's correction, with Satterthwaite's degrees of freedom over the resampled axes.
    """
    from scipy.special import ndtri, stdtrit

    axes = [np.sum([t.mean(axis=0) for t in terms], axis=0), *(t.mean(axis=1) for t in terms)]
    counts = np.array([len(means) for means in axes if len(means) > 1])
    variances = np.array([means.var(ddof=1) / len(means) for means in axes if len(means) > 1])
    if not variances.sum():
        return 1.0
    shares = variances / variances.sum()
    freedom = 1 / (shares**2 / (counts - 1)).sum()
    seen = (shares * (counts - 1) / counts).sum()
    return float(stdtrit(freedom, 1 - _TAIL) / ndtri(1 - _TAIL) / np.sqrt(seen))

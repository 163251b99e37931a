"""95% intervals, from a bootstrap over training seeds and paired episodes.

Scores have one row for each training seed and one column for each episode.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from water_envs.core.signals import Array

Interval = tuple[float, float]

_RESAMPLES = 4000
_TAIL = 0.025
_ENOUGH_FOR_A_RANGE = 5
"""Fewer draws than this too often fall all on one side of their mean."""


def mean_interval(scores: Array) -> Interval:
    low, high = _interval([scores])
    return (max(low, 0.0) if scores.min() >= 0 else low), high


def difference_interval(scores: Array, reference: Array) -> Interval:
    """Both get the same resampled episodes, and each its own resampled training seeds."""
    return _interval([scores, -reference])


def _interval(terms: Sequence[Array]) -> Interval:
    """For the sum of the terms' means."""
    episodes = _weights(terms[0].shape[1], 0)
    resampled = sum(
        np.einsum("re,re->r", _weights(len(term), stream) @ term, episodes)
        for stream, term in enumerate(terms, start=1)
    )
    mean = sum(term.mean() for term in terms)
    ends = mean + _widening(terms) * (np.quantile(resampled, [_TAIL, 1 - _TAIL]) - mean)
    # One far seed would widen the other side too, beyond anything that was ever seen.
    counts = [count for term in terms for count in term.shape if count > 1]
    if min(counts, default=0) >= _ENOUGH_FOR_A_RANGE:
        least = np.sum([term.min(axis=0) for term in terms], axis=0).min()
        most = np.sum([term.max(axis=0) for term in terms], axis=0).max()
        ends = ends.clip(least, most)
    return float(ends[0]), float(ends[1])


@lru_cache(maxsize=16)
def _weights(count: int, stream: int) -> Array:
    """The share that each of `count` items has in each resample."""
    even = np.full(count, 1 / count)
    return np.random.default_rng(stream).multinomial(count, even, _RESAMPLES) / count


def _widening(terms: Sequence[Array]) -> float:
    """A plain bootstrap is too narrow on five seeds or three episodes, as a z test would be.

    This is Student's correction, with Satterthwaite's degrees of freedom over the resampled axes.
    """
    axes = [np.sum([t.mean(axis=0) for t in terms], axis=0), *(t.mean(axis=1) for t in terms)]
    counts = np.array([len(means) for means in axes if len(means) > 1])
    variances = np.array([means.var(ddof=1) / len(means) for means in axes if len(means) > 1])
    if not variances.sum():
        return 1.0
    shares = variances / variances.sum()
    freedom = 1 / (shares**2 / (counts - 1)).sum()
    seen = (shares * (counts - 1) / counts).sum()
    return float(stdtrit(freedom, 1 - _TAIL) / ndtri(1 - _TAIL) / np.sqrt(seen))

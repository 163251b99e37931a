"""95% intervals, from a bootstrap over training seeds and paired episodes.

Scores have the shape (training seeds, episodes). `dates` has a number for each episode, and
episodes with the same number are resampled together.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from water_bench.leaderboard.records import Interval
from water_envs.plant.signals import Array

FEWEST_EPISODES, FEWEST_SEEDS = 10, 5
"""With fewer independent episodes or seeds, an interval is too often wrong to decide a winner."""

_RESAMPLES = 4000
_TAIL = 0.025
_NO_VARIANCE = 1e-30
_ENOUGH_FOR_A_RANGE = 5
"""Fewer draws than this too often fall all on one side of their mean."""


class _Scale(NamedTuple):
    forth: Callable[[Array], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Any], Any]


_LINEAR = _Scale(np.positive, np.positive, lambda _: 1.0)
_LOGARITHMIC = _Scale(np.log, np.exp, lambda mean: 1 / mean)
"""Positive costs are skewed. Widened on a linear scale, their intervals would reach below zero."""


def mean_interval(scores: Array, dates: Sequence[int] | None = None) -> Interval:
    if scores.min() > 0:
        return _interval(scores, np.ones_like(scores[:1]), _LOGARITHMIC, dates)
    mean = float(scores.mean())  # Taken off, or dates with more episodes would seem to cost more.
    low, high = _interval(scores - mean, np.zeros_like(scores[:1]), _LINEAR, dates)
    return (max(mean + low, 0.0) if scores.min() == 0 else mean + low), mean + high


def excess_interval(
    scores: Array, reference: Array, dates: Sequence[int] | None = None
) -> Interval:
    """The interval of the difference of the means, as a share of the reference's unless that is 0.

    Both get the same resampled episodes, and each its own resampled training seeds.
    """
    if min(scores.min(), reference.min()) > 0:
        low, high = _interval(scores, reference, _LOGARITHMIC, dates)
        return low - 1, high - 1
    low, high = _interval(scores, reference, _LINEAR, dates)
    size = abs(float(reference.mean())) or 1.0
    return low / size, high / size


def _interval(
    scores: Array, reference: Array, scale: _Scale, dates: Sequence[int] | None
) -> Interval:
    """The interval of the scores' mean less that of the reference, on the given scale."""
    if dates is not None:
        scores, reference = _by_date(scores, dates), _by_date(reference, dates)
    episodes = _weights(scores.shape[1], 0)

    def resampled(group: Array, stream: int) -> Array:
        return np.einsum("rs,rs->r", _weights(len(group), stream), episodes @ group.T)

    mean, reference_mean = scores.mean(), reference.mean()
    centre = scale.forth(mean) - scale.forth(reference_mean)
    drawn = scale.forth(resampled(scores, 1)) - scale.forth(resampled(reference, 2))
    widening = _widening([scale.slope(mean) * scores, -scale.slope(reference_mean) * reference])
    ends = centre + widening * (np.quantile(drawn, [_TAIL, 1 - _TAIL]) - centre)
    seen = scale.forth(scores[:, None]) - scale.forth(reference)
    if scores.shape[1] >= FEWEST_EPISODES:
        skewed = centre + _studentised(scores.mean(axis=0), reference.mean(axis=0), scale)
        low, high = skewed.clip(seen.min(), seen.max())
        ends = np.array([min(ends[0], low), max(ends[1], high)])
    # One far seed would widen the other side too, beyond anything that was ever seen.
    counts = [count for count in (*scores.shape, len(reference)) if count > 1]
    if min(counts, default=0) >= _ENOUGH_FOR_A_RANGE:
        ends = ends.clip(seen.min(), seen.max())
    low, high = scale.back(ends)
    return float(low), float(high)


def _by_date(scores: Array, dates: Sequence[int]) -> Array:
    """A column for each date, with its episodes' total, scaled so that the mean is kept."""
    places = np.unique(dates, return_inverse=True)[1]
    totals = np.array([np.bincount(places, row) for row in scores])
    return totals * totals.shape[1] / scores.shape[1]


def _studentised(first: Array, second: Array, scale: _Scale) -> Array:
    """How far the ends of a bootstrap-t interval over the episodes are from its centre.

    Where a few episodes make most of a difference, a sample that lacks them is both too low and
    too sure. Dividing each resample by its own spread shows that, and a plain bootstrap does not.
    """
    if scale is _LINEAR:
        first, second = first - second - (first - second).mean(), np.zeros_like(second)
    moments = np.stack([first, second, first**2, second**2, first * second], axis=1)

    def difference_and_spread(means: Array) -> tuple[Array, Array]:
        a, b, aa, bb, ab = means.T
        p, q = scale.slope(a), scale.slope(b)
        variance = p**2 * aa + q**2 * bb - 2 * p * q * ab - (p * a - q * b) ** 2
        return scale.forth(a) - scale.forth(b), np.sqrt(np.maximum(variance, _NO_VARIANCE))

    centre, spread = difference_and_spread(moments.mean(axis=0))
    drawn, spreads = difference_and_spread(_weights(len(first), 0) @ moments)
    return -spread * np.quantile((drawn - centre) / spreads, [1 - _TAIL, _TAIL])


@lru_cache(maxsize=16)
def _weights(count: int, stream: int) -> Array:
    """The share that each of `count` items has in each resample."""
    even = np.full(count, 1 / count)
    return np.random.default_rng(stream).multinomial(count, even, _RESAMPLES) / count


def _widening(terms: Sequence[Array]) -> float:
    """The factor that widens a plain bootstrap, which is too narrow on few seeds or episodes.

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

"""Intervals of mean costs and of paired differences, over dates and training seeds.

Costs have the shape (training seeds, episodes). On recorded data, `dates` has each episode's place
in the calendar, and episodes in one place count as one. Without it, all are independent.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from water_bench.leaderboard.records import Interval
from water_envs.data.tables.samples import Indices
from water_envs.plant.signals import Array

FEWEST_EPISODES, FEWEST_SEEDS = 10, 5
"""With fewer independent episodes or seeds, an interval is too often wrong to give a verdict."""
TAIL = 0.025
"""The chance that the truth lies beyond one end of a 95% interval."""

_RESAMPLES = 4000
_MOST_DATES = 100
"""More are joined with their neighbours, which keeps any extreme one and bounds the work."""
_MOST_CORRELATION, _FEWEST_STRETCHES = 0.8, 5
"""The correlation of a few dates is a rough guess, so these bound what it can do."""
_SECOND_TRY = 0.2
"""The share of a tail that is spent on an end without the most extreme date or seed."""
_NO_VARIANCE = 1e-30


class Difference(NamedTuple):
    """Intervals of one mean cost less another, with a row of `ends` for each tail.

    Positive costs are skewed, so their difference is `logarithmic`.
    """

    ends: Array
    logarithmic: bool

    def reversed(self) -> "Difference":
        return Difference(-self.ends[:, ::-1], self.logarithmic)

    def as_share_of(self, mean_cost: float) -> Array:
        """The ends as shares of the second mean cost. Of zero, they are in the cost's unit."""
        return np.expm1(self.ends) if self.logarithmic else self.ends / (abs(mean_cost) or 1)


def mean_interval(costs: Array, dates: Indices | None = None) -> Interval:
    """The 95% interval of a mean cost."""
    least = costs.min()
    found = difference(costs, np.full_like(costs[:1], least > 0), dates, np.array([TAIL]))
    low, high = (np.exp(found.ends[0]) if found.logarithmic else found.ends[0]).tolist()
    return (max(low, 0.0) if least == 0 else low), high


def difference(costs: Array, other: Array, dates: Indices | None, tails: Array) -> Difference:
    """The intervals of the difference of two policies' mean costs on the same episodes."""
    logarithmic = bool(min(costs.min(), other.min()) > 0)
    first, second = costs.mean(axis=0), other.mean(axis=0)
    centre = np.log(first.mean() / second.mean()) if logarithmic else (first - second).mean()
    down = _reach_down(costs, other, dates, tails, logarithmic)
    up = _reach_down(other, costs, dates, tails, logarithmic)
    return Difference(np.stack([centre - down, centre + up], axis=1), logarithmic)


def _reach_down(
    own: Array, theirs: Array, dates: Indices | None, tails: Array, logarithmic: bool
) -> Array:
    """How far below its estimate one policy's mean cost less another's may be."""
    totals = _DateTotals.of(own.mean(axis=0), theirs.mean(axis=0), dates, logarithmic)
    own_seeds = _reach_of_seeds(own.mean(axis=1), tails, logarithmic)
    reach = np.hypot(_reach_of_dates(totals, tails), own_seeds)
    if len(totals.numerators) >= FEWEST_EPISODES and not 1 < len(own) < FEWEST_SEEDS:
        # A training can fail without bound, but hardly beat the best date of the best seed.
        each = (_DateTotals.of(seed, theirs.mean(axis=0), dates, logarithmic) for seed in own)
        lowest = min((seed.numerators / seed.denominators).min() for seed in each)
        reach = reach.clip(0, max(totals.estimate - totals.scaled(lowest), 0))
    return np.hypot(reach, _reach_of_seeds(-theirs.mean(axis=1), tails, logarithmic))


class _DateTotals(NamedTuple):
    """A difference of mean costs, as the ratio of two sums with a term for each date.

    On a logarithmic scale, the terms are the two policies' costs. On a linear one, they are the
    difference of those and the number of episodes. `unseen` is how far one more episode could lower
    the estimate. `in_calendar` says that neighbouring dates may be alike.
    """

    numerators: Array
    denominators: Array
    logarithmic: bool
    unseen: float
    in_calendar: bool

    @classmethod
    def of(
        cls, own: Array, theirs: Array, dates: Indices | None, logarithmic: bool
    ) -> "_DateTotals":
        places = np.arange(len(own)) if dates is None else np.unique(dates, return_inverse=True)[1]
        if (count := places.max() + 1) > _MOST_DATES:
            places = places * _MOST_DATES // count
        if logarithmic:
            # The largest lead of any episode, had it come in the costliest.
            terms, shares = (own, theirs), np.array([own / own.sum(), theirs / theirs.sum()])
            unseen = ((shares[1] - shares[0]) / shares.max(axis=0)).max() * shares.max()
        else:
            terms = own - theirs, np.ones_like(own)
            unseen = (terms[0].mean() - terms[0].min()) / len(own)
        numerators, denominators = (np.bincount(places, each) for each in terms)
        return cls(numerators, denominators, logarithmic, unseen, dates is not None)

    @property
    def ratio(self) -> float:
        return self.numerators.sum() / self.denominators.sum()

    @property
    def estimate(self) -> Array:
        return self.scaled(self.ratio)

    @property
    def residuals(self) -> Array:
        return self.numerators - self.ratio * self.denominators

    def scaled(self, ratio: Array | float) -> Array:
        return np.log(ratio) if self.logarithmic else np.asarray(ratio)

    def without_highest(self) -> "_DateTotals":
        kept = np.arange(len(self.numerators)) != self.residuals.argmax()
        return self._replace(numerators=self.numerators[kept], denominators=self.denominators[kept])


def _reach_of_dates(totals: _DateTotals, tails: Array) -> Array:
    """How far below its estimate a difference may be, for the luck of the dates."""
    if len(totals.numerators) < FEWEST_EPISODES:
        return _student(totals, tails) + totals.unseen

    def reach(each: _DateTotals, tails: Array) -> Array:
        return np.maximum(_student(each, tails) + each.unseen, _bootstrap_t(each, tails))

    # One very high date widens the spread, but is no evidence that the mean is lower.
    rest = totals.without_highest()
    without = totals.estimate - rest.estimate + reach(rest, _SECOND_TRY * tails)
    return np.minimum(reach(totals, tails), without)


def _student(totals: _DateTotals, tails: Array) -> Array:
    """Student's reach. The jackknife's spread allows for dates of unequal size."""
    count, alike = len(totals.numerators), _dates_alike(totals)
    others = 1 - np.eye(count)
    left_out = totals.scaled(others @ totals.numerators / (others @ totals.denominators))
    independent = max(count / alike, min(count, _FEWEST_STRETCHES))
    return _quantile(independent, tails) * left_out.std() * np.sqrt((count - 1) * alike)


def _bootstrap_t(totals: _DateTotals, tails: Array) -> Array:
    """The reach that holds the estimate in resamples of the dates, each by its own spread.

    Where a few storms make most of a difference, a sample that lacks them is both too low and too
    sure. Student's interval knows nothing of that, and these resamples show it.
    """
    residuals, sizes = totals.residuals, totals.denominators
    moments = np.stack([totals.numerators, sizes, residuals**2, residuals * sizes, sizes**2])

    def estimate_and_spread(sums: Array) -> tuple[Array, Array]:
        numerator, size, squares, products, size_squares = sums
        shift = numerator / size - totals.ratio
        variance = np.maximum(squares - 2 * shift * products + shift**2 * size_squares, 0)
        unit = numerator if totals.logarithmic else size
        return totals.scaled(numerator / size), np.sqrt(variance / unit**2 + _NO_VARIANCE)

    estimate, spread = estimate_and_spread(moments.sum(axis=1))
    drawn, spreads = estimate_and_spread(moments @ _resamples(len(sizes)))
    errors = np.sort((drawn - estimate) / spreads)
    return spread * errors[-1 - (tails * _RESAMPLES).astype(int)] * np.sqrt(_dates_alike(totals))


def _dates_alike(totals: _DateTotals) -> float:
    """How many dates tell as much as an independent one, if each resembles the next."""
    residuals = totals.residuals
    if not totals.in_calendar or not (squares := residuals @ residuals):
        return 1.0
    seen = residuals[1:] @ residuals[:-1] / squares
    unbiased = seen + (1 + 4 * seen) / len(residuals)  # Marriott and Pope, 1954
    correlation = min(max(unbiased, 0), _MOST_CORRELATION)
    return (1 + correlation) / (1 - correlation)


def _reach_of_seeds(means: Array, tails: Array, logarithmic: bool) -> Array:
    """How far below the mean of the training seeds that of all trainings may be."""
    if len(means) == 1:
        return np.zeros_like(tails)

    def reach(kept: Array, tails: Array) -> Array:
        spread = kept.std(ddof=1) / np.sqrt(len(kept))
        if logarithmic:
            shift = abs(np.log(means.mean() / kept.mean()))
            return shift + _quantile(len(kept), tails) * spread / abs(kept.mean())
        return means.mean() - kept.mean() + _quantile(len(kept), tails) * spread

    if len(means) < FEWEST_SEEDS:
        return reach(means, tails)
    # As with dates, one failed training is no evidence that the others are better than they seem.
    return np.minimum(reach(means, tails), reach(np.sort(means)[:-1], _SECOND_TRY * tails))


def _quantile(count: float, tails: Array) -> Array:
    from scipy.special import stdtrit

    return stdtrit(count - 1, 1 - tails)


@lru_cache(maxsize=16)
def _resamples(count: int) -> Array:
    """How often each of `count` dates is drawn, with a column for each resample."""
    even = np.full(count, 1 / count)
    return np.random.default_rng(0).multinomial(count, even, _RESAMPLES).T.astype(float, order="C")

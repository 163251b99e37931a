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
    return Difference(_ends(costs, other, dates, tails, logarithmic), logarithmic)


def widened_for_the_base(
    shares: Array, costs: Array, base: Array, dates: Indices | None, tails: Array
) -> Array:
    """The ends of a linear difference as shares of `base`, whose mean is uncertain too.

    Each moves out to the delta method's end for the ratio. None crosses zero, since the sign of a
    difference does not depend on what it is a share of.
    """
    if not (mean := base.mean()):
        return shares
    residual = _ends(costs, costs.mean() / mean * base, dates, tails, logarithmic=False)
    of_ratio = (costs.mean() - mean + residual) / abs(mean)
    wider = np.where([True, False], np.minimum(shares, of_ratio), np.maximum(shares, of_ratio))
    return np.where(wider * shares > 0, wider, shares)


def _ends(
    costs: Array, other: Array, dates: Indices | None, tails: Array, logarithmic: bool
) -> Array:
    first, second = costs.mean(axis=0), other.mean(axis=0)
    centre = np.log(first.mean() / second.mean()) if logarithmic else (first - second).mean()
    down = _reach_down(costs, other, dates, tails, logarithmic)
    up = _reach_down(other, costs, dates, tails, logarithmic)
    return np.stack([centre - down, centre + up], axis=1)


def _reach_down(
    own: Array, theirs: Array, dates: Indices | None, tails: Array, logarithmic: bool
) -> Array:
    """How far below its estimate one policy's mean cost less another's may be."""
    totals = _DateTotals(own.mean(axis=0), theirs.mean(axis=0), dates, logarithmic)
    seeds = own.mean(axis=1)
    own_seeds = _reach_of_seeds(seeds, tails, logarithmic)
    # A training can fail without bound, which is no evidence that another would do better.
    if len(seeds) >= FEWEST_SEEDS:
        rest = np.sort(seeds)[:-1]
        shift = np.log(seeds.mean() / rest.mean()) if logarithmic else seeds.mean() - rest.mean()
        without = shift + _reach_of_seeds(rest, _SECOND_TRY * tails, logarithmic)
        own_seeds = np.minimum(own_seeds, without)
    reach = np.hypot(_reach_of_dates(totals, tails), own_seeds)
    if len(totals) >= FEWEST_EPISODES and not 1 < len(seeds) < FEWEST_SEEDS:
        # Nor is it likely to beat the best date of the best seed.
        each = (_DateTotals(seed, theirs.mean(axis=0), dates, logarithmic) for seed in own)
        lowest = np.min([seed.lowest() for seed in each])
        reach = np.minimum(reach, totals.estimate - lowest).clip(0)
    return np.hypot(reach, _reach_of_seeds(theirs.mean(axis=1), tails, logarithmic))


class _DateTotals:
    """A difference of two policies' mean costs, as a ratio of sums with a term for each date.

    On a logarithmic scale, the terms are the two policies' costs. On a linear one, they are the
    difference of those and the number of episodes.
    """

    def __init__(self, own: Array, theirs: Array, dates: Indices | None, logarithmic: bool) -> None:
        self._own, self._theirs, self._dates = own, theirs, dates
        self.logarithmic, self.in_calendar = logarithmic, dates is not None
        places = np.arange(len(own)) if dates is None else np.unique(dates, return_inverse=True)[1]
        count = places.max() + 1
        self._places = places * min(count, _MOST_DATES) // count
        terms = (own, theirs) if logarithmic else (own - theirs, np.ones_like(own))
        self.numerators, self.denominators = (np.bincount(self._places, each) for each in terms)
        self.ratio = self.numerators.sum() / self.denominators.sum()
        self.estimate = self.scaled(self.ratio)
        self.residuals = self.numerators - self.ratio * self.denominators

    def __len__(self) -> int:
        return len(self.numerators)

    def scaled(self, ratio: Array) -> Array:
        return np.log(ratio) if self.logarithmic else ratio

    def lowest(self) -> Array:
        return self.scaled((self.numerators / self.denominators).min())

    def room_for_an_episode(self) -> float:
        """How far one more episode could lower the estimate.

        It is as costly as any that was seen, and the first policy leads it by as much as any.
        """
        if not self.logarithmic:
            return (self.ratio - (self._own - self._theirs).min()) / len(self._own)
        own, theirs = self._own / self._own.sum(), self._theirs / self._theirs.sum()
        larger = np.maximum(own, theirs)
        return ((theirs - own) / larger).max() * larger.max()

    def without_highest(self) -> "_DateTotals":
        kept = self._places != self.residuals.argmax()
        dates = None if self._dates is None else self._dates[kept]
        return _DateTotals(self._own[kept], self._theirs[kept], dates, self.logarithmic)


def _reach_of_dates(totals: _DateTotals, tails: Array) -> Array:
    """How far below its estimate a difference may be, for the luck of the dates."""
    reach = _student(totals, tails) + totals.room_for_an_episode()
    if len(totals) < FEWEST_EPISODES:
        return reach
    reach = np.maximum(reach, _bootstrap_t(totals, tails))
    # One very high date widens the spread, but is no evidence that the mean is lower.
    rest, tails = totals.without_highest(), _SECOND_TRY * tails
    shift = totals.estimate - rest.estimate
    without = _student(rest, tails) + rest.room_for_an_episode()
    if (shift + without >= reach).all():  # Resampling could only widen it.
        return reach
    return np.minimum(reach, shift + np.maximum(without, _bootstrap_t(rest, tails)))


def _student(totals: _DateTotals, tails: Array) -> Array:
    """Student's reach. The jackknife's spread allows for dates of unequal size."""
    count, alike = len(totals), _dates_alike(totals)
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
    """Student's reach, from the mean of the training seeds to that of all trainings."""
    if len(means) == 1:
        return np.zeros_like(tails)
    spread = means.std(ddof=1) / np.sqrt(len(means)) / (means.mean() if logarithmic else 1)
    return _quantile(len(means), tails) * spread


def _quantile(count: float, tails: Array) -> Array:
    from scipy.special import stdtrit

    return stdtrit(count - 1, 1 - tails)


@lru_cache(maxsize=16)
def _resamples(count: int) -> Array:
    """How often each of `count` dates is drawn, with a column for each resample."""
    even = np.full(count, 1 / count)
    return np.random.default_rng(0).multinomial(count, even, _RESAMPLES).T.astype(float, order="C")

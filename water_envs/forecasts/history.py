"""Forecasts from a signal's own past: its weekly profile, and a regression on recent departures.

A departure is a tick's mean reading less the profile. Arrays of them have one row for each tick,
oldest first, one column for each episode, and NaN where nothing was read.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from water_envs.data.tables.samples import Indices
from water_envs.durations import DAY
from water_envs.forecasts.covariates import Correction
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.profile import FLAT, Profile, fit_profile
from water_envs.plant.signals import Array

LEAST_DAYS = 3
"""With less history than this, nothing is fitted."""
_MOST_SAMPLES = 7000
_PRIOR_DAYS = (0.1, 1.0)
"""The weight of the prior in days of data: at lead 0, and more for each hour of lead."""
_SURGE = 3.0
"""A departure of this many times the median one marks a surge, such as a storm."""
_FADING_HOURS = 6.0

NOISES = np.array([0.0, 0.1, 0.2, 0.4, 0.8, 1.6])
"""The sensor noises that weights are fitted for, as shares of the typical departure."""

FEATURES = (
    "one",
    "last tick",
    "tick before",
    "last hour",
    "last 3 hours",
    "last day",
    "last week",
    "last hour, a day ago",
    "surge",
    "surge's rise",
    "that hour, a day before",
    "that hour, a week before",
    "that hour, over the week",
)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A weekly profile, and a regression on the departures from it.

    `weights` has the axes `NOISES`, `FEATURES` and lead. `typical` is the median departure.
    """

    profile: Profile
    weights: Array
    typical: float = np.inf
    corrections: tuple[Correction, ...] = ()
    """One for each of the signal's covariates."""


class Past:
    """Past departures from the profile, prepared so that any tick's features are quick to get."""

    def __init__(self, layout: Layout, departures: Array) -> None:
        self._layout = layout
        known = ~np.isnan(departures)
        start = np.zeros_like(departures[:1])
        self._sums = np.cumsum(np.vstack([start, np.where(known, departures, 0.0)]), axis=0)
        self._counts = np.cumsum(np.vstack([start, known]), axis=0)
        # With one step in a tick, a forecast's first hour begins with the tick just read.
        self._first = 0 if layout.tick_steps == 1 else 1
        hour, day = layout.hour_ticks, layout.day_ticks
        sums, counts = (z[hour:] - z[:-hour] for z in (self._sums, self._counts))
        self._hours = _mean(sums, counts, np.nan)
        """The mean of the hour that starts with each tick."""
        size = len(self._hours) - 6 * day
        days = [slice(n * day, n * day + size) for n in range(7)]
        read, filled = ~np.isnan(self._hours), np.nan_to_num(self._hours)
        sums, counts = (np.sum([z[d] for d in days], axis=0) for z in (filled, read))
        self._weekly = _mean(sums, counts, np.nan)
        """That mean, averaged with those of the same hour on the next six days."""

    def features(self, now: Indices, typical: float | Array) -> list[Array]:
        """`FEATURES` at the given ticks, each of which broadcasts to (leads, ticks, episodes).

        A mean over ticks of which none was read gives way to a longer one.
        """
        hour, day = self._layout.hour_ticks, self._layout.day_ticks
        week = self._recent(now, 7 * day, 0.0)
        today = self._recent(now, day, week)
        hours = self._recent(now, 3 * hour, today)
        last_hour = self._recent(now, hour, hours)
        last = self._recent(now, 1, last_hour)
        before = self._recent(now - 1, 1, last)
        surge = _SURGE * typical
        surging = last > surge
        ahead = self._ahead(now)
        yesterday = _filled(self._hours[ahead - day], today)
        return [
            np.ones_like(last),
            last,
            before,
            last_hour,
            hours,
            today,
            week,
            self._recent(now - day, hour, today),
            np.where(surging, last - surge, 0.0),
            np.where(surging, last - before, 0.0),
            yesterday,
            _filled(self._hours[ahead - 7 * day], yesterday),
            _filled(self._weekly[ahead - 7 * day], yesterday),
        ]

    def outcomes(self, now: Indices) -> Array:
        """The true values of the forecasts at the given ticks, as (leads, ticks, episodes)."""
        return self._hours[self._ahead(now)]

    def _ahead(self, now: Indices) -> Indices:
        return now + self._first + self._layout.hour_ticks * np.arange(self._layout.leads)[:, None]

    def _recent(self, now: Indices, ticks: int, otherwise: float | Array) -> Array:
        sums, counts = (z[now + 1] - z[now + 1 - ticks] for z in (self._sums, self._counts))
        return _mean(sums, counts, otherwise)


def expected_departures(features: Sequence[Array], weights: Array) -> Array:
    """The departures as (leads, ticks, episodes), from `weights` as (features, leads, episodes)."""
    # Term by term, since a matrix product's last bits would depend on the batch's size.
    total = weights[0][:, None] * features[0]
    for weight, feature in zip(weights[1:], features[1:], strict=True):
        total += weight[:, None] * feature
    return total


def read_by_covariates(features: Sequence[Array]) -> list[Array]:
    """The features that a covariate's correction weighs anew. Noise would spoil the others."""
    noisy = ("tick before", "surge", "surge's rise")
    return [feature for name, feature in zip(FEATURES, features, strict=True) if name not in noisy]


def unfitted(layout: Layout) -> Forecaster:
    """A forecaster that repeats yesterday, plus a fading share of the last hour's change since."""
    fading = np.exp(-(np.arange(layout.leads) + 0.5) / _FADING_HOURS)
    weights = np.zeros((len(FEATURES), layout.leads))
    weights[FEATURES.index("that hour, a day before")] = 1
    weights[FEATURES.index("last hour")] = fading
    weights[FEATURES.index("last hour, a day ago")] = -fading
    return Forecaster(FLAT, np.tile(weights, (len(NOISES), 1, 1)))


def fit_forecaster(layout: Layout, values: Array, clock: Array) -> Forecaster:
    """Fit on the mean reading of each tick, given the clock (s) at each tick's start."""
    if np.count_nonzero(~np.isnan(values)) * layout.tick < LEAST_DAYS * DAY:
        return unfitted(layout)
    profile = fit_profile(values, clock, layout.tick)
    departures = values - profile.mean(clock, layout.tick)
    # The regression is in units of the typical departure, so that it is well conditioned.
    typical = float(np.nanmedian(np.abs(departures))) or 1.0
    padding = (layout.memory, layout.day_ticks + 1)
    past = Past(layout, np.pad(departures / typical, padding, constant_values=np.nan)[:, None])
    stride = len(values) // _MOST_SAMPLES | 1  # Odd, so as not to keep to one time of the hour.
    now = layout.memory + np.flatnonzero(~np.isnan(values))[::stride]
    features = [f[..., 0] for f in past.features(now, 1.0)]

    # Ridge regression, toward departures that fade: what counts when the history is short.
    prior = np.zeros((len(FEATURES), layout.leads))
    prior[FEATURES.index("last hour")] = np.exp(-(np.arange(layout.leads) + 0.5) / _FADING_HOURS)
    samples_a_day = layout.day_ticks / stride
    surging = np.count_nonzero(features[FEATURES.index("surge")]) / len(now)
    noise = len(now) * NOISES[:, None, None] ** 2 * _noise_covariance(layout, surging)
    weights = np.empty((len(NOISES), *prior.shape))
    for lead, outcome in enumerate(past.outcomes(now)[..., 0]):
        known = ~np.isnan(outcome)
        pull = samples_a_day * (_PRIOR_DAYS[0] + _PRIOR_DAYS[1] * lead)
        table = np.array([f[lead] if f.ndim == 2 else f for f in features]) * known
        products = table @ table.T + pull * np.eye(len(table)) + noise
        aims = table @ np.nan_to_num(outcome) + pull * prior[:, lead]
        weights[..., lead] = np.linalg.solve(products, aims[:, None])[..., 0]
    weights[:, FEATURES.index("one")] *= typical
    return Forecaster(profile, weights, typical)


def _noise_covariance(layout: Layout, surging: float) -> Array:
    """The latest features' covariance, under white noise of variance 1 on each tick's reading."""
    hour = layout.hour_ticks
    loadings = np.zeros((len(FEATURES), max(2, 3 * hour)))  # On each tick, the latest first.
    loadings[FEATURES.index("last tick"), 0] = loadings[FEATURES.index("tick before"), 1] = 1
    loadings[FEATURES.index("last hour"), :hour] = 1 / hour
    loadings[FEATURES.index("last 3 hours"), : 3 * hour] = 1 / (3 * hour)
    calm = loadings @ loadings.T
    loadings[FEATURES.index("surge"), 0] = 1
    loadings[FEATURES.index("surge's rise"), :2] = 1, -1
    return (1 - surging) * calm + surging * loadings @ loadings.T


def _mean(sums: Array, counts: Array, otherwise: float | Array) -> Array:
    return np.where(counts > 0, sums / np.maximum(counts, 1), otherwise)


def _filled(values: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(values), otherwise, values)

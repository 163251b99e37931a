"""Each kind of forecast, for all the rows of a batch at once.

A `Forecast` takes the numbers of ticks, and gives hourly means as (leads, ticks, rows).
"""

from collections.abc import Callable

import numpy as np

from water_envs.data.datasets.dataset import Series, Window
from water_envs.data.tables.samples import Indices
from water_envs.forecasts.fitting import forecasters_of
from water_envs.forecasts.history import NOISES, Past, expected_departures
from water_envs.forecasts.layout import DAY, HOUR, Layout
from water_envs.forecasts.profile import Profile
from water_envs.plant.signals import Array

Forecast = Callable[[Indices], Array]

PUBLISHED_AT = 13 * HOUR
"""When the next day's prices come out, on the market's clock."""
_MOST_READINGS_A_TICK = 16


def hours_ahead(layout: Layout, ticks: Indices) -> Indices:
    """The tick at which each hour of a forecast starts, as (leads, ticks)."""
    return ticks + layout.hour_ticks * np.arange(layout.leads)[:, None]


def tick_means(series: Series, steps: Indices, offsets: range) -> Array:
    """For each of `steps`, the mean of a series at those offsets from it, leaving out NaN."""
    sums: Array | float = 0.0
    counts: Array | float = 0.0
    for offset in offsets:
        values = series(steps[:, None] + offset)
        known = ~np.isnan(values)
        sums, counts = sums + np.where(known, values, 0.0), counts + known
    return np.where(counts, sums / np.maximum(counts, 1), np.nan)


def hourly_means(layout: Layout, means: Array) -> Array:
    """The mean of the hour that starts at each tick, from the ticks' means."""
    hours = np.lib.stride_tricks.sliding_window_view(means, layout.hour_ticks, axis=0)
    return sum(hours[..., i] for i in range(layout.hour_ticks)) / layout.hour_ticks  # type: ignore[return-value]


def given(window: Window, layout: Layout) -> Forecast:
    """The forecast that the data gives: the series itself, or the file's column of forecasts.

    Where that runs into a gap or the end of the split, the day before repeats.
    """
    ticks = np.arange(_last_tick(window, layout) + layout.day_ticks + 1)
    means = tick_means(window.ahead, ticks * layout.tick_steps, range(layout.tick_steps))
    for tick in np.flatnonzero(np.isnan(means).any(axis=1)):
        earlier = tick - (layout.day_ticks if tick >= layout.day_ticks else 1)
        means[tick] = np.where(np.isnan(means[tick]), means[earlier], means[tick])
    hours = hourly_means(layout, means)
    return lambda now: hours[hours_ahead(layout, now)]


def from_history(
    window: Window, layout: Layout, readings: Series, lag: int = 0, error: Series | None = None
) -> Forecast:
    """The forecast from a signal's past `readings`, which are NaN where they are missing.

    The latest reading is `lag` steps old. The size so far of the sensor's `error` picks the weights
    that were fitted for that much noise.
    """
    size, last = layout.tick_steps, _last_tick(window, layout)
    latest = np.arange(-layout.memory, last + 1) * size - lag
    stride = -(-size // _MOST_READINGS_A_TICK)
    offsets = range(0, -size, -stride)
    departures = tick_means(readings, latest, offsets)
    read_from = window.clock(latest[:, None] + 1 - size)
    coming = window.clock(np.arange(last + layout.day_ticks + 1)[:, None] * size)
    forecasters, which = forecasters_of(window, layout)
    profile = Profile.of_rows([each.profile for each in forecasters], which)
    fitted = 1 if error is None else len(NOISES)
    weights = np.stack([each.weights[:fitted] for each in forecasters], axis=-1).take(which, -1)
    typical = np.array([each.typical for each in forecasters])[which]
    usual = profile.mean(coming, layout.hour)
    past = Past(layout, departures - profile.mean(read_from, layout.tick))
    noises = np.zeros((last + 1, 1), dtype=np.intp)
    if error is not None:
        errors = tick_means(lambda at: error(np.maximum(at, 0)), latest[layout.memory :], offsets)
        noises = np.digitize(_noise_so_far(errors) / typical, (NOISES[1:] + NOISES[:-1]) / 2)

    def forecast(now: Indices) -> Array:
        features, expected = past.features(now + layout.memory, typical), np.zeros(1)
        for noise in np.unique(noises[now]):
            suited = expected_departures(features, weights[noise])
            expected = np.where(noises[now] == noise, suited, expected)
        return usual[hours_ahead(layout, now)] + expected

    return forecast


def day_ahead(window: Window, layout: Layout, unpublished: Forecast) -> Forecast:
    """The true values as far as they are published, and another forecast beyond that."""
    ticks = np.arange(_last_tick(window, layout) + layout.day_ticks + 1)
    clock = window.market_clock(ticks[:, None] * layout.tick_steps)
    published = given(window, layout)
    known_until = (clock + DAY - PUBLISHED_AT) // DAY * DAY + DAY

    def forecast(now: Indices) -> Array:
        known = clock[hours_ahead(layout, now)] + layout.hour <= known_until[now] + layout.step / 2
        return np.where(known, published(now), unpublished(now))

    return forecast


def _noise_so_far(errors: Array) -> Array:
    """The standard deviation up to each tick, from the changes, so that a bias does not count."""
    changes = np.nan_to_num(np.diff(errors, axis=0, prepend=errors[:1]))
    return np.sqrt(np.cumsum(changes**2, axis=0) / (2 * np.arange(len(errors)).clip(1)[:, None]))


def _last_tick(window: Window, layout: Layout) -> int:
    return (window.last_step + 1) // layout.tick_steps

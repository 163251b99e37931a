"""Hourly means of a window, and those of them that the data tells beforehand."""

from collections.abc import Callable

import numpy as np

from water_envs.data.datasets.dataset import Series, Window
from water_envs.data.tables.samples import Indices
from water_envs.durations import DAY, HOUR
from water_envs.forecasts.layout import Layout
from water_envs.plant.signals import Array

Forecast = Callable[[Indices], Array]
"""Takes the numbers of ticks, and gives hourly means as (leads, ticks, rows)."""

PUBLISHED_AT = 13 * HOUR
"""When the next day's prices come out, on the market's clock."""


def last_tick(window: Window, layout: Layout) -> int:
    return (window.last_step + 1) // layout.tick_steps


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


def published(window: Window, layout: Layout) -> Forecast:
    """The forecast that the data gives, with NaN in gaps, beyond the split and until it is out."""
    ticks = np.arange(last_tick(window, layout) + layout.day_ticks + 1)
    means = tick_means(window.ahead, ticks * layout.tick_steps, range(layout.tick_steps))
    hours = hourly_means(layout, means)
    if window.parts[0][0].forecast != "day-ahead":
        return lambda now: hours[hours_ahead(layout, now)]
    known = on_the_market(window, layout)
    return lambda now: np.where(known(now), hours[hours_ahead(layout, now)], np.nan)


def on_the_market(window: Window, layout: Layout) -> Callable[[Indices], np.ndarray]:
    """Whether a day-ahead market has published each hour of the forecasts at some ticks."""
    ticks = np.arange(last_tick(window, layout) + layout.day_ticks + 1)
    clock = window.market_clock(ticks[:, None] * layout.tick_steps)
    until = (clock + DAY - PUBLISHED_AT) // DAY * DAY + DAY
    return lambda now: clock[hours_ahead(layout, now)] + layout.hour <= until[now] + layout.step / 2

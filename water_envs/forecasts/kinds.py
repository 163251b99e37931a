"""Each kind of forecast, for all the rows of a batch at once."""

from collections.abc import Sequence

import numpy as np

from water_envs.data.datasets.dataset import Series, Window
from water_envs.data.tables.samples import Indices
from water_envs.forecasts.covariates import Correcting
from water_envs.forecasts.fitting import forecasters_of
from water_envs.forecasts.history import NOISES, Past, expected_departures, read_by_covariates
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.profile import Profile
from water_envs.forecasts.published import (
    Forecast,
    hourly_means,
    hours_ahead,
    last_tick,
    on_the_market,
    published,
    tick_means,
)
from water_envs.plant.signals import Array

_MOST_READINGS_A_TICK = 16


def given(window: Window, layout: Layout) -> Forecast:
    """The forecast that the data gives: the series itself, or the file's column of forecasts.

    Where that runs into a gap or the end of the split, the day before repeats.
    """
    ticks = np.arange(last_tick(window, layout) + layout.day_ticks + 1)
    means = tick_means(window.ahead, ticks * layout.tick_steps, range(layout.tick_steps))
    for tick in np.flatnonzero(np.isnan(means).any(axis=1)):
        earlier = tick - (layout.day_ticks if tick >= layout.day_ticks else 1)
        means[tick] = np.where(np.isnan(means[tick]), means[earlier], means[tick])
    hours = hourly_means(layout, means)
    return lambda now: hours[hours_ahead(layout, now)]


def from_history(
    window: Window,
    layout: Layout,
    readings: Series,
    lag: int = 0,
    error: Series | None = None,
    covariates: Sequence[Window] = (),
) -> Forecast:
    """The forecast from a signal's past `readings`, which are NaN where they are missing.

    The latest reading is `lag` steps old. The size so far of the sensor's `error` picks the weights
    that were fitted for that much noise. It draws on as many covariates as it is given windows of.
    """
    size, last = layout.tick_steps, last_tick(window, layout)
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
    corrections = []
    for position, covariate in enumerate(covariates):
        read = tick_means(covariate.readings, latest + lag, range(0, -size, -1))
        clock = window.clock(latest[:, None] + lag + 1 - size)
        foreseen = None if covariate.parts[0][0].issued is None else published(covariate, layout)
        for i, correction in enumerate(each.corrections[position] for each in forecasters):
            if correction.is_used:
                rows = np.flatnonzero(which == i)
                correcting = Correcting(layout, correction, read[:, rows], clock[:, rows])
                corrections.append((rows, correcting, foreseen))

    def forecast(now: Indices) -> Array:
        features, expected = past.features(now + layout.memory, typical), np.zeros(1)
        for noise in np.unique(noises[now]):
            suited = expected_departures(features, weights[noise])
            expected = np.where(noises[now] == noise, suited, expected)
        for rows, correcting, foreseen in corrections:
            own = [feature[..., rows] for feature in read_by_covariates(features)]
            hours = None if foreseen is None else foreseen(now)[..., rows]
            ahead = coming[hours_ahead(layout, now)][..., rows]
            expected[..., rows] = correcting.corrected(now, expected[..., rows], own, hours, ahead)
        return usual[hours_ahead(layout, now)] + expected

    return forecast


def day_ahead(window: Window, layout: Layout, unpublished: Forecast) -> Forecast:
    """The true values as far as they are published, and another forecast beyond that."""
    known, values = on_the_market(window, layout), given(window, layout)
    return lambda now: np.where(known(now), values(now), unpublished(now))


def _noise_so_far(errors: Array) -> Array:
    """The standard deviation up to each tick, from the changes, so that a bias does not count."""
    changes = np.nan_to_num(np.diff(errors, axis=0, prepend=errors[:1]))
    return np.sqrt(np.cumsum(changes**2, axis=0) / (2 * np.arange(len(errors)).clip(1)[:, None]))

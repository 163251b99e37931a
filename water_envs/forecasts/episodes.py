"""Putting the clock and the forecasts into an episode, as series that no action changes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from water_envs.data.datasets.dataset import Dataset, Series, Uniform, Window
from water_envs.data.tables.samples import Indices
from water_envs.forecasts.augmentation import covariate_windows, varied
from water_envs.forecasts.clock import CLOCK, clock_signals
from water_envs.forecasts.fitting import fit_every_site
from water_envs.forecasts.kinds import day_ahead, from_history, given
from water_envs.forecasts.plants import issued, layout_of, resting_value
from water_envs.forecasts.published import Forecast, published
from water_envs.plant.base import Plant
from water_envs.plant.scenario import Episode, values_at
from water_envs.plant.signals import Array, Signal


def draw_windows(plant: Plant, dataset: Dataset, uniform: Uniform) -> dict[str, Window]:
    """The data windows of a batch of episodes. `uniform` gives each a random number by name."""
    fit_every_site(dataset, layout_of(plant))
    windows = dataset.draw(uniform)
    if not (dataset.varied or dataset.drift):
        return windows
    return varied(plant, dataset, windows, uniform)


def add_forecasts(plant: Plant, episode: Episode, windows: Mapping[str, Window]) -> Episode:
    """The episode with the clock and the forecasts that its plant observes, if any."""
    # A scenario that does without a signal's data gives that signal's forecasts itself.
    if not (windows := {name: windows[name] for name in plant.forecasted if name in windows}):
        return episode
    layout = layout_of(plant)
    leading = max(windows.values(), key=lambda w: w.parts[0][0].dated)
    series = _as_series(
        lambda steps: clock_signals(leading.clock(steps)), {s.name: s.name for s in CLOCK}
    )
    for name, window in windows.items():
        covariates = covariate_windows(window, layout)
        forecast = _forecast(plant, name, window, covariates, episode)
        series |= _by_lead(plant, plant.data[name], forecast)
        for covariate, its_window in zip(window.parts[0][0].covariates, covariates, strict=True):
            series |= _observed_covariate(plant, covariate.signal, its_window)
    acting = {name: series.pop(name) for name in plant.disturbances.names if name in series}
    others = episode.previews.keys() - series.keys()
    return replace(
        episode,
        disturbances={**episode.disturbances, **acting},
        previews={**episode.previews, **series},
        previews_exact=episode.previews_exact and bool(others),
    )


def _by_lead(plant: Plant, signal: Signal, forecast: Forecast) -> dict[str, Series]:
    layout = layout_of(plant)

    def shown(steps: Indices) -> Array:
        return forecast(issued(plant, steps[:, 0]) // layout.tick_steps).clip(*signal.valid)

    return _as_series(shown, {each: lead for lead, each in enumerate(layout.names(signal.name))})


def _observed_covariate(plant: Plant, signal: Signal, window: Window) -> dict[str, Series]:
    """A covariate's latest value, and its forecast if it has one."""
    layout, kind, rest = layout_of(plant), window.parts[0][0].forecast, resting_value(signal)
    interval = plant.preview_interval
    series: dict[str, Series] = {
        signal.name: lambda at: np.nan_to_num(window.readings(at // interval * interval), nan=rest)
    }
    if kind == "history":
        return series | _by_lead(plant, signal, from_history(window, layout, window.readings))
    if kind is not None:
        hours = published(window, layout)
        series |= _by_lead(plant, signal, lambda now: np.nan_to_num(hours(now), nan=rest))
    return series


def _forecast(
    plant: Plant, name: str, window: Window, covariates: list[Window], episode: Episode
) -> Forecast:
    layout, kind = layout_of(plant), window.parts[0][0].forecast
    if kind in ("perfect", "column"):
        return given(window, layout)
    # A signal that is not observed is known only once its step has passed.
    lag = 0 if name in plant.observed else 1
    error = episode.errors.get(name)
    noise = (lambda steps: _column(error, steps)) if callable(error) else None
    readings = _as_measured(name, window, episode)
    forecast = from_history(window, layout, readings, lag, noise, covariates)
    return day_ahead(window, layout, forecast) if kind == "day-ahead" else forecast


def _column(series: Any, steps: Any) -> Array:
    return values_at(series, steps) + np.zeros(steps.shape)


def _as_measured(name: str, window: Window, episode: Episode) -> Series:
    """The sensor's readings: in the episode with all its errors, and before it with any bias."""
    true, error = episode.disturbances.get(name, window), episode.errors.get(name, 0.0)

    def readings(steps: Any) -> Array:
        values = window.readings(steps)
        during = steps[:, 0] >= 0
        if during.any() and (true is not window or callable(error)):
            measured = values_at(true, steps[during])
            measured = measured + (values_at(error, steps[during]) if callable(error) else 0.0)
            values[during] = np.where(np.isnan(values[during]), np.nan, measured)
        return values if callable(error) else values + error

    return readings


def _as_series(compute: Callable[[Indices], Any], keys: Mapping[str, Any]) -> dict[str, Series]:
    """Series that are parts of one result, which is worked out once for the same steps."""
    last: dict[bytes, Any] = {}

    def part(key: Any) -> Series:
        def series(steps: Indices) -> Array:
            if (asked := steps.tobytes()) not in last:
                last.clear()
                last[asked] = compute(steps)
            return last[asked][key]

        return series

    return {name: part(key) for name, key in keys.items()}

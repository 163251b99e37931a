"""Putting the clock and the forecasts into an episode, as series that no action changes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from water_envs.data.datasets.dataset import Dataset, Series, Uniform, Window
from water_envs.data.tables.samples import Indices
from water_envs.forecasts.augmentation import varied
from water_envs.forecasts.clock import CLOCK, clock_signals
from water_envs.forecasts.fitting import fit_every_site
from water_envs.forecasts.kinds import Forecast, day_ahead, from_history, given
from water_envs.forecasts.plants import issued, layout_of
from water_envs.plant.base import Plant
from water_envs.plant.scenario import Episode, values_at
from water_envs.plant.signals import Array


def draw_windows(plant: Plant, dataset: Dataset, uniform: Uniform) -> dict[str, Window]:
    """The data windows of a batch of episodes. `uniform` gives each a random number by name."""
    fit_every_site(dataset, layout_of(plant))
    windows = dataset.draw(uniform)
    return varied(plant, windows, uniform) if dataset.varied else windows


def add_forecasts(plant: Plant, episode: Episode, windows: Mapping[str, Window]) -> Episode:
    """The episode with the clock and the forecasts that its plant observes, if any."""
    if not plant.forecasted:
        return episode
    layout = layout_of(plant)
    leading = max((windows[name] for name in plant.forecasted), key=lambda w: w.parts[0][0].dated)
    series = _as_series(
        lambda steps: clock_signals(leading.clock(steps)), {s.name: s.name for s in CLOCK}
    )
    for name in plant.forecasted:
        forecast = _forecast(plant, name, windows[name], episode)

        def shown(steps: Indices, forecast: Forecast = forecast, name: str = name) -> Array:
            ticks = issued(plant, steps[:, 0]) // layout.tick_steps
            return forecast(ticks).clip(*plant.data[name].valid)

        series |= _as_series(shown, {each: lead for lead, each in enumerate(layout.names(name))})
    acting = {name: series.pop(name) for name in plant.disturbances.names if name in series}
    others = episode.previews.keys() - series.keys()
    return replace(
        episode,
        disturbances={**episode.disturbances, **acting},
        previews={**episode.previews, **series},
        previews_exact=episode.previews_exact and bool(others),
    )


def _forecast(plant: Plant, name: str, window: Window, episode: Episode) -> Forecast:
    layout, kind = layout_of(plant), window.parts[0][0].forecast
    if kind in ("perfect", "column"):
        return given(window, layout)
    # A signal that is not observed is known only once its step has passed.
    lag = 0 if name in plant.observed else 1
    error = episode.errors.get(name)
    noise = (lambda steps: _column(error, steps)) if callable(error) else None
    forecast = from_history(window, layout, _as_measured(name, window, episode), lag, noise)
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

"""A report's remarks on the forecasts' errors, and on series that have no forecast."""

import numpy as np

from water_envs.data.datasets.dataset import Dataset, Record, Window
from water_envs.forecasts.episodes import draw_windows
from water_envs.forecasts.history import LEAST_DAYS
from water_envs.forecasts.kinds import from_history, given, hourly_means, hours_ahead, tick_means
from water_envs.forecasts.layout import DAY, HOUR, Layout
from water_envs.forecasts.plants import layout_of
from water_envs.forecasts.profile import fit_profile
from water_envs.plant.base import Plant
from water_envs.plant.draws import Draws

_SCORED_WINDOWS = 32
_STRONG_PATTERN = 0.25
"""A daily pattern is strong if it takes away this share of the mean distance from the mean."""
_MOST_SAMPLES = 200_000


def describe_forecasts(plant: Plant, dataset: Dataset) -> list[str]:
    """A sentence on each forecast, and a hint for each series that would gain by one."""
    layout, remarks = layout_of(plant), []
    windows = draw_windows(
        plant, dataset, Draws(np.arange(_SCORED_WINDOWS, dtype=np.uint64)).uniform
    )
    for name, record in dataset.sites[0].records.items():
        if record.forecast == "perfect":
            remarks.append(f"The forecast of {name} was perfect.")
        elif record.forecast == "day-ahead":
            remarks.append(
                f"Each day's {name} was known from 13:00 on the day before, and was forecast from "
                "its history until then."
            )
        elif record.forecast is not None:
            source = "its history" if record.forecast == "history" else "the file's own column"
            remarks.append(f"The forecast of {name} came from {source}.")
            if errors := forecast_errors(windows[name], layout):
                unit = "" if plant.data[name].unit == "-" else f" {plant.data[name].unit}"
                remarks[-1] += (
                    f" Its mean absolute error over the day ahead is {errors[0]:.3g}{unit}, "
                    f'against {errors[1]:.3g}{unit} for "the same as yesterday".'
                )
        elif record.timed and _has_daily_pattern(record, layout):
            remarks.append(
                f"The {name} has a strong daily pattern. The data option forecast=history gives "
                "every policy the clock and a forecast learnt from the past."
            )
    return remarks


def forecast_errors(window: Window, layout: Layout) -> tuple[float, float] | None:
    """The errors of the forecast from exact readings, and of yesterday's values, on equal ticks."""
    record, size, day = window.parts[0][0], layout.tick_steps, layout.day_ticks
    history = record.forecast == "history"
    forecast = from_history(window, layout, window.readings) if history else given(window, layout)
    now = np.arange(0, window.last_step // size + 1, layout.hour_ticks)
    ticks = np.arange(-day, now[-1] + day + 1)
    # Judged within the episode, so that nothing beyond its split is looked at.
    means = tick_means(window.readings, ticks * size, range(size))
    means[(ticks + 1) * size > window.last_step + 1] = np.nan
    hours, ahead = hourly_means(layout, means), hours_ahead(layout, now)
    errors = np.abs(np.array([forecast(now), hours[ahead]]) - hours[ahead + day])
    judged = errors[:, ~np.isnan(errors).any(axis=0)]
    return (float(judged[0].mean()), float(judged[1].mean())) if judged.size else None


def _has_daily_pattern(record: Record, layout: Layout) -> bool:
    """Whether the hourly means of every other day foretell the days between."""
    start, stop = record.part
    steps = np.arange(start, stop, (stop - start) // _MOST_SAMPLES + 1)
    steps = steps[~np.isnan(record.values[steps])]
    if layout.step > 6 * HOUR or (steps[-1] - steps[0]) * layout.step < LEAST_DAYS * DAY:
        return False
    values, clock = record.values[steps], record.clock(steps)
    fitted = clock // DAY % 2 == 0
    profile = fit_profile(values[fitted], clock[fitted] % DAY, max(layout.step, HOUR))
    usual = profile.mean(clock[~fitted] % DAY, layout.step)
    left, spread = (np.abs(values[~fitted] - guess).sum() for guess in (usual, values.mean()))
    return bool(left < (1 - _STRONG_PATTERN) * spread and np.ptp(values) > 0)

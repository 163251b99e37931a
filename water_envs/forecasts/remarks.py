"""A report's remarks on the forecasts' errors, and on series that have no forecast."""

from collections.abc import Sequence

import numpy as np

from water_envs.data.datasets.dataset import Dataset, Record, Window
from water_envs.durations import DAY, HOUR
from water_envs.forecasts.augmentation import covariate_windows
from water_envs.forecasts.episodes import draw_windows
from water_envs.forecasts.fitting import forecasters_of
from water_envs.forecasts.history import LEAST_DAYS
from water_envs.forecasts.kinds import from_history, given
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.plants import layout_of
from water_envs.forecasts.profile import fit_profile
from water_envs.forecasts.published import hourly_means, hours_ahead, tick_means
from water_envs.plant.base import Plant
from water_envs.plant.draws import Draws
from water_envs.plant.signals import Array, Signal

_SCORED_WINDOWS = 32
_STRONG_PATTERN = 0.25
"""A daily pattern is strong if it takes away this share of the mean distance from the mean."""
_MOST_SAMPLES = 200_000
_SOON = 3  # h
_COVARIATE_FORECASTS: dict[str | None, str] = {
    "perfect": ", with a perfect forecast,",
    "column": ", with the file's forecast,",
    "day-ahead": ", known a day ahead,",
}


def describe_forecasts(plant: Plant, dataset: Dataset) -> list[str]:
    """A sentence on each forecast, and a hint for each series that would gain by one."""
    layout, remarks = layout_of(plant), []
    windows = draw_windows(
        plant, dataset, Draws(np.arange(_SCORED_WINDOWS, dtype=np.uint64)).uniform
    )
    # A track that shows the clock and no forecast does so by design.
    shows_clock = bool(plant.own_data) and not plant.forecasted and "time_sin" in plant.observed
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
            if record.forecast == "history" and record.covariates:
                source += " and its covariates"
            remarks.append(f"The forecast of {name} came from {source}.")
            if errors := forecast_errors(windows[name], layout):
                unit = "" if plant.data[name].unit == "-" else f" {plant.data[name].unit}"
                remarks[-1] += (
                    f" Its mean absolute error over the day ahead is {errors[0]:.3g}{unit}, "
                    f'against {errors[1]:.3g}{unit} for "the same as yesterday".'
                )
        elif record.timed and not shows_clock and _has_daily_pattern(record, layout):
            remarks.append(
                f"The {name} has a strong daily pattern. The data option forecast=history gives "
                "every policy the clock and a forecast learnt from the past."
            )
        remarks += _gains(plant.data[name], windows[name], layout)
    return remarks


def _gains(signal: Signal, window: Window, layout: Layout) -> list[str]:
    """A sentence on each covariate: the errors before and after it joins those named earlier."""
    record, remarks = window.parts[0][0], []
    if record.forecast not in ("history", "day-ahead") or not record.covariates:
        return [
            f"The covariate {covariate.signal.name} was observed, and did not change the forecast."
            for covariate in record.covariates
        ]
    windows, unit = covariate_windows(window, layout), f" {signal.unit}".removesuffix(" -")
    for i, covariate in enumerate(record.covariates):
        name = covariate.signal.name + _COVARIATE_FORECASTS.get(covariate.record.forecast, "")
        if not any(each.corrections[i].is_used for each in forecasters_of(window, layout)[0]):
            remarks.append(
                f"The covariate {name} was left out of the forecast of {signal.name}: the history "
                "that it was fitted on showed no gain."
            )
            continue
        before, after = (_errors(window, layout, windows[:count])[0] for count in (i, i + 1))
        changes = [
            f"from {np.nanmean(before[:leads]):.3g} to {np.nanmean(after[:leads]):.3g}{unit} {when}"
            for leads, when in ((_SOON, f"over the next {_SOON} hours"), (None, "over the day"))
            if np.isfinite(before[:leads]).any()
        ]
        if changes:
            remarks.append(
                f"The covariate {name} took the mean absolute error of the forecast of "
                f"{signal.name} {', and '.join(changes)}."
            )
    return remarks


def forecast_errors(window: Window, layout: Layout) -> tuple[float, float] | None:
    """The errors of the forecast from exact readings, and of yesterday's values, on equal ticks."""
    errors = _errors(window, layout, covariate_windows(window, layout))
    judged = errors[:, ~np.isnan(errors).any(axis=0)]
    return (float(judged[0].mean()), float(judged[1].mean())) if judged.size else None


def _errors(window: Window, layout: Layout, covariates: Sequence[Window]) -> Array:
    """The absolute errors of the forecast and of yesterday's values, as (2, leads, ticks, rows)."""
    record, size, day = window.parts[0][0], layout.tick_steps, layout.day_ticks
    if record.forecast == "column":
        forecast = given(window, layout)
    else:
        forecast = from_history(window, layout, window.readings, covariates=covariates)
    now = np.arange(0, window.last_step // size + 1, layout.hour_ticks)
    ticks = np.arange(-day, now[-1] + day + 1)
    # Judged within the episode, so that nothing beyond its split is looked at.
    means = tick_means(window.readings, ticks * size, range(size))
    means[(ticks + 1) * size > window.last_step + 1] = np.nan
    hours, ahead = hourly_means(layout, means), hours_ahead(layout, now)
    return np.asarray(np.abs(np.array([forecast(now), hours[ahead]]) - hours[ahead + day]))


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

"""Series with their mean in each clock hour, from which the forecasts are read."""

import functools
from dataclasses import dataclass

import numpy as np

from water_envs import Draws
from water_envs.plant.draws import Series, Steps
from water_envs.plant.signals import Array
from water_envs.treatment_plant.parameters import TreatmentPlantParameters

FORECAST_HOURS = 24


@functools.cache
def forecast_names(signal: str) -> tuple[str, ...]:
    """A signal's forecasts by lead in hours. Lead 0 is the clock hour of the coming step."""
    return tuple(f"{signal}_forecast_{lead}" for lead in range(FORECAST_HOURS))


def hours_needed(p: TreatmentPlantParameters) -> Steps:
    """A column of all the hours that an episode's observations and forecasts cover."""
    return np.arange(p.steps // p.steps_per_hour + FORECAST_HOURS)[:, None]


@dataclass(frozen=True)
class Hourly:
    """A series, and its `means` in each of `hours_needed`, which broadcast to a batch's rows."""

    series: Series
    means: Array

    def episode_mean(self, p: TreatmentPlantParameters) -> Array:
        hours, left_over = divmod(p.steps, p.steps_per_hour)
        rest = self.series(np.arange(p.steps - left_over, p.steps)[:, None])
        return (p.steps_per_hour * self.means[:hours].sum(axis=0) + rest.sum(axis=0)) / p.steps


def held(p: TreatmentPlantParameters, means: Array) -> Hourly:
    """A series that is constant through each hour."""
    per_hour = p.steps_per_hour
    return Hourly(lambda steps: means[steps[:, 0] // per_hour], means)


def ramped(p: TreatmentPlantParameters, means: Array, rises: Array) -> Hourly:
    """A straight line through each hour, which rises by `rises` in it."""
    per_hour = p.steps_per_hour

    def series(steps: Steps) -> Array:
        hour, within = np.divmod(steps, per_hour)
        return means[hour[:, 0]] + rises[hour[:, 0]] * ((within + 0.5) / per_hour - 0.5)

    return Hourly(series, means)


def recorded(p: TreatmentPlantParameters, recording: Series) -> Hourly:
    """A user's data. Past the episode's end its last day repeats, so no other window shows.

    An episode of under a day holds its last value.
    """
    per_hour = p.steps_per_hour
    period = 24 * per_hour if p.steps >= 24 * per_hour else 1

    def series(steps: Steps) -> Array:
        repeated = p.steps - period + (steps - p.steps) % period
        return recording(np.where(steps < p.steps, steps, repeated))

    within = np.arange(per_hour)[:, None]
    means = [series(hour * per_hour + within).mean(axis=0) for hour in hours_needed(p)]
    return Hourly(series, np.array(means))


def mean_so_far(p: TreatmentPlantParameters, series: Series) -> Series:
    """A series' running mean, which includes the present step and is never negative."""
    steps = np.arange(p.steps)[:, None]
    means = np.maximum(np.cumsum(series(steps), axis=0) / (steps + 1), 0)
    return lambda steps: means[np.minimum(steps[:, 0], p.steps - 1)]


def wandering(draws: Draws, name: str, deviation: float, spacing: int, hours: Steps) -> Array:
    """Smooth Gaussian variation at the given hours, which is independent `spacing` hours apart."""
    knot, within = np.divmod(hours, spacing)
    knots = draws.noise(name, deviation)(np.arange(knot.max() + 2)[:, None])
    # Weights whose squares sum to 1 keep the deviation the same between the knots.
    angle = np.pi / 2 * within / spacing
    return knots[knot[:, 0]] * np.cos(angle) + knots[knot[:, 0] + 1] * np.sin(angle)


def forecasts(
    p: TreatmentPlantParameters, signal: str, means: Array, revisions: Series | None = None
) -> dict[str, Series]:
    """The previews of a signal. `revisions` gives one relative error for each hour.

    A forecast is off by the sum of the revisions from the hour of its issue to the hour that it
    is for. So errors grow with the lead, and an older forecast adds nothing to a newer one.
    """
    per_hour = p.steps_per_hour
    if revisions is not None:
        summed = np.cumsum(revisions(hours_needed(p)), axis=0)
        before = np.vstack([np.zeros_like(summed[:1]), summed]) - 1

    def at(lead: int) -> Series:
        def series(steps: Steps) -> Array:
            issued = steps[:, 0] // per_hour
            if revisions is None:
                return means[issued + lead]
            return means[issued + lead] * (summed[issued + lead] - before[issued])

        return series

    return {name: at(lead) for lead, name in enumerate(forecast_names(signal))}


def time_of_day(p: TreatmentPlantParameters) -> dict[str, Series]:
    angle = 2 * np.pi / (24 * p.steps_per_hour)  # rad/step
    return {
        "time_sin": lambda steps: np.sin(angle * steps),
        "time_cos": lambda steps: np.cos(angle * steps),
    }

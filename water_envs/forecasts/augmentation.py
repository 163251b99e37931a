"""Data augmentation: random variations of the training data, which a learner cannot memorise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from water_envs.data.datasets.dataset import Dataset, Series, Uniform, Window
from water_envs.data.tables.samples import Indices
from water_envs.durations import DAY, WEEK
from water_envs.forecasts.drift import random_drift
from water_envs.forecasts.fitting import forecasters_of
from water_envs.forecasts.layout import Layout
from water_envs.forecasts.plants import layout_of
from water_envs.forecasts.profile import FLAT, Profile
from water_envs.plant.base import Plant
from water_envs.plant.signals import Array

SCALES = (0.7, 1.3)


@dataclass(frozen=True, eq=False)
class Varied(Window):
    """A window's departures from the weekly profile, scaled, and moved to another time of week."""

    profile: Profile
    step: float
    """The length of a step, s."""
    shift: Array
    """The move in time, s."""
    scale: Array
    valid: tuple[float, float]
    drift: Series | None

    def __call__(self, steps: Indices) -> Array:
        return self._varied(super().__call__(steps), np.minimum(steps, self.last_step))

    def clock(self, steps: Indices) -> Array:
        return super().clock(steps) + self.shift

    def readings(self, steps: Indices) -> Array:
        return self._varied(super().readings(steps), np.minimum(steps, self.last_step))

    def ahead(self, steps: Indices) -> Array:
        return self._varied(super().ahead(steps), steps)

    def _varied(self, values: Array, steps: Indices) -> Array:
        clock = super().clock(steps)
        then, now = (self.profile.mean(at, self.step) for at in (clock, clock + self.shift))
        drift = self.drift(steps) if self.drift else 0.0
        return (now + self.scale * (values - then) + drift).clip(*self.valid)


def covariate_windows(window: Window, layout: Layout) -> list[Window]:
    """The windows of a series' covariates. They vary as it does, so that they still explain it."""
    covariates = window.parts[0][0].covariates
    windows = [window.of_covariate(position) for position in range(len(covariates))]
    if not (windows and isinstance(window, Varied)):
        return windows
    forecasters, which = forecasters_of(window, layout)
    return [
        replace(
            window,
            parts=plain.parts,
            profile=Profile.of_rows([each.corrections[i].profile for each in forecasters], which),
            valid=covariates[i].signal.valid,
            drift=None,
        )
        for i, plain in enumerate(windows)
    ]


def varied(
    plant: Plant, dataset: Dataset, windows: Mapping[str, Window], uniform: Uniform
) -> dict[str, Window]:
    """A random variation of each window, as far as the data set asks for one.

    All share one shift: whole days if episodes start at midnight, and otherwise whole steps.
    """
    layout, results = layout_of(plant), dict[str, Window]()
    unit = DAY if plant.starts_at_midnight else layout.step
    shift = dataset.varied * unit * np.floor(uniform("shift of the variation") * WEEK / unit)
    low, high = SCALES if dataset.varied else (1, 1)
    for name, window in windows.items():
        results[name] = Varied(
            window.parts,
            window.starts,
            window.last_step,
            _profile(window, layout) if dataset.varied else FLAT,
            layout.step,
            shift,
            low + (high - low) * uniform(f"scale of {name}"),
            plant.data[name].valid,
            random_drift(name, window, dataset.drift, uniform) if dataset.drift else None,
        )
    return results


def _profile(window: Window, layout: Layout) -> Profile:
    forecasters, which = forecasters_of(window, layout)
    return Profile.of_rows([each.profile for each in forecasters], which)

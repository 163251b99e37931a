"""Adding the clock and a day's forecasts to any plant's observation."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from water_envs.data.datasets.dataset import Dataset
from water_envs.errors import InputError
from water_envs.forecasts.clock import CLOCK, clock_after
from water_envs.forecasts.layout import Layout
from water_envs.plant.base import SECONDS, Plant
from water_envs.plant.generated import class_factory
from water_envs.plant.signals import Array, Signal, Signals, Values


def layout_of(plant: Plant) -> Layout:
    return Layout(plant.parameters.step * SECONDS[plant.time_unit])


def issued(plant: Plant, steps: Any) -> Any:
    """The step at which the forecast that a step shows was made."""
    tick = layout_of(plant).tick_steps
    return steps // plant.preview_interval * plant.preview_interval // tick * tick


class ObservedCovariate(NamedTuple):
    """A covariate that a plant observes, and whether it observes a forecast of it too."""

    signal: Signal
    has_forecast: bool

    def __str__(self) -> str:
        signal, forecast = self.signal, "a" if self.has_forecast else "no"
        scale = f"low={signal.low:g} and high={signal.high:g}"
        return f"{signal.name} in {signal.unit}, with {scale}, and {forecast} forecast"


def covariates_of(plant: Plant | type[Plant]) -> tuple[ObservedCovariate, ...]:
    return getattr(plant, "observed_covariates", ())


def resting_value(covariate: Signal) -> float:
    """What is observed of a covariate while it is unknown: no rain, or else mid-range."""
    return 0.0 if covariate.valid[0] == 0 else (covariate.low + covariate.high) / 2


class Forecasting(Plant):
    """A mixin that adds the clock and forecasts. List it before the plant, and set `forecasted`.

    Clock and forecast signals that the plant lacks become previews. Any that it already has keep
    their place, and its own `forecast` reads them.
    """

    observed_covariates: ClassVar[tuple[ObservedCovariate, ...]] = ()
    _always_observed: tuple[str, ...] = ()
    _assigned_observed: tuple[str, ...] | None = None

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        layout = layout_of(self)
        own = {*self.disturbances.names, *self.previews.names}
        forecasts = [each for name in self.forecasted for each in _by_lead(self.data[name], layout)]
        taken = {*own, *self.data.names, "time", "elapsed"}
        for signal, has_forecast in self.observed_covariates:
            added = [signal, *(_by_lead(signal, layout) if has_forecast else ())]
            others = (*self.states, *self.outputs, *self.actions, *CLOCK, *forecasts)
            if {each.name for each in added} & {*taken, *(each.name for each in others)}:
                raise InputError(f"The name {signal.name!r} is taken. Rename that covariate.")
            forecasts += added
        self._always_observed = tuple(signal.name for signal in (*CLOCK, *forecasts))
        for signal in (*self.states, *self.outputs, *self.actions):
            if signal.name in self._always_observed:
                raise InputError(f"Forecasts need the name {signal.name!r}. Rename that signal.")
        self.previews = Signals(
            *self.previews, *(signal for signal in (*CLOCK, *forecasts) if signal.name not in own)
        )
        self.hourly: Mapping[str, tuple[str, ...]] = {
            disturbance: layout.names(name)
            for name in self.forecasted  # Sorted, so that "inlet_1" wins over "inlet".
            if layout.names(name)[0] not in own
            for disturbance in self._given_by(name)
        }
        """The added forecasts of disturbances: for each, its observations by lead."""
        self._clear_cached_signals()

    def _given_by(self, name: str) -> list[str]:
        """The disturbances that a data signal gives: NAME itself, or else NAME_1, NAME_2 and on."""
        names = self.disturbances.names
        return (
            [name]
            if name in names
            else [n for n in names if re.fullmatch(rf"{re.escape(name)}_\d+", n)]
        )

    @property
    def observed(self) -> tuple[str, ...]:
        own = super().observed if self._assigned_observed is None else self._assigned_observed
        return tuple(dict.fromkeys([*own, *self._always_observed]))

    @observed.setter
    def observed(self, names: tuple[str, ...]) -> None:
        self._assigned_observed = names

    def forecast(self, observed: Values, steps: int) -> Mapping[str, float | Array]:
        """The plant's own forecast, with the clock and the `courses` of the added forecasts."""
        known = {**super().forecast(observed, steps), **self.courses(observed, steps)}
        if clock := [signal.name for signal in CLOCK if signal.name in self.disturbances.names]:
            later = clock_after(observed, np.arange(steps, dtype=float) * layout_of(self).step)
            known |= {name: later[name] for name in clock}
        return known

    def courses(self, observed: Values, steps: int) -> dict[str, Array]:
        """Each disturbance in `hourly` over the coming steps, smoothed from its hourly means.

        A course starts at the present reading, and repeats after a day.
        """
        if steps == 1 and all(name in observed for name in self.hourly):
            return {name: np.array([observed[name]]) for name in self.hourly}
        layout, courses = layout_of(self), {}
        ahead, now = np.arange(steps), self.step_number(observed.elapsed)
        lead, within = np.divmod(ahead + now - issued(self, now), layout.hour_steps)
        lead, within = lead % layout.leads, (within + 0.5) / layout.hour_steps - 0.5
        for name, names in self.hourly.items():
            means = np.array([observed[each] for each in names])
            slopes = np.gradient(means) if len(means) > 1 else np.zeros(1)
            course = means[lead] + slopes[lead] * within
            surplus = observed.get(name, course[0]) - course[0]
            courses[name] = course + surplus * np.exp(-ahead / layout.tick_steps)
        return courses


def _by_lead(signal: Signal, layout: Layout) -> list[Signal]:
    return [
        replace(signal, name=name, description=f"mean in the hour that starts {lead} h on")
        for lead, name in enumerate(layout.names(signal.name))
    ]


def with_forecasts(
    plant: type[Plant], signals: Iterable[str], covariates: Iterable[ObservedCovariate] = ()
) -> type[Plant]:
    """A plant class that also observes the clock, these data signals' forecasts and covariates."""
    names, covariates = tuple(sorted({*plant.forecasted, *signals})), tuple(covariates)
    if names == tuple(sorted(plant.forecasted)) and covariates == covariates_of(plant):
        return plant
    return _forecasting_subclass(plant, names, covariates)


def observing(plant: type[Plant], dataset: Dataset) -> type[Plant]:
    """A plant class that also observes the forecasts and the covariates of some data."""
    covariates = {
        covariate.signal.name: ObservedCovariate(covariate.signal, bool(covariate.record.forecast))
        for record in dataset.sites[0].records.values()
        for covariate in record.covariates
    }
    return with_forecasts(plant, dataset.forecasts, (covariates[n] for n in sorted(covariates)))


@class_factory
def _forecasting_subclass(
    plant: type[Plant], names: tuple[str, ...], covariates: tuple[ObservedCovariate, ...]
) -> type[Plant]:
    bases = (plant,) if issubclass(plant, Forecasting) else (Forecasting, plant)
    members = {"forecasted": names, "observed_covariates": covariates}
    named = {"__module__": plant.__module__, "__doc__": plant.__doc__}
    return type(plant.__name__, bases, {**members, **named})

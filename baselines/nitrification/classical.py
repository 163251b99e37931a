"""The reactor's fixed, open-loop and PI controllers.

Airflows are multiples of the steady one. Gains are for the paper's reactor, and scale with the air
that another needs for the same effect. So every tuning follows the parameters.
"""

from functools import reduce

import numpy as np

from baselines.controller import Controller
from baselines.pid import PI
from baselines.pid.windup import first_requests, note_requests, override_of
from water_envs import Plant, Values
from water_envs.nitrification.kinetics import aeration, steady_state
from water_envs.nitrification.parameters import NitrificationParameters
from water_envs.nitrification.scenarios import INFLUENTS, MEASURED, scaled
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array

_PAPER = NitrificationParameters()
MOST_TUNED_AIR_RATIO = 6
"""Defaults and tuning stay within this, so it is allowed even where the valve gives less."""


def _removal_by_air(p: NitrificationParameters) -> float:
    """µS/cm for each mg of air."""
    return aeration(p) / p.oxygen_demand * p.nitrogen_conductivity


def _scaled_gain(plant: Plant, option: str, gain: float) -> float:
    """A longer step than the paper's gets a lower gain, or the loop would oscillate."""
    p = plant.parameters
    scale = _removal_by_air(_PAPER) / _removal_by_air(p) * min(1.0, _PAPER.step / p.step)
    return scale * checked_number(option, gain, at_least=0)


def _airflow(plant: Plant, air_ratio: float) -> float:
    p = plant.parameters
    most = max(p.max_airflow / p.steady_airflow, MOST_TUNED_AIR_RATIO)
    return checked_number("air_ratio", air_ratio, at_least=0, at_most=most) * p.steady_airflow


def _width(plant: Plant, name: str) -> float:
    """The width of a conductivity's range, in the paper's reactor (µS/cm)."""
    return (plant.signals[name].high - plant.signals[name].low) / scaled(plant, 1.0)


def _highest(observed: Values, names: tuple[str, ...]) -> Array:
    return reduce(np.maximum, (observed[name] for name in names))


class FixedAirflow(Controller):
    def __init__(self, plant: Plant, *, air_ratio: float = 1.0) -> None:
        super().__init__(plant)
        self._airflow = _airflow(plant, air_ratio)

    def act(self, observed: Values, memory: Values) -> Values:
        return Values(airflow=self._airflow)


class OpenLoop(Controller):
    """Section 3.4.2: on the first shock, an operator opens the valve for `settling_time` (s).

    A shock is an inlet more than `threshold` (µS/cm) above its steady value.
    """

    timing = "it answers only the first shock"

    def __init__(
        self,
        plant: Plant,
        *,
        air_ratio: float = 561.44 / 168,
        settling_time: float = 1000.0,
        threshold: float = 10.0,
    ) -> None:
        super().__init__(plant)
        p = plant.parameters
        self._airflow = _airflow(plant, air_ratio)
        self._steps = 1 + round(checked_number("settling_time", settling_time, at_least=0) / p.step)
        width = _width(plant, INFLUENTS[0])
        rise = scaled(plant, checked_number("threshold", threshold, at_least=0, at_most=width))
        self._alarm = steady_state(p, p.steady_airflow).influent + rise

    def start(self, observed: Values) -> Values:
        return Values(since_shock=0)

    def act(self, observed: Values, memory: Values) -> Values:
        shock = _highest(observed, INFLUENTS) > self._alarm
        begun = shock | (memory.since_shock > 0)
        is_open = begun & (memory.since_shock < self._steps)
        memory.since_shock = memory.since_shock + begun
        steady = self.plant.parameters.steady_airflow
        return Values(airflow=np.where(is_open, self._airflow, steady))


class HighZonePI(Controller):
    """Section S3: a PI on the high zone, which winds up at the ends of the valve's range.

    `gain` is in mg/s for each µS/cm, and `integral_gain` in the same for each second.
    """

    def __init__(
        self, plant: Plant, *, gain: float = 74.941, integral_gain: float = 0.07419
    ) -> None:
        super().__init__(plant)
        self._gain = _scaled_gain(plant, "gain", gain)
        self._integral_gain = _scaled_gain(plant, "integral_gain", integral_gain)

    def start(self, observed: Values) -> Values:
        return Values(integral=0, **first_requests(self.plant, observed))

    def act(self, observed: Values, memory: Values) -> Values:
        p = self.plant.parameters
        excess = observed.conductivity_1 - p.setpoint
        # While the valve is overridden, the integral holds.
        override = override_of(self.plant.actions["airflow"], observed, memory)
        memory.integral = memory.integral + np.where(override.active, 0.0, p.step * excess)
        extra = self._gain * excess + self._integral_gain * memory.integral
        requests = Values(airflow=p.steady_airflow + extra)
        note_requests(self.plant, requests, observed, memory)
        return requests


class HighestZonePI(Controller):
    """A PI with anti-windup, which holds the highest zone `margin` (µS/cm) below the set point."""

    def __init__(self, plant: Plant, *, gain: float, integral_time: float, margin: float) -> None:
        super().__init__(plant)
        p = plant.parameters
        width = _width(plant, MEASURED[0])
        margin = checked_number("margin", margin, at_least=-width, at_most=width)
        self._target = p.setpoint - scaled(plant, margin)
        self._pi = PI(
            _scaled_gain(plant, "gain", gain),
            checked_number("integral_time", integral_time, above=0) / p.step,
            limits=(0.0, p.max_airflow),
        )

    def start(self, observed: Values) -> Values:
        return Values(integral=observed.airflow, **first_requests(self.plant, observed))

    def act(self, observed: Values, memory: Values) -> Values:
        error = _highest(observed, MEASURED) - self._target
        override = override_of(self.plant.actions["airflow"], observed, memory)
        airflow, memory.integral = self._pi.update(memory.integral, error, override)
        note_requests(self.plant, {"airflow": airflow}, observed, memory)
        return Values(airflow=airflow)

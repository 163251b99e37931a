"""`feedforward` on the treatment plant: fill the tanks in the day's cheap hours."""

from typing import Any, NamedTuple

import numpy as np

from baselines.controller import Controller
from baselines.treatment_plant.booster import (
    holding_pressure,
    relief,
    start_estimate,
    update_estimate,
)
from water_envs import Plant, Values
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.treatment_plant.hourly import FORECAST_HOURS, forecast_names
from water_envs.treatment_plant.plant import TreatmentPlant

_INSET = 0.01
"""A tank stops this share of its band short of a limit."""
_LEAST_SPREAD = 0.05
"""As a share of the usual price. On a flat tariff, the levels must still count."""
_CHLORINE_GUARD = (0.25, 0.5)
"""Between these shares of the way from its limit to its set point, pump 2 is forced on."""


class _Threshold(NamedTuple):
    """One tank's options."""

    bias: float
    level_gain: float
    band: float


class CheapHours(Controller):
    """A price threshold for each tank: it fills below the threshold, and drains above it.

    Prices are for a gallon, so they count the head that a pump works against, or that draining
    saves. A tank's threshold is the mean of the coming day's prices, whose weights fade over
    `preview_hours`. It is raised by `bias` times their spread, and by `level_gain` times their
    spread for each share of its band that the tank lies below its starting level. A pump or a valve
    is fully on at `band` times the spread beyond the threshold. Pump 2 also doses the chlorine, so
    it runs at prices that are higher by `chlorine_gain` times the chlorine's relative shortfall.
    """

    def __init__(
        self,
        plant: Plant,
        *,
        preview_hours: float = 10.0,
        bias_1: float = 0.0553,
        bias_2: float = 0.193,
        level_gain_1: float = 1.31,
        level_gain_2: float = 2.64,
        band_1: float = 0.0783,
        band_2: float = 0.573,
        chlorine_gain: float = 1.8,
    ) -> None:
        super().__init__(plant)
        assert isinstance(plant, TreatmentPlant)
        self._grid, self._usual_price = plant.grid.name, plant.grid_reference
        hours = checked_number("preview_hours", preview_hours, above=0)
        fading = np.exp(-np.arange(FORECAST_HOURS) / hours)
        self._weights = fading / fading.sum()
        given = {1: (bias_1, level_gain_1, band_1), 2: (bias_2, level_gain_2, band_2)}
        self._thresholds = {
            i: _Threshold(
                checked_number(f"bias_{i}", bias),
                checked_number(f"level_gain_{i}", gain, at_least=0),
                checked_number(f"band_{i}", band, above=0),
            )
            for i, (bias, gain, band) in given.items()
        }
        self._chlorine_gain = checked_number("chlorine_gain", chlorine_gain, at_least=0)
        p = plant.parameters
        inset = _INSET * (p.tank_max - p.tank_min)
        self._low, self._high = p.tank_min + inset, p.tank_max - inset

    def start(self, observed: Values) -> Values:
        return start_estimate(self.plant.parameters, observed)

    def act(self, observed: Values, memory: Values) -> Values:
        p = self.plant.parameters
        update_estimate(self.plant, observed, memory)
        lack = 1 - observed.chlorine / p.chlorine_setpoint
        dosing = self._chlorine_gain * lack * self._usual_price * p.pressure_setpoint
        # Water from tank 2 bypasses the filter, whose loss grows with the square of its flow.
        by_tank: dict[int, tuple[Any, ...]] = {
            1: (p.source_pressure, 0 * memory.resistance, 0.0, 0.0),
            2: (p.pressure_setpoint, 2 * memory.resistance, dosing, self._forced(observed)),
        }
        action = Values()
        for i, (outlet, friction, premium, forced) in by_tank.items():
            tank, price = observed[f"tank_{i}"], observed[self._grid]
            threshold, band = self._threshold(observed, i, outlet, friction)
            cheapness = threshold + premium - price * (tank + friction * memory.demand)
            dearness = price * (outlet + friction * memory.demand) - threshold
            pump = p.max_pump * np.clip(cheapness / band, forced, 1) * (1 - memory.outage)
            most = np.maximum(relief(1.0, tank, outlet) / memory.resistance, 1e-9)  # GPM
            # Half the way to a limit in a step, since the tank's size may be off.
            stock, room = (
                p.capacitance / (2 * p.step) * np.maximum(gap, 0)
                for gap in (tank - self._low, self._high - tank)
            )
            drain = most * np.clip(
                np.maximum(dearness / band, (p.max_pump * forced - room) / most), 0, 1
            )
            action[f"pump_{i}"] = pump = np.minimum(pump, drain + room)
            action[f"valve_{i}"] = np.minimum(drain, pump + stock) / most
        return holding_pressure(self.plant, memory, action, observed.tank_2)

    def _threshold(
        self, observed: Values, tank: int, outlet: float, friction: Array
    ) -> tuple[Array, Array]:
        """A tank's threshold and its band, as prices times psi."""
        prices, demands = (
            np.stack([observed[name] for name in forecast_names(signal)], axis=-1)
            for signal in (self._grid, "demand")
        )
        savings = prices * (outlet + friction[:, None] * demands)
        mean = (savings * self._weights).sum(axis=-1)
        variance = ((savings - mean[:, None]) ** 2 * self._weights).sum(axis=-1)
        spread = np.sqrt(variance + (_LEAST_SPREAD * self._usual_price * outlet) ** 2)
        start = np.clip(observed[f"tank_{tank}_start"], self._low, self._high)
        shortfall = (start - observed[f"tank_{tank}"]) / (self._high - self._low)
        own = self._thresholds[tank]
        return mean + spread * (own.bias + own.level_gain * shortfall), spread * own.band

    def _forced(self, observed: Values) -> Array:
        """The least share of its flow at which pump 2 runs, whatever the price."""
        p, (full, none) = self.plant.parameters, _CHLORINE_GUARD
        room = max(p.chlorine_setpoint - p.chlorine_min, 1e-9)
        return np.clip((none - (observed.chlorine - p.chlorine_min) / room) / (none - full), 0, 1)

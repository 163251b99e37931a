"""The two controllers that follow rules, and look at no forecast."""

import numpy as np

from baselines.controller import Controller
from baselines.offset_law import OffsetController
from baselines.treatment_plant.booster import (
    holding_pressure,
    relief,
    start_estimate,
    update_estimate,
)
from water_envs import Plant, Signal, Signals, Values
from water_envs.plant.parameters import checked_number
from water_envs.plant.signals import Array
from water_envs.treatment_plant.parameters import VALVE_TO_FILTER_RESISTANCE

_FILLING_SHARES = {1: 0.9, 2: 0.5}
_BOOSTER_GAIN = 1.1


class Reactive(Controller):
    """Section 6.1: each tank cycles between its limits, and the booster lags by a step."""

    def start(self, observed: Values) -> Values:
        return Values(filling_1=True, filling_2=True, started=False)

    def act(self, observed: Values, memory: Values) -> Values:
        p = self.plant.parameters
        gain = _BOOSTER_GAIN + observed.valve_2 / VALVE_TO_FILTER_RESISTANCE
        error = memory.started * (p.pressure_setpoint - observed.pressure)
        memory.started = True
        action = Values(booster=observed.booster + gain * error)
        for i, share in _FILLING_SHARES.items():
            tank = observed[f"tank_{i}"]
            # A tank that spills at its upper limit can never pass it.
            full = (tank > p.tank_max) | (tank >= p.tank_top)
            filling = memory[f"filling_{i}"] = (memory[f"filling_{i}"] & ~full) | (
                tank < p.tank_min
            )
            action[f"pump_{i}"], action[f"valve_{i}"] = share * p.max_pump * filling, ~filling
        return action


class Steady(OffsetController):
    """Trickles water through tank 2 to hold its chlorine, and keeps the tanks where they started.

    The options are the time constants with which errors in the chlorine and the level die away.
    """

    def __init__(
        self, plant: Plant, *, chlorine_hours: float = 1.007, level_hours: float = 94.79
    ) -> None:
        super().__init__(plant)
        self._chlorine_rate, self._level_rate = (
            1 / max(60 * checked_number(name, hours, above=0), plant.parameters.step)  # 1/min
            for name, hours in (("chlorine_hours", chlorine_hours), ("level_hours", level_hours))
        )

    @property
    def offset_signals(self) -> Signals:
        most = self.plant.parameters.max_pump
        return Signals(
            Signal("filling_1", "GPM", -most, most, "net flow into tank 1"),
            Signal("filling_2", "GPM", -most, most, "net flow into tank 2"),
            Signal("trickle", "GPM", 0, most, "the least flow of pump 2"),
        )

    def start(self, observed: Values) -> Values:
        return start_estimate(self.plant.parameters, observed)

    def act_with_offsets(self, observed: Values, memory: Values, offsets: Values) -> Values:
        p = self.plant.parameters
        update_estimate(self.plant, observed, memory)
        filling_1, filling_2 = (self._filling(observed, i, offsets[f"filling_{i}"]) for i in (1, 2))
        error = p.chlorine_setpoint - observed.chlorine
        dosing = p.decay * observed.chlorine + self._chlorine_rate * error  # mg/gal/min
        volume = p.capacitance * (observed.tank_2 - p.source_pressure)
        trickle = dosing * volume / np.maximum(p.dose - observed.chlorine, 1e-3 * p.dose)
        trickle = trickle + offsets.trickle
        pump_2 = np.clip(np.maximum(trickle, filling_2), 0, p.max_pump * (1 - memory.outage))

        def opening(flow: np.ndarray, tank: np.ndarray, outlet: float) -> np.ndarray:
            most = np.maximum(relief(1.0, tank, outlet) / memory.resistance, 1e-9)  # GPM
            return np.clip(flow / most, 0, 1)

        action = Values(
            pump_1=filling_1,
            pump_2=pump_2,
            valve_1=opening(-filling_1, observed.tank_1, p.source_pressure),
            valve_2=opening(pump_2 - filling_2, observed.tank_2, p.pressure_setpoint),
        )
        return holding_pressure(self.plant, memory, action, observed.tank_2)

    def _filling(self, observed: Values, tank: int, offset: Array) -> Array:
        """The net flow (GPM) into a tank. An offset takes it at most half the way to a limit."""
        p, level = self.plant.parameters, observed[f"tank_{tank}"]
        inset = 0.01 * (p.tank_max - p.tank_min)
        low, high = p.tank_min + inset, p.tank_max - inset
        target = np.clip(observed[f"tank_{tank}_start"], low, high)
        flow_per_psi = p.capacitance / (2 * p.step)
        stock, room = (flow_per_psi * np.maximum(gap, 0) for gap in (level - low, high - level))
        return self._level_rate * p.capacitance * (target - level) + np.clip(offset, -stock, room)

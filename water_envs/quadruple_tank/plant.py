"""The quadruple tank's equations, cost and metrics."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from water_envs import Limit, Panel, Plant, Signal, Signals, Transition, Values, ops
from water_envs.plant.signals import Array
from water_envs.quadruple_tank.parameters import QuadrupleTankParameters
from water_envs.quadruple_tank.scenarios import SCENARIOS
from water_envs.quadruple_tank.signals import LEVELS, SETPOINTS, VOLTAGES
from water_envs.quadruple_tank.steady_states import steady_states

_STABLE_TIME_CONSTANTS = 2.52
"""Runge-Kutta is stable up to 2.78. This gives the paper's rig a longest step of 20 s."""
_MISMATCH_ALLOWANCE = 1.5
_LOW_SHARE = 0.01


def _shortest_time_constant(p: Mapping[str, Any]) -> Array:
    """The shortest time constant (s) of any tank, which is when it is a hundredth full."""
    pumped = p["max_voltage"] * np.maximum(p["pump_gain_1"], p["pump_gain_2"])  # cm³/s
    times = []
    for tank in (1, 2, 3, 4):
        draining = p[f"outlet_{tank}"] * np.sqrt(2 * p["gravity"])  # cm³/s for each √cm
        full = np.minimum(p["height"], (pumped / draining) ** 2)  # cm
        times.append(2 * p[f"area_{tank}"] * np.sqrt(_LOW_SHARE * full) / draining)
    return np.min(np.broadcast_arrays(*times), axis=0)


class QuadrupleTank(Plant):
    """Bring four coupled levels to their set points with two pumps.

    ## Actions
    `voltage_1` and `voltage_2`, from 0 to `max_voltage` (V).

    ## Observations
    `level_1` to `level_4`, the coming step's `setpoint_1` to `setpoint_4` (cm), and the last
    voltages (V).

    ## Reward
    Minus the weighted squares of the levels' errors and the voltages' moves, and a penalty on the
    distance outside the limits.

    ## Start
    At a random steady state of the nominal plant, with the set points at another.

    ## End
    Truncated after 3,000 steps of 0.1 s.

    ## Arguments
    The fields of `QuadrupleTankParameters`, and data for `setpoint_1` and `setpoint_2`.
    """

    Parameters = QuadrupleTankParameters
    in_brief = "hold four tank levels"
    scenarios = SCENARIOS
    family = "quadruple_tank"
    metric_units: ClassVar = {f"mape_{tank}": "%" for tank in range(1, 5)}
    main_metrics = ("mape_1", "mape_2")
    limits = tuple(Limit(name, "level_min", "level_max", "violation_weight") for name in LEVELS)

    def __init__(self, parameters: QuadrupleTankParameters | None = None) -> None:
        super().__init__(parameters)
        p = self.parameters

        def of_each_tank(names: Sequence[str], what: str) -> Signals:
            return Signals(*(
                Signal(name, "cm", 0, p.height, f"{what} in tank {tank}", (0, p.height))
                for tank, name in enumerate(names, start=1)
            ))  # fmt: skip

        self.states = of_each_tank(LEVELS, "water level")
        self.disturbances = of_each_tank(SETPOINTS, "desired level")
        self.actions = Signals(
            Signal("voltage_1", "V", 0, p.max_voltage, "pump 1, which feeds tanks 1 and 4"),
            Signal("voltage_2", "V", 0, p.max_voltage, "pump 2, which feeds tanks 2 and 3"),
        )

    def check(self) -> None:
        super().check()
        steady_states(self.parameters)  # Refuses a rig that cannot rest within its limits.

    def prepare(self, parameters: Values) -> dict[str, Any]:
        """Rates of level in cm/s: for each √cm of head, and for each volt."""
        p, torricelli = parameters, np.sqrt(2 * parameters.gravity)
        return {
            "drains": [p[f"outlet_{i}"] * torricelli / p[f"area_{i}"] for i in (1, 2, 3, 4)],
            "from_above": [p.outlet_3 * torricelli / p.area_1, p.outlet_4 * torricelli / p.area_2],
            "feeds": [
                p.valve_1 * p.pump_gain_1 / p.area_1,
                p.valve_2 * p.pump_gain_2 / p.area_2,
                (1 - p.valve_2) * p.pump_gain_2 / p.area_3,
                (1 - p.valve_1) * p.pump_gain_1 / p.area_4,
            ],
        }

    def longest_step(self, parameters: Values) -> Array:
        """The longest stable step (s), with an allowance for a true rig that is faster."""
        nominal = _shortest_time_constant(self.parameters.as_dict())
        true = _MISMATCH_ALLOWANCE * _shortest_time_constant(parameters)
        return _STABLE_TIME_CONSTANTS * np.minimum(nominal, true)

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        feeding = (action.voltage_1, action.voltage_2, action.voltage_2, action.voltage_1)
        pumped = [feed * voltage for feed, voltage in zip(c.feeds, feeding, strict=True)]

        def rates(levels: Sequence[ops.Scalar]) -> list[ops.Scalar]:
            roots = [ops.sqrt(level) for level in levels]
            net = [pumped[i] - c.drains[i] * roots[i] for i in range(4)]
            return [*(net[i] + c.from_above[i] * roots[i + 2] for i in (0, 1)), *net[2:]]

        free = ops.rk4(rates, [state[name] for name in LEVELS], c.step)
        levels = [ops.clip(level, 0, c.height) for level in free]
        errors = (h - disturbance[name] for h, name in zip(levels, SETPOINTS, strict=True))
        moves = (action[name] - previous[name] for name in VOLTAGES)
        cost = c.level_weight * sum(e**2 for e in errors) + c.move_weight * sum(m**2 for m in moves)
        return Transition(dict(zip(LEVELS, levels, strict=True)), cost)

    def metrics(self, trace: Values) -> dict[str, float]:
        """The paper's equation 18, in percent, over the steps whose set point is not zero."""
        metrics = {}
        for tank, (level, setpoint) in enumerate(zip(LEVELS, SETPOINTS, strict=True), start=1):
            counted = trace[setpoint] > 0
            shares = np.abs(trace[level][counted] / trace[setpoint][counted] - 1)
            metrics[f"mape_{tank}"] = 100 * shares.mean() if counted.any() else np.nan
        return metrics

    @property
    def data(self) -> Signals:
        return Signals(*(self.disturbances[name] for name in SETPOINTS[:2]))

    @property
    def panels(self) -> tuple[Panel, ...]:
        limits = self.limit_values(*LEVELS)
        return (
            Panel("lower tanks", LEVELS[:2], SETPOINTS[:2], limits),
            # These run low, and the upper limit would flatten them.
            Panel("upper tanks", LEVELS[2:], SETPOINTS[2:], limits[:1]),
            Panel("pumps", VOLTAGES),
        )

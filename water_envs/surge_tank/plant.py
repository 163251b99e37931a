"""The surge tank's equations, cost and metrics."""

import math
from typing import ClassVar

import numpy as np

from water_envs import Limit, Panel, Plant, Signal, Signals, Transition, Values, ops
from water_envs.surge_tank.parameters import SurgeTankParameters
from water_envs.surge_tank.scenarios import SCENARIOS


class SurgeTank(Plant):
    """Smooth the outflow of a surge tank while its level stays within limits.

    ## Actions
    `outflow`, from 0 to `max_outflow` (m³/min).

    ## Observations
    `level` and `setpoint` (m), the coming step's `inflow` and the last `outflow` (m³/min).

    ## Reward
    Minus the weighted squares of the level's error and the outflow's move, and a penalty on the
    distance outside the limits.

    ## Start
    At the set point, with the outflow equal to the steady inflow.

    ## End
    Truncated after 2,000 steps of 0.1 min.

    ## Arguments
    The fields of `SurgeTankParameters`, and data for `inflow`.
    """

    Parameters = SurgeTankParameters
    in_brief = "smooth a tank's flow"
    scenarios = SCENARIOS
    time_unit = "min"
    family = "surge_tank"
    metric_units: ClassVar = {
        "level_iae": "m·min",
        "outflow_iae": "m³",
        "outflow_variation": "m³/min²",
        "spill": "m³",
    }
    main_metrics = ("spill", "outflow_variation")
    observed = reported = ("level", "setpoint", "inflow", "outflow")
    limits = (Limit("level", "level_min", "level_max", weight="violation_price"),)

    def __init__(self, parameters: SurgeTankParameters | None = None) -> None:
        super().__init__(parameters)
        height, flow = self.parameters.height, self.parameters.max_outflow
        self.states = Signals(Signal("level", "m", 0, height, "water level", (0, height)))
        self.actions = Signals(Signal("outflow", "m³/min", 0, flow, "flow out of the tank"))
        self.disturbances = Signals(
            Signal("setpoint", "m", 0, height, "desired level"),
            Signal("inflow", "m³/min", 0, flow, "flow into the tank", (0, math.inf)),
            Signal("steady_inflow", "m³/min", 0, flow, "the inflow without its sinusoid"),
        )

    def prepare(self, parameters: Values) -> dict[str, ops.Scalar]:
        return {"violation_price": parameters.violation_weight / parameters.height}  # 1/m

    def longest_step(self, parameters: Values) -> float:
        """Flows are steady within a step, so a step of any length is exact."""
        return math.inf

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        free_level = state.level + c.step / c.area * (disturbance.inflow - action.outflow)
        level = ops.clip(free_level, 0, c.height)
        cost = (
            c.level_weight / c.height**2 * (level - disturbance.setpoint) ** 2
            + c.move_weight / c.max_outflow**2 * (action.outflow - previous.outflow) ** 2
        )
        return Transition({"level": level}, cost, unclipped={"level": free_level})

    def metrics(self, trace: Values) -> dict[str, float]:
        step, true = self.parameters.step, trace.parameters
        # The violation judges the level that the tank would have reached had it not spilled.
        over_the_top = (true.level_max + trace.violation - true.height).clip(min=0)  # m
        moves = np.diff(trace.outflow, prepend=trace.start.outflow)
        return {
            "level_iae": step * np.abs(trace.level - trace.setpoint).sum(),
            "outflow_iae": step * np.abs(trace.outflow - trace.steady_inflow).sum(),
            "outflow_variation": np.abs(moves).sum() / step,
            "spill": true.area * over_the_top[trace.level > true.level_min].sum(),
        }

    @property
    def data(self) -> Signals:
        return Signals(self.disturbances["inflow"])

    @property
    def panels(self) -> tuple[Panel, ...]:
        return (
            Panel("level", ("level",), ("setpoint",), self.limit_values("level")),
            Panel("flow", ("outflow",), ("inflow",)),
        )

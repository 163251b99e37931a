"""Actuators with levels: a sewage wet well with two on/off pumps, with made-up figures.

From this folder: water-bench leaderboard wet_well:WetWell-v0
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

import water_bench
import water_envs
from water_envs import (
    Draws,
    Episode,
    Limit,
    Loop,
    Scenario,
    Signal,
    Signals,
    Transition,
    Values,
    ops,
    parameter,
)


@dataclass(frozen=True)
class WetWellParameters(water_envs.Parameters):
    step: float = parameter(2.0, "min", "length of a step")
    steps: int = parameter(360, "-", "length of an episode")
    area: float = parameter(20.0, "m²", "plan area of the well", above=0)
    pump_flow: float = parameter(3.0, "m³/min", "flow of one pump", above=0)
    outfall: float = parameter(10.0, "m", "height to which the pumps lift", above=0)
    energy_price: float = parameter(0.001, "1/(m³·m)", "for each m³ lifted 1 m", at_least=0)
    start_price: float = parameter(1.0, "-", "wear of starting a pump", at_least=0)


class WetWell(water_envs.Plant):
    """Keep a well between its limits, on little energy and few pump starts."""

    Parameters = WetWellParameters
    time_unit = "min"
    states = Signals(Signal("level", "m", 0, 4, "water in the well"))
    actions = Signals(Signal("pumps", "-", 0, 2, "pumps that run", levels=(0, 1, 2)))
    disturbances = Signals(Signal("inflow", "m³/min", 0, 6, "sewage", valid=(0, np.inf)))
    limits = (Limit("level", low=0.6, high=3.0, weight=100),)
    loops = (Loop("level", "pumps", setpoint=1.8),)

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        outflow = action.pumps * c.pump_flow
        level = state.level + c.step * (disturbance.inflow - outflow) / c.area
        energy = c.energy_price * self.parameters.step * outflow * (c.outfall - state.level)
        starts = ops.excess(action.pumps - previous.pumps)
        return Transition({"level": level}, energy + c.start_price * starts)

    def daily_swing(self, draws: Draws) -> Episode:
        mean, phase = draws.uniform("mean", 1.8, 2.8), draws.uniform("phase", 0, 2 * np.pi)
        per_step = 2 * np.pi * self.parameters.step / 1440  # rad
        return Episode(
            state={"level": draws.uniform("level", 1.0, 2.5)},
            action={"pumps": 0},
            disturbances={"inflow": lambda k: mean * (1 + 0.6 * np.sin(per_step * k + phase))},
        )

    def noisy(self, draws: Draws) -> Episode:
        return replace(self.daily_swing(draws), errors={"level": draws.noise("gauge", 0.02)})

    scenarios: ClassVar = {
        "default": Scenario("a daily swing in the inflow", daily_swing),
        "noisy": Scenario("default, with a noisy gauge", noisy),
    }


water_envs.register("WetWell-v0", WetWell)

if __name__ == "__main__":
    switch = water_bench.tune("WetWell-v0", "on-off").policy
    print(switch)
    results = {}
    for policy in (switch, "tuned-mpc", "oracle"):
        name = policy.partition(",")[0]
        results[name] = water_bench.evaluate("WetWell-v0", policy, episodes=2)
        print(f"{name}: mean cost {results[name].mean_cost:.4f}")

"""A plant of your own: chlorine dosing ahead of a contact tank, with made-up figures.

From this folder: water-bench leaderboard own_plant:ContactTank-v0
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
    Scenario,
    Signal,
    Signals,
    Transition,
    Values,
    ops,
    parameter,
)


@dataclass(frozen=True)
class ContactTankParameters(water_envs.Parameters):
    step: float = parameter(5.0, "min", "length of a step")
    steps: int = parameter(288, "-", "length of an episode")
    volume: float = parameter(600.0, "m³", "volume of the tank", above=0)
    decay: float = parameter(0.01, "1/min", "decay rate of chlorine", above=0)
    target: float = parameter(1.0, "mg/L", "desired residual")
    least: float = parameter(0.8, "mg/L", "lower limit of the residual")


class ContactTank(water_envs.Plant):
    """Hold the chlorine residual of a well-mixed tank as the flow through it varies."""

    Parameters = ContactTankParameters
    time_unit = "min"
    states = Signals(Signal("residual", "mg/L", 0, 3, "chlorine in the tank"))
    actions = Signals(Signal("dose", "g/min", 0, 40, "chlorine added"))
    disturbances = Signals(Signal("flow", "m³/min", 0, 20, "flow through it", valid=(0, np.inf)))
    limits = (Limit("residual", low="least", weight=10),)

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        rate = disturbance.flow / c.volume + c.decay  # 1/min
        steady = action.dose / c.volume / rate
        residual = steady + (state.residual - steady) * ops.exp(-rate * c.step)
        cost = (residual - c.target) ** 2 + 1e-3 * (action.dose - previous.dose) ** 2
        return Transition({"residual": residual}, cost)

    def daily_swing(self, draws: Draws) -> Episode:
        mean, phase = draws.uniform("mean", 7, 11), draws.uniform("phase", 0, 2 * np.pi)
        per_step = 2 * np.pi * self.parameters.step / 1440  # rad
        return Episode(
            state={"residual": self.parameters.target},
            action={"dose": 15.0},
            disturbances={"flow": lambda k: mean * (1 + 0.5 * np.sin(per_step * k + phase))},
        )

    def noisy(self, draws: Draws) -> Episode:
        return replace(self.daily_swing(draws), errors={"residual": draws.noise("probe", 0.02)})

    def mismatch(self, draws: Draws) -> Episode:
        decay = self.parameters.decay * draws.uniform("decay", 0.5, 1.5)
        return replace(self.daily_swing(draws), parameters={"decay": decay})

    scenarios: ClassVar = {
        "default": Scenario("a daily swing in the flow", daily_swing),
        "noisy": Scenario("default, with a noisy probe", noisy),
        "mismatch": Scenario("default, with another decay rate", mismatch),
    }


water_envs.register("ContactTank-v0", ContactTank)

if __name__ == "__main__":
    for policy in ("constant", "tuned-mpc", "oracle"):
        result = water_bench.evaluate("ContactTank-v0", policy, episodes=2)
        print(f"{policy}: mean cost {result.mean_cost:.4f}")
